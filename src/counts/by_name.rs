//! Expected counts under the names that the model file uses.

use indexmap::IndexMap;
use serde::Serialize;

use crate::likelihood::{EStep, Expectation, Group, TimeSource};
use crate::model::{ByTransition, Compiled, Shaped};

/// The result of [`counts`](super::counts()).
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// The sum over the records.
    pub log_likelihood: f64,
    /// Its standard error, if it was sampled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub monte_carlo_error: Option<f64>,
    /// The expected uses of each transition as written, null ones included.
    pub transitions: ByTransition<f64>,
    /// Their Monte Carlo errors, if they were sampled.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub transition_errors: ByTransition<f64>,
    /// The residues, in the order of `emissions`. Codons have spaces between them.
    pub alphabet: String,
    /// The expected emissions of each match state (a table) and each insert state (a list).
    pub emissions: IndexMap<String, Shaped<f64>>,
    /// The branch lengths, given or estimated, with one entry for all the pairs that were given the same one.
    pub times: Vec<f64>,
    /// On a tree, each branch's transitions. `transitions` is their sum.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub branches: Vec<BranchCounts>,
    /// What the user should know, such as where corner cutting had to be widened.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

/// The expected counts on one branch of a tree.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct BranchCounts {
    /// The node below the branch. Inner nodes without a name are numbered in preorder, as in `node2`.
    pub node: String,
    /// The branch length.
    pub time: f64,
    /// The expected uses of each transition as written.
    pub transitions: ByTransition<f64>,
}

impl Counts {
    pub(super) fn new(
        model: &Compiled,
        e_step: &dyn EStep,
        groups: &[Group],
        expectation: &Expectation,
    ) -> Self {
        let expectation = expectation.without_negatives();
        let mut total = expectation.total();
        total.resize(model.slots, 0.0);
        let branch = |(index, node): (usize, String)| {
            let transitions = model.by_transition(&expectation.counts[index]);
            BranchCounts { node, time: groups[index].time, transitions }
        };
        let timed = groups.iter().filter(|group| group.source != TimeSource::Unused);
        Self {
            log_likelihood: expectation.log_likelihood,
            monte_carlo_error: None,
            transitions: model.by_transition(&total),
            transition_errors: ByTransition::new(),
            alphabet: model.alphabet.listing(),
            emissions: model.emission_counts(&total),
            times: timed.map(|group| group.time).collect(),
            branches: e_step.branch_names().into_iter().take(groups.len()).enumerate().map(branch).collect(),
            warnings: e_step.warnings(),
        }
    }
}
