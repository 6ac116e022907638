//! One training record.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::spill::{SpillFile, SpillWriter};
use crate::seq::Column;
use crate::{Error, Result};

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

/// The bulk of a pair.
#[derive(Debug, Clone)]
pub(crate) struct Rows {
    pub ancestor: Arc<Sequence>,
    pub descendant: Arc<Sequence>,
    /// The rows as an alignment, if they are equally long.
    pub columns: Option<Vec<Column>>,
}

#[derive(Debug, Clone)]
enum Place {
    Memory(Box<Rows>),
    SpillFile(Arc<SpillFile>, Range<u64>),
}

/// What is known of a pair without fetching its rows.
#[derive(Debug, Clone)]
pub(crate) struct Pair {
    place: Place,
    /// The residues of the ancestor and of the descendant.
    pub lengths: [usize; 2],
    pub has_columns: bool,
    /// `None` if it is to be estimated.
    pub time: Option<f64>,
    /// Pairs from one multiple alignment share a number, and so are never split between training and testing.
    pub family: usize,
    /// Its weight if each sequence is to count once, however many pairs it is in.
    pub share: f64,
}

impl Pair {
    /// A pair that is held in memory, and counts once.
    pub fn new(rows: Rows, time: Option<f64>) -> Self {
        Self {
            lengths: [rows.ancestor.codes.len(), rows.descendant.codes.len()],
            has_columns: rows.columns.is_some(),
            place: Place::Memory(Box::new(rows)),
            time,
            family: 0,
            share: 1.0,
        }
    }

    pub(super) fn spill(&mut self, spill_writer: &mut SpillWriter) -> Result<()> {
        let (shelf, place) = spill_writer.put(&*self.rows()?)?;
        self.place = Place::SpillFile(shelf, place);
        Ok(())
    }

    pub fn rows(&self) -> Result<Cow<'_, Rows>> {
        match &self.place {
            Place::Memory(rows) => Ok(Cow::Borrowed(rows)),
            Place::SpillFile(shelf, place) => shelf.get(place).map(Cow::Owned),
        }
    }

    /// An error that points at the pair, from its quoted names.
    pub fn error(&self, cause: impl FnOnce(String) -> String) -> Error {
        self.rows().map_or_else(|error| error, |rows| rows.at(Error::data(cause(rows.quoted()))))
    }
}

impl Rows {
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
