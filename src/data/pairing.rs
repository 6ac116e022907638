//! How the records of one file become pairs.

use rayon::prelude::*;

use crate::io::Text;
use crate::io::alignment::{Block, Record};
use crate::seq::is_gap;
use crate::{Error, Result};

/// How a file becomes pairs. The earlier record of a pair is its ancestor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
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

crate::text::display_in_lower_case!(Pairing);

/// The length of the words whose sharing ranks unaligned sequences.
const WORD_LENGTH: usize = 4;

/// How far apart a tree puts two rows.
type Distance<'a> = &'a (dyn Fn(usize, usize) -> f64 + Sync);

impl Pairing {
    /// What a block of two or more records appears to hold.
    pub(super) fn detect(block: &Block) -> Self {
        let in_twos =
            block.records.chunks(2).all(|pair| pair.len() == 2 && pair[0].row.len() == pair[1].row.len());
        let is_alignment = block.is_even() || (block.has_gaps() && !in_twos);
        if !are_plainly_pairs(&block.records) && is_alignment { Self::Cherries } else { Self::Consecutive }
    }

    /// About how many bytes it takes to pair this many rows of this width.
    pub(super) fn memory(self, rows: usize, width: usize) -> usize {
        let (every, each) = (rows.saturating_mul(rows - 1) / 2, width + 200);
        match self {
            Self::All => every.saturating_mul(each),
            Self::Cherries => every.saturating_mul(24).saturating_add(rows * each / 2),
            Self::Consecutive | Self::Reference => rows * each / 2,
        }
    }

    /// The weight of one pair, chosen so that the pairs of n `rows` weigh n / 2 in all, as cherries do.
    pub(super) fn share(self, rows: usize) -> f64 {
        match self {
            Self::Consecutive | Self::Cherries => 1.0,
            Self::All => 1.0 / (rows - 1) as f64,
            Self::Reference => rows as f64 / (2 * (rows - 1)) as f64,
        }
    }

    /// The indices of each ancestor and its descendant.
    pub(super) fn pairs(
        self,
        block: &Block,
        text: &Text,
        tree: Option<Distance<'_>>,
    ) -> Result<Vec<(usize, usize)>> {
        let count = block.records.len();
        if self == Self::Consecutive && count % 2 == 1 {
            let last = &block.records[count - 1];
            let count = if text.lines_above == 0 { count.to_string() } else { "an odd number of".to_owned() };
            let cause = format!(
                "`{}` has no partner: there are {count} sequences, and pairs need an even number",
                last.name
            );
            return Err(text
                .at_line(last.line, Error::data(cause))
                .with_help("for one family, use [`pairing = cherries`]"));
        }
        if self != Self::Consecutive && block.has_gaps() {
            block.require_even(text)?;
        }
        Ok(match self {
            Self::Consecutive => (0..count).step_by(2).map(|first| (first, first + 1)).collect(),
            Self::Cherries => {
                tree.map_or_else(|| cherries_by_similarity(block), |tree| cherries(count, tree))
            }
            Self::All => {
                (0..count).flat_map(|first| (first + 1..count).map(move |second| (first, second))).collect()
            }
            Self::Reference => (1..count).map(|row| (0, row)).collect(),
        })
    }
}

/// Whether there are only two records, or their headers mark ancestors and descendants.
pub(super) fn are_plainly_pairs(records: &[Record]) -> bool {
    let is_marked = |pair: &[Record]| {
        pair[0].name.ends_with("/ancestor") || pair.get(1).and_then(Record::written_time).is_some()
    };
    records.len() == 2 || records.chunks(2).any(is_marked)
}

fn cherries_by_similarity(block: &Block) -> Vec<(usize, usize)> {
    let rows: Vec<Vec<u8>> = block
        .records
        .iter()
        .map(|record| block.in_columns(record).iter().map(|&letter| canonical(letter)).collect())
        .collect();
    if block.is_even() {
        return cherries(rows.len(), &|a, b| mismatches(&rows[a], &rows[b]).into());
    }
    let words: Vec<Vec<&[u8]>> = rows.iter().map(|row| sorted_words(row)).collect();
    cherries(rows.len(), &|a, b| unshared(&words[a], &words[b]).into())
}

/// Takes the nearest two rows, then the nearest two of the rest, and so on.
fn cherries(count: usize, distance: Distance<'_>) -> Vec<(usize, usize)> {
    let later = |first: usize| {
        (first + 1..count).map(move |second| (distance(first, second) as f32, first as u32, second as u32))
    };
    let mut candidates: Vec<(f32, u32, u32)> = (0..count).into_par_iter().flat_map_iter(later).collect();
    candidates.par_sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut taken, mut pairs) = (vec![false; count], Vec::new());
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

/// The share of differences where both rows have a residue. A pseudocount of one difference keeps rows that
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
    // Nucleotides need longer words than proteins to be as informative.
    let nucleotides = row.iter().filter(|letter| b"ACGTN".contains(letter)).count() * 10 >= row.len() * 9;
    let mut words: Vec<&[u8]> =
        row.windows(if nucleotides { 2 * WORD_LENGTH } else { WORD_LENGTH }).collect();
    words.sort_unstable();
    words.dedup();
    words
}

fn unshared(a: &[&[u8]], b: &[&[u8]]) -> f32 {
    1.0 - a.iter().filter(|word| b.binary_search(word).is_ok()).count() as f32
        / (a.len().min(b.len()) + 1) as f32
}
