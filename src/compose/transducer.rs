//! A branch's machine, ready to compose: its only null states are START, END and the wait states.

use crate::Result;
use crate::machine::{Elimination, Machine};
use crate::model::Compiled;
use crate::model::format::State;
use crate::seq::Column;

/// A set of residues, with one bit for each.
pub(super) type ResidueSet = u128;

#[derive(Clone)]
pub(super) struct TransducerState {
    /// Its number in the model's machine.
    pub state: usize,
    pub waits: bool,
    pub column: Option<Column>,
    pub reads: ResidueSet,
    /// The transducer states that it leads to.
    pub next: Vec<usize>,
}

impl TransducerState {
    pub fn outputs(&self) -> bool {
        matches!(self.column, Some(Column::Match | Column::Insert))
    }
}

/// The states and transitions of a branch, without weights. START and END keep their numbers.
#[derive(Clone)]
pub(crate) struct Transducer {
    pub(super) states: Vec<TransducerState>,
    /// The size of the alphabet.
    pub(super) residues: u32,
}

/// The weights of a branch, with its silent states eliminated.
pub(crate) struct BranchWeights {
    pub(super) machine: Machine,
    pub(super) elimination: Elimination,
}

impl Transducer {
    /// With every transition that the model writes.
    pub fn of_model(model: &Compiled) -> Result<Self> {
        // Weights this small make every silent cycle converge.
        let weights = vec![0.5 / model.topology.copies.len() as f64; model.slots];
        Ok(Self::of_weights(model, &BranchWeights::new(model, &weights)?))
    }

    /// With only the transitions that have any weight.
    pub fn of_weights(model: &Compiled, weights: &BranchWeights) -> Self {
        let (kept, effective) = (weights.elimination.kept(), weights.elimination.effective());
        let describe = |(from, &state): (usize, &usize)| {
            let reads = model.topology.copies[state].reads.iter().flatten().enumerate();
            let barred = reads.filter(|(_, reads)| !**reads);
            TransducerState {
                state,
                waits: model.written_state(state) == Some(&State::Wait),
                column: weights.machine.states[state].column,
                reads: barred.fold(ResidueSet::MAX, |reads, (residue, _)| reads & !(1 << residue)),
                next: (0..kept.len()).filter(|&to| effective[[from, to]] > 0.0).collect(),
            }
        };
        let states = kept.iter().enumerate().map(describe).collect();
        Self { states, residues: model.alphabet.size() as u32 }
    }
}

impl BranchWeights {
    /// From the model's weights at the branch's length.
    pub fn new(model: &Compiled, weights: &[f64]) -> Result<Self> {
        let machine = model.machine(weights);
        let is_kept = |state: &usize| model.written_state(*state) != Some(&State::Silent);
        let kept: Vec<usize> = (0..machine.states.len()).filter(is_kept).collect();
        let elimination = Elimination::new(&machine.transitions, &kept);
        let elimination = elimination.map_err(|error| model.source.at(&["transitions"], error))?;
        Ok(Self { machine, elimination })
    }

    /// Each transition between the states that are left, as (from, to, weight) with their numbers in the model's machine.
    pub fn transitions(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let kept = self.elimination.kept();
        self.elimination
            .effective()
            .indexed_iter()
            .map(|((from, to), &weight)| (kept[from], kept[to], weight))
    }

    /// A state's weight for each residue, by its number in the model's machine.
    pub fn emission(&self, state: usize) -> &[f64] {
        &self.machine.states[state].emission
    }
}
