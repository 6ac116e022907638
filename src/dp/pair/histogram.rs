//! Many aligned pairs as one table of substitutions and one histogram of the shapes of their gaps.

use rustc_hash::FxHashMap;

use super::gaps::{AFTER_MATCH, AFTER_START, AT_END, AT_MATCH};
use crate::seq::Column;

/// A pair with a gap of more cells than this is left to the kernel, which needs less memory for it.
const MOST_GAP_CELLS: usize = 1 << 14;

/// The substitutions, insertions and gaps of the pairs added so far.
pub(crate) struct Histogram {
    pub(super) codes: usize,
    pub(super) keeps_order: bool,
    /// By the ancestor's code, then the descendant's.
    matches: Vec<usize>,
    insertions: Vec<usize>,
    /// The matches that follow a match. They are too common to look up in `shapes`.
    adjacent: usize,
    /// Written as [`GapTable::add`](super::gaps::GapTable::add) takes them.
    shapes: FxHashMap<Vec<usize>, usize>,
}

impl Histogram {
    /// Without `keeps_order`, the deletions and insertions of a gap may come in any order.
    pub fn new(codes: usize, keeps_order: bool) -> Self {
        let (matches, insertions) = (vec![0; codes * codes], vec![0; codes]);
        Self { codes, keeps_order, matches, insertions, adjacent: 0, shapes: FxHashMap::default() }
    }

    /// Returns false, and adds nothing, if the pair has too large a gap.
    pub fn add(&mut self, ancestor: &[u8], descendant: &[u8], columns: &[Column]) -> bool {
        let gaps = || columns.split(|&column| column == Column::Match);
        let deleted = |gap: &[Column]| gap.iter().filter(|&&column| column == Column::Delete).count();
        let cells = |gap: &[Column]| (deleted(gap) + 1).saturating_mul(gap.len() - deleted(gap) + 1);
        if gaps().any(|gap| !gap.is_empty() && cells(gap) > MOST_GAP_CELLS) {
            return false;
        }
        let (mut row, mut column, mut shape) = (0, 0, Vec::new());
        for gap in gaps() {
            let first = if row + column == 0 { AFTER_START } else { AFTER_MATCH };
            let runs = [deleted(gap), gap.len() - deleted(gap)];
            descendant[column..][..runs[1]].iter().for_each(|&code| self.insertions[usize::from(code)] += 1);
            (row, column) = (row + runs[0], column + runs[1]);
            let end = if row < ancestor.len() { AT_MATCH } else { AT_END };
            if end == AT_MATCH {
                self.matches[usize::from(ancestor[row]) * self.codes + usize::from(descendant[column])] += 1;
                (row, column) = (row + 1, column + 1);
            }
            if gap.is_empty() && (first, end) == (AFTER_MATCH, AT_MATCH) {
                self.adjacent += 1;
                continue;
            }
            shape.clear();
            shape.extend([first, end]);
            if self.keeps_order {
                shape.extend((gap.first() == Some(&Column::Insert)).then_some(0));
                shape.extend(gap.chunk_by(|a, b| a == b).map(<[Column]>::len));
            } else {
                shape.extend(runs);
            }
            match self.shapes.get_mut(&shape) {
                Some(count) => *count += 1,
                None => drop(self.shapes.insert(shape.clone(), 1)),
            }
        }
        true
    }

    pub fn merge(&mut self, other: Self) {
        let totals = self.matches.iter_mut().chain(&mut self.insertions);
        totals.zip(other.matches.iter().chain(&other.insertions)).for_each(|(total, count)| *total += count);
        self.adjacent += other.adjacent;
        other.shapes.into_iter().for_each(|(shape, count)| *self.shapes.entry(shape).or_default() += count);
    }

    /// The counts of the substitutions, and then of the inserted residues.
    pub(super) fn emissions(&self) -> impl Iterator<Item = usize> {
        self.matches.iter().chain(&self.insertions).copied()
    }

    /// Each shape with its count, in order. A match that follows a match is a gap of no length.
    pub(super) fn into_shapes(self) -> Vec<(Vec<usize>, usize)> {
        let adjacent = (self.adjacent > 0).then(|| (vec![AFTER_MATCH, AT_MATCH, 0, 0], self.adjacent));
        let mut shapes = Vec::from_iter(self.shapes.into_iter().chain(adjacent));
        shapes.sort_unstable();
        shapes
    }
}
