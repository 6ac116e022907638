//! An aligned pair as a chain of *links*. Each is a gap, perhaps of no length, and the match that ends it.

use crate::seq::Column;

/// What comes before a gap.
pub(super) const AFTER_START: usize = 0;
pub(super) const AFTER_MATCH: usize = 1;

/// What ends a gap.
pub(super) const AT_MATCH: usize = 0;
pub(super) const AT_END: usize = 1;

/// The shape between two matches that are next to each other.
pub(super) const ADJACENT: [usize; 4] = [AFTER_MATCH, AT_MATCH, 0, 0];

pub(super) struct Link<'a> {
    /// What comes before the gap, what ends it, and then the lengths of its runs of deletions and insertions in
    /// turn. It is `None` for [`ADJACENT`], which is too common to look up.
    pub shape: Option<&'a [usize]>,
    pub inserted: &'a [u8],
    /// The place of the match in a table by codes. The last link has none.
    pub matched: Option<usize>,
}

/// Visits a pair's links, or returns false and visits none if a gap has more than `most_cells`. Without `keeps_order`, the
/// deletions and insertions of a gap may come in any order.
#[inline]
pub(super) fn for_each_link(
    [ancestor, descendant]: [&[u8]; 2],
    columns: &[Column],
    (codes, keeps_order, most_cells): (usize, bool, usize),
    mut visit: impl FnMut(Link<'_>),
) -> bool {
    let gaps = || columns.split(|&column| column == Column::Match);
    let deleted = |gap: &[Column]| gap.iter().filter(|&&column| column == Column::Delete).count();
    let cells = |gap: &[Column]| (deleted(gap) + 1).saturating_mul(gap.len() - deleted(gap) + 1);
    if gaps().any(|gap| !gap.is_empty() && cells(gap) > most_cells) {
        return false;
    }
    let (mut row, mut column, mut shape) = (0, 0, Vec::new());
    for gap in gaps() {
        let first = if row + column == 0 { AFTER_START } else { AFTER_MATCH };
        let runs = [deleted(gap), gap.len() - deleted(gap)];
        let inserted = &descendant[column..][..runs[1]];
        (row, column) = (row + runs[0], column + runs[1]);
        let matched =
            ancestor.get(row).map(|&code| usize::from(code) * codes + usize::from(descendant[column]));
        (row, column) = (row + 1, column + 1);
        if gap.is_empty() && first == AFTER_MATCH && matched.is_some() {
            visit(Link { shape: None, inserted, matched });
            continue;
        }
        shape.clear();
        shape.extend([first, if matched.is_some() { AT_MATCH } else { AT_END }]);
        if keeps_order {
            shape.extend((gap.first() == Some(&Column::Insert)).then_some(0));
            shape.extend(gap.chunk_by(|a, b| a == b).map(<[Column]>::len));
        } else {
            shape.extend(runs);
        }
        visit(Link { shape: Some(&shape), inserted, matched });
    }
    true
}
