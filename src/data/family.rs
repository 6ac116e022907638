//! Sequences that are taken together, not cut into pairs.

use std::sync::Arc;

use super::pair::Sequence;
use crate::Error;
use crate::text::shorten;
use crate::tree::Tree;

/// Where a family's sequences sit on a tree. The tree may have other leaves too.
#[derive(Debug, Clone)]
pub(crate) struct Placement {
    /// Shared by all the families that one tree file serves.
    pub tree: Arc<Tree>,
    /// Each sequence's node.
    pub leaves: Vec<usize>,
}

#[derive(Debug, Clone)]
pub(crate) struct Family {
    /// At least one, in the order of the file.
    pub sequences: Vec<Arc<Sequence>>,
    /// The column of each residue of each sequence, if the rows are equally long.
    pub columns: Option<Vec<Vec<usize>>>,
    pub placement: Option<Placement>,
}

impl Family {
    pub fn names(&self) -> Vec<String> {
        self.sequences.iter().map(|sequence| sequence.name.clone()).collect()
    }

    /// `` `a`, `b`, `c` ``, cut short if there are many.
    pub fn quoted(&self) -> String {
        shorten(&format!("`{}`", self.names().join("`, `")), 100)
    }

    /// Points `error` at the first header.
    pub fn at(&self, error: Error) -> Error {
        error.at(&self.sequences[0].file, self.sequences[0].line)
    }
}
