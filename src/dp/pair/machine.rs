//! A machine made ready for pairs: null states eliminated, and emissions extended to ambiguity codes.

use std::ops::Range;

use ndarray::Array2;

use super::graph::Graph;
use crate::Result;
use crate::machine::{END, Elimination, Machine, MachineCounts, START};
use crate::random::Random;
use crate::seq::{Codes, Column, Side};

/// The number of the first match state.
pub(super) const MATCH: usize = 0;

/// The emitting states of a machine, numbered matches first, then deletes, then inserts.
#[derive(Debug, Clone)]
pub(crate) struct PairMachine {
    machine: Machine,
    elimination: Elimination,
    pub(super) graph: Graph,
    /// The numbers of match, delete and insert states.
    sizes: [usize; 3],
    codes: usize,
    /// For each state, a weight for each code; `[ancestor][descendant]` for a match.
    emissions: Vec<Vec<f64>>,
}

/// Expected uses of the effective transitions and of the emissions by code.
#[derive(Debug, Clone)]
pub(crate) struct PairCounts {
    pub transitions: Array2<f64>,
    pub emissions: Vec<Vec<f64>>,
}

impl PairCounts {
    pub fn add(&mut self, other: &Self) {
        self.transitions += &other.transitions;
        for (totals, counts) in self.emissions.iter_mut().zip(&other.emissions) {
            totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
        }
    }
}

impl PairMachine {
    pub fn new(machine: Machine, codes: &Codes) -> Result<Self> {
        let states = || 0..machine.states.len();
        let groups: [Vec<_>; 3] = [Column::Match, Column::Delete, Column::Insert]
            .map(|column| states().filter(|&state| machine.states[state].column == Some(column)).collect());
        let mut kept = groups.concat();
        kept.extend([START, END]);
        let elimination = Elimination::new(&machine.transitions, &kept)?;
        let sizes = groups.map(|group| group.len());
        let graph = Graph::new(elimination.effective(), sizes[0] + sizes[1]);
        let mut pair = Self { machine, elimination, graph, sizes, codes: codes.len(), emissions: Vec::new() };
        pair.emissions = (0..pair.states()).map(|state| pair.emission_by_code(state, codes)).collect();
        Ok(pair)
    }

    fn emission_by_code(&self, state: usize, codes: &Codes) -> Vec<f64> {
        let column = self.column(state);
        let by_residue = &self.machine.states[self.original(state)].emission;
        let mut by_code = vec![0.0; self.codes * if column == Column::Match { self.codes } else { 1 }];
        if column != Column::Match {
            let add = |code: usize, residue: usize, share: f64| by_code[code] += share * by_residue[residue];
            for_each_reading(column, codes, |_| true, add);
            return by_code;
        }
        // The same for a table, one side at a time: first the descendant's codes, and then the ancestor's.
        let (residues, plain) = (codes.residues(), codes.plain());
        for (reading, weights) in by_residue.chunks(codes.readings(Side::Descendant).len()).enumerate() {
            let row = &mut by_code[codes.code_of_reading(reading) * self.codes..][..self.codes];
            row[..residues].copy_from_slice(&weights[..residues]);
            row[plain..][..weights.len() - residues].copy_from_slice(&weights[residues..]);
            (residues..plain)
                .for_each(|code| row[code] = codes.members(code).iter().map(|&at| weights[at]).sum());
        }
        let (known, ambiguous) = by_code[..plain * self.codes].split_at_mut(residues * self.codes);
        for (row, members) in
            ambiguous.chunks_mut(self.codes).zip((residues..).map(|code| codes.members(code)))
        {
            for weights in members.iter().map(|&residue| &known[residue * self.codes..]) {
                row.iter_mut().zip(weights).for_each(|(mean, weight)| *mean += weight / members.len() as f64);
            }
        }
        by_code
    }

    /// Multiplies the emissions of each match state by a factor for each residue of the ancestor.
    pub fn weigh_ancestors(&mut self, factors: &[Vec<f64>]) {
        for (table, factors) in self.emissions.iter_mut().zip(factors) {
            for (row, factor) in table.chunks_mut(self.codes).zip(factors) {
                row.iter_mut().for_each(|weight| *weight *= factor);
            }
        }
    }

    /// The number of emitting states.
    pub fn states(&self) -> usize {
        self.sizes.iter().sum()
    }

    pub fn matches(&self) -> Range<usize> {
        0..self.sizes[0]
    }

    pub fn deletes(&self) -> Range<usize> {
        self.sizes[0]..self.sizes[0] + self.sizes[1]
    }

    pub fn inserts(&self) -> Range<usize> {
        self.sizes[0] + self.sizes[1]..self.states()
    }

    pub fn start(&self) -> usize {
        self.states()
    }

    pub fn end(&self) -> usize {
        self.states() + 1
    }

    /// The number of codes, ambiguous ones included.
    pub fn codes(&self) -> usize {
        self.codes
    }

    pub fn column(&self, state: usize) -> Column {
        match state {
            _ if self.matches().contains(&state) => Column::Match,
            _ if self.deletes().contains(&state) => Column::Delete,
            _ => Column::Insert,
        }
    }

    /// The effective transition between emitting states, [`Self::start`] and [`Self::end`].
    pub fn transition(&self, from: usize, to: usize) -> f64 {
        self.elimination.effective()[[from, to]]
    }

    /// A state's weights by code; `[ancestor][descendant]` for a match.
    pub fn emission(&self, state: usize) -> &[f64] {
        &self.emissions[state]
    }

    /// The state's number in the machine that this one was made from.
    pub fn original(&self, state: usize) -> usize {
        self.elimination.kept()[state]
    }

    pub fn zero_counts(&self) -> PairCounts {
        PairCounts {
            transitions: Array2::zeros(self.elimination.effective().raw_dim()),
            emissions: self.emissions.iter().map(|table| vec![0.0; table.len()]).collect(),
        }
    }

    /// Counts for the original machine: null transitions restored, and ambiguity codes shared out.
    pub fn restore_counts(&self, counts: &PairCounts, codes: &Codes) -> MachineCounts {
        let mut emissions: Vec<_> =
            self.machine.states.iter().map(|state| vec![0.0; state.emission.len()]).collect();
        for state in 0..self.states() {
            let by_residue = &self.machine.states[self.original(state)].emission;
            let (restored, by_code) = (&mut emissions[self.original(state)], &self.emissions[state]);
            let counts = &counts.emissions[state];
            let is_used = |code: usize| counts[code] != 0.0 && by_code[code] > 0.0;
            for_each_reading(self.column(state), codes, is_used, |code, residue, share| {
                restored[residue] += counts[code] * (share * by_residue[residue] / by_code[code]);
            });
        }
        MachineCounts { transitions: self.elimination.restore_counts(&counts.transitions), emissions }
    }

    /// A path of emitting states as states of the original machine, START and END left out. The null
    /// states between them are drawn with `random`, or are the most probable ones without it.
    pub fn restore_path(&self, path: &[usize], mut random: Option<&mut Random>) -> Vec<usize> {
        let mut restored = Vec::with_capacity(2 * path.len() + 1);
        let mut from = self.start();
        for &to in path.iter().chain(&[self.end()]) {
            restored.extend(match &mut random {
                Some(random) => self.elimination.sample_null_path(from, to, random),
                None => self.elimination.best_null_path(from, to),
            });
            restored.push(self.original(to));
            from = to;
        }
        restored.pop();
        restored
    }
}

/// Visits each pair of an entry by code that is `wanted` and an entry by residue that it can stand for, with
/// the share of that reading.
///
/// The likelihood is conditional on the ancestor, so its ambiguous residues are averaged over, and the
/// descendant's are summed over.
fn for_each_reading(
    column: Column,
    codes: &Codes,
    wanted: impl Fn(usize) -> bool,
    mut visit: impl FnMut(usize, usize, f64),
) {
    let (side, width) = (
        if column == Column::Insert { Side::Descendant } else { Side::Ancestor },
        codes.readings(Side::Descendant).len(),
    );
    let count = codes.len();
    for code in 0..count {
        let residues = codes.readings_of(side, code);
        let share = if column == Column::Insert { 1.0 } else { 1.0 / residues.len() as f64 };
        if column == Column::Match {
            for output in (0..count).filter(|output| wanted(code * count + output)) {
                for &residue in residues {
                    for &written in codes.readings_of(Side::Descendant, output) {
                        visit(code * count + output, residue * width + written, share);
                    }
                }
            }
        } else if wanted(code) {
            residues.iter().for_each(|&residue| visit(code, residue, share));
        }
    }
}
