//! A pairwise alignment as a list of columns.

/// One column of an ancestor aligned to its descendant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Column {
    Match,
    Delete,
    Insert,
}

impl Column {
    /// The column of two letters, unless both are gaps.
    pub fn of(above: u8, below: u8) -> Option<Self> {
        match (is_gap(above), is_gap(below)) {
            (false, false) => Some(Self::Match),
            (false, true) => Some(Self::Delete),
            (true, false) => Some(Self::Insert),
            (true, true) => None,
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
    ancestor.iter().zip(descendant).filter_map(|(&above, &below)| Column::of(above, below)).collect()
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
