//! The input of the pair recursions, and what can be read from a filled table.

use super::machine::{PairCounts, PairMachine};
use crate::dp::Envelope;

/// One pair under one machine. Residues are given as their codes.
#[derive(Clone, Copy)]
pub(crate) struct PairTask<'a> {
    pub machine: &'a PairMachine,
    pub ancestor: &'a [u8],
    pub descendant: &'a [u8],
    pub envelope: &'a Envelope,
}

impl PairTask<'_> {
    /// Where [`PairMachine::emission`] keeps the weight of entering this cell in `state`.
    pub(super) fn emission_index(&self, state: usize, row: usize, column: usize) -> usize {
        let (up, left) = self.machine.column(state).advance();
        let read = if up == 0 { 0 } else { usize::from(self.ancestor[row - 1]) };
        if left == 0 { read } else { read * self.machine.codes() + usize::from(self.descendant[column - 1]) }
    }
}

/// The posterior probability that two residues, counted from 0, are matched.
#[derive(Debug, Clone, Copy)]
pub(crate) struct MatchPosterior {
    pub ancestor: usize,
    pub descendant: usize,
    pub probability: f64,
}

/// Match posteriors below this are left out, so that their number grows linearly with the length.
pub(super) const LEAST_POSTERIOR: f64 = 1e-7;

/// The values of Forward or Viterbi.
pub(super) trait Cells {
    fn log_total(&self) -> f64;
    /// Gives the logarithm of each state's value, up to a constant. Rows must be asked for from last to first.
    fn log_values(&mut self, row: usize, column: usize, values: &mut [f64]);
}

/// A Forward table. Each method gives `None` if it holds no path, or if its sum cannot be trusted.
pub(super) trait Table: Cells {
    /// Returns the log-likelihood.
    fn verify(&mut self) -> Option<f64>;
    /// Returns the log-likelihood.
    fn add_counts(&mut self, counts: &mut PairCounts) -> Option<f64>;
    fn posteriors(&mut self) -> Option<(f64, Vec<MatchPosterior>)>;
    /// Each row's first and last column that paths visit with `least` probability, or else its whole span.
    fn visited(&mut self, least: f64) -> Option<Vec<(usize, usize)>>;
}
