//! Dynamic programming: Forward, Backward, expected counts, Viterbi and sampled traceback.
//!
//! | recursions | sequences | machine | cells | vectorised over |
//! | --- | --- | --- | --- | --- |
//! | [`pair`] | ancestor, descendant | dense, without null states | an [`Envelope`] | columns, or pairs |
//! | [`multi`] | any number | sparse, without silent cycles | a [`Lattice`] | nothing |
//! | [`single`] | one | as for `multi` | every position | states |
//!
//! Each runs in scaled doubles, checks that underflow lost nothing, and otherwise runs again in a slower
//! [`semiring`]. They share [`checkpoint`] and [`traceback`]. [`profile_pair`] is apart: it serves only the aligner, and
//! takes no machine.

mod checkpoint;
mod engine;
mod envelope;
mod multi;
mod pair;
mod profile_pair;
mod semiring;
mod simd;
mod single;
mod traceback;

pub use engine::Engine;
pub(crate) use envelope::Envelope;
pub use multi::CornerCutting;
#[cfg(test)]
pub(crate) use multi::coefficient;
pub(crate) use multi::{
    CellFilter, CellPosteriors, ColumnCounts, Emissions, LEAST_VISIT, Lattice, LatticeTask, Order, Symbol,
    Verdict, reduced_log_likelihood, song_condition,
};
pub(crate) use pair::{
    AlignedPairs, FactorTable, Factors, GapTotals, Gaps, Histogram, MOST_LANES, MatchPosterior, PairCounts,
    PairFactors, PairMachine, PairTask, Path, Posterior, ScoredPair, StateChain, WeighedFactors,
};
pub(crate) use profile_pair::{Junction, ProfileWeights};
pub(crate) use simd::{best_level, dispatch};
pub(crate) use single::{SingleKernel, Symbols, extent_for_one_tape};
