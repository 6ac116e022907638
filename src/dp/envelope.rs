//! The cells of the table that paths may use.
//!
//! Cell (i, j) is reached after i residues of the ancestor and j of the descendant. A range of columns
//! for each row, and a mark on the rows that no match may enter, express every constraint: a step that
//! the constraint forbids either is such a match or leaves the ranges.

use crate::seq::Column;

/// The allowed cells of one row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Span {
    pub first: usize,
    pub last: usize,
    /// Whether this row's residue of the ancestor may be matched.
    pub may_match: bool,
}

impl Span {
    pub fn contains(self, column: usize) -> bool {
        (self.first..=self.last).contains(&column)
    }

    pub fn width(self) -> usize {
        self.last + 1 - self.first
    }
}

/// One [`Span`] for each row, from 0 to the ancestor's length. It holds both corners of the table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Envelope {
    pub(super) spans: Vec<Span>,
}

impl Envelope {
    /// The narrowest envelope that holds both corners and these first and last columns of each row, in which
    /// each row touches the next and neither edge moves left.
    pub(super) fn covering(rows: &[(usize, usize)], descendant: usize) -> Self {
        let span = |(row, &(first, last))| Span { first, last, may_match: row > 0 };
        let mut spans: Vec<Span> = rows.iter().enumerate().map(span).collect();
        let mut last = 0;
        for span in &mut spans {
            // A path may step from the last column of one row to the next column of the next.
            span.first = span.first.min(last + usize::from(span.may_match));
            last = last.max(span.last);
            span.last = last;
        }
        spans[rows.len() - 1].last = descendant;
        let mut first = descendant;
        for span in spans.iter_mut().rev() {
            first = first.min(span.first);
            span.first = first;
        }
        Self { spans }
    }

    /// Every alignment of sequences of these lengths.
    pub fn full(ancestor: usize, descendant: usize) -> Self {
        let span = |row| Span { first: 0, last: descendant, may_match: row > 0 };
        Self { spans: (0..=ancestor).map(span).collect() }
    }

    /// This alignment and no other.
    pub fn exact(columns: &[Column]) -> Self {
        let mut spans = Vec::with_capacity(columns.len() + 1);
        let mut span = Span { first: 0, last: 0, may_match: false };
        for &column in columns {
            if column == Column::Insert {
                span.last += 1;
            } else {
                spans.push(span);
                let first = span.last + column.advance().1;
                span = Span { first, last: first, may_match: column == Column::Match };
            }
        }
        spans.push(span);
        Self { spans }
    }

    /// The alignments with these matches: insertions and deletions between two matches come in any order.
    pub fn homology(columns: &[Column]) -> Self {
        let mut envelope = Self::exact(columns);
        for rectangle in envelope.spans.chunk_by_mut(|_, next| !next.may_match) {
            let (first, last) = (rectangle[0].first, rectangle[rectangle.len() - 1].last);
            for span in rectangle {
                (span.first, span.last) = (first, last);
            }
        }
        envelope
    }

    /// The same cells, in which these residues of the ancestor may be matched too.
    pub fn also_matching(mut self, residues: impl Iterator<Item = usize>) -> Self {
        for residue in residues {
            self.spans[residue + 1].may_match = true;
        }
        self
    }

    /// The alignments that stay within `band` columns of the straight line from corner to corner.
    pub fn around_diagonal(ancestor: usize, descendant: usize, band: usize) -> Self {
        // A row reaches to just before the next row's start, so that a steep line stays connected.
        let line = |row: usize| (row as u128 * descendant as u128 / ancestor.max(1) as u128) as usize;
        let span = |row| {
            let last =
                if row == ancestor { descendant } else { line(row + 1).saturating_sub(1).max(line(row)) };
            Span { first: line(row), last, may_match: false }
        };
        Self { spans: (0..=ancestor).map(span).collect() }.widened(band)
    }

    /// The alignments that stay within `band` columns of this envelope, whatever they match.
    pub fn widened(mut self, band: usize) -> Self {
        let columns = self.spans[self.spans.len() - 1].last;
        for (row, span) in self.spans.iter_mut().enumerate() {
            let last = span.last.saturating_add(band).min(columns);
            *span = Span { first: span.first.saturating_sub(band), last, may_match: row > 0 };
        }
        self
    }

    /// Whether the envelopes share a cell in every row.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.spans.iter().zip(&other.spans).all(|(a, b)| a.first <= b.last && b.first <= a.last)
    }

    /// The cells in either envelope, and those between them.
    pub fn union(mut self, other: &Self) -> Self {
        for (span, other) in self.spans.iter_mut().zip(&other.spans) {
            (span.first, span.last) = (span.first.min(other.first), span.last.max(other.last));
        }
        self
    }

    /// The cells in both envelopes, which must overlap.
    pub fn intersected(mut self, other: &Self) -> Self {
        for (span, other) in self.spans.iter_mut().zip(&other.spans) {
            span.first = span.first.max(other.first);
            span.last = span.last.min(other.last);
            span.may_match &= other.may_match;
        }
        self
    }

    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    pub fn cells(&self) -> usize {
        self.spans.iter().map(|span| span.width()).sum()
    }
}
