//! Finds the fragments of an alignment: rows whose start or end was never sequenced.

use std::ops::Range;

use super::Family;
use crate::seq::Codes;

/// An end is missing if it spans at least so many of the columns that most rows have, and this share of them.
const LEAST_COLUMNS: usize = 10;
const LEAST_SHARE: f64 = 0.1;

/// What was observed of a row.
#[derive(Clone)]
pub(crate) struct KnownPart {
    /// Its residues, without the unknown ones that pad a missing end.
    pub residues: Range<usize>,
    /// Whether its start is missing, and its end.
    pub missing_ends: [bool; 2],
}

impl KnownPart {
    pub fn is_fragment(&self) -> bool {
        self.missing_ends != [false; 2]
    }
}

impl Family {
    /// For each row. With `keeps_ends`, or with no alignment, every row is whole.
    pub fn known_parts(&self, codes: &Codes, keeps_ends: bool) -> Vec<KnownPart> {
        let whole =
            |row: usize| KnownPart { residues: 0..self.sequences[row].codes.len(), missing_ends: [false; 2] };
        let rows = 0..self.sequences.len();
        let Some(places) = self.columns.as_ref().filter(|_| !keeps_ends) else {
            return rows.map(whole).collect();
        };
        let known = Vec::from_iter(self.sequences.iter().map(|sequence| {
            let is_known = |&code: &u8| !codes.is_wildcard(code);
            let first = sequence.codes.iter().position(is_known).unwrap_or(0);
            first..sequence.codes.iter().rposition(is_known).map_or(0, |last| last + 1)
        }));
        let mut depths = vec![0; places.iter().filter_map(|row| row.last()).max().map_or(0, |last| last + 1)];
        rows.clone().flat_map(|row| &places[row][known[row].clone()]).for_each(|&place| depths[place] += 1);
        let core = Vec::from_iter((0..depths.len()).filter(|&place| 2 * depths[place] > rows.len()));
        let least = LEAST_COLUMNS.max((LEAST_SHARE * core.len() as f64).ceil() as usize);
        let of_row = |row: usize| {
            let (places, Range { start, end }) = (&places[row], known[row].clone());
            if start == end {
                return whole(row);
            }
            let before = core.partition_point(|&place| place < places[start]);
            let after = core.len() - core.partition_point(|&place| place <= places[end - 1]);
            let missing_ends = [before >= least, after >= least];
            let residues =
                if missing_ends[0] { start } else { 0 }..if missing_ends[1] { end } else { places.len() };
            KnownPart { residues, missing_ends }
        };
        rows.clone().map(of_row).collect()
    }
}
