//! What rows without gaps or marks are: one family or separate pairs, and aligned or only equally long.

use std::sync::Arc;

use super::pair::PARTS;
use super::{Family, Sequence};
use crate::seq::{Alphabet, Column, RoughAligner};

/// So many rows or pairs are looked at, and so many residues of each.
const SAMPLED_ROWS: usize = 16;
const SAMPLED_RESIDUES: usize = 1500;

/// Rows are out of step once the scores along them have fallen by this much, which chance does to relatives too.
const LEAST_FALL: i32 = 20;

/// They are not aligned if gaps would raise their score by this much.
const LEAST_GAIN: i32 = 45;

/// Relatives score at least this much more, on average, than they do with one of them backwards.
const LEAST_EXCESS: f64 = 15.0;

/// Whether two equally long sequences would be much more alike with gaps.
pub(super) fn are_out_of_step(a: &[u8], b: &[u8], aligner: &RoughAligner) -> bool {
    let mut fall = 0;
    let has_fallen = |score: i32| {
        fall = (fall - score).max(0);
        fall >= LEAST_FALL
    };
    let Some(place) = aligner.diagonal(a, b).position(has_fallen) else { return false };
    let start = place.saturating_sub(SAMPLED_RESIDUES / 4);
    let [a, b] = [a, b].map(|codes| &codes[start..codes.len().min(start + SAMPLED_RESIDUES)]);
    let as_given: i32 = aligner.diagonal(a, b).sum();
    aligner.align(a, b).is_some_and(|overlap| overlap.score >= as_given.max(0) + LEAST_GAIN)
}

/// Whether rows are related to their partners if they are consecutive pairs, and whether they are to other rows.
pub(super) fn are_related(sequences: &[Arc<Sequence>], aligner: &RoughAligner) -> [bool; 2] {
    let rows = &sequences[..sequences.len().min(SAMPLED_ROWS)];
    let excess = |first: usize, second: usize| {
        let [a, b] =
            [first, second].map(|row| &rows[row].codes[..rows[row].codes.len().min(SAMPLED_RESIDUES)]);
        let backwards = Vec::from_iter(b.iter().rev().copied());
        let [score, by_chance] =
            [b, &backwards].map(|b| aligner.align(a, b).map_or(0, |overlap| overlap.score));
        // One close pair must not speak for many unrelated ones.
        f64::from(score - by_chance).min(2.0 * LEAST_EXCESS)
    };
    [0, 1].map(|offset| {
        let firsts = (offset..rows.len() - 1).step_by(2);
        let count = firsts.len();
        count > 0 && firsts.map(|first| excess(first, first + 1)).sum::<f64>() >= LEAST_EXCESS * count as f64
    })
}

impl Family {
    /// Whether its rows, which are equally long and have no gaps, would be much more alike with some.
    pub(crate) fn looks_unaligned(&self, alphabet: &Alphabet) -> bool {
        let aligner = RoughAligner::new(alphabet);
        // The row to compare with must not depend on their order.
        let Some(first) = self.sequences.iter().map(|sequence| &sequence.codes).min() else { return false };
        self.sequences.iter().any(|sequence| are_out_of_step(first, &sequence.codes, &aligner))
    }
}

/// The residues that each row has before each part of a family's columns, and in all. Rows that have no `places` are
/// laid along the longest.
pub(super) fn landmarks(
    sequences: &[Arc<Sequence>],
    places: Option<&[Vec<usize>]>,
    aligner: &RoughAligner,
) -> Vec<Arc<[u32; PARTS + 1]>> {
    let longest = sequences.iter().map(|sequence| &sequence.codes).max_by_key(|codes| (codes.len(), *codes));
    let longest = longest.map_or(&[][..], Vec::as_slice);
    let along_longest = |codes: &[u8]| match aligner.align(longest, codes) {
        Some(overlap) => {
            let mut places = Vec::new();
            let mut place = 0;
            for column in overlap.columns {
                places.extend((column != Column::Delete).then_some(place));
                place += column.advance().0;
            }
            places
        }
        None => Vec::from_iter((0..codes.len()).map(|residue| residue * longest.len() / codes.len())),
    };
    let rough;
    let places = match places {
        Some(places) => places,
        None => {
            rough = crate::parallel::map(sequences, |sequence| along_longest(&sequence.codes));
            &rough
        }
    };
    // The parts hold equal numbers of residues, however sparse some columns are.
    let mut all = places.concat();
    all.sort_unstable();
    let start = |part: usize| all.get(part * all.len() / PARTS).copied().unwrap_or(usize::MAX);
    let before = |row: &Vec<usize>| {
        std::array::from_fn(|part| row.partition_point(|&place| place < start(part)) as u32)
    };
    places.iter().map(|row| Arc::new(before(row))).collect()
}
