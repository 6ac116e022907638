//! Dynamic programming on one sequence, a whole row of states at a time. It is tested against
//! [`multi`](super::multi), and takes time in proportion to the length times the number of arcs.
//!
//! A *row* holds the values of the cell graph's sources after so many symbols.
//!
//! Values are scaled doubles in which nothing can underflow, since a tiny floor is added to every value. That
//! makes the Forward sum an upper bound, and Backward gives the posterior probability of the paths that begin
//! at a floor. Unless that is negligible, the same loops run again in logarithms.

mod dense;
mod diagonals;
mod recursion;
mod segment;
mod table;
#[cfg(test)]
mod tests;

use std::sync::OnceLock;

pub(crate) use segment::Symbols;

use super::Emissions;
use super::semiring::{LogMax, LogSum, Scalar, UpperBound};
use crate::machine::{EliminatedMachine, Extent, Routes, StateGraph};
use recursion::{Recursion, SingleCounts};
use table::Table;

/// A small machine whose states mostly lead to each other runs fastest with no silent state left.
pub(crate) fn extent_for_one_tape(graph: &StateGraph) -> Extent {
    let states = graph.tape_sets.iter().filter(|&&pattern| pattern != 0).count();
    let is_dense = states <= dense::MOST_STATES && states * states <= 2 * graph.edges.len();
    if is_dense { Extent::All } else { Extent::Cycles }
}

/// A machine on one tape, ready for any number of sequences. One that it cannot produce gives `None`.
pub(crate) struct SingleKernel<'a> {
    machine: &'a EliminatedMachine<'a>,
    /// For each symbol, the weights of the emitting states.
    emissions: Vec<f64>,
    scaled: OnceLock<Recursion<UpperBound>>,
    logarithms: OnceLock<Recursion<LogSum>>,
    best: OnceLock<Recursion<LogMax>>,
}

impl<'a> SingleKernel<'a> {
    /// Sequences may hold symbols below `symbols`.
    pub fn new(machine: &'a EliminatedMachine<'a>, emissions: &dyn Emissions, symbols: usize) -> Self {
        let states = &machine.cell_graph().emitting;
        let mut table = vec![0.0; symbols * states.len()];
        for (symbol, weights) in (0..).zip(table.chunks_mut(states.len())) {
            emissions.fill(states, &[symbol], weights);
        }
        let (scaled, logarithms, best) = Default::default();
        Self { machine, emissions: table, scaled, logarithms, best }
    }

    fn forward<'b, R: Scalar>(
        &self,
        cache: &'b OnceLock<Recursion<R>>,
        sequence: Symbols<'b>,
    ) -> Option<Table<'b, R>> {
        Table::forward(cache.get_or_init(|| Recursion::new(self.machine, &self.emissions)), sequence)
    }

    pub fn counts(&self, sequence: Symbols<'_>) -> Option<SingleCounts> {
        let scaled = self.forward(&self.scaled, sequence).and_then(|mut table| table.backward());
        scaled.or_else(|| self.forward(&self.logarithms, sequence)?.backward())
    }

    /// Shows `visit` the emitting states' posterior probabilities at each position, until it returns `false`.
    /// Returns the log-likelihood.
    pub fn posteriors(&self, sequence: Symbols<'_>, visit: &mut dyn FnMut(&[f64]) -> bool) -> Option<f64> {
        let scaled = self.forward(&self.scaled, sequence).and_then(|table| table.posteriors(visit));
        scaled.or_else(|| self.forward(&self.logarithms, sequence)?.posteriors(visit))
    }

    /// The logarithm of the best path's weight, and its arcs. The machine must keep the best routes.
    pub fn viterbi(&self, sequence: Symbols<'_>) -> Option<(f64, Vec<u32>)> {
        assert_eq!(self.machine.routes, Routes::Best);
        Some(self.forward(&self.best, sequence)?.trace(self.machine))
    }
}
