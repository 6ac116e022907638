//! Tests Song's condition on an Evolutionary HMM, and puts the verdict in words.

use rand::RngExt;
use serde::Serialize;

use super::{Pruning, Symbols};
use crate::dp::{Symbol, Verdict, song_condition};
use crate::machine::EliminatedMachine;
use crate::model::Compiled;
use crate::random::stream;
use crate::significant;
use crate::tree::Tree;

/// The random mixtures of residues that each tape is tried with.
const TRIALS: usize = 2;

/// The test takes 3^tapes steps for each state, and is limited to this many.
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
            Verdict::NeverEmpty => {
                let reason = "the machine cannot write empty sequences, which Song's coefficients need";
                (Some(false), reason.to_owned())
            }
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
