//! A rough alignment of two sequences that needs no model, for the decisions that are made while data are read:
//! whether they are related, whether they are aligned already, and where they overlap.
//!
//! It is the best path with affine gaps in which gaps at the ends are free.

use std::iter::repeat_n;

use super::{Alphabet, Codes, Column};

/// Amino acids that often replace each other.
const LIKE_RESIDUES: [&str; 7] = ["ILMV", "FWY", "KRQ", "DEN", "AST", "HNQ", "AG"];

/// The most cells of a table. Its traceback takes a byte for each.
const MOST_CELLS: usize = 1 << 24;

/// Scores are in about half bits. Unrelated sequences seldom reach this.
const SIGNIFICANT: i32 = 40;

const OPEN: i32 = 12;
const EXTEND: i32 = 2;
const UNREACHED: i32 = i32::MIN / 2;

/// Scores for each two codes. An ambiguous residue scores 0 with everything.
pub(crate) struct RoughAligner {
    pub alphabet: Alphabet,
    pub codes: Codes,
    residues: usize,
    scores: Vec<i32>,
}

pub(crate) struct Overlap {
    pub score: i32,
    /// Every residue of both.
    pub columns: Vec<Column>,
}

impl Overlap {
    pub fn is_significant(&self) -> bool {
        self.score >= SIGNIFICANT
    }
}

/// How a cell was reached. The low bits give the last column of its best path.
const FROM_MATCH: u8 = 0;
const FROM_DELETE: u8 = 1;
const FROM_INSERT: u8 = 2;
const EXTENDS_DELETE: u8 = 4;
const EXTENDS_INSERT: u8 = 8;

impl RoughAligner {
    pub fn new(alphabet: &Alphabet) -> Self {
        let names = alphabet.residues();
        let residues = names.len();
        let score = |a: &String, b: &String| match alphabet {
            Alphabet::Protein if a == b => 6,
            Alphabet::Protein if LIKE_RESIDUES.iter().any(|like| like.contains(a) && like.contains(b)) => 2,
            Alphabet::Protein => -2,
            _ => a.bytes().zip(b.bytes()).map(|(a, b)| if a == b { 3 } else { -3 }).sum(),
        };
        let mut scores = vec![0; (residues + 1).pow(2)];
        for (row, a) in scores.chunks_mut(residues + 1).zip(&names) {
            for (entry, b) in row.iter_mut().zip(&names) {
                *entry = score(a, b);
            }
        }
        Self { alphabet: alphabet.clone(), codes: Codes::new(alphabet), residues, scores }
    }

    fn row(&self, code: u8) -> impl Fn(u8) -> i32 {
        let row = &self.scores[usize::from(code).min(self.residues) * (self.residues + 1)..];
        move |other| row[usize::from(other).min(self.residues)]
    }

    /// The score of each residue of `a` with the one at the same place in `b`.
    pub fn diagonal(&self, a: &[u8], b: &[u8]) -> impl Iterator<Item = i32> {
        a.iter().zip(b).map(|(&a, &b)| self.row(a)(b))
    }

    /// `None` if the sequences are too long.
    pub fn align(&self, a: &[u8], b: &[u8]) -> Option<Overlap> {
        self.align_within(a, b, a.len() + b.len())
    }

    /// The same, but no further than `margin` beyond the diagonals of the table's two corners.
    pub fn align_within(&self, a: &[u8], b: &[u8], margin: usize) -> Option<Overlap> {
        let width = b.len() + 1;
        if (a.len() + 1).saturating_mul(width) > MOST_CELLS {
            return None;
        }
        // A gap beside an unknown residue is free, since a run of those need not have the length of what it hides.
        let cost = |codes: &[u8], end: usize| match usize::from(codes[end - 1]) < self.residues {
            true => [OPEN, EXTEND],
            false => [0, 0],
        };
        let mut steps = vec![0; (a.len() + 1) * width];
        let behind = margin + a.len().saturating_sub(b.len());
        let ahead = margin + b.len().saturating_sub(a.len());
        let mut best = Vec::from_iter((0..width).map(|column| if column <= ahead { 0 } else { UNREACHED }));
        let mut deleting = vec![UNREACHED; width];
        let mut end = (0, [0, b.len()]);
        for (row, steps) in steps.chunks_mut(width).enumerate().skip(1) {
            let score = self.row(a[row - 1]);
            let [open_insert, extend_insert] = cost(a, row);
            let first = row.saturating_sub(behind).max(1);
            let mut diagonal = best[first - 1];
            if first > 1 {
                best[first - 1] = UNREACHED;
            }
            let mut inserting = UNREACHED;
            for column in first..width.min(row + ahead + 1) {
                let [open_delete, extend_delete] = cost(b, column);
                let mut step = FROM_MATCH;
                let mut value = diagonal + score(b[column - 1]);
                let [opened, extended] = [best[column] - open_delete, deleting[column] - extend_delete];
                deleting[column] = opened.max(extended);
                let mut marks = if extended >= opened { EXTENDS_DELETE } else { 0 };
                let [opened, extended] = [best[column - 1] - open_insert, inserting - extend_insert];
                inserting = opened.max(extended);
                marks |= if extended >= opened { EXTENDS_INSERT } else { 0 };
                if deleting[column] > value {
                    value = deleting[column];
                    step = FROM_DELETE;
                }
                if inserting > value {
                    value = inserting;
                    step = FROM_INSERT;
                }
                diagonal = std::mem::replace(&mut best[column], value);
                steps[column] = step | marks;
            }
            end = end.max((best[b.len()], [row, b.len()]));
        }
        for (column, &value) in best.iter().enumerate() {
            end = end.max((value, [a.len(), column]));
        }
        Some(Overlap { score: end.0, columns: trace(&steps, [a.len(), b.len()], end.1) })
    }
}

/// The columns of the best path, which leaves the table at `last`.
fn trace(steps: &[u8], lengths: [usize; 2], last: [usize; 2]) -> Vec<Column> {
    let [mut row, mut column] = last;
    let mut columns = vec![Column::Delete; lengths[0] - row];
    columns.extend(repeat_n(Column::Insert, lengths[1] - column));
    let mut in_gap = None;
    while row > 0 && column > 0 {
        let step = steps[row * (lengths[1] + 1) + column];
        let from = in_gap.unwrap_or(step & 3);
        let (kind, extends) = match from {
            FROM_MATCH => (Column::Match, 0),
            FROM_DELETE => (Column::Delete, EXTENDS_DELETE),
            _ => (Column::Insert, EXTENDS_INSERT),
        };
        in_gap = (step & extends != 0).then_some(from);
        columns.push(kind);
        row -= kind.advance().0;
        column -= kind.advance().1;
    }
    columns.extend(repeat_n(Column::Delete, row).chain(repeat_n(Column::Insert, column)));
    columns.reverse();
    columns
}

#[test]
fn a_fragment_is_placed_with_its_gap_and_its_run_of_unknowns() {
    let (alphabet, whole) =
        (Alphabet::Dna, "CATTCAGTACCGTAGTCTTATCGGATGTTGGGCGTGTTGCGAGCTGCATAGTTACGCCAATCACTAATC");
    let aligned = |part: &str| {
        let [a, b] = [whole, part].map(|text| Codes::new(&alphabet).encode(text.as_bytes()).unwrap());
        let overlap = RoughAligner::new(&alphabet).align(&a, &b).unwrap();
        assert_eq!(RoughAligner::new(&alphabet).align_within(&a, &b, 0).unwrap().columns, overlap.columns);
        let [_, row] =
            super::Spelling::new(&alphabet).gapped_rows(&overlap.columns, whole.as_bytes(), part.as_bytes());
        (overlap.score, row)
    };
    let row = "------------TAGTCTTATCGGA---TGGGCGTGTTGCGAGCTGCA---------------------";
    assert_eq!(aligned(&row.replace('-', "")), (33 * 3 - OPEN - 2 * EXTEND, row.to_owned()));
    assert_eq!(aligned("CATTCAGTACCGTAGTCNNNNNCATAGTTACGCCAATCACTAATC").0, 40 * 3);
}
