//! How the records of one file become pairs.

use std::sync::Arc;

use super::Sequence;
use super::kinship::are_related;
use crate::io::Text;
use crate::io::alignment::{Block, Record};
use crate::seq::{Alphabet, RoughAligner, is_gap};
use crate::sort::StableSort;
use crate::{Error, Result, parallel};

/// How a file becomes pairs. The earlier record of a pair is scored as its ancestor, but only consecutive pairs are
/// trained on as if it were one.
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

/// The time to find cherries grows as the square of the rows. This many take minutes.
const MOST_CHERRY_ROWS: usize = 100_000;

/// The rows that one thread compares with a given row.
const ROWS_PER_BATCH: usize = 512;

/// How far apart a tree puts two rows.
type Distance<'a> = &'a (dyn Fn(usize, usize) -> f64 + Sync);

impl Pairing {
    /// What a block of two or more records appears to hold.
    pub(super) fn detect(block: &Block) -> Self {
        let is_alignment = block.is_even() || (block.has_gaps() && !block.is_even_in_twos());
        if !are_plainly_pairs(&block.records) && is_alignment { Self::Cherries } else { Self::Consecutive }
    }

    /// The same, but rows with no gaps and no marks are judged by which of them are related.
    pub(super) fn detect_by_kinship(
        block: &Block,
        sequences: &[Arc<Sequence>],
        aligner: &RoughAligner,
    ) -> Self {
        if are_plainly_pairs(&block.records) || block.aligned || block.has_gaps() {
            return Self::detect(block);
        }
        // One ancestor may be written before each of its descendants.
        let has_one_ancestor = sequences.len().is_multiple_of(2)
            && sequences.iter().step_by(2).all(|sequence| sequence.codes == sequences[0].codes)
            && !block.is_even();
        match are_related(sequences, aligner) {
            [_, true] if !has_one_ancestor => Self::Cherries,
            [true, _] if sequences.len().is_multiple_of(2) => Self::Consecutive,
            _ => Self::detect(block),
        }
    }

    /// About how many bytes it takes to pair this many rows of this width.
    pub(super) fn memory(self, rows: usize, width: usize) -> usize {
        let (every, each) = (rows.saturating_mul(rows - 1) / 2, width + 200);
        match self {
            Self::All => every.saturating_mul(each),
            Self::Consecutive | Self::Cherries | Self::Reference => rows * each / 2,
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

    /// The indices of each ancestor and its descendant. Rows that are missing take no part.
    pub(super) fn pairs(
        self,
        block: &Block,
        is_missing: &[bool],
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
        if self == Self::Cherries && count > MOST_CHERRY_ROWS {
            let cause =
                format!("here are {count} sequences, and the limit for cherries is {MOST_CHERRY_ROWS}");
            let error = Error::limit(cause).with_help("use [`pairing = reference`], or fewer sequences");
            return Err(text.at_line(block.records[0].line, error));
        }
        let present = || {
            // Ties go to the earlier rows of this list, which must not depend on their order in the file.
            let mut rows = Vec::from_iter((0..count).filter(|&row| !is_missing[row]));
            rows.order_by_key(|&row| (&block.records[row].name, &block.records[row].row));
            rows
        };
        let mut pairs: Vec<(usize, usize)> = match self {
            Self::Consecutive => (0..count).step_by(2).map(|first| (first, first + 1)).collect(),
            Self::Cherries => match tree {
                Some(tree) => cherries(present(), tree),
                None => cherries_by_similarity(present(), block),
            },
            Self::All => {
                (0..count).flat_map(|first| (first + 1..count).map(move |second| (first, second))).collect()
            }
            Self::Reference => (1..count).map(|row| (0, row)).collect(),
        };
        pairs.retain(|&(first, second)| !is_missing[first] && !is_missing[second]);
        Ok(pairs)
    }
}

/// Whether there are only two records, or their headers mark ancestors and descendants.
pub(super) fn are_plainly_pairs(records: &[Record]) -> bool {
    let is_marked = |pair: &[Record]| {
        pair[0].name.ends_with("/ancestor") || pair.get(1).and_then(Record::written_time).is_some()
    };
    records.len() == 2 || records.chunks(2).any(is_marked)
}

fn cherries_by_similarity(present: Vec<usize>, block: &Block) -> Vec<(usize, usize)> {
    let is_protein = block.is_protein
        || Alphabet::detect(block.records.iter().map(|record| &record.row[..])) == Alphabet::Protein;
    let spelt =
        |record| block.in_columns(record).iter().map(|&letter| canonical(letter, is_protein)).collect();
    let rows: Vec<Vec<u8>> = block.records.iter().map(spelt).collect();
    if block.is_even() {
        return cherries(present, &|a, b| mismatches(&rows[a], &rows[b]).into());
    }
    let words: Vec<Vec<&[u8]>> = rows.iter().map(|row| sorted_words(row)).collect();
    cherries(present, &|a, b| unshared(&words[a], &words[b]).into())
}

/// Takes the nearest two rows, then the nearest two of the rest, and so on. Ties go to the rows that are listed first.
///
/// Two rows that are each other's nearest are paired whatever happens to the rest. So a chain of nearest
/// neighbours finds the same pairs as sorting all distances would, in memory that grows only with the rows.
fn cherries(rows: Vec<usize>, distance: Distance<'_>) -> Vec<(usize, usize)> {
    let mut free = Vec::from_iter(0..rows.len());
    let (mut chain, mut pairs) = (Vec::new(), Vec::new());
    while free.len() > 1 {
        chain.extend(chain.is_empty().then(|| free[0]));
        let row = chain[chain.len() - 1];
        let nearest_in = |batch: &[usize]| {
            let others = batch.iter().filter(|&&other| other != row);
            // The bits of a number that is not negative sort as it does.
            others
                .map(|&other| {
                    ((distance(rows[row.min(other)], rows[row.max(other)]) as f32).to_bits(), other)
                })
                .min()
        };
        let nearest = parallel::map(free.chunks(ROWS_PER_BATCH), nearest_in).into_iter().flatten().min();
        let (_, nearest) = nearest.expect("another row is free");
        if chain.ends_with(&[nearest, row]) {
            chain.truncate(chain.len() - 2);
            free.retain(|&other| other != row && other != nearest);
            pairs.push((rows[row].min(rows[nearest]), rows[row].max(rows[nearest])));
        } else {
            chain.push(nearest);
        }
    }
    pairs.sort_unstable();
    pairs
}

/// One spelling for each residue, and 0 for a gap or a residue that is not known.
fn canonical(letter: u8, is_protein: bool) -> u8 {
    match letter.to_ascii_uppercase() {
        b'?' | b'X' => 0,
        b'N' if !is_protein => 0,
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
    let mut words: Vec<&[u8]> = row
        .windows(if nucleotides { 2 * WORD_LENGTH } else { WORD_LENGTH })
        .filter(|word| !word.contains(&0))
        .collect();
    words.sort_unstable();
    words.dedup();
    words
}

fn unshared(a: &[&[u8]], b: &[&[u8]]) -> f32 {
    1.0 - a.iter().filter(|word| b.binary_search(word).is_ok()).count() as f32
        / (a.len().min(b.len()) + 1) as f32
}

#[test]
fn cherries_are_those_of_sorting_all_distances() {
    use rand::RngExt;

    for (count, levels) in [(2, 1), (7, 2), (40, 3), (41, 1000), (600, 50)] {
        let random = &mut crate::random::stream(count as u64, 0);
        let table = ndarray::Array2::from_shape_fn([count; 2], |_| random.random_range(0..levels));
        let mut all = Vec::from_iter((0..count).flat_map(|a| (a + 1..count).map(move |b| (a, b))));
        all.order_by_key(|&pair| table[pair]);
        let mut taken = vec![false; count];
        all.retain(|&(a, b)| (!taken[a] && !taken[b]).then(|| (taken[a], taken[b]) = (true, true)).is_some());
        all.sort_unstable();
        assert_eq!(cherries((0..count).collect(), &|a, b| f64::from(table[(a, b)])), all);
    }
}
