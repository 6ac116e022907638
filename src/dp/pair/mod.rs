//! Dynamic programming on a pair of sequences, in time proportional to the cells of an [`Envelope`].
//!
//! [`plain`] is the reference, and [`kernel`] is tested against it. Each fills a [`Table`] for one pair. [`lanes`]
//! gives only counts and likely matches, for several pairs at once. [`scored`] takes emissions by position, and not by residue.

mod aligned_pairs;
mod band;
mod buffer;
mod chain;
mod contraction;
mod factors;
mod floor;
mod gaps;
mod graph;
mod histogram;
mod kernel;
mod lanes;
mod links;
mod machine;
mod plain;
mod scored;
mod state_chain;
mod task;
#[cfg(test)]
mod tests;
mod traceback;

pub(crate) use aligned_pairs::AlignedPairs;
pub(crate) use chain::{PairFactors, Posterior};
pub(crate) use factors::{FactorTable, Factors, WeighedFactors};
pub(crate) use histogram::Histogram;
pub(crate) use lanes::MOST_LANES;
pub(crate) use machine::{PairCounts, PairMachine};
pub(crate) use scored::ScoredPair;
pub(crate) use state_chain::{GapTotals, Gaps, StateChain};
pub(crate) use task::{MatchPosterior, PairTask};
pub(crate) use traceback::Path;

use super::semiring::{LogMax, LogSum};
use super::{Engine, Envelope, best_level};
use crate::random::Random;
use contraction::Contraction;
use kernel::{Kernel, Shape};
use task::Table;

/// What a cell usually costs in the [`kernel`], over what it costs in [`lanes`].
const COST_ALONE: f64 = 2.0;

/// A pair that the machine cannot produce has a log-likelihood of −∞, and no paths.
impl Engine {
    /// Estimates the most bytes needed to fill so many `cells`, with so many emitting states and codes.
    pub(crate) fn memory(self, cells: usize, lengths: [usize; 2], states: usize, codes: usize) -> usize {
        let stored = match self {
            // These are the checkpoints and one segment, and the emissions and their counts.
            Self::Vector => {
                (cells / (lengths[0] + 1).isqrt() + cells.min(codes * lengths[1])).saturating_mul(2)
            }
            Self::Plain => cells,
        };
        stored.saturating_mul(16 * states)
    }

    /// Runs Forward, and gives the table to `work`. `back` says whether that is sure to read the rows.
    fn solve<T>(
        self,
        task: PairTask<'_>,
        back: bool,
        mut work: impl FnMut(&mut dyn Table) -> Option<T>,
    ) -> Option<T> {
        match self {
            Self::Vector => Kernel::detect().solve(task, back, work),
            Self::Plain => work(&mut plain::Forward::fill::<LogSum>(task)),
        }
    }

    /// The log-likelihood, with counts if they are wanted. The kernel is spared the runs of given matches.
    fn score(self, pair: PairTask<'_>, mut counts: Option<&mut PairCounts>) -> Option<f64> {
        let contraction = if self == Self::Vector { Contraction::new(pair) } else { None };
        let (task, log_weight) = match &contraction {
            Some(contraction) => (contraction.task(pair), contraction.log_weight(pair)?),
            None => (pair, 0.0),
        };
        let log_total = self.solve(task, counts.is_some(), |table| match &mut counts {
            Some(counts) => table.add_counts(counts),
            None => table.verify(),
        })?;
        if let Some((contraction, counts)) = contraction.zip(counts) {
            contraction.add_counts(counts);
        }
        Some(log_weight + log_total)
    }

    pub(crate) fn log_likelihood(self, task: PairTask<'_>) -> f64 {
        self.score(task, None).unwrap_or(f64::NEG_INFINITY)
    }

    /// Adds the pair's expected counts to `counts`, and returns its log-likelihood.
    pub(crate) fn add_counts(self, task: PairTask<'_>, counts: &mut PairCounts) -> f64 {
        self.score(task, Some(counts)).unwrap_or(f64::NEG_INFINITY)
    }

    /// The log-likelihood and counts of up to [`MOST_LANES`] pairs, whose machines have the same states. Cells
    /// outside the envelopes may be summed too. A pair that gets `None` must go to [`Self::add_counts`].
    pub(crate) fn count_together(
        self,
        tasks: &[PairTask<'_>],
        most_bytes: usize,
    ) -> Vec<Option<(f64, PairCounts)>> {
        // With the widest vectors, the kernel's fused loops are nearly as fast, and faster for the smallest machines.
        let cost_alone = match tasks.first().filter(|_| lanes::width(best_level()) == MOST_LANES) {
            Some(task) if Shape::of(task.machine).is_none() => COST_ALONE,
            Some(task) if task.machine.states() <= 4 => 0.7,
            Some(_) => 1.2,
            None => COST_ALONE,
        };
        match self == Self::Vector && lanes::fill_well(tasks, cost_alone, most_bytes) {
            true => lanes::count(best_level(), tasks),
            false => vec![None; tasks.len()],
        }
    }

    /// The same for the matches with at least this posterior probability, in no order. Each may be too low by a
    /// hundredth of `least`. A pair that gets `None` must go to [`Self::posteriors`].
    pub(crate) fn match_together(
        self,
        tasks: &[PairTask<'_>],
        least: f64,
        most_bytes: usize,
    ) -> Vec<Option<Vec<MatchPosterior>>> {
        match self == Self::Vector && lanes::fill_well(tasks, COST_ALONE, most_bytes) {
            true => lanes::likely_matches(best_level(), tasks, least),
            false => vec![None; tasks.len()],
        }
    }

    /// The posterior envelope: the cells that paths visit with `least` probability, connected.
    pub(crate) fn visited(self, task: PairTask<'_>, least: f64) -> Option<Envelope> {
        let rows = self.solve(task, true, |table| table.visited(least))?;
        Some(Envelope::covering(&rows, task.descendant.len()))
    }

    /// The log-likelihood, and the match posteriors in order of the ancestor, then the descendant.
    pub(crate) fn posteriors(self, task: PairTask<'_>) -> (f64, Vec<MatchPosterior>) {
        self.solve(task, true, |table| table.posteriors()).unwrap_or((f64::NEG_INFINITY, Vec::new()))
    }

    pub(crate) fn viterbi(self, task: PairTask<'_>) -> Option<Path> {
        match self {
            Self::Vector => Kernel::detect().viterbi(task),
            Self::Plain => traceback::best_path(task, &mut plain::Forward::fill::<LogMax>(task)),
        }
    }

    /// Independent draws from the posterior over paths.
    pub(crate) fn sample(self, task: PairTask<'_>, samples: usize, random: &mut Random) -> Option<Vec<Path>> {
        self.solve(task, true, |table| {
            table.verify().map(|_| traceback::trace(task, table, samples, Some(random)))
        })
    }
}
