//! Dynamic programming on any number of sequences (Holmes 2003), and Song's reduced recursion.
//!
//! A *tape* is the place of one sequence in a machine's output. The machine's
//! [`CellGraph`](crate::machine::CellGraph) runs once in each cell of a [`Lattice`], so the time is the
//! number of cells times the number of arcs.
//!
//! Sums are taken in doubles with an exponent for each cell. A state that falls too far below its cell's
//! best is dropped, which gives a lower bound. If any was, the sum is taken again with those states raised
//! instead, which gives an upper bound. Unless the two agree, the work is redone in logarithms.

mod aligned;
mod backward;
mod corner_cutting;
mod forward;
mod lattice;
mod reduced;
mod task;
#[cfg(test)]
mod tests;
mod traceback;

pub(crate) use aligned::Order;
pub(crate) use backward::{ColumnCounts, LEAST_VISIT, LatticeCounts};
pub use corner_cutting::CornerCutting;
pub(crate) use corner_cutting::{CellFilter, CellPosteriors};
pub(crate) use lattice::{Lattice, Symbol};
#[cfg(test)]
pub(crate) use reduced::coefficient;
pub(crate) use reduced::{Verdict, reduced_log_likelihood, song_condition};
pub(crate) use task::{Emissions, LatticeTask};

use super::Engine;
use super::semiring::{LogMax, LogSum, LowerBound, UpperBound};
use crate::machine::Routes;
use crate::random::Random;
use forward::{Table, suits_doubles};

/// Bounds on a log-likelihood that are this close differ only by rounding.
const AGREEMENT: f64 = 1e-12;

/// Evaluates `$work` on the Forward table, in doubles if possible, unless it holds no path.
macro_rules! with_sums {
    ($task:ident, $back:expr, |$table:ident| $work:expr) => {
        match $task.scaled($back) {
            Some(table) => table.with_paths().map(|$table| $work),
            None => Table::<LogSum>::fill($task, $back).with_paths().map(|$table| $work),
        }
    };
}

impl<'a> LatticeTask<'a> {
    /// The table in doubles, if it is proved right.
    fn scaled(self, back: bool) -> Option<Table<'a, LowerBound>> {
        let suits = self.engine != Engine::Plain && suits_doubles(self.machine);
        let lower = suits.then(|| Table::<LowerBound>::fill(self, back))?;
        let gap = || Table::<UpperBound>::fill(self, false).log_total - lower.log_total;
        (!lower.rounded || gap() <= AGREEMENT * lower.log_total.abs().clamp(1.0, 1e6)).then_some(lower)
    }

    pub fn log_likelihood(self) -> Option<f64> {
        with_sums!(self, false, |table| table.log_total)
    }

    pub fn counts(self) -> Option<LatticeCounts> {
        with_sums!(self, true, |table| table.backward(&mut |_, _| {}))
    }

    /// The log-likelihood, and the posterior probability that the path visits each cell.
    pub fn visits(self) -> Option<(f64, Vec<f32>)> {
        let mut visits = vec![0.0; self.lattice.cells()];
        let mut record = |cell: usize, probability: f64| visits[cell] = probability as f32;
        let counts = with_sums!(self, true, |table| table.backward(&mut record))?;
        Some((counts.log_likelihood, visits))
    }

    /// The log-likelihood, and independent draws from the posterior, each as edges of the state graph.
    pub fn sample(self, samples: usize, random: &mut Random) -> Option<(f64, Vec<Vec<usize>>)> {
        with_sums!(self, true, |table| (table.log_total, table.trace(samples, Some(random))))
    }

    /// The logarithm of the best path's weight, and its edges. The machine must keep the best routes.
    pub fn viterbi(self) -> Option<(f64, Vec<usize>)> {
        assert_eq!(self.machine.routes, Routes::Best);
        let table = Table::<LogMax>::fill(self, true).with_paths()?;
        Some((table.log_total, table.trace(1, None).concat()))
    }
}
