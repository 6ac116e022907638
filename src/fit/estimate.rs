//! One fitted number, and what can be said of it.

use serde::Serialize;

use super::transform::{link, unlink, unlink_slope};
use crate::model::{Domain, Owner};

/// The normal quantile for a 95% interval.
pub(super) const Z: f64 = 1.959_963_984_540_054;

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
    /// In a sampled fit: the information about it is smaller than its own Monte Carlo error.
    TooNoisy,
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Estimated => "estimated",
            Self::Fixed => "fixed",
            Self::Scale => "sets the scale",
            Self::Boundary => "on a boundary",
            Self::Unidentifiable => "not identifiable",
            Self::TooNoisy => "needs more sweeps",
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
    /// In a sampled fit, how far the estimate would vary with the seed, as a standard deviation. The standard error
    /// and the interval leave this out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub monte_carlo_error: Option<f64>,
    /// The 95% confidence interval.
    pub interval: Option<[f64; 2]>,
    /// What can be said of it.
    pub status: Status,
    /// The value that the data were simulated with, if that is known.
    pub truth: Option<f64>,
    /// The parameter or row that it belongs to, and its index in that distribution.
    #[serde(skip)]
    pub(super) place: Option<(Owner, usize)>,
}

impl Estimate {
    pub(super) fn without_error(label: &str, estimate: f64, status: Status) -> Self {
        let label = label.to_owned();
        Self {
            label,
            estimate,
            std_error: None,
            monte_carlo_error: None,
            interval: None,
            status,
            truth: None,
            place: None,
        }
    }

    /// Allows for a bias of about this size, in the logarithm or log-odds of the excess over `floor`.
    pub(super) fn widen(&mut self, domain: Domain, floor: f64, shift: f64) {
        let (Some(error), Some(ends)) = (&mut self.std_error, &mut self.interval) else { return };
        if !shift.is_finite() {
            return;
        }
        let centre = link(domain, self.estimate - floor);
        *error = error.hypot(shift * unlink_slope(domain, self.estimate - floor));
        for end in ends {
            let reach = link(domain, *end - floor) - centre;
            *end = floor + unlink(domain, centre + reach.hypot(Z * shift).copysign(reach));
        }
    }

    /// Withdraws any claim about it.
    pub(super) fn disown(&mut self) {
        if ![Status::Fixed, Status::Scale].contains(&self.status) {
            self.status = Status::Unidentifiable;
            self.std_error = None;
            self.monte_carlo_error = None;
            self.interval = None;
        }
    }
}
