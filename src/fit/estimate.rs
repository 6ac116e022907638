//! One fitted number, and how well the data pin it down.

use serde::Serialize;

use super::objective::is_trainable;
use crate::data::Simulation;
use crate::model::substitution::Process;
use crate::model::{Compiled, Domain, Owner};

/// What can be said of an estimate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// Fitted. It has a standard error if they were asked for.
    Estimated,
    /// Kept out of training, or not used by the likelihood.
    Fixed,
    /// Held to fix the scale of time.
    Scale,
    /// At the edge of its range. It has no standard error, and its interval is one-sided.
    Boundary,
    /// The data cannot tell its value, alone or apart from other parameters'.
    Unidentifiable,
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Estimated => "estimated",
            Self::Fixed => "fixed",
            Self::Scale => "sets the scale",
            Self::Boundary => "on a boundary",
            Self::Unidentifiable => "not identifiable",
        })
    }
}

/// One number of a fitted model.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// Such as `mu`, `pi[A]`, `M->I`, or `M->I@2` for a row's second knot.
    pub label: String,
    /// The fitted value.
    pub estimate: f64,
    /// The standard error.
    pub std_error: Option<f64>,
    /// The 95% confidence interval.
    pub interval: Option<[f64; 2]>,
    /// What can be said of it.
    pub status: Status,
    /// The value that the data were simulated with, if that is known.
    pub truth: Option<f64>,
    /// The parameter or row that it belongs to, and its index in that distribution.
    #[serde(skip)]
    pub(super) place: (Owner, usize),
}

/// Every number of a `fitted` model, without its error. `scale_rate` fixed the scale of time.
pub(super) fn estimates(
    start: &Compiled,
    fitted: &Compiled,
    scale_rate: Option<usize>,
    simulation: Option<&Simulation>,
) -> Vec<Estimate> {
    let truth = simulation.map(|record| &record.truth);
    // A true rate is not comparable on another scale of time, nor between F81 and other processes.
    let is_alike = simulation.is_some_and(|record| record.f81 == fitted.processes().any(Process::is_f81));
    let unlike = fitted.values_behind_rates(|_| !is_alike);
    let mut estimates = Vec::new();
    for block in &fitted.blocks {
        for (entry, (index, label)) in block.range.clone().zip(&block.labels).enumerate() {
            let can_move = start.values[index] > 0.0 || block.domain == Domain::Real;
            let status = match is_trainable(block, &start.values) && can_move {
                _ if scale_rate == Some(index) => Status::Scale,
                true => Status::Estimated,
                false => Status::Fixed,
            };
            let comparable =
                (scale_rate.is_none() || block.domain != Domain::Rate) && !unlike.contains(&index);
            let truth = truth.and_then(|truth| truth.get(label)).copied().filter(|_| comparable);
            let (label, estimate, place) = (label.clone(), fitted.values[index], (block.owner, entry));
            let (std_error, interval) = (None, None);
            estimates.push(Estimate { label, estimate, std_error, interval, status, truth, place });
        }
    }
    estimates
}
