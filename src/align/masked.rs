//! Aligns runs of unknown residues, such as the `N` of a masked genome.
//!
//! Nothing says where a gap would lie in such a run, so each of its matches is improbable, and a rule that keeps only likely
//! matches would leave it all unaligned. It is missing data, so it is given as few gaps as the matches around it allow.

use std::iter::repeat_n;
use std::ops::Range;

use super::column_counts::Row;
use crate::seq::{Codes, Column};
use crate::sort::StableSort;

/// The matches in a shorter run follow from those beside it.
const SHORTEST_RUN: usize = 4;

/// Fewer known residues than this between two runs could match anywhere, and count as part of them.
const SHORTEST_ISLAND: usize = 16;

/// One of two sequences or alignments.
pub(super) struct Side {
    /// For each position: how many rows have a residue there.
    depths: Vec<u32>,
    /// For each position: whether it is in a run where none of them is known.
    masked: Vec<bool>,
}

impl Side {
    pub fn of_sequence(sequence: &[u8], codes: &Codes) -> Self {
        Self::new(vec![1; sequence.len()], sequence.iter().map(|&code| codes.is_wildcard(code)).collect())
    }

    pub fn of_rows(rows: &[Row<'_>], width: usize, codes: &Codes) -> Self {
        let (mut depths, mut unknown) = (vec![0; width], vec![true; width]);
        for row in rows {
            for (&column, &code) in row.columns.iter().zip(row.codes) {
                depths[column] += 1;
                unknown[column] &= codes.is_wildcard(code);
            }
        }
        for (unknown, &depth) in unknown.iter_mut().zip(&depths) {
            *unknown &= depth > 0;
        }
        Self::new(depths, unknown)
    }

    pub fn new(depths: Vec<u32>, mut masked: Vec<bool>) -> Self {
        for run in masked.chunk_by_mut(|a, b| a == b).filter(|run| run.len() < SHORTEST_RUN) {
            run.fill(false);
        }
        let (mut start, length) = (0, masked.len());
        for run in masked.chunk_by_mut(|a, b| a == b) {
            if run.len() < SHORTEST_ISLAND && start > 0 && start + run.len() < length {
                run.fill(true);
            }
            start += run.len();
        }
        Self { depths, masked }
    }

    fn masked_in(&self, range: &Range<usize>) -> usize {
        self.masked[range.clone()].iter().filter(|&&is_masked| is_masked).count()
    }

    /// So many of the positions in `range`, in order: the fullest, then the masked, then the first or else the `last`.
    fn choose(&self, range: Range<usize>, count: usize, last: bool) -> Vec<usize> {
        let mut positions = Vec::from_iter(range);
        if last {
            positions.reverse();
        }
        positions.order_by_key(|&at| std::cmp::Reverse((self.depths[at], self.masked[at])));
        positions.truncate(count);
        positions.sort_unstable();
        positions
    }
}

/// The same alignment of two `sides`, with their masked runs matched to whatever lies opposite.
pub(super) fn across_masks(columns: Vec<Column>, sides: [&Side; 2]) -> Vec<Column> {
    if sides.iter().all(|side| !side.masked.contains(&true)) {
        return columns;
    }
    let (mut given, mut corner) = (Vec::new(), [0, 0]);
    for column in columns {
        if column == Column::Match {
            given.push(corner);
        }
        corner = [corner[0] + column.advance().0, corner[1] + column.advance().1];
    }

    let (mut matches, mut doubtful, mut from) = (Vec::new(), Vec::new(), [0, 0]);
    for to in given.into_iter().chain([corner]) {
        if to != corner && (sides[0].masked[to[0]] || sides[1].masked[to[1]]) {
            doubtful.push(to);
            continue;
        }
        let between = [from[0]..to[0], from[1]..to[1]];
        let count = between[0].len().min(between[1].len());
        let masked = sides[0].masked_in(&between[0]) + sides[1].masked_in(&between[1]);
        // If most of what would be matched is known, it was left unmatched for being unrelated.
        if count > 0 && 2 * masked >= count {
            let is_leading = from == [0, 0] && to != corner;
            let [above, below] =
                [0, 1].map(|side| sides[side].choose(between[side].clone(), count, is_leading));
            doubtful = above.into_iter().zip(below).map(<[usize; 2]>::from).collect();
        }
        matches.append(&mut doubtful);
        matches.push(to);
        from = to.map(|position| position + 1);
    }

    let (mut columns, mut next) = (Vec::new(), [0, 0]);
    for cell in matches {
        columns.extend(repeat_n(Column::Insert, cell[1] - next[1]));
        columns.extend(repeat_n(Column::Delete, cell[0] - next[0]));
        columns.extend((cell != corner).then_some(Column::Match));
        next = cell.map(|position| position + 1);
    }
    columns
}
