//! The trees that a data set's families are on, and their branches as groups. Both engines for trees use it.

use std::sync::Arc;

use indexmap::IndexMap;

use super::{Group, TimeSource};
use crate::compose::Subtree;
use crate::data::{Dataset, Family, Placement, Times};
use crate::model::Compiled;
use crate::tree::Tree;
use crate::{Error, Result};

/// A tree, and the families on it.
pub(super) struct SharedTree {
    pub tree: Arc<Tree>,
    /// The nodes at the foot of the branches that lead to any sequence, in order. Each has a group.
    pub branches: Vec<usize>,
    families: Vec<usize>,
}

impl SharedTree {
    /// The place of a node's branch among the tree's groups.
    pub fn place_of(&self, node: usize) -> usize {
        self.branches.partition_point(|&branch| branch < node)
    }
}

pub(crate) struct Forest<'a> {
    times: Times,
    uses_time: bool,
    pub(super) trees: Vec<SharedTree>,
    /// Each family, with the index of its tree and the leaf of each row.
    pub(super) families: Vec<(&'a Family, usize, &'a [usize])>,
}

fn checked_placement(family: &Family, needs_columns: bool) -> Result<&Placement> {
    let (cause, help) = match &family.placement {
        None => ("have no tree to evolve on", "give one with [`tree`], or choose pairs with [`pairing`]"),
        Some(placement) if placement.tree.nodes.len() < 2 => {
            ("is on a tree with no branch", "write a single branch as `(a:0.5);`")
        }
        Some(_) if needs_columns && family.columns.is_none() => {
            ("are not aligned: their rows are not equally long", "mend them, or use [`alignment = ignore`]")
        }
        Some(placement) => return Ok(placement),
    };
    Err(family.at(Error::data(format!("{} {cause}", family.quoted()))).with_help(help))
}

impl<'a> Forest<'a> {
    pub(super) fn new(model: &Compiled, data: &'a Dataset, needs_columns: bool) -> Result<Self> {
        let (mut trees, mut families) = (IndexMap::new(), Vec::new());
        for (index, family) in data.families()?.iter().enumerate() {
            let Placement { tree, leaves } = checked_placement(family, needs_columns)?;
            let entry = trees.entry(Arc::as_ptr(tree));
            families.push((family, entry.index(), &leaves[..]));
            let unused = || SharedTree { tree: tree.clone(), branches: Vec::new(), families: Vec::new() };
            let shared = entry.or_insert_with(unused);
            shared.families.push(index);
            shared.branches.extend(Subtree::pruned(tree, leaves).nodes[1..].iter().map(|below| below.node));
            shared.branches.sort_unstable();
            shared.branches.dedup();
        }
        Ok(Self {
            times: data.times,
            uses_time: model.depends_on_time(),
            trees: trees.into_values().collect(),
            families,
        })
    }

    /// The length that the data or the options give the branch above a node.
    pub(super) fn given_length(&self, tree: &Tree, node: usize) -> Option<f64> {
        match self.times {
            Times::Recorded => tree.nodes[node].length,
            Times::Estimated => None,
            Times::Fixed(time) => Some(time.abs()),
        }
    }

    pub(super) fn layout(&self) -> Vec<Group> {
        let mut groups = Vec::new();
        for (index, shared) in self.trees.iter().enumerate() {
            for &node in &shared.branches {
                let guess = shared.tree.nodes[node].length.unwrap_or(0.0);
                let (time, source) = match self.given_length(&shared.tree, node) {
                    Some(length) => (length, TimeSource::Given),
                    None if self.uses_time => (guess, TimeSource::Estimated),
                    None => (1.0, TimeSource::Unused),
                };
                let group = Group::new(time, source, 1.0, shared.families.clone());
                groups.push(Group { tree: Some(index), ..group });
            }
        }
        groups
    }

    /// Each tree that the groups list, with their lengths.
    pub fn with_lengths(&self, groups: &[Group]) -> Vec<Tree> {
        let with_lengths = |groups: &[Group]| {
            let shared = &self.trees[groups[0].tree.unwrap_or(0)];
            let mut tree = (*shared.tree).clone();
            let used =
                shared.branches.iter().zip(groups).filter(|(_, group)| group.source != TimeSource::Unused);
            used.for_each(|(&node, group)| tree.nodes[node].length = Some(group.time));
            tree
        };
        groups.chunk_by(Group::is_coupled_to).map(with_lengths).collect()
    }

    pub(super) fn branch_names(&self) -> Vec<String> {
        let of_tree = |shared: &SharedTree| {
            let mut labels = shared.tree.labels();
            Vec::from_iter(shared.branches.iter().map(|&node| std::mem::take(&mut labels[node])))
        };
        self.trees.iter().flat_map(of_tree).collect()
    }
}
