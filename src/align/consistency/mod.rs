//! Alignment by consistency, after ProbCons (Do, Mahabhashyam, Brudno and Batzoglou 2005).
//!
//! If residue i of x matches k of z, and k matches j of y, then i probably matches j. Summing the product
//! P(x, z)·P(z, y) over every z lets the whole family speak on each pair. Groups are merged up the guide tree
//! so as to hold the most of that weight, and the result is then split at branches and merged again.

mod confidence;
mod partner_graph;

use std::collections::HashMap;

use self::partner_graph::PartnerGraph;
use super::Confidence;
use super::comparison::Comparison;
use super::layout::Layout;
use crate::data::{Family, Placement};

/// The most branches that refinement splits at.
const SPLITS: usize = 32;

pub(super) fn align(family: &Family, comparisons: &[Comparison], guide: &Placement) -> (Layout, Confidence) {
    let lengths: Vec<usize> = family.sequences.iter().map(|sequence| sequence.codes.len()).collect();
    let partner_graph = PartnerGraph::new(&lengths, comparisons);
    let layout = refine(merge_up(&partner_graph, &lengths, guide), &partner_graph, guide);
    let layout = with_copies_alike(layout, family);
    let confidence = confidence::of(&layout, comparisons);
    (layout, confidence)
}

fn merge_up(partner_graph: &PartnerGraph, lengths: &[usize], guide: &Placement) -> Layout {
    let mut layouts = vec![Layout::default(); guide.tree.nodes.len()];
    for (sequence, &leaf) in guide.leaves.iter().enumerate() {
        layouts[leaf] = Layout::single(sequence, lengths[sequence]);
    }
    for (node, children) in guide.tree.children().iter().enumerate().rev() {
        if let &[left, right] = &children[..] {
            layouts[node] =
                partner_graph.merge([left, right].map(|child| std::mem::take(&mut layouts[child])));
        }
    }
    layouts.swap_remove(0)
}

/// Merges the two sides of each of the longest branches again, from the leaves up. The old alignment is
/// among those that a merge chooses from.
fn refine(mut layout: Layout, partner_graph: &PartnerGraph, guide: &Placement) -> Layout {
    let nodes = &guide.tree.nodes;
    // In preorder, a subtree is the nodes from its root to before its end.
    let mut ends: Vec<usize> = (1..=nodes.len()).collect();
    for (index, node) in nodes.iter().enumerate().rev() {
        node.parent.into_iter().for_each(|parent| ends[parent] = ends[parent].max(ends[index]));
    }
    // The root's two branches make one split, so the first is passed over.
    let mut splits: Vec<usize> = (2..nodes.len()).collect();
    let length = |node: usize| nodes[node].length.unwrap_or(0.0);
    splits.sort_by(|&a, &b| length(b).total_cmp(&length(a)));
    splits.truncate(SPLITS);
    splits.sort_unstable();
    for node in splits.into_iter().rev() {
        let is_below = |sequence: usize| (node..ends[node]).contains(&guide.leaves[sequence]);
        layout =
            partner_graph.merge([true, false].map(|side| layout.only(|sequence| is_below(sequence) == side)));
    }
    layout
}

/// Gives identical sequences identical rows, which a tie between two placings of a gap could prevent.
fn with_copies_alike(mut layout: Layout, family: &Family) -> Layout {
    let mut firsts = HashMap::new();
    for (own, sequence) in family.sequences.iter().enumerate() {
        let first = *firsts.entry(&sequence.codes).or_insert(own);
        layout.rows[own].1 = layout.rows[first].1.clone();
    }
    layout.only(|_| true)
}
