//! The kernel for one tape: the recursions of [`LatticeTask`](super::LatticeTask), a whole row of states at a time.
//!
//! A *row* holds the circuit's sources after so many symbols. Rows are kept for one *segment* of the tape at a
//! time, and refilled from checkpoints, so memory grows as the square root of the length.
//!
//! Rows are scaled doubles in which nothing can underflow, since a tiny floor is added to every value. That
//! makes the Forward sum an upper bound, and Backward gives the posterior probability of the paths that begin
//! at a floor. Unless that is negligible, the same loops run again in logarithms.

mod dense;
mod rows;
mod strips;
mod sweep;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::OnceLock;

use self::rows::Rows;
use self::sweep::Sweep;
use super::{Emissions, Symbol};
use crate::dp::semiring::{Best, Logarithm, Upper};
use crate::machine::{EliminatedMachine, Extent, Routes, StateGraph};

/// A count or a probability below this may be the floors' doing, and is given as 0.
const NEGLIGIBLE: f64 = 1e-40;

/// The symbols of a sequence.
#[derive(Clone, Copy)]
pub(crate) enum Residues<'a> {
    Bytes(&'a [u8]),
    Symbols(&'a [Symbol]),
}

impl Residues<'_> {
    pub fn len(self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Symbols(symbols) => symbols.len(),
        }
    }

    pub fn read(self, range: Range<usize>) -> Vec<Symbol> {
        match self {
            Self::Bytes(bytes) => bytes[range].iter().copied().map(Symbol::from).collect(),
            Self::Symbols(symbols) => symbols[range].to_vec(),
        }
    }
}

/// A small machine whose states mostly lead to each other runs fastest with no silent state left.
pub(crate) fn extent_for_one_tape(network: &StateGraph) -> Extent {
    let states = network.tape_sets.iter().filter(|&&pattern| pattern != 0).count();
    let is_dense = states <= dense::MOST_STATES && states * states <= 2 * network.edges.len();
    if is_dense { Extent::All } else { Extent::Cycles }
}

pub(crate) struct SingleCounts {
    pub log_likelihood: f64,
    /// For the circuit's arcs.
    pub arcs: Vec<f64>,
    /// For each symbol, the counts of the circuit's emitting states.
    pub emitted: Vec<f64>,
}

/// A machine on one tape, ready for any number of sequences. One that it cannot produce gives `None`.
pub(crate) struct SingleKernel<'a> {
    machine: &'a EliminatedMachine<'a>,
    /// For each symbol, the weights of the circuit's emitting states.
    emissions: Vec<f64>,
    scaled: OnceLock<Rows<Upper>>,
    logarithms: OnceLock<Rows<Logarithm>>,
    best: OnceLock<Rows<Best>>,
}

impl<'a> SingleKernel<'a> {
    /// Tapes may hold symbols below `symbols`.
    pub fn new(machine: &'a EliminatedMachine<'a>, emissions: &dyn Emissions, symbols: usize) -> Self {
        let states = &machine.cell_graph().emitting;
        let mut table = vec![0.0; symbols * states.len()];
        for (symbol, weights) in (0..).zip(table.chunks_mut(states.len())) {
            emissions.fill(states, &[symbol], weights);
        }
        let (scaled, logarithms, best) = Default::default();
        Self { machine, emissions: table, scaled, logarithms, best }
    }

    fn scaled<'b>(&'b self, tape: Residues<'b>) -> Option<Sweep<'b, Upper>> {
        Sweep::forward(self.scaled.get_or_init(|| Rows::new(self.machine, &self.emissions)), tape)
    }

    fn in_logarithms<'b>(&'b self, tape: Residues<'b>) -> Option<Sweep<'b, Logarithm>> {
        Sweep::forward(self.logarithms.get_or_init(|| Rows::new(self.machine, &self.emissions)), tape)
    }

    pub fn counts(&self, tape: Residues<'_>) -> Option<SingleCounts> {
        let scaled = self.scaled(tape).and_then(|mut sweep| sweep.backward());
        scaled.or_else(|| self.in_logarithms(tape)?.backward())
    }

    /// Returns the log-likelihood, having told `visit`, for each symbol in order, the posterior probability that
    /// each of the circuit's emitting states wrote it. It stops early if `visit` returns `false`.
    pub fn posteriors(&self, tape: Residues<'_>, visit: &mut dyn FnMut(&[f64]) -> bool) -> Option<f64> {
        let scaled = self.scaled(tape).and_then(|sweep| sweep.posteriors(visit));
        scaled.or_else(|| self.in_logarithms(tape)?.posteriors(visit))
    }

    /// The logarithm of the best path's weight, and its arcs. The machine must keep the best routes.
    pub fn viterbi(&self, tape: Residues<'_>) -> Option<(f64, Vec<u32>)> {
        debug_assert_eq!(self.machine.routes(), Routes::Best);
        let rows = self.best.get_or_init(|| Rows::new(self.machine, &self.emissions));
        Some(Sweep::forward(rows, tape)?.trace(self.machine))
    }
}
