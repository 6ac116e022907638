//! Alignment by consistency, after ProbCons (Do, Mahabhashyam, Brudno and Batzoglou 2005).
//!
//! If residue i of x matches k of z, and k matches j of y, then i probably matches j. Summing the product
//! P(x, z)·P(z, y) over every z brings the whole family to bear on each pair. Groups are merged up the guide tree
//! so as to hold the most of that weight, and the result is then split at branches and merged again.

mod confidence;
mod partner_graph;

use std::collections::HashMap;

use super::comparison::Comparer;
use super::guide_tree::{guide_tree, leaf_weights};
use super::heaviest_chain::{Gain, heaviest_chain};
use super::msa::Msa;
use super::progress::Stage;
use super::sparse_matrix::Sparse;
use crate::compose::Subtree;
use crate::data::{Family, Placement};
use crate::sort::StableSort;
use crate::{Result, task};
pub use confidence::Confidence;
use partner_graph::PartnerGraph;

/// The most branches that refinement splits at, and how often it goes through them.
const SPLITS: usize = 32;
const PASSES: usize = 2;

/// What the posteriors of the two groups' profiles count for, beside the weights from consistency.
const PROFILE_SHARE: f32 = 0.07;

/// The profiles are compared only near the matches with this much weight, which they could not overturn.
const SURE_WEIGHT: f32 = 0.25;

/// A whole family's alignment.
pub(super) struct Aligned {
    pub msa: Msa,
    pub guide: Placement,
    /// For each residue of each sequence.
    pub confidence: Vec<Vec<f32>>,
}

pub(super) fn align(comparer: &Comparer<'_>, family: &Family) -> Result<Aligned> {
    comparer.check_memory(family)?;
    let comparisons = comparer.compare(family)?;
    let guide = guide_tree(comparer, family, Some(&comparisons))?;
    let lengths: Vec<usize> = family.sequences.iter().map(|sequence| sequence.codes.len()).collect();
    let graph = PartnerGraph::new(&lengths, &comparisons, leaf_weights(&guide));
    let subtree = Subtree::whole(&guide.tree, &guide.leaves);
    let splits = splits(&guide, &subtree).repeat(PASSES);
    let meter = comparer.meter(Stage::Merging, lengths.len() - 1 + splits.len());
    let merge =
        |groups| task::check().map(|()| merge(comparer, family, &graph, groups)).inspect(|_| meter.advance());

    // In reverse preorder, a node's first child is on top of the stack, and its second is next.
    let mut stack = Vec::new();
    for node in subtree.nodes.iter().rev() {
        let msa = match node.tape {
            Some(sequence) => Msa::single(sequence, lengths[sequence]),
            None => merge([(); 2].map(|()| stack.pop().expect("the tree is binary")))?,
        };
        stack.push(msa);
    }
    // The old alignment is among those that each of these merges chooses from.
    let mut msa = stack.remove(0);
    for node in splits {
        let is_below = |sequence: usize| (node..subtree.nodes[node].end).contains(&guide.leaves[sequence]);
        msa = merge([true, false].map(|side| msa.only(|sequence| is_below(sequence) == side)))?;
    }
    let msa = with_copies_alike(msa, family);
    Ok(Aligned { confidence: confidence::of_residues(&msa, &comparisons), msa, guide })
}

/// The alignment of two groups that keeps each as it is, and holds the most weight between them.
fn merge(comparer: &Comparer<'_>, family: &Family, graph: &PartnerGraph, groups: [Msa; 2]) -> Msa {
    let (widths, weights) = (groups.each_ref().map(|group| group.width), graph.weights(&groups));
    // Profiles know nothing of reading frames, and are no help if their table does not fit.
    let profiles = (!comparer.reads_frames()).then(|| {
        let [first, second] = comparer.profiler.of_groups(&groups, &family.sequences);
        let mut sure = weights
            .entries()
            .filter(|entry| entry.2 > SURE_WEIGHT)
            .map(|(a, b, weight)| (a, b, weight.into()));
        comparer.profiler.compare_near(&first, &second, &mut sure).ok()
    });
    let profiles = profiles.flatten().unwrap_or_default();
    let entries =
        profiles.iter().map(|pair| (pair.ancestor, pair.descendant, PROFILE_SHARE * pair.probability as f32));
    let parts = [weights, Sparse::new(widths[0], entries)];
    let both = Sparse::from_sums(widths, 0.0, |row, sum| {
        parts
            .iter()
            .flat_map(|part| part.row(row))
            .filter(|entry| entry.1 > 0.0)
            .for_each(|(column, weight)| sum.add(column, weight));
    });
    let gains: Vec<Gain> = both.entries().map(|(a, b, weight)| (a, b, weight.into())).collect();
    let mut columns = heaviest_chain(&gains, widths[0], widths[1]);
    if !comparer.keeps_alignment() {
        columns = comparer.across_masks(columns, &groups, &family.sequences);
    }
    Msa::joined(groups, &columns)
}

/// The nodes below the longest branches, from the leaves up.
fn splits(guide: &Placement, subtree: &Subtree) -> Vec<usize> {
    // The root's two branches make one split, so the first is skipped.
    let mut splits: Vec<usize> = (2..subtree.nodes.len()).collect();
    let length = |node: usize| guide.tree.nodes[node].length.unwrap_or(0.0);
    splits.order_by(|&a, &b| length(b).total_cmp(&length(a)));
    splits.truncate(SPLITS);
    splits.sort_unstable();
    splits.reverse();
    splits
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
