//! A machine with the residues summed out, for an ancestor of given frequencies: how it uses its states, and its gaps.

use std::ops::Range;

use ndarray::{Array1, Array2};

use super::machine::PairMachine;
use crate::linalg;
use crate::seq::Column;

/// Match states are weighed by their use in an alignment of this many columns.
const TYPICAL_COLUMNS: usize = 300;

/// Gaps are summed up to this length.
const LONGEST_GAP: usize = 10_000;

/// Geometric gaps with the same total probability and mean length as some of a machine's.
pub(crate) struct Gaps {
    pub probability: f64,
    pub extend: f64,
}

/// The mean number of runs of one kind of gap between two matches, and of residues in those.
#[derive(Clone, Copy, Default)]
pub(crate) struct GapTotals {
    pub runs: f64,
    pub residues: f64,
}

pub(crate) struct StateChain<'a> {
    machine: &'a PairMachine,
    /// The probability that each state can read the next residue.
    pub reads: Vec<f64>,
}

impl<'a> StateChain<'a> {
    pub fn new(machine: &'a PairMachine, frequencies: &[f64]) -> Self {
        let of_residue = |state: usize, residue: usize| match machine.column(state) {
            Column::Match => {
                machine.emission(state)[residue * machine.codes()..][..frequencies.len()].iter().sum()
            }
            Column::Delete => machine.emission(state)[residue],
            Column::Insert => 1.0,
        };
        let reads = |state| {
            frequencies.iter().enumerate().map(|(residue, share)| share * of_residue(state, residue)).sum()
        };
        Self { machine, reads: (0..machine.states()).map(reads).collect() }
    }

    /// One step from the weights `from`, keeping only what enters the states `into`.
    fn step(&self, from: &[f64], into: Range<usize>) -> Vec<f64> {
        let inflow = |to: usize| -> f64 {
            from.iter().enumerate().map(|(state, weight)| weight * self.machine.transition(state, to)).sum()
        };
        let entering = |to| if into.contains(&to) { inflow(to) * self.reads[to] } else { 0.0 };
        (0..self.machine.states()).map(entering).collect()
    }

    /// Each match state's share of the matches.
    pub fn match_shares(&self) -> Vec<f64> {
        let mut current: Vec<f64> =
            (0..=self.machine.start()).map(|state| f64::from(state == self.machine.start())).collect();
        let mut shares = vec![0.0; self.machine.matches().len()];
        for _ in 0..TYPICAL_COLUMNS {
            current = self.step(&current, 0..self.machine.states());
            shares.iter_mut().zip(&current).for_each(|(share, weight)| *share += weight);
        }
        let total: f64 = shares.iter().sum();
        shares.iter().map(|share| share / total).collect()
    }

    /// The probability that a match changes its residue, for an ancestor of these `frequencies`.
    pub fn changed(&self, shares: &[f64], frequencies: &[f64]) -> f64 {
        let of_state = |state: usize| {
            let rows = self.machine.emission(state).chunks(self.machine.codes()).zip(frequencies).enumerate();
            let changes = rows.map(|(residue, (row, share))| {
                share
                    * (row[..residue].iter().sum::<f64>()
                        + row[residue + 1..frequencies.len()].iter().sum::<f64>())
            });
            shares[state] * changes.sum::<f64>() / self.reads[state]
        };
        self.machine.matches().filter(|&state| shares[state] > 0.0).map(of_state).sum()
    }

    /// The insertions and the deletions between a match and the next. Those at the ends of a pair do not count.
    pub fn gap_totals(&self, shares: &[f64]) -> Option<[GapTotals; 2]> {
        let first = self.machine.matches().end;
        let size = self.machine.states() - first;
        // A flank may go on for ever, since the ancestor's end is what stops it.
        let step = |(from, to)| {
            self.machine.transition(first + from, first + to) * self.reads[first + to] * (1.0 - 1e-12)
        };
        let steps = Array2::from_shape_fn((size, size), step);
        let visits_from = linalg::inverse(&(Array2::eye(size) - &steps))?;
        let to_match = |from| {
            self.machine
                .matches()
                .map(|to| self.machine.transition(first + from, to) * self.reads[to])
                .sum::<f64>()
        };
        let closes = visits_from.dot(&Array1::from_shape_fn(size, to_match));
        let opens = Array1::from_iter(self.step(shares, first..first + size).into_iter().skip(first));
        let visits = opens.dot(&visits_from);
        let total = self.next_match(shares) + opens.dot(&closes);
        Some([self.machine.inserts(), self.machine.deletes()].map(|kind| {
            let kind = kind.start - first..kind.end - first;
            let mut totals = GapTotals::default();
            for state in kind.clone() {
                let others = (0..size).filter(|other| !kind.contains(other));
                let entries =
                    opens[state] + others.map(|other| visits[other] * steps[[other, state]]).sum::<f64>();
                totals.runs += entries * closes[state] / total;
                totals.residues += visits[state] * closes[state] / total;
            }
            totals
        }))
    }

    /// The probability that a match comes next.
    pub fn next_match(&self, from: &[f64]) -> f64 {
        self.step(from, self.machine.matches()).iter().sum()
    }

    /// The probability that one insertion and one deletion, in either order, are all that stands between two matches.
    pub fn swap(&self, shares: &[f64]) -> f64 {
        let (deletes, inserts) = (self.machine.deletes(), self.machine.inserts());
        let through = |[first, second]: [&Range<usize>; 2]| {
            self.next_match(&self.step(&self.step(shares, first.clone()), second.clone()))
        };
        through([&deletes, &inserts]) + through([&inserts, &deletes])
    }

    /// The gaps that go from a match, through `states` alone, to a match.
    pub fn gaps(&self, shares: &[f64], states: Range<usize>) -> Gaps {
        let (mut current, mut mass, mut length) = (shares.to_vec(), 0.0, 0.0);
        for k in 1..=LONGEST_GAP {
            current = self.step(&current, states.clone());
            let closing = self.next_match(&current);
            (mass, length) = (mass + closing, length + closing * k as f64);
            if current.iter().sum::<f64>() < 1e-15 {
                break;
            }
        }
        Gaps { probability: mass, extend: if mass > 0.0 { (1.0 - mass / length).max(0.0) } else { 0.0 } }
    }
}
