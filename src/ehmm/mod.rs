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
mod write;

use std::path::Path;

pub use self::build::{Ehmm, Options, Size, Stage, build};
pub use self::heat_map::heat_map;
pub use self::history::{Ancestor, Histories, History, Traceback, histories};
pub use self::write::Format;
use crate::Result;
pub use crate::compose::Reducibility;
use crate::io::Text;
use crate::tree::Tree;

/// A rooted tree. A node may have any number of children.
#[derive(Debug, Clone)]
pub struct Phylogeny {
    tree: Tree,
    /// Where it was read from.
    name: String,
}

impl Phylogeny {
    /// Reads a Newick file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::parse(Text::read(path.as_ref())?)
    }

    /// Reads the text of one.
    pub fn from_newick(newick: &str) -> Result<Self> {
        Self::parse(Text::new("tree", newick))
    }

    fn parse(text: Text) -> Result<Self> {
        Ok(Self { tree: Tree::from_newick(&text)?, name: text.name })
    }
}
