//! The guide tree of a family.

use ndarray::Array2;

use super::comparison::Comparer;
use crate::Result;
use crate::data::{Family, Placement};
use crate::io::alignment::distinct_names;
use crate::tree::Joins;

/// A rooted binary tree with one leaf for each sequence, and a length on every branch. No branch to a leaf
/// has length 0, on which nothing could change.
///
/// It is the family's own tree if it has one, and otherwise comes from neighbour joining. The model's
/// `distances` are asked for only if they are needed.
pub(super) fn guide_tree(
    comparer: &Comparer<'_>,
    family: &Family,
    distances: impl FnOnce() -> Result<Array2<f64>>,
) -> Result<Placement> {
    let (joins, names) = match &family.placement {
        None => (Joins::of_neighbours(distances()?), distinct_names(&family.names())),
        Some(Placement { tree, leaves }) => {
            let mut joins = Joins::of_tree(tree, leaves);
            if !comparer.keeps_lengths(family) {
                joins.fit_lengths(distances()?);
            }
            (joins, leaves.iter().map(|&leaf| tree.nodes[leaf].name.clone()).collect())
        }
    };
    let (mut tree, leaves) = joins.to_tree(&names);
    for &leaf in &leaves {
        tree.nodes[leaf].length = tree.nodes[leaf].length.map(|length| length.max(comparer.shortest() / 2.0));
    }
    Ok(Placement { tree: tree.into(), leaves })
}
