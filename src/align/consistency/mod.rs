//! Alignment by consistency, after ProbCons (Do, Mahabhashyam, Brudno and Batzoglou 2005).
//!
//! If residue i of x matches k of z, and k matches j of y, then i probably matches j. Summing the product
//! P(x, z)·P(z, y) over every z brings the whole family to bear on each pair. Groups are merged up the guide tree
//! so as to hold the most of that weight, and the result is then split at branches and merged again.

mod confidence;
mod msa;
mod partner_graph;

use std::collections::HashMap;

use super::comparison::Comparison;
use crate::compose::Subtree;
use crate::data::{Family, Placement};
use crate::seq::Spelling;
use crate::sort::StableSort;
pub use confidence::Confidence;
use msa::Msa;
use partner_graph::PartnerGraph;

/// The most branches that refinement splits at.
const SPLITS: usize = 32;

/// The gapped rows of a family, and how far they can be trusted.
pub(super) fn align(
    family: &Family,
    comparisons: &[Comparison],
    guide: &Placement,
    spelling: &Spelling,
) -> (Vec<String>, Confidence) {
    let lengths: Vec<usize> = family.sequences.iter().map(|sequence| sequence.codes.len()).collect();
    let (graph, subtree) =
        (PartnerGraph::new(&lengths, comparisons), Subtree::whole(&guide.tree, &guide.leaves));
    // In reverse preorder, a node's first child is on top of the stack, and its second is next.
    let mut stack = Vec::new();
    for node in subtree.nodes.iter().rev() {
        let msa = match node.tape {
            Some(sequence) => Msa::single(sequence, lengths[sequence]),
            None => graph.merge([(); 2].map(|()| stack.pop().expect("the tree is binary"))),
        };
        stack.push(msa);
    }
    let msa = with_copies_alike(refine(stack.remove(0), &graph, guide, &subtree), family);
    let rows = family.sequences.iter().zip(&msa.rows);
    let rows =
        rows.map(|(sequence, (_, columns))| spelling.row_of_places(&sequence.letters, columns, msa.width));
    let Confidence { expected_accuracy, columns, residues } = confidence::confidence(&msa, comparisons);
    let residues = residues.iter().map(|row| spelling.repeated(row)).collect();
    (rows.collect(), Confidence { expected_accuracy, columns: spelling.repeated(&columns), residues })
}

/// Merges the two sides of each of the longest branches again, from the leaves up. The old alignment is
/// among those that a merge chooses from.
fn refine(mut msa: Msa, graph: &PartnerGraph, guide: &Placement, subtree: &Subtree) -> Msa {
    // The root's two branches make one split, so the first is skipped.
    let mut splits: Vec<usize> = (2..subtree.nodes.len()).collect();
    let length = |node: usize| guide.tree.nodes[node].length.unwrap_or(0.0);
    splits.order_by(|&a, &b| length(b).total_cmp(&length(a)));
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
