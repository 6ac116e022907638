//! Fits a model to data: Baum–Welch for free rows and tables, L-BFGS for parameters, and both together.
//!
//! `docs/training.md` describes the methods, the priors and the standard errors.
//!
//! ```
//! use branchhmm::fit::{Options, train};
//! use branchhmm::simulate::Scenario;
//! use branchhmm::{Dataset, Model};
//!
//! let mut scenario = Scenario::load("tkf91")?;
//! scenario.set("mu", &[0.2])?;
//! scenario.set_count(100);
//! let data = Dataset::simulate(&scenario, &Default::default())?;
//! let fit = train(&Model::load("tkf91")?, &data, &Options::default(), &|_| {})?;
//! let [low, high] = fit.estimate("mu").and_then(|mu| mu.interval).unwrap();
//! assert!(0.18 < low && high < 0.22);
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod bootstrap;
mod checkpoint;
mod curvature;
mod estimate;
mod information;
mod knots;
mod m_step;
mod optimise;
mod prior;
mod problem;
mod record;
mod result;
mod scale;
mod squarem;
mod start;
mod step;
#[cfg(test)]
mod tests;
mod train;
mod transform;

use std::fmt;

pub use self::checkpoint::Checkpoint;
pub use self::estimate::{Estimate, Status};
pub use self::knots::Knots;
pub use self::result::Fit;
pub use self::step::step;
pub use self::train::train;
use crate::data::Weighting;
use crate::{Error, Result, counts};

/// How the optimum is sought. Both reach the same one, unless the model has several.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Expectation-maximisation, accelerated by extrapolation.
    Em,
    /// L-BFGS on the objective itself, with exact gradients, from one EM step.
    #[default]
    Lbfgs,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Em => "em",
            Self::Lbfgs => "lbfgs",
        })
    }
}

/// Where standard errors and intervals come from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Errors {
    /// The observed information.
    #[default]
    Information,
    /// This many refits to pairs drawn with replacement.
    Bootstrap(usize),
    /// They are not computed.
    None,
}

/// How to train.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// Which likelihood to maximise.
    pub likelihood: counts::Options,
    /// How much each pair counts in the objective.
    pub weighting: Weighting,
    /// How to seek the optimum.
    pub method: Method,
    /// The most iterations from each start.
    pub iterations: usize,
    /// The fit has converged when a round of iterations gains less than this, in nats.
    pub tolerance: f64,
    /// The weak prior's worth, in observations for each row or parameter. 0 switches it off.
    pub prior_weight: f64,
    /// Random starts to try beside the model's own.
    pub restarts: usize,
    /// Whether free rows vary with the branch length.
    pub knots: Knots,
    /// Fill the whole table of a long unaligned pair in every iteration, not only the cells that matter.
    pub full_matrix: bool,
    /// Where standard errors come from.
    pub errors: Errors,
    /// For restarts and the bootstrap.
    pub seed: u64,
    /// Where [`train()`] keeps its progress, so that it can be resumed.
    pub checkpoint: Option<Checkpoint>,
    /// Whether every third [`step()`] leaps ahead, as [`Method::Em`] does.
    pub extrapolate: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            likelihood: counts::Options::default(),
            weighting: Weighting::default(),
            method: Method::default(),
            iterations: 1000,
            tolerance: 1e-4,
            prior_weight: 0.1,
            restarts: 0,
            knots: Knots::default(),
            full_matrix: false,
            errors: Errors::default(),
            seed: 1,
            checkpoint: None,
            extrapolate: false,
        }
    }
}

impl Options {
    fn check(&self) -> Result<()> {
        for (name, value) in [("prior's weight", self.prior_weight), ("tolerance", self.tolerance)] {
            if !(value.is_finite() && value >= 0.0) {
                return Err(Error::options(format!(
                    "the {name} is {value}, but must be finite and not negative"
                )));
            }
        }
        match self.errors {
            Errors::Bootstrap(..2) => Err(Error::options("a bootstrap needs at least 2 replicates")),
            _ => Ok(()),
        }
    }

    /// The tolerance, but never finer than the rounding of this objective.
    fn tolerance_at(&self, objective: f64) -> f64 {
        self.tolerance.max(1e-13 * objective.abs())
    }
}

/// What training is doing. It displays as a line for the user.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Progress {
    /// Finding a first branch length for each pair that has none.
    Times,
    /// An iteration has ended.
    #[non_exhaustive]
    Iteration {
        /// 0 for the model's own start, and then each restart's number.
        start: usize,
        /// Counted from 1.
        iteration: usize,
        /// The log-likelihood plus the log-prior.
        objective: f64,
    },
    /// Working out standard errors.
    #[non_exhaustive]
    Errors {
        /// Counted from 1.
        step: usize,
        /// How many steps there are.
        steps: usize,
    },
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Times => f.write_str("estimating branch lengths"),
            Self::Iteration { start: 0, iteration, objective } => {
                write!(f, "iteration {iteration}: objective {objective:.4}")
            }
            Self::Iteration { start, iteration, objective } => {
                write!(f, "restart {start}, iteration {iteration}: objective {objective:.4}")
            }
            Self::Errors { step, steps } => write!(f, "standard errors: {step} of {steps}"),
        }
    }
}
