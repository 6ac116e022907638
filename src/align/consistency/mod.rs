//! Alignment by consistency, after ProbCons (Do, Mahabhashyam, Brudno and Batzoglou 2005).
//!
//! If residue i of x matches k of z, and k matches j of y, then i probably matches j. Summing the product
//! P(x, z)·P(z, y) over every z brings the whole family to bear on each pair. Groups are merged up the guide tree
//! so as to hold the most of that weight, and the result is then split at branches and merged again.

mod confidence;
mod partner_graph;

use std::collections::HashMap;

pub use self::confidence::Confidence;
use self::partner_graph::PartnerGraph;
use super::comparison::Comparison;
use super::msa::Msa;
use crate::compose::Subtree;
use crate::data::{Family, Placement};
use crate::seq::row_of_places;

/// The most branches that refinement splits at.
const SPLITS: usize = 32;

/// The gapped rows of a family, and how far they can be trusted.
pub(super) fn align(
    family: &Family,
    comparisons: &[Comparison],
    guide: &Placement,
) -> (Vec<String>, Confidence) {
    let lengths: Vec<usize> = family.sequences.iter().map(|sequence| sequence.codes.len()).collect();
    let graph = PartnerGraph::new(&lengths, comparisons);
    let msa = refine(merge_up(&graph, &lengths, guide), &graph, guide);
    let msa = with_copies_alike(msa, family);
    let rows = family.sequences.iter().zip(&msa.rows);
    let rows = rows.map(|(sequence, (_, columns))| row_of_places(&sequence.letters, columns, msa.width));
    (rows.collect(), confidence::confidence(&msa, comparisons))
}

fn merge_up(graph: &PartnerGraph, lengths: &[usize], guide: &Placement) -> Msa {
    let mut by_node = vec![Msa::default(); guide.tree.nodes.len()];
    for (sequence, &leaf) in guide.leaves.iter().enumerate() {
        by_node[leaf] = Msa::single(sequence, lengths[sequence]);
    }
    for (node, children) in guide.tree.children().iter().enumerate().rev() {
        if let &[left, right] = &children[..] {
            by_node[node] = graph.merge([left, right].map(|child| std::mem::take(&mut by_node[child])));
        }
    }
    by_node.swap_remove(0)
}

/// Merges the two sides of each of the longest branches again, from the leaves up. The old alignment is
/// among those that a merge chooses from.
fn refine(mut msa: Msa, graph: &PartnerGraph, guide: &Placement) -> Msa {
    let (nodes, subtree) = (&guide.tree.nodes, Subtree::whole(&guide.tree, &[]));
    // The root's two branches make one split, so the first is skipped.
    let mut splits: Vec<usize> = (2..nodes.len()).collect();
    let length = |node: usize| nodes[node].length.unwrap_or(0.0);
    splits.sort_by(|&a, &b| length(b).total_cmp(&length(a)));
    splits.truncate(SPLITS);
    splits.sort_unstable();
    for node in splits.into_iter().rev() {
        let is_below = |sequence: usize| (node..subtree.nodes[node].end).contains(&guide.leaves[sequence]);
        msa = graph.merge([true, false].map(|side| msa.only(|sequence| is_below(sequence) == side)));
    }
    msa
}

/// Gives identical sequences identical rows, which a tie between two placings of a gap could prevent.
fn with_copies_alike(mut msa: Msa, family: &Family) -> Msa {
    let mut firsts = HashMap::new();
    for (row, sequence) in family.sequences.iter().enumerate() {
        let first = *firsts.entry(&sequence.codes).or_insert(row);
        msa.rows[row].1 = msa.rows[first].1.clone();
    }
    msa.only(|_| true)
}
