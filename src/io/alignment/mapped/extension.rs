//! Extends an alignment of a read from a known point, for as long as it goes well (Zhang, Berman and Miller 1998).
//!
//! Scores are log-odds against unrelated bases, in nats. Bases are given as [`codes`].

use noodles_sam::alignment::record::cigar::{Op, op::Kind};

/// The code of any base but A, C, G and T. It scores nothing.
pub(crate) const UNKNOWN: u8 = 4;

/// The cost of calling the rest of a read foreign. A read's own end so seldom loses this much that the rates are not biased.
const CLIPPING: f32 = 10.0;

/// A cell that is this far below the best so far is given up.
const DROP: f32 = 20.0;

const NONE: f32 = f32::NEG_INFINITY;

/// How a cell was reached, and whether each of its gaps went on from the cell before.
const BY_INSERTION: u8 = 1;
const BY_DELETION: u8 = 2;
const INSERTION_GOES_ON: u8 = 4;
const DELETION_GOES_ON: u8 = 8;

/// 0 to 3 for A, C, G and T, so that a complement flips both bits.
pub(crate) fn code(letter: u8) -> u8 {
    match letter.to_ascii_uppercase() {
        b'A' => 0,
        b'C' => 1,
        b'G' => 2,
        b'T' | b'U' => 3,
        _ => UNKNOWN,
    }
}

pub(crate) fn codes<'a>(letters: impl IntoIterator<Item = &'a u8>) -> Vec<u8> {
    letters.into_iter().map(|&letter| code(letter)).collect()
}

pub(crate) fn cigar_of(steps: &[Kind]) -> Vec<Op> {
    steps.chunk_by(|a, b| a == b).map(|run| Op::new(run[0], run.len())).collect()
}

pub(crate) struct Scores {
    same: f32,
    different: f32,
    /// Of a gap's first base, and of each further one.
    open: f32,
    extend: f32,
}

pub(crate) struct Extension {
    /// It includes the cost of clipping, if the read's end is not reached.
    pub score: f32,
    /// From the known point outwards.
    pub steps: Vec<Kind>,
    /// How many bases of each it covers.
    pub read: usize,
    pub reference: usize,
}

/// The best scores of a cell: by any step, and by an insertion.
#[derive(Clone, Copy)]
struct Cell {
    best: f32,
    inserted: f32,
}

impl Scores {
    /// For a read with so many errors for each base, of which three in five are substitutions.
    pub fn new(errors: f32) -> Self {
        let (substitution, gap, extend) = (0.6 * errors, 0.2 * errors, 0.35f32);
        let matched = 4.0 * (1.0 - 2.0 * gap);
        Self {
            same: (matched * (1.0 - substitution)).ln(),
            different: (matched * substitution / 3.0).ln(),
            open: (gap * (1.0 - extend)).ln(),
            extend: extend.ln(),
        }
    }

    fn of_match(&self, read: u8, reference: u8) -> f32 {
        if read.max(reference) >= UNKNOWN {
            0.0
        } else if read == reference {
            self.same
        } else {
            self.different
        }
    }

    /// The best alignment of the start of `read` with the start of `reference`.
    pub fn extend(&self, read: &[u8], reference: &[u8]) -> Extension {
        const EMPTY: Cell = Cell { best: NONE, inserted: NONE };
        // For each row: its first column, and where its moves start.
        let mut rows: Vec<(usize, usize)> = Vec::new();
        let mut moves: Vec<u8> = Vec::new();
        let (mut above, mut here): (Vec<Cell>, Vec<Cell>) = Default::default();
        let mut first = 0;
        let mut peak = 0.0;
        let mut end = (NONE, 0, 0);
        for row in 0..=read.len() {
            let first_above = rows.last().map_or(0, |row| row.0);
            let cell_above = |column: usize| *above.get(column.wrapping_sub(first_above)).unwrap_or(&EMPTY);
            let clipping = if row < read.len() { CLIPPING } else { 0.0 };
            rows.push((first, moves.len()));
            here.clear();
            let (mut left, mut deleted) = (NONE, NONE);
            for column in first..=reference.len() {
                let mut best = match (row, column) {
                    (0, 0) => 0.0,
                    (0, _) | (_, 0) => NONE,
                    _ => cell_above(column - 1).best + self.of_match(read[row - 1], reference[column - 1]),
                };
                let (mut step, up) = (0, cell_above(column));
                let mut inserted = up.best + self.open;
                if up.inserted + self.extend > inserted {
                    inserted = up.inserted + self.extend;
                    step |= INSERTION_GOES_ON;
                }
                deleted += self.extend;
                if deleted > left + self.open {
                    step |= DELETION_GOES_ON;
                } else {
                    deleted = left + self.open;
                }
                if inserted.max(deleted) > best {
                    best = inserted.max(deleted);
                    step |= if inserted > deleted { BY_INSERTION } else { BY_DELETION };
                }
                if best < peak - DROP && column >= first_above + above.len() {
                    break;
                }
                here.push(Cell { best, inserted });
                moves.push(step);
                left = best;
                peak = best.max(peak);
                if best - clipping > end.0 {
                    end = (best - clipping, row, column);
                }
            }
            let is_alive = |cell: &Cell| cell.best >= peak - DROP;
            let Some(last_alive) = here.iter().rposition(is_alive) else { break };
            here.truncate(last_alive + 1);
            first += here.iter().take_while(|cell| !is_alive(cell)).count();
            std::mem::swap(&mut above, &mut here);
        }

        let (score, mut row, mut column) = end;
        let mut extension = Extension { score, steps: Vec::new(), read: row, reference: column };
        let mut open_gap = 0;
        while row + column > 0 {
            let step = moves[rows[row].1 + column - rows[row].0];
            let by = if open_gap == 0 { step & (BY_INSERTION | BY_DELETION) } else { open_gap };
            let (kind, goes_on) = match by {
                BY_INSERTION => (Kind::Insertion, step & INSERTION_GOES_ON),
                BY_DELETION => (Kind::Deletion, step & DELETION_GOES_ON),
                _ => (Kind::Match, 0),
            };
            open_gap = if goes_on == 0 { 0 } else { by };
            row -= usize::from(kind.consumes_read());
            column -= usize::from(kind.consumes_reference());
            extension.steps.push(kind);
        }
        extension.steps.reverse();
        extension
    }
}

#[test]
fn an_extension_crosses_errors_to_the_end_but_stops_at_foreign_bases() {
    let reference = codes(b"GATTACAGGCTTAACGTCCATGCAGTTGACCATAGGCTAAGCTTGCA");
    let extend = |read: &[u8]| {
        let found = Scores::new(0.1).extend(&codes(read), &reference);
        let letter = |kind: &Kind| format!("{kind:?}").remove(0);
        (String::from_iter(found.steps.iter().map(letter)), found.read, found.reference)
    };
    let gapped = ["M".repeat(12), "DD".into(), "M".repeat(10), "I".into(), "M".repeat(9)].concat();
    assert_eq!(extend(b"GATTACAGGCTTCGTCCATGCACGTTGACCTT"), (gapped, 32, 33));
    assert_eq!(extend(b"GATTACAGGCTTCCCCCCCCCCCCCCCCCCCCCCCCCCCCCC"), ("M".repeat(12), 12, 12));
    assert_eq!(extend(b""), (String::new(), 0, 0));
}
