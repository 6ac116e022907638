//! What a reconstruction holds.

use serde::Serialize;

use crate::fit::Derived;
use crate::tree::Tree;

/// The sequence at an inner node.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Ancestor {
    /// The node's name. One that has none is `root`, or is numbered in preorder, as in `node2`.
    pub name: String,
    /// The names of the sequences below it.
    pub leaves: Vec<String>,
    /// Over the input's columns: the most probable letter where it more probably has a residue, and otherwise `-`.
    pub row: String,
    /// The probability that it has each column.
    pub present: Vec<f64>,
    /// For each column, the probability of each letter if it has a residue. It is empty where `row` has a gap,
    /// and where no sequence is known.
    pub posteriors: Vec<Vec<f32>>,
}

/// What happened to a run of residues.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EventKind {
    /// The child has them, and the parent has not.
    Insertion,
    /// The parent has them, and the child has not.
    Deletion,
}

crate::text::display_in_lower_case!(EventKind);

/// All that a branch inserts, or all that it deletes, between two residues that it keeps.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// The name of the node below the branch.
    pub branch: String,
    /// Whether the residues were gained or lost.
    pub kind: EventKind,
    /// The first of their columns, counted from 1.
    pub start: usize,
    /// The last of them.
    pub end: usize,
    /// The probability of an event of this kind on this branch with just these ends.
    pub probability: f64,
}

/// What is known of the past of one family.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct FamilyAncestors {
    /// The file that it was read from, with `:` and its first line if the file has several families.
    pub source: String,
    /// In Newick, with the lengths that were used and with the ancestors' names.
    pub tree: String,
    /// The sequences' names as the tree has them, in the order of the input.
    pub names: Vec<String>,
    /// Their rows.
    pub rows: Vec<String>,
    /// The inner nodes, in preorder.
    pub ancestors: Vec<Ancestor>,
    /// Those with a probability of at least 0.01, by branch in preorder and then by column.
    pub events: Vec<Event>,
    /// The part of `tree` that leads to the sequences.
    #[serde(skip)]
    pub(crate) nodes: Tree,
}

/// The result of [`reconstruct`](super::reconstruct).
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Reconstruction {
    /// The name of the model.
    pub model: String,
    /// The letters, in the order of the posteriors.
    pub alphabet: String,
    /// The model's rates in plain terms. They have errors only if those of a [fit](super::fit_model) are put here.
    pub derived: Derived,
    /// Family by family.
    pub families: Vec<FamilyAncestors>,
    /// What the user should know, such as where the chains disagreed.
    #[serde(skip)]
    pub warnings: Vec<String>,
}
