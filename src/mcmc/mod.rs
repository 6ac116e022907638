//! Markov chain Monte Carlo over the histories of an aligned family on a tree of any size.
//!
//! A *history* gives the residues of every inner node, and says which residue of its parent each descends from.
//! Its weight is a product over the branches, so a change to a few nodes is judged on a few branches. The chain's
//! target is the sum that the Evolutionary HMM takes exactly. A sweep takes time in proportion to the residues
//! of all the nodes.
//!
//! Read in this order:
//!
//! 1. `family` is what stays fixed: the tree and the leaves' columns. `weights` is the model on its branches.
//! 2. `history` is the state of a chain. `linked` holds one in a form that is quick to change.
//! 3. `paths` sums over the paths of a branch that suit a history, and `pruning` over the letters.
//! 4. `target` is the distribution that is sampled, and `metropolis` judges a change under it.
//! 5. The moves are in `runs`, `swaps`, `letters` and `realignment`. `chain` makes a sweep of them.
//! 6. `tally` gathers counts from histories, and `annealing` estimates the likelihood.

mod annealing;
mod chain;
mod family;
mod history;
mod letters;
mod linked;
mod metropolis;
mod paths;
mod pruning;
mod realignment;
mod runs;
mod swaps;
mod tally;
mod target;
mod weights;

pub(crate) use annealing::Annealing;
pub(crate) use chain::Chain;
pub(crate) use family::{AlignedFamily, FamilyNode};
pub(crate) use history::History;
pub(crate) use linked::{HIDDEN, Linked};
pub(crate) use realignment::Realign;
pub(crate) use tally::Tally;
pub(crate) use target::{Conflict, Target};
pub(crate) use weights::FamilyWeights;
