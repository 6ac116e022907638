//! The guide tree of a family.

use super::comparison::{Comparer, Comparison};
use crate::Result;
use crate::data::{Family, Placement};
use crate::io::alignment::distinct_names;
use crate::tree::Joins;

/// A rooted binary tree with one leaf for each sequence, and a length on every branch. No branch to a leaf
/// has length 0, on which nothing could change.
///
/// It is the family's tree if it has one, and otherwise comes from neighbour joining. Without `comparisons`,
/// the sequences are compared only if distances are needed.
pub(super) fn guide_tree(
    comparer: &Comparer<'_>,
    family: &Family,
    comparisons: Option<&[Comparison]>,
) -> Result<Placement> {
    let distances = || match comparisons {
        Some(comparisons) => Ok(comparer.distances(family, comparisons)),
        None => comparer.compare(family).map(|comparisons| comparer.distances(family, &comparisons)),
    };
    let joins = match &family.placement {
        None => Joins::of_neighbours(distances()?),
        Some(Placement { tree, leaves }) => {
            let mut joins = Joins::of_tree(tree, leaves);
            if !comparer.keeps_lengths(family) {
                joins.fit_lengths(distances()?);
            }
            joins
        }
    };
    let (mut tree, leaves) = joins.to_tree(&distinct_names(&family.names()));
    for &leaf in &leaves {
        tree.nodes[leaf]
            .length
            .iter_mut()
            .for_each(|length| *length = length.max(comparer.estimator.shortest / 2.0));
    }
    Ok(Placement { tree: tree.into(), leaves })
}
