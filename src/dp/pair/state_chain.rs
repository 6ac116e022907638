//! A machine with the residues summed out, for an ancestor of given frequencies: how it uses its states, and its gaps.

use std::ops::Range;

use super::machine::PairMachine;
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
