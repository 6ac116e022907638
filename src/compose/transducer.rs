//! One branch's machine in the form that the product needs: no null states but START, END and those that wait.

use crate::Result;
use crate::machine::{END, Elimination, Machine, MachineCounts};
use crate::model::Compiled;
use crate::model::format::State;
use crate::seq::Column;

/// Which residues a state can read, one bit each.
pub(super) type Residues = u128;

#[derive(Debug, Clone)]
pub(super) struct TransducerState {
    /// Its number in the model's machine.
    pub state: usize,
    pub waits: bool,
    pub column: Option<Column>,
    pub reads: Residues,
    /// The stations that it leads to.
    pub next: Vec<usize>,
}

impl TransducerState {
    pub fn outputs(&self) -> bool {
        matches!(self.column, Some(Column::Match | Column::Insert))
    }

    pub fn ends(&self) -> bool {
        self.next.contains(&END)
    }
}

/// Which transitions there are. START and END keep their numbers.
#[derive(Debug, Clone)]
pub(crate) struct Transducer {
    pub(super) stations: Vec<TransducerState>,
    /// The size of the alphabet.
    pub(super) residues: u32,
}

/// The same, with numbers.
#[derive(Debug, Clone)]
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
        let station = |(from, &state): (usize, &usize)| {
            let barred =
                model.topology.copies[state].reads.iter().flatten().enumerate().filter(|(_, reads)| !**reads);
            TransducerState {
                state,
                waits: model.written_state(state) == Some(&State::Wait),
                column: weights.machine.states[state].column,
                reads: barred.fold(Residues::MAX, |reads, (residue, _)| reads & !(1 << residue)),
                next: (0..kept.len()).filter(|&to| effective[[from, to]] > 0.0).collect(),
            }
        };
        Self {
            stations: kept.iter().enumerate().map(station).collect(),
            residues: model.alphabet.size() as u32,
        }
    }
}

impl BranchWeights {
    /// From the model's weights at the branch's length.
    pub fn new(model: &Compiled, weights: &[f64]) -> Result<Self> {
        let machine = model.machine(weights);
        let is_kept = |state: &usize| model.written_state(*state) != Some(&State::Silent);
        let kept: Vec<usize> = (0..machine.states.len()).filter(is_kept).collect();
        let elimination = Elimination::new(&machine.transitions, &kept);
        Ok(Self {
            elimination: elimination.map_err(|error| model.source.at(&["transitions"], error))?,
            machine,
        })
    }

    /// A state's weight for each residue, by its number in the model's machine.
    pub fn emission(&self, state: usize) -> &[f64] {
        &self.machine.states[state].emission
    }

    /// No counts yet, with the transitions as between stations.
    pub(super) fn zero_counts(&self) -> MachineCounts {
        MachineCounts {
            transitions: ndarray::Array2::zeros(self.elimination.effective().raw_dim()),
            emissions: self.machine.states.iter().map(|state| vec![0.0; state.emission.len()]).collect(),
        }
    }
}
