//! Many aligned pairs as one table of substitutions and one histogram of the shapes of their gaps.

use rustc_hash::FxHashMap;

use super::links::{ADJACENT, Link, for_each_link};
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
        let count = |Link { shape, inserted, matched }: Link<'_>| {
            inserted.iter().for_each(|&code| self.insertions[usize::from(code)] += 1);
            matched.into_iter().for_each(|place| self.matches[place] += 1);
            let Some(shape) = shape else { return self.adjacent += 1 };
            match self.shapes.get_mut(shape) {
                Some(count) => *count += 1,
                None => drop(self.shapes.insert(shape.to_vec(), 1)),
            }
        };
        for_each_link([ancestor, descendant], columns, (self.codes, self.keeps_order, MOST_GAP_CELLS), count)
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
        let adjacent = (self.adjacent > 0).then(|| (ADJACENT.to_vec(), self.adjacent));
        let mut shapes = Vec::from_iter(self.shapes.into_iter().chain(adjacent));
        shapes.sort_unstable();
        shapes
    }
}
