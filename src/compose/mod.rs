//! A Branch model on every branch of a tree: the Evolutionary HMM (Holmes 2003).
//!
//! A state labels each node with a state of its branch. Its shape ([`Composition`]) is built once. Its weights
//! ([`WeightedComposition`]) are products of the branches' own, so counts go back to each branch by addition. Residues
//! are not part of a state: those that are not observed are summed out by Felsenstein's pruning.

mod build;
mod felsenstein;
mod reconstruction;
mod size;
mod song;
mod subtree;
#[cfg(test)]
mod tests;
mod transducer;
mod weights;

pub(crate) use self::build::{Composition, Form};
pub(crate) use self::felsenstein::{Pruning, Symbols, dot};
pub(crate) use self::reconstruction::Reconstruction;
pub use self::song::Reducibility;
pub(crate) use self::subtree::Subtree;
pub(crate) use self::transducer::{BranchWeights, Transducer};
pub(crate) use self::weights::{RootWeights, WeightedComposition};
use crate::machine::{EliminationPlan, Extent};
use crate::text::{counted, size};
use crate::{Error, Result};

/// What to try when an Evolutionary HMM, or its table, is too large.
pub(crate) const SMALLER: &str = "use [`pairing = cherries`], or fewer leaves, or raise [`memory_limit`]";

impl Composition {
    /// Plans the elimination of silent states, within so many bytes.
    pub fn reduce(&self, extent: Extent, limit: usize) -> Result<EliminationPlan> {
        EliminationPlan::new(&self.graph, extent, limit).ok_or_else(|| {
            let cause = format!(
                "eliminating the silent states among {} would take more than the limit of {}",
                counted(self.graph.tape_sets.len(), "state"),
                size(limit)
            );
            Error::model(cause).with_help(SMALLER)
        })
    }
}
