//! A pair of an ancestor and a descendant, whose rows are in memory or in a temporary file.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::record::Rows;
use super::spill::{SpillFile, SpillWriter};
use crate::Result;
use crate::io::alignment::mapped::Flanks;

#[derive(Debug, Clone)]
enum Storage {
    Memory(Box<Rows>),
    SpillFile(Arc<SpillFile>, Range<u64>),
}

/// What is known of a pair without fetching its rows.
#[derive(Debug, Clone)]
pub(crate) struct Pair {
    storage: Storage,
    /// The residues of the ancestor and of the descendant.
    pub lengths: [usize; 2],
    pub has_columns: bool,
    /// `None` if it is to be estimated.
    pub time: Option<f64>,
    /// Pairs from one multiple alignment share a number, and so are never split between training and testing.
    pub family: usize,
    /// Its weight if each sequence is to count once, however many pairs it is in.
    pub share: f64,
    /// Set if the descendant is a read.
    pub flanks: Option<Arc<Flanks>>,
}

impl Pair {
    /// A pair that is held in memory, and counts once.
    pub fn new(rows: Rows, time: Option<f64>) -> Self {
        Self {
            lengths: [rows.ancestor.codes.len(), rows.descendant.codes.len()],
            has_columns: rows.columns.is_some(),
            storage: Storage::Memory(Box::new(rows)),
            time,
            family: 0,
            share: 1.0,
            flanks: None,
        }
    }

    pub(super) fn spill(&mut self, spill_writer: &mut SpillWriter) -> Result<()> {
        let (file, bytes) = spill_writer.write(&*self.rows()?)?;
        self.storage = Storage::SpillFile(file, bytes);
        Ok(())
    }

    pub fn rows(&self) -> Result<Cow<'_, Rows>> {
        match &self.storage {
            Storage::Memory(rows) => Ok(Cow::Borrowed(rows)),
            Storage::SpillFile(file, bytes) => file.read(bytes).map(Cow::Owned),
        }
    }
}
