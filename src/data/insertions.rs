//! The insertions of a profile's alignment, which the profile leaves unaligned.
//!
//! Training sums over their alignments. Where one alignment is needed, or a start, those of one length at one place are
//! taken to be homologous. To give each its own columns would count an inherited insertion once for every leaf.

use std::collections::{BTreeMap, HashMap};

use super::{Family, Sequence};
use crate::io::alignment::{Record, is_insertion};
use crate::seq::is_gap;

/// Each insertion of a row, and then each of its other letters, with the profile's columns before it.
fn runs(row: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut before = 0;
    row.chunk_by(|&a, &b| is_insertion(a) && is_insertion(b)).map(move |run| {
        let slot = before;
        before += usize::from(!is_insertion(run[0]));
        (slot, run)
    })
}

/// The column of each letter of each row.
pub(super) fn places(records: &[Record]) -> Vec<Vec<usize>> {
    // The profile's own column comes after all the insertions before it.
    let key = |(slot, run): (usize, &[u8])| (slot, if is_insertion(run[0]) { run.len() } else { usize::MAX });
    let widths = BTreeMap::from_iter(
        records.iter().flat_map(|record| runs(&record.row)).map(|run| (key(run), run.1.len())),
    );
    let mut firsts = HashMap::new();
    let mut next = 0;
    for (key, width) in widths {
        firsts.insert(key, next);
        next += width;
    }
    let of_run = |run: (usize, &[u8])| firsts[&key(run)]..firsts[&key(run)] + run.1.len();
    records
        .iter()
        .map(|record| runs(&record.row).filter(|run| !is_gap(run.1[0])).flat_map(of_run).collect())
        .collect()
}

impl Sequence {
    /// Whether a residue is in lower case in a profile's alignment, which marks an insertion.
    pub fn is_inserted(&self, residue: usize) -> bool {
        self.is_from_profile
            && self.letters[residue * self.letters.len() / self.codes.len()].is_ascii_lowercase()
    }
}

impl Family {
    /// Whether its alignment is a profile's, in which several rows have insertions.
    pub fn has_unaligned_insertions(&self) -> bool {
        let has_insertion =
            |row: &Sequence| row.is_from_profile && row.letters.iter().any(u8::is_ascii_lowercase);
        self.sequences.iter().filter(|row| has_insertion(row)).count() > 1
    }
}
