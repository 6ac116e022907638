//! Trains Branch HMMs: the transducers that model evolution along one branch of a tree (Holmes 2003).
//!
//! A [`Model`] is a RON file. A [`Dataset`] is a list of pairs or of families, read from files, made from
//! values or drawn from a [`simulate::Scenario`]. [`prepare`] gives families their alignments and trees.
//! [`counts`] gives likelihoods and expected counts, [`fit`] trains,
//! [`discover`] learns a topology, and [`align`] aligns.
//! [`ehmm`] puts a model on a tree, [`ancestors`] reconstructs the inner nodes, and [`decode`] and
//! [`profile`] serve single sequences. [`layer`] differentiates the likelihood by weights of the caller's own.
//! Work is spread over rayon's current thread pool, and results do not depend on its size.
//!
//! ```
//! use branchhmm::simulate::Scenario;
//! use branchhmm::{Dataset, Model, counts, fit};
//!
//! let mut scenario = Scenario::load("long-indel")?;
//! scenario.set_count(50);
//! let data = Dataset::simulate(&scenario, &Default::default())?;
//! let fit = fit::train(&Model::load("affine")?, &data, &Default::default(), &|_| {})?;
//!
//! let reloaded = Model::from_ron(&fit.model.to_string())?;
//! assert_eq!(counts::score(&reloaded, &data, &Default::default())?.log_likelihood, fit.log_likelihood);
//! # Ok::<(), branchhmm::Error>(())
//! ```

#![warn(missing_docs)]

// Each group of modules uses only the groups above it.
mod digest;
mod linalg;
mod random;
mod sort;
mod text;

mod error;
mod optimise;

mod task;

mod parallel;
mod seq;
mod tree;

mod io;
mod machine;

mod dp;

pub mod data;
pub mod model;

mod compose;
pub mod simulate;

mod mcmc;

mod input;
mod likelihood;

pub mod counts;

pub mod decode;
pub mod distances;
pub mod ehmm;
pub mod export;
pub mod fit;
pub mod layer;

pub mod align;
pub mod ancestors;
pub mod compare;
pub mod profile;

pub mod discover;
pub mod prepare;

pub mod report;

#[cfg(test)]
mod testing;

pub use data::Dataset;
pub use error::{Error, ErrorKind, Result};
pub use io::OutputFile;
pub use model::Model;
/// The crate whose arrays [`Model::matrices`] returns.
pub use ndarray;
pub use seq::Alphabet;
pub use task::Task;
pub use text::{shell_quoted, significant};

/// The default limit on the memory for the data, and for each pair's table: 8 GiB.
pub const MEMORY_LIMIT: usize = (1usize << 30).saturating_mul(8);

/// What stored files name as their maker.
const PROGRAM: &str = concat!("branchhmm ", env!("CARGO_PKG_VERSION"));
