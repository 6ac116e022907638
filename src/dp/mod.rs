//! Dynamic programming: Forward, Backward, expected counts, Viterbi and sampled traceback.
//!
//! [`pair`] serves an ancestor and a descendant, [`multi`] any number of sequences, and [`single`] one sequence.

mod engine;
mod envelope;
mod multi;
mod pair;
mod semiring;
mod single;

pub use self::engine::Engine;
pub(crate) use self::envelope::Envelope;
pub use self::multi::CornerCutting;
#[cfg(test)]
pub(crate) use self::multi::coefficient;
pub(crate) use self::multi::{
    CellFilter, CellPosteriors, ColumnCounts, Emissions, LEAST_VISIT, Lattice, LatticeTask, Order, Symbol,
    Verdict, reduced_log_likelihood, song_condition,
};
pub(crate) use self::pair::{Histogram, MatchPosterior, PairCounts, PairMachine, PairTask, Path, Tally};
pub(crate) use self::single::{Residues, SingleKernel, extent_for_one_tape};
