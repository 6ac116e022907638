//! A Branch model on every branch of a tree: the Evolutionary HMM (Holmes 2003).
//!
//! A state labels each node with a state of its branch. The shape ([`Composition`]) is built once. The weights
//! ([`WeightedComposition`]) are products of the branches' weights, so counts go back to each branch by addition.
//! Residues are not part of a state: those that are not observed are summed out ([`Pruning`]).

mod composition;
mod emissions;
pub(crate) mod felsenstein;
mod reducibility;
mod size;
mod subtree;
#[cfg(test)]
mod tests;
mod transducer;
mod weights;

pub(crate) use composition::{Composition, Form};
pub(crate) use emissions::{Pruning, Reconstruction};
pub(crate) use felsenstein::Symbols;
pub use reducibility::Reducibility;
pub(crate) use subtree::{Subtree, TOO_LARGE_HELP};
pub(crate) use transducer::{BranchWeights, Transducer};
pub(crate) use weights::{RootWeights, WeightedComposition};
