//! Gives trees to the families that have none, and roots to the trees.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use ndarray::Array2;

use super::{Dataset, Family, Placement, Records, Times};
use crate::io::alignment::distinct_names;
use crate::text::counted;
use crate::tree::{Joins, Node, Tree};
use crate::{Error, Result, parallel};

/// Neighbour joining takes cubic time: about five minutes for this many sequences.
const MOST_JOINED: usize = 10_000;

/// The distance of two rows that have no column in common or look unrelated, in substitutions for each site.
const LONGEST: f64 = 4.0;

/// Up to this many sequences may be within the reach of exact inference, whose results depend on the root as written.
const MOST_AS_WRITTEN: usize = 12;

/// Where the root of a tree goes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rooting {
    /// At the midpoint if the tree has three branches at its top and a family of more than 12 sequences. Otherwise
    /// where it is written.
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
    /// Builds a tree for each aligned family that has none, by neighbour joining. Their
    /// branch lengths are then estimated with the model, unless one [time](super::ReadOptions::times) was given for all.
    pub fn estimate_trees(&mut self) -> Result<()> {
        let size = self.alphabet().size();
        let Records::Families(families) = &mut self.records else { return Ok(()) };
        let lacking = || families.iter().filter(|family| self.aligned && family.placement.is_none());
        if let Some(family) = lacking().find(|family| family.sequences.len() > MOST_JOINED) {
            let cause = format!(
                "a tree can be built for up to {MOST_JOINED} sequences, and here are {}",
                family.sequences.len()
            );
            return Err(family
                .at(Error::limit(cause))
                .with_help("build one with FastTree, and give it with [`tree`]"));
        }
        // The lengths of neighbour joining are kept as first guesses, unless that would put given ones in doubt.
        let has_given = families.iter().any(|family| family.placement.is_some());
        for family in families.iter_mut().filter(|family| self.aligned && family.placement.is_none()) {
            let (mut tree, mut leaves) =
                Joins::of_neighbours(distances(family, size)?).to_tree(&distinct_names(&family.names()));
            if let [only] = &tree.nodes[..] {
                (tree.nodes, leaves) =
                    (vec![Node::default(), Node { parent: Some(0), ..only.clone() }], vec![1]);
            }
            tree.nodes.iter_mut().filter(|_| has_given).for_each(|node| node.length = None);
            (family.placement, self.estimated_trees) = (Some(Placement { tree: tree.into(), leaves }), true);
        }
        if self.estimated_trees && !has_given && self.times == Times::Recorded {
            self.times = Times::Estimated;
        }
        Ok(())
    }

    /// Whether [`Self::estimate_trees`] has built any.
    pub fn has_estimated_trees(&self) -> bool {
        self.estimated_trees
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
        let (mut moved, mut left) = (0, 0);
        for families in by_tree.values_mut() {
            match root_tree(families, rooting)? {
                true => moved += 1,
                false => {
                    left +=
                        usize::from(families[0].placement.iter().any(|placed| placed.tree.looks_unrooted()))
                }
            }
        }
        let trees = |count| if by_tree.len() == 1 { "the tree".to_owned() } else { counted(count, "tree") };
        Ok(match rooting {
            Rooting::Outgroup(_) => Some(format!("rooted {} by the outgroup", trees(moved))),
            _ if moved > 0 => Some(format!("rooted {} at the midpoint", trees(moved))),
            Rooting::Automatic if left > 0 => {
                Some(format!("rooted {} as written, with three branches at the top", trees(left)))
            }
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
    let is_large = placements().any(|placement| placement.leaves.len() > MOST_AS_WRITTEN);
    let place = match rooting {
        Rooting::Midpoint => tree.midpoint(&leaves),
        Rooting::Automatic if is_large && tree.looks_unrooted() => tree.midpoint(&leaves),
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
    let tree = Arc::new(tree);
    for placement in families.iter_mut().filter_map(|family| family.placement.as_mut()) {
        placement.tree = tree.clone();
        placement.leaves.iter_mut().for_each(|leaf| *leaf = numbers[*leaf]);
    }
    Ok(true)
}

/// From the share of differences in the columns where both rows have a known residue, corrected as for F81.
fn distances(family: &Family, size: usize) -> Result<Array2<f64>> {
    let not_aligned =
        || Error::data(format!("{} are not aligned: their rows are not equally long", family.quoted()));
    let places = family.columns.as_ref().ok_or_else(|| family.at(not_aligned()))?;
    let width = places.iter().filter_map(|row| row.last()).max().map_or(0, |last| last + 1);
    let (mut rows, mut uses) = (vec![vec![u8::MAX; width]; places.len()], vec![1.0; size]);
    for ((row, places), sequence) in rows.iter_mut().zip(places).zip(&family.sequences) {
        for (&place, &code) in
            places.iter().zip(&sequence.codes).filter(|&(_, &code)| usize::from(code) < size)
        {
            row[place] = code;
            uses[usize::from(code)] += 1.0;
        }
    }
    let unrelated =
        1.0 - uses.iter().map(|count| count * count).sum::<f64>() / uses.iter().sum::<f64>().powi(2);
    let between = |a: &[u8], b: &[u8]| {
        let count = |(shared, different): (u32, u32), (&a, &b): (&u8, &u8)| {
            let is_shared = a.max(b) != u8::MAX;
            (shared + u32::from(is_shared), different + u32::from(is_shared & (a != b)))
        };
        let (shared, different) = a.iter().zip(b).fold((0, 0), count);
        // The minimum of a number and NaN is the number.
        (-unrelated * (-f64::from(different) / f64::from(shared) / unrelated).ln_1p()).min(LONGEST)
    };
    let lower = parallel::map(0..rows.len(), |a| {
        Vec::from_iter(rows[..a].iter().map(|row| between(&rows[a], row) as f32))
    });
    Ok(Array2::from_shape_fn([rows.len(); 2], |(a, b)| {
        lower[a.max(b)].get(a.min(b)).map_or(0.0, |&d| d.into())
    }))
}
