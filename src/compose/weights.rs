//! A product with numbers, and its counts taken back to the branches.

use super::build::{Factor, Part};
use super::felsenstein::Sweep;
use super::{BranchWeights, Composition, Pruning};
use crate::dp::{ColumnCounts, Symbol};
use crate::machine::{END, MachineCounts};
use crate::model::Compiled;

/// The root's weights as a model lays them out: going on, stopping, and each residue.
#[derive(Debug, Clone)]
pub(crate) struct RootWeights(Vec<f64>);

impl RootWeights {
    pub fn new(extend: f64, frequencies: &[f64]) -> Self {
        Self([&[extend, 1.0 - extend], frequencies].concat())
    }

    pub fn extend(&self) -> f64 {
        self.0[0]
    }

    pub fn frequencies(&self) -> &[f64] {
        &self.0[2..]
    }

    /// From the weights of a model that was compiled for the joint likelihood.
    pub fn joint(model: &Compiled, weights: &[f64]) -> Self {
        Self(weights[model.slots - 2 - model.alphabet.size()..].to_vec())
    }

    /// For a root sequence that is given, and so costs nothing.
    pub fn given(residues: usize) -> Self {
        Self(vec![1.0; 2 + residues])
    }

    fn index(factor: &Factor) -> usize {
        usize::from(usize::from(factor.to) == END)
    }
}

pub(crate) struct WeightedComposition<'a> {
    pub composition: &'a Composition,
    pub root: &'a RootWeights,
    /// For each joint but the root.
    pub branches: Vec<&'a BranchWeights>,
}

/// Expected uses of the root's weights, and of each branch's between its stations.
pub(crate) struct CompositionCounts {
    root: Vec<f64>,
    branches: Vec<MachineCounts>,
}

impl WeightedComposition<'_> {
    pub fn residues(&self) -> usize {
        self.root.frequencies().len()
    }

    pub(super) fn branch(&self, joint: usize) -> &BranchWeights {
        self.branches[joint - 1]
    }

    pub fn emission(&self, part: &Part) -> &[f64] {
        if part.joint == 0 { self.root.frequencies() } else { self.branch(part.joint).emission(part.state) }
    }

    fn factor(&self, factor: &Factor) -> f64 {
        match factor.joint as usize {
            0 => self.root.0[RootWeights::index(factor)],
            joint => self.branch(joint).elimination.effective()[[factor.from, factor.to].map(usize::from)],
        }
    }

    pub fn zero_counts(&self) -> CompositionCounts {
        let branches = self.branches.iter().map(|branch| branch.zero_counts()).collect();
        CompositionCounts { root: vec![0.0; self.root.0.len()], branches }
    }
}

impl Pruning<'_> {
    /// Whether a state's wave reaches no tape, which leaves the state silent.
    fn is_hidden(&self, state: usize) -> bool {
        let composition = self.machine.composition;
        composition.graph.tape_sets[state] == 0 && !composition.wave(state).is_empty()
    }

    /// The weights of the network's edges. An edge into a hidden state includes that state's emission.
    pub fn edge_weights(&self) -> Vec<f64> {
        let (composition, mut sweep) = (self.machine.composition, Sweep::default());
        let of_state = |state| {
            if self.is_hidden(state) { self.sweep_up(composition.wave(state), &[], &mut sweep) } else { 1.0 }
        };
        let emitted: Vec<f64> = (0..composition.graph.tape_sets.len()).map(of_state).collect();
        let weight = |(edge, &(_, to)): (usize, &(u32, u32))| {
            emitted[to as usize]
                * composition.factors(edge).iter().map(|factor| self.machine.factor(factor)).product::<f64>()
        };
        composition.graph.edges.iter().enumerate().map(weight).collect()
    }

    fn add_wave(&self, state: usize, symbols: &[Symbol], uses: f64, counts: &mut CompositionCounts) {
        let wave = self.machine.composition.wave(state);
        self.sweep_down((wave, symbols, uses), &mut Sweep::default(), |part, entry, count| {
            match part.joint {
                0 => counts.root[2 + entry] += count,
                joint => counts.branches[joint - 1].emissions[part.state][entry] += count,
            }
        });
    }

    /// Adds the expected uses of the network's edges, and the emissions of the hidden states that they enter.
    pub fn add_edges(&self, edges: &[f64], counts: &mut CompositionCounts) {
        let composition = self.machine.composition;
        let mut entries = vec![0.0; composition.graph.tape_sets.len()];
        for (edge, &uses) in edges.iter().enumerate().filter(|(_, uses)| **uses > 0.0) {
            let (from, to) = composition.graph.edges[edge];
            entries[to as usize] += uses;
            for factor in composition.factors(edge) {
                match factor.joint as usize {
                    0 => counts.root[RootWeights::index(factor)] += uses,
                    joint => {
                        counts.branches[joint - 1].transitions[[factor.from, factor.to].map(usize::from)] +=
                            uses
                    }
                }
            }
            // Every branch ends when the root does, with the weight 1.
            if to as usize == END {
                for (branch, station) in counts.branches.iter_mut().zip(composition.stations(from as usize)) {
                    branch.transitions[[station, END]] += uses;
                }
            }
        }
        for (state, &uses) in
            entries.iter().enumerate().filter(|&(state, &uses)| uses > 0.0 && self.is_hidden(state))
        {
            self.add_wave(state, &[], uses, counts);
        }
    }

    pub fn add_columns(&self, columns: &[ColumnCounts], counts: &mut CompositionCounts) {
        let composition = self.machine.composition;
        for ColumnCounts { symbols, counts: by_state } in columns {
            let mut by_state = by_state.clone();
            by_state.sort_by_key(|&(state, _)| composition.wave_of[state as usize]);
            for alike in by_state
                .chunk_by(|a, b| composition.wave_of[a.0 as usize] == composition.wave_of[b.0 as usize])
            {
                self.add_wave(alike[0].0 as usize, symbols, alike.iter().map(|own| own.1).sum(), counts);
            }
        }
    }
}

impl CompositionCounts {
    /// For each joint but the root, laid out as the model's weights. The root's go with the first.
    pub fn by_branch(self, model: &Compiled, machine: &WeightedComposition<'_>) -> Vec<Vec<f64>> {
        let restored = self.branches.into_iter().zip(&machine.branches).map(|(counts, branch)| {
            let transitions = branch.elimination.restore_counts(&counts.transitions);
            model.gather(&MachineCounts { transitions, ..counts })
        });
        let mut restored: Vec<Vec<f64>> = restored.collect();
        restored[0][model.slots - self.root.len()..].copy_from_slice(&self.root);
        restored
    }
}
