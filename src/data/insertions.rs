//! The insertions of a profile's alignment, which the profile leaves unaligned.
//!
//! Training sums over their alignments. Where one alignment is needed, or a start, those at one place are taken to be
//! homologous if they are equally long or alike. To give each its own columns would count an inherited insertion once for
//! every leaf.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};

use super::{Family, Sequence};
use crate::io::alignment::{Record, is_insertion};
use crate::seq::is_gap;

/// Fewer matches than this show nothing.
const LEAST_MATCHES: usize = 4;

/// Each insertion of a row, and then each of its other letters, with the profile's columns before it.
fn runs(row: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut before = 0;
    row.chunk_by(|&a, &b| is_insertion(a) && is_insertion(b)).map(move |run| {
        let slot = before;
        before += usize::from(!is_insertion(run[0]));
        (slot, run)
    })
}

/// Where an insertion fits best within a `longer` one, if most of its letters match there.
fn offset_in(longer: &[u8], insertion: &[u8]) -> Option<usize> {
    let matches = |window: &[u8]| window.iter().zip(insertion).filter(|(a, b)| a == b).count();
    let (offset, most) =
        longer.windows(insertion.len()).map(matches).enumerate().max_by_key(|&(_, count)| count)?;
    (longer.len() == insertion.len() || (most >= LEAST_MATCHES && 5 * most >= 3 * insertion.len()))
        .then_some(offset)
}

/// The column of each letter of each row.
pub(super) fn places(records: &[Record]) -> Vec<Vec<usize>> {
    // Insertions come longest first, and so before the profile's own column, which has no letters here.
    fn key((slot, run): (usize, &[u8])) -> (usize, Reverse<usize>, &[u8]) {
        let letters = if is_insertion(run[0]) { run } else { &[] };
        (slot, Reverse(letters.len()), letters)
    }
    let distinct = BTreeSet::from_iter(records.iter().flat_map(|record| runs(&record.row)).map(key));
    let mut firsts = HashMap::new();
    let mut next = 0;
    // The insertions at the present slot that have columns of their own, each with the first of them.
    let mut leaders: Vec<(&[u8], usize)> = Vec::new();
    for key @ (_, _, letters) in distinct {
        if letters.is_empty() {
            leaders.clear();
        }
        let shared = leaders.iter().find_map(|&(longer, first)| Some(first + offset_in(longer, letters)?));
        firsts.insert(key, shared.unwrap_or(next));
        if shared.is_none() {
            leaders.extend((!letters.is_empty()).then_some((letters, next)));
            next += letters.len().max(1);
        }
    }
    let of_run = |run| firsts[&key(run)]..firsts[&key(run)] + run.1.len();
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
