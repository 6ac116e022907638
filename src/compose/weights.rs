//! The weights of a composition, and its counts taken back to the branches.

use ndarray::Array2;

use super::BranchWeights;
use super::composition::{Composition, Factor, WaveNode};
use crate::machine::{END, MachineCounts};
use crate::model::Compiled;

pub(crate) struct RootWeights {
    /// For extending, for stopping, and for each of the machine's residues.
    weights: Vec<f64>,
    /// The residues in each class of site.
    pub letters: usize,
}

impl RootWeights {
    pub fn new(extend: f64, frequencies: &[f64]) -> Self {
        Self { weights: [&[extend, 1.0 - extend], frequencies].concat(), letters: frequencies.len() }
    }

    pub fn extend(&self) -> f64 {
        self.weights[0]
    }

    /// The weights of extending and of stopping.
    pub fn of_length(&self) -> &[f64] {
        &self.weights[..2]
    }

    pub fn frequencies(&self) -> &[f64] {
        &self.weights[2..]
    }

    /// From the weights of a model that was compiled for the joint likelihood.
    pub fn joint(model: &Compiled, weights: &[f64]) -> Self {
        let letters = model.alphabet.size();
        let (of_length, by_letter) = weights[model.slots - 2 - letters..].split_at(2);
        Self { weights: [of_length, &model.with_site_classes(by_letter, weights)].concat(), letters }
    }

    /// For a root sequence that is given, and so costs nothing.
    pub fn given(residues: usize) -> Self {
        Self { weights: vec![1.0; 2 + residues], letters: residues }
    }
}

pub(crate) struct WeightedComposition<'a> {
    pub composition: &'a Composition,
    pub root: &'a RootWeights,
    /// For each node but the root.
    pub branches: Vec<&'a BranchWeights>,
}

impl WeightedComposition<'_> {
    pub fn residues(&self) -> usize {
        self.root.frequencies().len()
    }

    pub fn emission(&self, reached: &WaveNode) -> &[f64] {
        match reached.node {
            0 => self.root.frequencies(),
            node => self.branches[node - 1].emission(reached.state),
        }
    }

    /// The product of the branch transitions along an edge.
    pub(super) fn transition(&self, edge: usize) -> f64 {
        let weight = |&Factor { node, from, to }: &Factor| match (node as usize, usize::from(to)) {
            (0, to) => self.root.weights[usize::from(to == END)],
            (node, to) => self.branches[node - 1].elimination.effective()[[from.into(), to]],
        };
        self.composition.factors(edge).iter().map(weight).product()
    }

    pub fn zero_counts(&self) -> CompositionCounts {
        let branches = self.branches.iter().map(|branch| MachineCounts {
            transitions: Array2::zeros(branch.elimination.effective().raw_dim()),
            emissions: branch.machine.states.iter().map(|state| vec![0.0; state.emission.len()]).collect(),
        });
        CompositionCounts { root: vec![0.0; self.root.weights.len()], branches: branches.collect() }
    }
}

/// The expected uses of the root's weights, and of each branch's between the states of its transducer.
pub(crate) struct CompositionCounts {
    root: Vec<f64>,
    pub(super) branches: Vec<MachineCounts>,
}

impl CompositionCounts {
    pub(super) fn transition(&mut self, &Factor { node, from, to }: &Factor) -> &mut f64 {
        match (node as usize, usize::from(to)) {
            (0, to) => &mut self.root[usize::from(to == END)],
            (node, to) => &mut self.branches[node - 1].transitions[[from.into(), to]],
        }
    }

    pub(super) fn emission(&mut self, reached: &WaveNode) -> &mut [f64] {
        match reached.node {
            0 => &mut self.root[2..],
            node => &mut self.branches[node - 1].emissions[reached.state],
        }
    }

    /// For each node but the root, laid out as the model's weights. The root's go with the first.
    pub fn by_branch(self, model: &Compiled, machine: &WeightedComposition<'_>) -> Vec<Vec<f64>> {
        let restored = self.branches.into_iter().zip(&machine.branches).map(|(counts, branch)| {
            let transitions = branch.elimination.restore_counts(&counts.transitions);
            model.counts_by_slot(&MachineCounts { transitions, ..counts })
        });
        let mut restored: Vec<Vec<f64>> = restored.collect();
        model.add_root_counts(&self.root, &mut restored[0]);
        restored
    }
}
