//! What a pair's likelihood leaves out: each stretch that either of its rows is missing.

use std::borrow::Cow;
use std::sync::Arc;

use super::missing::{self, LEAST_END, Missing};
use super::pair::Hole;
use super::{Pair, Rows, Sequence};
use crate::Result;
use crate::seq::{Column, RoughAligner};

/// Two ends that score this much without a gap are homologous, so neither is missing.
const LIKE_ENDS: i32 = 30;

/// An ancestor and its descendant that differ in length by less than this share are whole.
const USUAL_CHANGE: f64 = 0.15;

/// The holes of two rows, given the column of each residue and the stretches that each row is missing.
pub(super) fn between(places: [&[usize]; 2], missing: [&[Missing]; 2]) -> Box<[Hole]> {
    let hole = |Missing { columns, is_end_gap }: &Missing| {
        let before = |places: &[usize], column: usize| places.partition_point(|&place| place < column);
        let residues = places.map(|places| before(places, columns.start)..before(places, columns.end));
        Hole { residues, is_end_gap: *is_end_gap }
    };
    let all = missing.into_iter().flatten().map(hole);
    all.filter(|hole| hole.residues.iter().any(|residues| !residues.is_empty())).collect()
}

/// The ends of one file's separate pairs. A short gap at an end shows nothing by itself, but among many fragments it is
/// most likely one more.
#[derive(Default)]
pub(super) struct PairEnds {
    pairs: usize,
    fragments: usize,
    /// The holes that some pairs, by their indices, would have as fragments.
    doubtful: Vec<(usize, Box<[Hole]>)>,
}

impl PairEnds {
    pub fn add(&mut self, index: usize, pair: &Pair, if_fragments: Option<Box<[Hole]>>) {
        let is_long_end =
            |hole: &Hole| hole.is_end_gap && hole.residues.iter().any(|side| side.len() >= LEAST_END);
        self.pairs += 1;
        self.fragments += usize::from(pair.holes.iter().any(is_long_end));
        self.doubtful
            .extend(if_fragments.filter(|holes| holes.len() > pair.holes.len()).map(|holes| (index, holes)));
    }

    /// Gives the doubtful pairs their holes, if at least three of the pairs are fragments, and one in ten.
    pub fn settle(self, pairs: &mut [Pair]) {
        if self.fragments >= 3 && 10 * self.fragments >= self.pairs {
            for (index, holes) in self.doubtful {
                pairs[index].holes = holes;
            }
        }
    }
}

/// Whether each of a row's residues is outside all the `holes`. `side` is 0 for the ancestor.
fn outside<'a>(holes: impl Iterator<Item = &'a Hole>, side: usize, length: usize) -> Vec<bool> {
    let mut is_kept = vec![true; length];
    for hole in holes {
        is_kept[hole.residues[side].clone()].fill(false);
    }
    is_kept
}

impl Rows {
    /// The rows with what stands on the two sides of each hole joined.
    pub fn without<'a>(rows: Cow<'a, Self>, holes: impl Iterator<Item = &'a Hole> + Clone) -> Cow<'a, Self> {
        if holes.clone().next().is_none() {
            return rows;
        }
        let above = outside(holes.clone(), 0, rows.ancestor.codes.len());
        let below = outside(holes, 1, rows.descendant.codes.len());
        let columns = rows.columns.as_ref().map(|columns| {
            let mut next = [0, 0];
            let is_kept = |column: &Column| {
                let is_kept = if *column == Column::Insert { below[next[1]] } else { above[next[0]] };
                next = [next[0] + column.advance().0, next[1] + column.advance().1];
                is_kept
            };
            columns.iter().copied().filter(is_kept).collect()
        });
        let kept = |sequence: &Sequence, is_kept: &[bool]| {
            Arc::new(sequence.only((0..is_kept.len()).filter(|&residue| is_kept[residue])))
        };
        Cow::Owned(Self {
            ancestor: kept(&rows.ancestor, &above),
            descendant: kept(&rows.descendant, &below),
            columns,
        })
    }

    /// The holes that a rough alignment shows.
    fn rough_holes(&self, aligner: &RoughAligner) -> Box<[Hole]> {
        let RoughAligner { alphabet, codes, .. } = aligner;
        let [above, below] = [&self.ancestor.codes, &self.descendant.codes];
        let has_unknowns = above.iter().chain(below).any(|&code| codes.is_wildcard(code));
        if !has_unknowns && self.are_plainly_whole(aligner) {
            return Box::default();
        }
        let holes_within = |margin: usize| {
            let overlap =
                aligner.align_within(above, below, margin).filter(|overlap| overlap.is_significant())?;
            let family = Self { columns: Some(overlap.columns), ..self.clone() }.to_family();
            let places = family.columns.unwrap_or_default();
            let missing = missing::find(&family.sequences, &places, alphabet, codes, false);
            Some(between([&places[0], &places[1]], [&missing[0], &missing[1]]))
        };
        // A narrow band is enough to clear most pairs.
        holes_within(LEAST_END + above.len().isqrt() / 2)
            .filter(|holes| holes.is_empty())
            .or_else(|| holes_within(above.len() + below.len()))
            .unwrap_or_default()
    }

    /// Whether it shows in linear time that neither row is a fragment.
    fn are_plainly_whole(&self, aligner: &RoughAligner) -> bool {
        let [above, below] = [&self.ancestor.codes[..], &self.descendant.codes];
        let shorter = above.len().min(below.len());
        if self.ancestor.name.ends_with("/ancestor") {
            let change = above.len().abs_diff(below.len());
            return change < LEAST_END || (change as f64) < USUAL_CHANGE * above.len() as f64;
        }
        let span = shorter.min(3 * LEAST_END);
        let [above_end, below_end] = [above, below].map(|codes| &codes[codes.len() - span..]);
        aligner.diagonal(&above[..span], below).sum::<i32>() >= LIKE_ENDS
            && aligner.diagonal(above_end, below_end).sum::<i32>() >= LIKE_ENDS
    }
}

impl Pair {
    /// Its holes if it has no alignment. They are sought on first use, since only a likelihood needs them.
    pub fn unaligned_holes(&self, aligner: &RoughAligner) -> Result<&[Hole]> {
        if let Some(holes) = self.rough_holes.get() {
            return Ok(holes);
        }
        let holes = self.rows()?.rough_holes(aligner);
        Ok(self.rough_holes.get_or_init(|| holes))
    }

    /// Whether its holes leave nothing of it.
    pub(super) fn is_all_holes(&self) -> bool {
        let is_lost = |side: usize| !outside(self.holes.iter(), side, self.lengths[side]).contains(&true);
        !self.holes.is_empty() && is_lost(0) && is_lost(1)
    }
}
