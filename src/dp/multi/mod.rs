//! Dynamic programming on any number of sequences: Forward, counts, Viterbi and sampled traceback
//! (Holmes 2003, "Dynamic programming"), and the reduced recursion of Song.
//!
//! A machine's [`CellGraph`](crate::machine::CellGraph) runs once in each cell of a [`Lattice`], which may be the
//! whole table, what corner cutting leaves of it, or the cells along an alignment. The time is the cells
//! times the arcs.
//!
//! Sums are taken in doubles with an exponent for each cell. A state that falls too far below its cell's
//! best is dropped, which gives a lower bound. If any was, the sum is taken again with those states raised
//! instead, which gives an upper bound. Unless the two agree, the work is redone in logarithms.

mod along;
mod backward;
mod columns;
mod corners;
mod forward;
mod lattice;
mod reduced;
#[cfg(test)]
mod tests;
mod traceback;

pub(crate) use self::along::Order;
pub(crate) use self::backward::{ColumnCounts, LEAST_VISIT, LatticeCounts};
pub(crate) use self::columns::Emissions;
pub use self::corners::CornerCutting;
pub(crate) use self::corners::{CellFilter, CellPosteriors};
use self::forward::{Keep, Table};
pub(crate) use self::lattice::{Lattice, Symbol};
#[cfg(test)]
pub(crate) use self::reduced::coefficient;
pub(crate) use self::reduced::{Verdict, reduced_log_likelihood, song_condition};
use crate::dp::semiring::{Best, Logarithm, Lower, Upper};
use crate::dp::{Engine, semiring};
use crate::machine::{EliminatedMachine, Routes};
use crate::random::Random;

/// Bounds on a log-likelihood that are this close are the same but for rounding.
const AGREEMENT: f64 = 1e-12;

/// Some sequences under one machine. Each method reports sequences that it cannot produce as `None`.
#[derive(Clone, Copy)]
pub(crate) struct LatticeTask<'a> {
    pub machine: &'a EliminatedMachine<'a>,
    pub emissions: &'a dyn Emissions,
    pub lattice: &'a Lattice,
    /// [`Engine::Plain`] works in logarithms from the start.
    pub engine: Engine,
}

/// Evaluates `$work` on a filled table of sums that holds a path.
macro_rules! summed {
    ($job:ident, $keep:expr, |$table:ident| $work:expr) => {
        match $job.scaled($keep) {
            Some(table) => table.with_paths().map(|$table| $work),
            None => Table::<Logarithm>::fill($job, $keep).with_paths().map(|$table| $work),
        }
    };
}

impl<'a> LatticeTask<'a> {
    /// The table in doubles, if it is proved right.
    fn scaled(self, keep: Keep) -> Option<Table<'a, Lower>> {
        let suits = self.engine != Engine::Plain && semiring::suits_doubles(self.machine);
        let lower = suits.then(|| Table::<Lower>::fill(self, keep))?;
        let gap = || Table::<Upper>::fill(self, Keep::Nothing).log_total - lower.log_total;
        (!lower.rounded() || gap() <= AGREEMENT * lower.log_total.abs().clamp(1.0, 1e6)).then_some(lower)
    }

    pub fn log_likelihood(self) -> Option<f64> {
        summed!(self, Keep::Nothing, |table| table.log_total)
    }

    pub fn counts(self) -> Option<LatticeCounts> {
        summed!(self, Keep::Checkpoints, |table| table.backward(&mut |_, _| {}))
    }

    /// The log-likelihood, and the posterior probability that the path visits each cell.
    pub fn visits(self) -> Option<(f64, Vec<f32>)> {
        let mut visits = vec![0.0; self.lattice.cells()];
        let mut note = |cell: usize, probability: f64| visits[cell] = probability as f32;
        let counts = summed!(self, Keep::Checkpoints, |table| table.backward(&mut note))?;
        Some((counts.log_likelihood, visits))
    }

    /// The log-likelihood, and independent draws from the posterior, each as the network's edges.
    pub fn sample(self, samples: usize, random: &mut Random) -> Option<(f64, Vec<Vec<usize>>)> {
        summed!(self, Keep::Checkpoints, |table| (table.log_total, table.trace(samples, Some(random))))
    }

    /// The logarithm of the best path's weight, and its edges. The machine must keep the best routes.
    pub fn viterbi(self) -> Option<(f64, Vec<usize>)> {
        debug_assert_eq!(self.machine.routes(), Routes::Best);
        let table = Table::<Best>::fill(self, Keep::Checkpoints).with_paths()?;
        Some((table.log_total, table.trace(1, None).concat()))
    }
}
