//! The options of training, and the progress that it reports.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use crate::data::Weighting;
use crate::io::ron_file::Entries;
use crate::{Dataset, Error, Model, Result, counts};

/// How the optimum is sought. Both reach the same one, unless the model has several.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Expectation-maximisation, accelerated by SQUAREM.
    Em,
    /// L-BFGS on the objective itself, with exact gradients, from one EM step.
    #[default]
    Lbfgs,
}

crate::text::display_in_lower_case!(Method);

/// Where standard errors and intervals come from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Errors {
    /// The observed information.
    #[default]
    Information,
    /// This many refits to families drawn with replacement. A pair that is from none counts as one.
    Bootstrap(usize),
    /// They are not computed.
    None,
}

/// Whether training lets free rows vary with the branch length.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Knots {
    /// If the data's times differ enough.
    #[default]
    Automatic,
    /// At up to this many knots. With fewer than two, the rows stay as the model has them.
    AtMost(usize),
}

/// Where and how often a fit saves its progress. The file is left in place when the fit ends.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Checkpoint {
    /// The file.
    pub path: PathBuf,
    /// Whether to go on from the file, if there is one. It must be of the same model, data and options.
    pub resume: bool,
    /// The least time between saves. A large file is saved less often, unless this is zero.
    pub interval: Duration,
}

impl Checkpoint {
    /// A fit from the start, saved at most once a second.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), resume: false, interval: Duration::from_secs(1) }
    }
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
    /// The most iterations from each start. The default is 1000.
    pub iterations: usize,
    /// The fit has converged when a round of iterations gains less than this, in nats. The default is 1e-4.
    pub tolerance: f64,
    /// The weak prior's worth, in observations for each row or parameter. The default is 0.1; 0 means none.
    pub prior_weight: f64,
    /// Random starts to try beside the model's values. By default there are none.
    pub restarts: usize,
    /// Whether free rows vary with the branch length.
    pub knots: Knots,
    /// Fill the whole table of a long unaligned pair in every iteration, not only the cells that matter.
    pub full_matrix: bool,
    /// For a joint likelihood: train with the model's root as it is, even if that ties its length to the rates.
    pub keep_root: bool,
    /// Where standard errors come from.
    pub errors: Errors,
    /// For restarts and the bootstrap. The default is 1. Sampled inference has its own, in `likelihood`.
    pub seed: u64,
    /// Where [`train`](super::train()) keeps its progress, so that it can be resumed.
    pub checkpoint: Option<Checkpoint>,
    /// Whether every third [`step`](super::step()) extrapolates, as [`Method::Em`] does.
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
            keep_root: false,
            errors: Errors::default(),
            seed: 1,
            checkpoint: None,
            extrapolate: false,
        }
    }
}

impl Options {
    pub(super) fn check(&self) -> Result<()> {
        for (name, value) in [("prior's weight", self.prior_weight), ("tolerance", self.tolerance)] {
            if !(value.is_finite() && value >= 0.0) {
                let cause = format!("the {name} is {value}, but must be finite and not negative");
                return Err(Error::options(cause));
            }
        }
        match self.errors {
            Errors::Bootstrap(..2) => Err(Error::options("a bootstrap needs at least 2 replicates")),
            _ => Ok(()),
        }
    }

    /// The settings that decide where a fit ends.
    pub(crate) fn settings(&self, model: &Model, data: &Dataset) -> Entries<String> {
        let training = [
            ("weights", self.weighting.to_string()),
            ("method", self.method.to_string()),
            ("tolerance", self.tolerance.to_string()),
            ("prior_weight", self.prior_weight.to_string()),
            ("restarts", self.restarts.to_string()),
            ("seed", self.seed.to_string()),
        ];
        let mut settings = self.likelihood.settings(model, data);
        settings.extend(training.map(|(name, value)| (name.to_owned(), value)));
        settings.extend(self.keep_root.then(|| ("keep_root".to_owned(), "true".to_owned())));
        settings
    }

    /// The tolerance, but never finer than the rounding of this objective.
    pub(super) fn tolerance_at(&self, objective: f64) -> f64 {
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
        /// 0 for the start at the model's values, and then each restart's number.
        start: usize,
        /// Counted from 1.
        iteration: usize,
        /// The log-likelihood plus the log-prior.
        objective: f64,
    },
    /// An iteration of a sampled fit has ended.
    #[non_exhaustive]
    Sampled {
        /// 0 for the start at the model's values, and then each restart's number.
        start: usize,
        /// Counted from 1.
        iteration: usize,
        /// The size of its sample, for each family.
        sweeps: usize,
        /// What it gained on that sample, in nats.
        gain: f64,
    },
    /// Sampling the likelihood of the trained model.
    Scoring,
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
            Self::Sampled { start, iteration, sweeps, gain } => {
                let restart = if *start > 0 { format!("restart {start}, ") } else { String::new() };
                write!(f, "{restart}iteration {iteration}: sampled {sweeps} sweeps, and gained {gain:.2}")
            }
            Self::Scoring => f.write_str("sampling the likelihood"),
            Self::Errors { step, steps } => write!(f, "standard errors: {step} of {steps}"),
        }
    }
}
