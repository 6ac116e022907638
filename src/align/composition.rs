//! Lets the residues of an ancestor say which match state they are in.
//!
//! A Branch model takes the ancestor as given, so only the descendant's residues favour the state whose composition suits
//! them. Two members of a family are alike in that, so the aligner gives the ancestor's the same say.

use crate::dp::{PairMachine, StateChain};

/// The steps of substitution that take any composition to a state's own, on a long branch.
const STEPS: usize = 200;

/// `[match state][residue]`: how much commoner the residue is there than in all matches. `None` if there is only one such
/// state, or if the machine already reads residues in its own way.
pub(super) fn odds_of_ancestors(machine: &PairMachine, frequencies: &[f64]) -> Option<Vec<Vec<f64>>> {
    let size = frequencies.len();
    let rows =
        |state: usize| machine.emission(state).chunks(machine.codes()).take(size).map(|row| &row[..size]);
    let reads_all = |state| rows(state).all(|row| (row.iter().sum::<f64>() - 1.0).abs() < 1e-6);
    (machine.matches().len() > 1 && machine.matches().all(reads_all)).then_some(())?;
    let equilibrium = |state: usize| {
        (0..STEPS).fold(frequencies.to_vec(), |now, _| {
            (0..size).map(|to| rows(state).zip(&now).map(|(row, share)| share * row[to]).sum()).collect()
        })
    };
    let (all, shares) = (
        Vec::from_iter(machine.matches().map(equilibrium)),
        StateChain::new(machine, frequencies).match_shares(),
    );
    let mean = |residue: usize| all.iter().zip(&shares).map(|(own, share)| own[residue] * share).sum::<f64>();
    let odds = Vec::from_iter(
        all.iter().map(|own| Vec::from_iter((0..size).map(|residue| own[residue] / mean(residue)))),
    );
    odds.iter().flatten().all(|odds| odds.is_normal()).then_some(odds)
}

#[test]
fn the_odds_are_in_proportion_to_each_states_frequencies() {
    let mut model = crate::Model::load("blocks").unwrap();
    let (loops, blocks) = ([0.1, 0.2, 0.3, 0.4], [0.4, 0.1, 0.25, 0.25]);
    model.set("pi_loop", &loops).and_then(|()| model.set("pi", &blocks)).unwrap();
    let model = model.compile(&crate::Alphabet::Dna, false).unwrap();
    let weights = model.at(&model.values).unwrap().weights(1.0).unwrap();
    let machine = PairMachine::new(model.machine(&weights), &model.codes).unwrap();
    let odds = odds_of_ancestors(&machine, &[0.25; 4]).unwrap();
    for residue in 0..4 {
        crate::testing::assert_close(
            odds[1][residue] / odds[0][residue],
            loops[residue] / blocks[residue],
            1e-9,
        );
    }
}
