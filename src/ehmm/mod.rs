//! The Evolutionary HMM of a Branch model on a tree (Holmes 2003): its size, its states, and the histories
//! that it gives to sequences.
//!
//! Likelihoods, counts and fits on a tree come from [`counts`](crate::counts) and [`fit`](crate::fit), given
//! data that were read as [families](crate::data::Grouping). `docs/trees.md` describes it all.
//!
//! ```
//! use branchhmm::Model;
//! use branchhmm::ehmm::{Options, Phylogeny, build};
//!
//! let tree = Phylogeny::from_newick("(a:0.2,b:0.3,c:0.4);")?;
//! let built = build(&Model::load("tkf91")?, &tree, &Options::default())?;
//! assert_eq!(built.sequences, ["a", "b", "c"]);
//! assert_eq!(built.song.holds, Some(true));
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod build;
mod heat_map;
mod history;
mod phylogeny;
mod stage;

pub use crate::compose::Reducibility;
pub use crate::tree::Node;
pub use build::{Ehmm, Options, build};
pub use heat_map::heat_map;
pub use history::{Ancestor, Histories, History, Traceback, histories};
pub use phylogeny::Phylogeny;
pub use stage::{Format, Size, Stage};
