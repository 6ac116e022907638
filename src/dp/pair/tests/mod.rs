//! The plain recursions against an enumeration of paths, and the kernels against the plain recursions.

mod band;
mod enumeration;
mod kernel;
mod lanes;

use ndarray::array;
use rand::RngExt;

use super::*;
use crate::machine::{Machine, State};
use crate::seq::{Alphabet, Codes, Column};
use crate::testing::assert_all_close;

/// Three states with these probabilities of opening and extending a gap, and of a mismatch.
fn three_states(open: f64, extend: f64, mismatch: f64) -> Machine {
    let matched = (0..16).map(|at| if at % 5 == 0 { 1.0 - 3.0 * mismatch } else { mismatch }).collect();
    let state = |column, emission| State { column: Some(column), emission };
    let stay = 1.0 - 2.0 * open;
    Machine {
        states: vec![
            State::NULL,
            State::NULL,
            state(Column::Match, matched),
            state(Column::Delete, vec![1.0; 4]),
            state(Column::Insert, vec![0.25; 4]),
        ],
        transitions: array![
            [0.0, stay, stay, open, open],
            [0.0, 0.0, 0.0, 0.0, 0.0],
            [0.0, stay, stay, open, open],
            [0.0, 1.0, 1.0 - extend - open, extend, open],
            [0.0, 1.0, 1.0 - extend - open, open, extend],
        ],
    }
}

#[track_caller]
fn assert_same_counts(counts: &PairCounts, expected: &PairCounts, tolerance: f64) {
    assert_all_close(&counts.transitions, &expected.transitions, tolerance);
    assert_all_close(counts.emissions.iter().flatten(), expected.emissions.iter().flatten(), tolerance);
}

/// A machine, a pair, and an alignment of the pair.
struct Case {
    machine: PairMachine,
    ancestor: Vec<u8>,
    descendant: Vec<u8>,
    columns: Vec<Column>,
}

impl Case {
    fn new(machine: Machine, ancestor: Vec<u8>, descendant: Vec<u8>) -> Self {
        let machine = PairMachine::new(machine, &Codes::new(&Alphabet::Dna)).unwrap();
        Self { machine, ancestor, descendant, columns: Vec::new() }
    }

    /// Random sequences, with a few ambiguity codes, and a random alignment.
    fn random(machine: Machine, lengths: (usize, usize), random: &mut Random) -> Self {
        let mut sequence = |length| {
            let code = |_| {
                if random.random_bool(0.9) { random.random_range(0..4) } else { random.random_range(4..15) }
            };
            (0..length).map(code).collect()
        };
        let mut case = Self::new(machine, sequence(lengths.0), sequence(lengths.1));
        let mut left = lengths;
        while left != (0, 0) {
            let column = [Column::Match, Column::Delete, Column::Insert][random.random_range(0..3)];
            let (up, across) = column.advance();
            if up <= left.0 && across <= left.1 {
                left = (left.0 - up, left.1 - across);
                case.columns.push(column);
            }
        }
        case
    }

    /// A random ancestor and a copy with a read's errors: about 4% each of substitutions, insertions and
    /// deletions. `gaps` are the places and lengths of long insertions, or if negative of deletions.
    fn related(machine: Machine, length: usize, gaps: &[(usize, isize)], random: &mut Random) -> Self {
        let mut case = Self::new(machine, Vec::new(), Vec::new());
        for place in 0..length {
            let gap = match (gaps.iter().find(|gap| gap.0 == place), random.random_range(0..25)) {
                (Some(&(_, long)), _) => long,
                (None, 0) => 1,
                (None, 1) => -1,
                _ => 0,
            };
            case.columns
                .extend(vec![if gap > 0 { Column::Insert } else { Column::Delete }; gap.unsigned_abs()]);
            case.columns.push(Column::Match);
        }
        for column in &case.columns {
            let (residue, (up, across)) = (random.random_range(0..4), column.advance());
            let copy = if random.random_bool(0.05) { random.random_range(0..4) } else { residue };
            case.ancestor.extend((up > 0).then_some(residue));
            case.descendant.extend((across > 0).then_some(copy));
        }
        case
    }

    fn full(&self) -> Envelope {
        Envelope::full(self.ancestor.len(), self.descendant.len())
    }

    fn task<'a>(&'a self, envelope: &'a Envelope) -> PairTask<'a> {
        PairTask { machine: &self.machine, ancestor: &self.ancestor, descendant: &self.descendant, envelope }
    }

    fn path_columns(&self, path: &[usize]) -> Vec<Column> {
        path.iter().map(|&state| self.machine.column(state)).collect()
    }

    /// Visits each step of a path as (from, to, index of the emission).
    fn walk(&self, path: &[usize], mut visit: impl FnMut(usize, usize, Option<usize>)) {
        let (envelope, mut from, mut row, mut column) = (self.full(), self.machine.start(), 0, 0);
        for &to in path {
            let (up, across) = self.machine.column(to).advance();
            (row, column) = (row + up, column + across);
            visit(from, to, Some(self.task(&envelope).emission_index(to, row, column)));
            from = to;
        }
        assert_eq!((row, column), (self.ancestor.len(), self.descendant.len()));
        visit(from, self.machine.end(), None);
    }

    fn log_weight(&self, path: &[usize]) -> f64 {
        let mut total = 0.0;
        self.walk(path, |from, to, emission| {
            total += self.machine.transition(from, to).ln()
                + emission.map_or(0.0, |at| self.machine.emission(to)[at].ln());
        });
        total
    }
}
