//! Missing data: the stretches of a row in which neither the letters nor their presence is known.
//!
//! This is the one place that finds them. Every likelihood then sums over what a row has there. `docs/data.md`
//! gives the rules.

use std::ops::Range;
use std::sync::Arc;

use super::{Family, Sequence};
use crate::seq::{Alphabet, Codes};

/// Fewer unknown residues than this in a row are taken to be present, as a base is that could not be called.
const LEAST_UNKNOWN: usize = 5;

/// A gap of so many columns at the end of any row shows that a family's ends were not all sequenced.
pub(super) const LEAST_END: usize = 10;

/// Columns of one row that were not observed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Missing {
    pub columns: Range<usize>,
    /// Whether it is only a gap at an end, which the user may declare to be real.
    pub is_end_gap: bool,
}

/// A row between two of its known residues, or between one and an end of the alignment.
struct Stretch {
    columns: Range<usize>,
    unknowns: usize,
}

/// A sequence, and the column of each of its residues.
struct Row<'a> {
    sequence: &'a Sequence,
    places: &'a [usize],
    codes: &'a Codes,
    is_of_codons: bool,
}

impl Row<'_> {
    /// Whether it is a gene that ends with a stop codon.
    fn has_stop(&self) -> bool {
        let letters = &self.sequence.letters;
        let Some(last) = letters.last_chunk::<3>() else { return false };
        let last = last.map(|letter| match letter.to_ascii_uppercase() {
            b'U' => b'T',
            letter => letter,
        });
        match self.is_of_codons {
            // A codon with no ambiguous base has no code of its own only if it is a stop in this genetic code.
            true => self.is_wildcard(self.places.len() - 1) && last.iter().all(|base| b"ACGT".contains(base)),
            false => letters.len().is_multiple_of(3) && [b"TAA", b"TAG", b"TGA"].contains(&&last),
        }
    }

    fn is_wildcard(&self, residue: usize) -> bool {
        self.codes.is_wildcard(self.sequence.codes[residue])
    }

    /// The first stretch, the inner ones that hold unknown residues, and the last.
    fn stretches(&self, width: usize) -> Vec<Stretch> {
        let stop = (self.is_of_codons && self.has_stop()).then(|| self.places.len() - 1);
        let mut stretches = Vec::new();
        let mut start = 0;
        let mut unknowns = 0;
        for (residue, &place) in self.places.iter().enumerate() {
            if self.is_wildcard(residue) && Some(residue) != stop {
                unknowns += 1;
                continue;
            }
            if unknowns > 0 || stretches.is_empty() {
                stretches.push(Stretch { columns: start..place, unknowns });
            }
            start = place + 1;
            unknowns = 0;
        }
        stretches.push(Stretch { columns: start..width, unknowns });
        stretches
    }
}

/// The missing stretches of each of some aligned relatives, in order. `places` has the column of each residue.
/// With `are_fragments`, every gap at an end is missing, however short they all are.
pub(super) fn find(
    sequences: &[Arc<Sequence>],
    places: &[Vec<usize>],
    alphabet: &Alphabet,
    codes: &Codes,
    are_fragments: bool,
) -> Vec<Vec<Missing>> {
    let width = places.iter().filter_map(|row| row.last()).max().map_or(0, |last| last + 1);
    // Columns that no row has must not count, or the result would depend on the rows that were left out.
    let mut used_before = vec![0; width + 1];
    for &place in places.iter().flatten() {
        used_before[place + 1] = 1;
    }
    for place in 0..width {
        used_before[place + 1] += used_before[place];
    }
    let gaps = |stretch: &Stretch| {
        used_before[stretch.columns.end] - used_before[stretch.columns.start] - stretch.unknowns
    };

    let is_of_codons = alphabet.span() > 1;
    let rows = sequences.iter().zip(places);
    let rows = Vec::from_iter(rows.map(|(sequence, places)| Row { sequence, places, codes, is_of_codons }));
    let stretches = Vec::from_iter(rows.iter().map(|row| row.stretches(width)));
    // A row with no known residue has one stretch, and no ends.
    let ends = || stretches.iter().filter(|all| all.len() > 1).map(|all| [&all[0], &all[all.len() - 1]]);
    let are_ragged = are_fragments || ends().flatten().any(|end| gaps(end) >= LEAST_END);
    // Databases differ on whether a gene includes its stop.
    let may_lack_stop = (is_of_codons || alphabet.is_nucleotide()) && rows.iter().any(Row::has_stop);
    let stop_columns = 3 / alphabet.span();

    let of_row = |(row, all): (&Row<'_>, &Vec<Stretch>)| {
        let mut missing = Vec::new();
        // A row with no known residue is here only if the user has asked for it to be taken as it stands.
        for (index, stretch) in all.iter().enumerate().filter(|_| all.len() > 1) {
            let is_last = index + 1 == all.len();
            let is_end = index == 0 || is_last;
            let is_unknown = stretch.unknowns >= LEAST_UNKNOWN
                || (is_end && stretch.unknowns > 0 && gaps(stretch) > 0)
                || (is_last && stretch.unknowns > 0 && row.sequence.letters.ends_with(b"*"));
            let lacks_stop = may_lack_stop && is_last && gaps(stretch) == stop_columns && !row.has_stop();
            if is_unknown || (is_end && gaps(stretch) > 0 && (are_ragged || lacks_stop)) {
                missing.push(Missing { columns: stretch.columns.clone(), is_end_gap: !is_unknown });
            }
        }
        missing
    };
    rows.iter().zip(&stretches).map(of_row).collect()
}

/// Whether some ranges, which are in order and apart, hold a column.
pub(crate) fn covers(ranges: &[Range<usize>], column: usize) -> bool {
    let next = ranges.partition_point(|range| range.end <= column);
    ranges.get(next).is_some_and(|range| range.start <= column)
}

impl Family {
    /// For each row, the ranges of columns that are missing, in order. Without an alignment there are none. With
    /// `keeps_ends`, gaps at the ends are real.
    pub fn missing(&self, alphabet: &Alphabet, keeps_ends: bool) -> Vec<Vec<Range<usize>>> {
        let Some(places) = &self.columns else { return vec![Vec::new(); self.sequences.len()] };
        let found = find(&self.sequences, places, alphabet, &Codes::new(alphabet), false);
        let counts = |stretch: &Missing| !(keeps_ends && stretch.is_end_gap);
        found
            .into_iter()
            .map(|row| row.into_iter().filter(counts).map(|stretch| stretch.columns).collect())
            .collect()
    }

    /// What these `rows` have in these `columns`. The family must be aligned.
    pub fn part(&self, rows: &[usize], columns: &[Range<usize>]) -> Self {
        let mut part = self.only(rows);
        for (sequence, places) in part.sequences.iter_mut().zip(part.columns.iter_mut().flatten()) {
            *sequence = Arc::new(
                sequence.only((0..places.len()).filter(|&residue| covers(columns, places[residue]))),
            );
            places.retain(|&place| covers(columns, place));
        }
        part
    }
}
