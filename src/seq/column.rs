//! A pairwise alignment as a list of columns.

use serde::{Deserialize, Serialize};

/// One column of an ancestor aligned to its descendant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Column {
    Match,
    Delete,
    Insert,
}

impl Column {
    /// The column in which these sequences have a residue, unless neither has.
    fn of(ancestor: bool, descendant: bool) -> Option<Self> {
        match (ancestor, descendant) {
            (true, true) => Some(Self::Match),
            (true, false) => Some(Self::Delete),
            (false, true) => Some(Self::Insert),
            (false, false) => None,
        }
    }

    /// How many residues of the ancestor and of the descendant the column holds.
    pub fn advance(self) -> (usize, usize) {
        match self {
            Self::Match => (1, 1),
            Self::Delete => (1, 0),
            Self::Insert => (0, 1),
        }
    }
}

pub(crate) fn is_gap(letter: u8) -> bool {
    matches!(letter, b'-' | b'.' | b'~')
}

/// The columns of two gapped rows of one length. Columns with two gaps drop out.
pub(crate) fn columns_of_rows(ancestor: &[u8], descendant: &[u8]) -> Vec<Column> {
    let column = |(&above, &below)| Column::of(!is_gap(above), !is_gap(below));
    ancestor.iter().zip(descendant).filter_map(column).collect()
}

/// The pairwise alignment of two rows of a larger one, given the column of each of their residues.
pub(crate) fn columns_of_places(ancestor: &[usize], descendant: &[usize]) -> Vec<Column> {
    let (mut above, mut below) = (ancestor.iter().peekable(), descendant.iter().peekable());
    let next = || {
        let column = *above.peek().into_iter().chain(below.peek()).min()?;
        Column::of(above.next_if_eq(&column).is_some(), below.next_if_eq(&column).is_some())
    };
    std::iter::from_fn(next).collect()
}
