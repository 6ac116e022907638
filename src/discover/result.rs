//! What a search returns.

use std::fmt;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::fit::Fit;

/// One change that was tried in full. It displays as a line for the user.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Step {
    /// What was done, with the names that the states had then.
    pub change: String,
    /// Whether the search went on from it.
    pub kept: bool,
    /// The match, insert and delete states that it led to.
    pub states: usize,
    /// The free parameters that it led to.
    pub free_parameters: usize,
    /// What it added to the log-likelihood of the families that it was fitted to.
    pub training_gain: f64,
    /// What it added to that of the held-out families.
    pub held_out_gain: f64,
    /// The standard error of that, over families.
    pub std_error: f64,
    /// The held-out gain for each residue of the held-out ancestors.
    pub gain_per_residue: f64,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { change, held_out_gain, std_error, .. } = self;
        let verdict = if self.kept { "kept" } else { "rejected" };
        write!(f, "{verdict}: {change}; held out {held_out_gain:+.1} nats, standard error {std_error:.1}")
    }
}

/// The result of [`discover`](super::discover()). Its JSON has the fields of the fit, and then the others.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Discovery {
    /// The model that was found, trained on all the data.
    #[serde(flatten)]
    pub fit: Fit,
    /// Each of its states' kinds: `Match`, `Insert`, `Delete` or `Wait`.
    pub states: IndexMap<String, String>,
    /// The start, and then each change that was tried in full.
    pub steps: Vec<Step>,
    /// Whether the search ended before its time ran out.
    #[serde(rename = "finished")]
    pub is_finished: bool,
}
