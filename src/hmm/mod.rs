//! Machines in numbers, and the elimination of their null states (Holmes 2003).
//!
//! A [`Machine`] is one branch's transducer, which is small and dense. A [`Network`] is any machine on any
//! number of tapes, which may be large and sparse.

mod elimination;
mod machine;
mod network;
#[cfg(test)]
pub(crate) mod random_machine;
mod reduction;

pub(crate) use elimination::{Elimination, reachable};
pub(crate) use machine::{END, Machine, MachineCounts, START, State};
pub(crate) use network::{MOST_TAPES, Network, Pattern, tapes_of};
pub(crate) use reduction::{Circuit, Extent, Reduced, Reduction, Routes};
