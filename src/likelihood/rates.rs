//! What a Branch model does to a sequence, in terms that do not depend on how it is written: its substitutions, and the
//! number and the lengths of its gaps.

use crate::dp::{GapTotals, PairMachine, StateChain};
use crate::model::Evaluator;

/// On a branch with so many substitutions for each site, no two events meet.
const INSTANT: f64 = 1e-5;

/// The events on one branch, for each residue that survives it.
#[derive(Clone, Copy)]
pub(crate) struct EventRates {
    pub substitutions: f64,
    pub insertions: GapTotals,
    pub deletions: GapTotals,
}

/// The probability that a match changes its residue, and the gaps that follow it.
fn on_branch(evaluator: &Evaluator<'_>, time: f64) -> Option<(f64, [GapTotals; 2])> {
    let model = evaluator.model;
    let machine = PairMachine::new(model.machine(&evaluator.weights(time).ok()?), &model.codes).ok()?;
    let frequencies = &evaluator.frequencies()[..model.codes.residues()];
    let chain = StateChain::new(&machine, frequencies);
    let shares = chain.match_shares();
    Some((chain.changed(&shares, frequencies), chain.gap_totals(&shares)?))
}

impl EventRates {
    /// A branch length at which the model's rates show as they are.
    pub fn instant(evaluator: &Evaluator<'_>) -> f64 {
        INSTANT / evaluator.substitution_rate(None).unwrap_or(1.0)
    }

    /// Whether gaps open in proportion to time, as they do in a model of rates. A free row holds only near the times that
    /// it was trained at.
    pub fn are_proportional(evaluator: &Evaluator<'_>) -> bool {
        let runs = |time| on_branch(evaluator, time).map(|(_, gaps)| gaps[0].runs + gaps[1].runs);
        let instant = Self::instant(evaluator);
        let both = runs(instant).zip(runs(10.0 * instant));
        !evaluator.model.has_curves()
            && both.is_some_and(|(short, long)| (10.0 * short - long).abs() <= 0.01 * long)
    }

    /// For a model that is compiled for pairs.
    pub fn new(evaluator: &Evaluator<'_>, time: f64) -> Option<Self> {
        let (changed, [insertions, deletions]) = on_branch(evaluator, time)?;
        let substitutions = match substitutions_per_unit(evaluator) {
            Some(rate) => rate * time,
            None => {
                // A table has no rate, so the changes that it hides are counted as for F81.
                let unrelated = 1.0 - evaluator.frequencies().iter().map(|share| share * share).sum::<f64>();
                -unrelated * (-changed / unrelated).ln_1p()
            }
        };
        Some(Self { substitutions, insertions, deletions })
    }
}

/// The substitutions for each site in a unit of time, if they have a rate. The model must be compiled for pairs.
pub(crate) fn substitutions_per_unit(evaluator: &Evaluator<'_>) -> Option<f64> {
    let rate = evaluator.substitution_rate(None)?;
    if evaluator.model.match_states() == 1 && evaluator.processes().len() == 1 {
        return Some(rate);
    }
    // The states count as often as they are used, which free rows may show only at a usual time.
    let model = evaluator.model;
    let machine = |time| PairMachine::new(model.machine(&evaluator.weights(time).ok()?), &model.codes).ok();
    let frequencies = &evaluator.frequencies()[..model.codes.residues()];
    let instant = EventRates::instant(evaluator);
    let usual = model.file.knots.get(model.file.knots.len() / 2).map_or(instant, |&knot| knot);
    let shares = StateChain::new(&machine(usual)?, frequencies).match_shares();
    Some(StateChain::new(&machine(instant)?, frequencies).changed(&shares, frequencies) / instant)
}
