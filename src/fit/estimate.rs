//! One fitted number, and how well the data pin it down.

use serde::Serialize;

use crate::model::Owner;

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
    /// The parameter or row that it belongs to, and its place in that distribution.
    #[serde(skip)]
    pub(super) place: (Owner, usize),
}
