//! The log-likelihood of a family from several runs of annealing, and how far it may be wrong.

use super::chains::moments;
use super::{FamilyRun, SampledEStep};
use crate::mcmc::{Annealing, Chain, History, Realign};
use crate::{Error, Result, parallel};

/// The steps in each direction are at least this many times the root of the sweeps: 120 for the usual 400.
const LEAST_STEPS: f64 = 6.0;

/// The estimates from the two directions should differ by no more than this share of what annealing adds, plus so
/// many nats. Otherwise the runs are made again, with up to `MOST_SLOWING` times the steps.
const MOST_LAG: [f64; 2] = [0.06, 1.0];
const MOST_SLOWING: f64 = 8.0;

/// The mean of the two directions is taken to be biased by this share of their difference. Against exact
/// likelihoods, the share was less wherever the difference was within `MOST_LAG`.
const BIAS: f64 = 0.1;

/// Numbers the streams for annealing apart from those of the draws.
const ANNEALING: u64 = u64::MAX;

/// Over several families, each field is the sum of theirs.
#[derive(Clone, Copy, Default)]
pub(super) struct Estimate {
    pub value: f64,
    variance: f64,
    /// How far the way back ended above the way out.
    lag: f64,
}

impl Estimate {
    pub fn plus(self, other: Self) -> Self {
        Self {
            value: self.value + other.value,
            variance: self.variance + other.variance,
            lag: self.lag + other.lag,
        }
    }

    pub fn error(self) -> f64 {
        self.variance.sqrt().hypot(BIAS * self.lag)
    }
}

impl SampledEStep<'_> {
    pub(super) fn log_likelihood(&self, run: &FamilyRun<'_>) -> Result<Estimate> {
        let (target, family) = (self.target(run)?, run.sampled.family);
        if !run.weights.by_shape {
            // Annealing never quite reaches the model's own emissions, and so would not meet a zero among them.
            let (start, random) = (
                History::parsimonious(&run.sampled.aligned, 0),
                self.random(run.index, ANNEALING, self.chains),
            );
            Chain::new(&target, &start, Realign::Nothing, random)
                .map_err(|conflict| self.impossible(run, conflict))?;
        }
        let annealing = Annealing::new(&target, self.random(run.index, ANNEALING, self.chains));
        let annealing = annealing.map_err(|conflict| self.impossible(run, conflict))?.ok_or_else(|| {
            let cause =
                "the likelihood cannot be sampled, because the model needs these columns in another order";
            family.at(Error::impossible(cause)).with_help("look for a zero among the model's probabilities")
        })?;
        // Each run gives two estimates, so half as many runs as chains give as many degrees of freedom.
        let count = self.chains / 2 + 1;
        let estimate = |steps: usize, streams: u64| {
            let runs = parallel::map(0..count, |number| {
                annealing.run(steps, self.random(run.index, streams, number))
            });
            let [out, back] = [0, 1].map(|way| moments(runs.iter().map(|estimates| estimates[way])));
            let variance = (out.1 + back.1) / (4 * count) as f64;
            Estimate { value: (out.0 + back.0) / 2.0, variance, lag: back.0 - out.0 }
        };
        let steps = (self.sweeps / count).max((LEAST_STEPS * (self.sweeps as f64).sqrt()) as usize);
        let first = estimate(steps, ANNEALING);
        let excess = first.lag / (MOST_LAG[0] * (first.value - annealing.log_weight).abs() + MOST_LAG[1]);
        Ok(match excess > 1.0 {
            true => estimate((steps as f64 * (1.5 * excess).min(MOST_SLOWING)) as usize, ANNEALING - 1),
            false => first,
        })
    }
}
