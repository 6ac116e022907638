//! How the records of one file become pairs.

use std::fmt;

use rayon::prelude::*;

use crate::io::Text;
use crate::io::fasta::Record;
use crate::seq::is_gap;
use crate::{Error, Result};

/// How a file becomes pairs. The earlier record of a pair is its ancestor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pairing {
    /// The first with the second, the third with the fourth, and so on.
    Consecutive,
    /// Disjoint pairs, nearest first.
    Cherries,
    /// Every record with every later one.
    All,
    /// The first record with each of the others.
    Reference,
}

impl fmt::Display for Pairing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Consecutive => "consecutive",
            Self::Cherries => "cherries",
            Self::All => "all",
            Self::Reference => "reference",
        })
    }
}

/// The most records in one file for the pairings that look at every pair of them.
const MOST_RECORDS: usize = 10_000;

/// The length of the words whose sharing ranks unaligned sequences.
const WORD: usize = 4;

impl Pairing {
    /// What a file of two or more records appears to hold.
    pub(super) fn detect(records: &[Record]) -> Self {
        let in_twos = records.chunks(2).all(|pair| pair.len() == 2 && equally_long(pair));
        let is_alignment = equally_long(records) || (records.iter().any(Record::has_gaps) && !in_twos);
        if !are_plainly_pairs(records) && is_alignment { Self::Cherries } else { Self::Consecutive }
    }

    /// The indices of each ancestor and its descendant.
    pub(super) fn pairs(self, records: &[Record], text: &Text) -> Result<Vec<(usize, usize)>> {
        let count = records.len();
        if self == Self::Consecutive && count % 2 == 1 {
            let last = &records[count - 1];
            let cause = format!(
                "`{}` has no partner: the file has {count} sequences, and pairs need an even number",
                last.name()
            );
            return Err(text
                .at_line(last.line, Error::new(cause))
                .with_help("for one family, use `--pairing cherries`"));
        }
        if self != Self::Consecutive && records.iter().any(Record::has_gaps) {
            require_equal_rows(records, text)?;
        }
        if matches!(self, Self::Cherries | Self::All) && count > MOST_RECORDS {
            let cause = format!(
                "the file has {count} sequences, and the limit for the pairing `{self}` is {MOST_RECORDS}"
            );
            return Err(Error::new(cause)
                .in_file(&text.name)
                .with_help("use `--pairing consecutive` or `reference`, or split the file"));
        }
        Ok(match self {
            Self::Consecutive => (0..count).step_by(2).map(|first| (first, first + 1)).collect(),
            Self::Cherries => cherries(records),
            Self::All => {
                (0..count).flat_map(|first| (first + 1..count).map(move |second| (first, second))).collect()
            }
            Self::Reference => (1..count).map(|other| (0, other)).collect(),
        })
    }
}

/// Whether there are only two records, or their headers mark ancestors and descendants.
pub(super) fn are_plainly_pairs(records: &[Record]) -> bool {
    let has_time = |record: &Record| record.header.split_whitespace().any(|word| word.starts_with("t="));
    let is_marked =
        |pair: &[Record]| pair[0].name().ends_with("/ancestor") || pair.get(1).is_some_and(has_time);
    records.len() == 2 || records.chunks(2).any(is_marked)
}

fn equally_long(records: &[Record]) -> bool {
    records.iter().all(|record| record.row.len() == records[0].row.len())
}

fn require_equal_rows(records: &[Record], text: &Text) -> Result<()> {
    let mut by_length: Vec<&Record> = records.iter().collect();
    by_length.sort_by_key(|record| record.row.len());
    let usual = by_length[records.len() / 2];
    let Some(odd) = records.iter().find(|record| record.row.len() != usual.row.len()) else { return Ok(()) };
    let cause = format!(
        "`{}` has {} columns, but `{}` has {}: the rows of an alignment must be equally long",
        odd.name(),
        odd.row.len(),
        usual.name(),
        usual.row.len()
    );
    Err(text.at_line(odd.line, Error::new(cause)))
}

/// Takes the nearest two records, then the nearest two of the rest, and so on.
fn cherries(records: &[Record]) -> Vec<(usize, usize)> {
    let rows: Vec<Vec<u8>> =
        records.iter().map(|record| record.row.iter().map(|&letter| canonical(letter)).collect()).collect();
    let words: Vec<Vec<&[u8]>> =
        if equally_long(records) { Vec::new() } else { rows.iter().map(|row| sorted_words(row)).collect() };
    let distance = |a: usize, b: usize| {
        if words.is_empty() { mismatches(&rows[a], &rows[b]) } else { unshared(&words[a], &words[b]) }
    };
    let later = |first: usize| {
        (first + 1..rows.len()).map(move |second| (distance(first, second), first as u32, second as u32))
    };
    let mut candidates: Vec<(f32, u32, u32)> = (0..rows.len()).into_par_iter().flat_map_iter(later).collect();
    candidates.par_sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut taken, mut pairs) = (vec![false; rows.len()], Vec::new());
    for (first, second) in candidates.into_iter().map(|(_, first, second)| (first as usize, second as usize))
    {
        if !taken[first] && !taken[second] {
            (taken[first], taken[second]) = (true, true);
            pairs.push((first, second));
        }
    }
    pairs.sort_unstable();
    pairs
}

/// One spelling for each residue, and 0 for a gap.
fn canonical(letter: u8) -> u8 {
    match letter.to_ascii_uppercase() {
        b'U' => b'T',
        letter if is_gap(letter) => 0,
        letter => letter,
    }
}

/// The share of differences where both rows have a residue. One imagined difference keeps rows that
/// barely overlap from seeming near.
fn mismatches(a: &[u8], b: &[u8]) -> f32 {
    let (mut shared, mut same) = (0u32, 0u32);
    for (&a, &b) in a.iter().zip(b) {
        shared += u32::from(a != 0 && b != 0);
        same += u32::from(a != 0 && a == b);
    }
    1.0 - same as f32 / (shared + 1) as f32
}

fn sorted_words(row: &[u8]) -> Vec<&[u8]> {
    // Nucleotides need longer words than proteins to be as telling.
    let nucleotides = row.iter().filter(|letter| b"ACGTN".contains(letter)).count() * 10 >= row.len() * 9;
    let mut words: Vec<&[u8]> = row.windows(if nucleotides { 2 * WORD } else { WORD }).collect();
    words.sort_unstable();
    words.dedup();
    words
}

fn unshared(a: &[&[u8]], b: &[&[u8]]) -> f32 {
    1.0 - a.iter().filter(|word| b.binary_search(word).is_ok()).count() as f32
        / (a.len().min(b.len()) + 1) as f32
}
