//! Machines in numbers, and the elimination of their null states (Holmes 2003).
//!
//! A [`Machine`] is one branch's transducer, which is small and dense. A [`StateGraph`] is any machine on any
//! number of tapes, which may be large and sparse.

mod dense;
mod elimination;
#[cfg(test)]
pub(crate) mod random_machine;
mod sparse_elimination;
mod state_graph;

pub(crate) use dense::{END, Machine, MachineCounts, START, State};
pub(crate) use elimination::{Elimination, reachable};
pub(crate) use sparse_elimination::{
    CellGraph, EliminatedMachine, EliminationPlan, Extent, Routes, Transition,
};
pub(crate) use state_graph::{MOST_TAPES, StateGraph, TapeSet, tapes_of};
