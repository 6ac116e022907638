//! The heaviest chain of matches, in O(k log n) for k candidates.

use std::iter::{repeat_n, successors};

use crate::dp::Envelope;
use crate::seq::Column;

/// The cells on each side of sure matches that a second look at them takes in.
const MARGIN: usize = 12;

/// A row, a column, and what matching them gains.
pub(super) type Gain = (usize, usize, f64);

/// A chain's total gain, and its last match.
type Chain = (f64, Option<usize>);

/// The alignment of `rows` with `width` columns that gains most. `gains` come row by row. Between matches,
/// insertions come before deletions.
pub(super) fn heaviest_chain(gains: &[Gain], rows: usize, width: usize) -> Vec<Column> {
    // A Fenwick tree of the best chain that ends in each range of columns, over the rows so far.
    let mut tree: Vec<Chain> = vec![(0.0, None); width + 1];
    let best_before = |tree: &[Chain], column: usize| {
        let nodes = successors(Some(column), |&node| (node > 0).then(|| node & (node - 1)));
        nodes.fold((0.0, None), |best, node| if tree[node].0 > best.0 { tree[node] } else { best })
    };
    let mut previous: Vec<Chain> = Vec::with_capacity(gains.len());
    for row in gains.chunk_by(|a, b| a.0 == b.0) {
        // The whole row looks back before any of it is entered, so that no match follows one of its own row.
        let first = previous.len();
        previous.extend(row.iter().map(|&(_, column, _)| best_before(&tree, column)));
        for (index, &(_, column, gain)) in (first..).zip(row).filter(|(_, (.., gain))| *gain > 0.0) {
            let (total, mut node) = (previous[index].0 + gain, column + 1);
            // A node's range lies within the next one's, so once the chain loses it loses everywhere.
            while node <= width && total > tree[node].0 {
                tree[node] = (total, Some(index));
                node += node & node.wrapping_neg();
            }
        }
    }

    let chain = successors(best_before(&tree, width).1, |&index| previous[index].1);
    let (mut columns, mut row, mut column) = (Vec::new(), rows, width);
    for (match_row, match_column, _) in chain.map(|index| gains[index]) {
        columns.extend(repeat_n(Column::Delete, row - match_row - 1));
        columns.extend(repeat_n(Column::Insert, column - match_column - 1));
        columns.push(Column::Match);
        (row, column) = (match_row, match_column);
    }
    columns.extend(repeat_n(Column::Delete, row).chain(repeat_n(Column::Insert, column)));
    columns.reverse();
    columns
}

/// The cells near the heaviest chain of some `sure` matches, and all those between its links.
pub(super) fn around_chain(sure: impl Iterator<Item = Gain>, rows: usize, width: usize) -> Envelope {
    Envelope::homology(&heaviest_chain(&Vec::from_iter(sure), rows, width)).widened(MARGIN)
}
