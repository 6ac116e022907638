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
    Ok(named(comparer, family, &joins))
}

/// The `guide` tree of some `chosen` sequences, with a leaf for each of the others. Each of those is given with the
/// earlier sequence that it joins, and their distance.
pub(super) fn with_additions(
    comparer: &Comparer<'_>,
    family: &Family,
    (guide, chosen): (&Placement, &[usize]),
    additions: &[(usize, (usize, f64))],
) -> Placement {
    named(comparer, family, &Joins::of_tree(&guide.tree, &guide.leaves).with_leaves(chosen, additions))
}

/// The square roots of the weights of Thompson, Higgins and Gibson (1994), who share each branch among the leaves below
/// it. Their own would give too much say to the most distant sequences, whose posteriors are the least sure.
pub(super) fn leaf_weights(Placement { tree, leaves }: &Placement) -> Vec<f32> {
    let mut below = Vec::from_iter(tree.nodes.iter().map(|node| f64::from(node.is_leaf)));
    for (index, node) in tree.nodes.iter().enumerate().rev() {
        node.parent.into_iter().for_each(|parent| below[parent] += below[index]);
    }
    let mut sums = vec![1e-3; tree.nodes.len()];
    for (index, node) in tree.nodes.iter().enumerate() {
        node.parent
            .into_iter()
            .for_each(|parent| sums[index] = sums[parent] + node.length.unwrap_or(0.0) / below[index]);
    }
    let mean = leaves.iter().map(|&leaf| sums[leaf]).sum::<f64>() / leaves.len() as f64;
    leaves.iter().map(|&leaf| (sums[leaf] / mean).sqrt() as f32).collect()
}

fn named(comparer: &Comparer<'_>, family: &Family, joins: &Joins) -> Placement {
    let (mut tree, leaves) = joins.to_tree(&distinct_names(&family.names()));
    for &leaf in &leaves {
        tree.nodes[leaf]
            .length
            .iter_mut()
            .for_each(|length| *length = length.max(comparer.estimator.shortest / 2.0));
    }
    Placement { tree: tree.into(), leaves }
}
