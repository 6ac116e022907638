//! One training record.

use std::sync::Arc;

use crate::Error;
use crate::seq::Column;

/// A sequence without its gaps.
#[derive(Debug)]
pub(crate) struct Sequence {
    pub name: String,
    pub header: String,
    /// As the file has them.
    pub letters: Vec<u8>,
    pub codes: Vec<u8>,
    pub file: Arc<str>,
    pub line: usize,
    /// The length with gaps.
    pub width: usize,
    /// The branch length in the header, if it holds one.
    pub time: Option<f64>,
}

#[derive(Debug, Clone)]
pub(crate) struct Pair {
    pub ancestor: Arc<Sequence>,
    pub descendant: Arc<Sequence>,
    /// The rows as an alignment, if they are equally long.
    pub columns: Option<Vec<Column>>,
    /// `None` if it is to be estimated.
    pub time: Option<f64>,
    /// Pairs from one multiple alignment share a number, and so are never split between training and testing.
    pub family: usize,
    /// Its weight if each sequence is to count once, however many pairs it is in.
    pub share: f64,
}

impl Pair {
    pub fn names(&self) -> [String; 2] {
        [self.ancestor.name.clone(), self.descendant.name.clone()]
    }

    /// `` `a` and `b` ``.
    pub fn quoted(&self) -> String {
        format!("`{}` and `{}`", self.ancestor.name, self.descendant.name)
    }

    /// Points `error` at the ancestor's header.
    pub fn at(&self, error: Error) -> Error {
        error.at(&self.ancestor.file, self.ancestor.line)
    }
}
