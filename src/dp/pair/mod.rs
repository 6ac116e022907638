//! Dynamic programming on a pair of sequences: Forward, Backward, counts, Viterbi and sampled traceback.
//!
//! Everything runs on a machine whose null states have been eliminated, within an [`Envelope`], in time
//! proportional to the envelope's cells. [`plain`] is the reference, and [`kernel`] is tested against it.

mod anchors;
mod band;
mod contraction;
mod graph;
mod kernel;
mod machine;
mod plain;
mod tally;
#[cfg(test)]
mod tests;
mod traceback;

pub(crate) use machine::{PairCounts, PairMachine};
pub(crate) use tally::{Histogram, Tally};
pub(crate) use traceback::Path;

use super::{Engine, Envelope};
use crate::random::Random;

/// One pair under one machine. Residues are given as their codes.
#[derive(Clone, Copy)]
pub(crate) struct PairTask<'a> {
    pub machine: &'a PairMachine,
    pub ancestor: &'a [u8],
    pub descendant: &'a [u8],
    pub envelope: &'a Envelope,
}

/// The posterior probability that two residues, counted from 0, are matched.
#[derive(Debug, Clone, Copy)]
pub(crate) struct MatchPosterior {
    pub ancestor: usize,
    pub descendant: usize,
    pub probability: f64,
}

/// Match posteriors below this are left out, so that their number grows linearly with the length.
const LEAST_POSTERIOR: f64 = 1e-7;

/// Each method reports a pair that the machine cannot produce as a log-likelihood of −∞ or as no paths.
impl Engine {
    /// About how many bytes it takes at most to fill so many `cells` for sequences of these `lengths`, with so
    /// many emitting states and codes.
    pub(crate) fn memory(self, cells: usize, lengths: [usize; 2], states: usize, codes: usize) -> usize {
        let held = match self {
            // The checkpoints and one segment, and the emissions with their sums.
            Self::Vector => {
                (cells / (lengths[0] + 1).isqrt() + cells.min(codes * lengths[1])).saturating_mul(2)
            }
            Self::Plain => cells,
        };
        held.saturating_mul(16 * states)
    }

    pub(crate) fn log_likelihood(self, task: PairTask<'_>) -> f64 {
        match self {
            Self::Vector => kernel::Kernel::detect().log_likelihood(task),
            Self::Plain => plain::log_likelihood(task),
        }
    }

    /// Adds the pair's expected counts to `counts`, and returns its log-likelihood.
    pub(crate) fn add_counts(self, task: PairTask<'_>, counts: &mut PairCounts) -> f64 {
        match self {
            Self::Vector => kernel::Kernel::detect().add_counts(task, counts),
            Self::Plain => plain::add_counts(task, counts),
        }
    }

    /// The posterior envelope: the cells that paths visit with `least` probability, connected.
    pub(crate) fn visited(self, task: PairTask<'_>, least: f64) -> Option<Envelope> {
        match self {
            Self::Vector => kernel::Kernel::detect().visited(task, least),
            Self::Plain => plain::visited(task, least),
        }
    }

    /// The log-likelihood, and the match posteriors in order of the ancestor, then the descendant.
    pub(crate) fn posteriors(self, task: PairTask<'_>) -> (f64, Vec<MatchPosterior>) {
        match self {
            Self::Vector => kernel::Kernel::detect().posteriors(task),
            Self::Plain => plain::posteriors(task),
        }
    }

    pub(crate) fn viterbi(self, task: PairTask<'_>) -> Option<Path> {
        match self {
            Self::Vector => kernel::Kernel::detect().viterbi(task),
            Self::Plain => plain::viterbi(task),
        }
    }

    /// Independent draws from the posterior over paths.
    pub(crate) fn sample(self, task: PairTask<'_>, samples: usize, random: &mut Random) -> Option<Vec<Path>> {
        match self {
            Self::Vector => kernel::Kernel::detect().sample(task, samples, random),
            Self::Plain => plain::sample(task, samples, random),
        }
    }
}
