//! Song's condition for an Evolutionary HMM, with its verdict in words.

use rand::RngExt;
use serde::Serialize;

use super::{Composition, Pruning, Symbols};
use crate::dp::{Symbol, Verdict, song_condition};
use crate::machine::{END, EliminatedMachine, START, TapeSet, tapes_of};
use crate::model::Compiled;
use crate::random::stream;
use crate::significant;
use crate::tree::Tree;

/// The random mixtures of residues that each tape is tried with.
const TRIALS: usize = 2;

/// The test takes 3 to the number of tapes steps for each state, and is not begun beyond this many.
const MOST_STEPS: f64 = 3e9;

/// Whether likelihoods can be computed by Song's recursion with one state.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Reducibility {
    /// `None` if the machine is too large to test.
    pub holds: Option<bool>,
    /// A sentence that says why.
    pub reason: String,
}

impl Composition {
    /// Each branch's state, in preorder.
    pub fn state_name(&self, model: &Compiled, state: usize) -> String {
        match state {
            START => "START".to_owned(),
            END => "END".to_owned(),
            _ => self.branch_states(state).map(|own| model.state_name(own)).collect::<Vec<_>>().join(" "),
        }
    }

    /// The names of the nodes on these tapes.
    pub fn tape_names(&self, tree: &Tree, pattern: TapeSet) -> Vec<String> {
        let node =
            |tape| self.subtree.nodes.iter().find(|joint| joint.tape == Some(tape)).map(|joint| joint.node);
        tapes_of(pattern).filter_map(node).map(|node| tree.label(node)).collect()
    }
}

impl Reducibility {
    /// `machine` must have the weights of `emissions`.
    pub(crate) fn test(
        model: &Compiled,
        tree: &Tree,
        emissions: &Pruning<'_>,
        machine: &EliminatedMachine<'_>,
    ) -> Self {
        let (weighted, composition) = (emissions.machine, emissions.machine.composition);
        let (tapes, random) = (composition.subtree.tapes(), &mut stream(0, 0));
        let mixtures =
            |_| (0..TRIALS * weighted.residues()).map(|_| random.random::<f64>().powi(3)).collect();
        let mixtures: Vec<Symbols> = (0..tapes).map(mixtures).collect();
        let trials: Vec<Vec<Symbol>> = (0..TRIALS).map(|trial| vec![trial as Symbol; tapes]).collect();
        // A machine that fails does so on its first few tapes, however many it has.
        let affordable = (MOST_STEPS / machine.cell_graph().slots() as f64).log(3.0).max(1.0) as usize;
        let mixed = Pruning::new(weighted, mixtures.iter().collect());
        let (holds, reason) = match song_condition(machine, &mixed, &trials, tapes.min(affordable)) {
            Verdict::Holds if affordable < tapes => {
                (None, "the machine is too large to test Song's condition on".to_owned())
            }
            Verdict::Holds => (Some(true), "Song's condition holds, so one state is enough".to_owned()),
            Verdict::NeverEmpty => (
                Some(false),
                "the machine cannot write empty sequences, which Song's coefficients need".to_owned(),
            ),
            Verdict::Fails { state, pattern, share } => {
                let reason = format!(
                    "Song's condition fails: for a column of {}, the coefficient after the state `{}` is not the one after START (off by {} of its terms)",
                    composition.tape_names(tree, pattern).join(", "),
                    composition.state_name(model, state),
                    significant(share, 2)
                );
                (Some(false), reason)
            }
        };
        Self { holds, reason }
    }
}
