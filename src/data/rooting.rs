//! Roots the families' trees.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::{Dataset, Family, Placement, Records, Times};
use crate::text::counted;
use crate::tree::{RootDoubt, Tree};
use crate::{Error, Result};

/// Where the root of a tree goes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rooting {
    /// At the midpoint if the tree is written as unrooted, with three or more branches at its top that are not all to
    /// leaves. Otherwise where it is written.
    #[default]
    Automatic,
    /// Where it is written.
    AsWritten,
    /// Halfway between the two leaves that are furthest apart.
    Midpoint,
    /// Halfway along the branch between these sequences and the rest. A family need have only some of them.
    Outgroup(Vec<String>),
}

impl Dataset {
    /// What is not known of the root of a family's tree.
    pub(crate) fn root_of(&self, family: &Family) -> RootDoubt {
        let Some(Placement { tree, .. }) = &family.placement else { return RootDoubt::None };
        let top = Vec::from_iter(tree.nodes.iter().filter(|node| node.parent == Some(0)));
        let is_estimated = |length: Option<f64>| {
            self.times == Times::Estimated || (self.times == Times::Recorded && length.is_none())
        };
        match family.root_doubt {
            RootDoubt::None if top.len() == 2 && top.iter().all(|node| is_estimated(node.length)) => {
                RootDoubt::Branch
            }
            doubt => doubt,
        }
    }

    /// The share of the evidence on direction that may well be read the wrong way round, if some root was placed by a guess.
    pub(crate) fn reversed_share(&self) -> Option<f64> {
        const SAMPLED: usize = 64;
        let Records::Families(families) = &self.records else { return None };
        let mut reversed = 0.0;
        let mut total = 0.0;
        for family in families.iter().step_by(families.len().div_ceil(SAMPLED).max(1)) {
            let Placement { tree, leaves } = family.placement.as_ref()?;
            let residues = family.sequences.iter().map(|row| row.codes.len()).sum::<usize>() as f64;
            reversed += residues * tree.reversed_share(family.root_doubt, leaves);
            total += residues;
        }
        (reversed > 1e-4 * total).then(|| reversed / total)
    }

    /// Roots the families' trees, and returns a note for the user if there is anything to say.
    pub fn root_trees(&mut self, rooting: &Rooting) -> Result<Option<String>> {
        let Records::Families(families) = &mut self.records else { return Ok(None) };
        if let Rooting::Outgroup(names) = rooting {
            let known =
                IndexSet::<String>::from_iter(families.iter().flat_map(names_in).map(|(_, name)| name));
            if let Some(name) = names.iter().find(|name| !known.contains(&name.replace(' ', "_"))) {
                let error = Error::data(format!("the outgroup `{name}` is not in the data"));
                return Err(error.suggesting(name, known.iter().map(String::as_str)));
            }
        }
        let mut by_tree: IndexMap<*const Tree, Vec<&mut Family>> = IndexMap::new();
        for family in families {
            let tree = family.placement.as_ref().map(|placement| Arc::as_ptr(&placement.tree));
            if let Some(tree) = tree {
                by_tree.entry(tree).or_default().push(family);
            }
        }
        let mut moved = 0;
        for families in by_tree.values_mut() {
            let has_moved = root_tree(families, rooting)?;
            moved += usize::from(has_moved);
            for family in families {
                family.root_doubt = match rooting {
                    Rooting::Automatic if has_moved => RootDoubt::Anywhere,
                    Rooting::Automatic => family.root_doubt,
                    Rooting::Outgroup(_) => RootDoubt::Branch,
                    Rooting::AsWritten | Rooting::Midpoint => RootDoubt::None,
                };
            }
        }
        let trees = |count| if by_tree.len() == 1 { "the tree".to_owned() } else { counted(count, "tree") };
        Ok(match rooting {
            Rooting::Outgroup(_) => Some(format!("rooted {} by the outgroup", trees(moved))),
            _ if moved > 0 => Some(format!("rooted {} at the midpoint", trees(moved))),
            _ => None,
        })
    }
}

/// Each sequence's leaf, once with the row's name and once with its own.
fn names_in(family: &Family) -> impl Iterator<Item = (usize, String)> {
    family.placement.iter().flat_map(|Placement { tree, leaves }| {
        let rows = family.sequences.iter().zip(leaves);
        rows.flat_map(|(row, &leaf)| {
            [&row.name, &tree.nodes[leaf].name].map(|name| (leaf, name.replace(' ', "_")))
        })
    })
}

/// Roots the tree that these families share. Returns whether it has moved.
fn root_tree(families: &mut [&mut Family], rooting: &Rooting) -> Result<bool> {
    let placements = || families.iter().filter_map(|family| family.placement.as_ref());
    let Some(Placement { tree, .. }) = placements().next() else { return Ok(false) };
    let leaves = Vec::from_iter(placements().flat_map(|placement| placement.leaves.iter().copied()));
    let place = match rooting {
        Rooting::Midpoint => tree.midpoint(&leaves),
        Rooting::Automatic if tree.looks_unrooted() => tree.midpoint(&leaves),
        Rooting::Automatic | Rooting::AsWritten => None,
        Rooting::Outgroup(names) => {
            let is_wanted =
                |(_, name): &(usize, String)| names.iter().any(|wanted| wanted.replace(' ', "_") == *name);
            let named = families.iter().flat_map(|family| names_in(family)).filter(is_wanted);
            let mut outgroup = Vec::from_iter(named.map(|(leaf, _)| leaf));
            outgroup.sort_unstable();
            outgroup.dedup();
            let cause = match outgroup.len() {
                0 => format!("this family has none of the outgroup `{}`", names.join("`, `")),
                _ => "no branch of the tree parts the outgroup from the other sequences".to_owned(),
            };
            let help = "name one sequence, or all of one side of a branch, in [`outgroup`]";
            let error = || families[0].at(Error::data(cause)).with_help(help);
            Some(tree.outgroup_branch(&outgroup, &leaves).ok_or_else(error)?)
        }
    };
    let Some((tree, numbers)) = place.map(|place| tree.rerooted(place)) else { return Ok(false) };
    // However a tree without a root was written, it ends up the same.
    let (tree, sorted) = match rooting {
        Rooting::Automatic => tree.in_order_of_names(),
        _ => (tree.clone(), (0..tree.nodes.len()).collect()),
    };
    let tree = Arc::new(tree);
    for placement in families.iter_mut().filter_map(|family| family.placement.as_mut()) {
        placement.tree = tree.clone();
        placement.leaves.iter_mut().for_each(|leaf| *leaf = sorted[numbers[*leaf]]);
    }
    Ok(true)
}
