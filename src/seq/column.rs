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

/// Lays out the letters of two ungapped sequences along `columns`.
pub(crate) fn gapped_rows(columns: &[Column], ancestor: &[u8], descendant: &[u8]) -> [String; 2] {
    [(ancestor, Column::Insert), (descendant, Column::Delete)].map(|(letters, absent)| {
        let mut letters = letters.iter().map(|&letter| char::from(letter));
        columns
            .iter()
            .filter_map(|&column| if column == absent { Some('-') } else { letters.next() })
            .collect()
    })
}

/// A gapped row, given the column of each letter.
pub(crate) fn row_of_places(letters: &[u8], places: &[usize], width: usize) -> String {
    let mut row = vec!['-'; width];
    places.iter().zip(letters).for_each(|(&place, &letter)| row[place] = letter.into());
    row.into_iter().collect()
}
