//! Moves starting rates that are far off the scale of the data's times.
//!
//! With times in years or generations, a rate of 1 saturates every branch. The likelihood is then flat, and
//! no optimiser would leave the start.

use std::collections::BTreeSet;

use super::objective::trainable_rates;
use crate::Result;

use crate::likelihood::{EStep, Group, TimeSearch, TimeSource, times_of};
use crate::model::Evaluator;

/// The substitutions for each site on a typical branch, between which the start is left alone.
const ORDINARY: std::ops::Range<f64> = 1e-3..2.5;

/// The records that the candidates are tried on.
const TRIED: usize = 200;

/// The values with every trainable rate slowed, if the model saturates a branch of this `typical` length and
/// slowing cures that. A model that was trained at such lengths is left alone. This needs no E-step.
pub(super) fn slowed_rates(evaluator: &Evaluator<'_>, typical: f64) -> Option<Vec<f64>> {
    let model = evaluator.model;
    let saturates = |evaluator: &Evaluator<'_>| {
        typical * evaluator.substitution_rate(None).unwrap_or(0.0) >= ORDINARY.end
    };
    let trained_range = model.file.training.as_ref().and_then(|record| record.times);
    let was_trained_here = trained_range.is_some_and(|(_, longest)| typical <= longest);
    let values = scaled_rates(evaluator, typical, true);
    let is_mended = model.at(&values).is_ok_and(|slowed| !saturates(&slowed));
    (saturates(evaluator) && is_mended && !was_trained_here).then_some(values)
}

/// The values with the rates of substitution, or else `all` trainable rates, scaled to suit a `typical` length.
fn scaled_rates(evaluator: &Evaluator<'_>, typical: f64, all: bool) -> Vec<f64> {
    let mut values = evaluator.model.values.clone();
    for (index, in_substitution) in trainable_rates(evaluator.model) {
        values[index] *=
            if all || in_substitution { TimeSearch::new(evaluator).typical / typical } else { 1.0 };
    }
    values
}

/// Values that fit better than the model's, if its rates are out of scale and there are any.
pub(super) fn rescaled_rates(e_step: &dyn EStep, evaluator: &Evaluator<'_>) -> Option<Vec<f64>> {
    let (model, layout) = (e_step.model(), e_step.layout());
    let is_timed = |coupled: &&[Group]| coupled.iter().all(|group| group.source == TimeSource::Given);
    let mut groups: Vec<Group> =
        layout.chunk_by(Group::is_coupled_to).filter(is_timed).flatten().cloned().collect();
    let each_use = groups.iter().flat_map(|group| group.records.iter().map(|_| group.time));
    let mut times: Vec<f64> = each_use.filter(|&time| time > 0.0).collect();
    times.sort_by(f64::total_cmp);
    let typical = *times.get(times.len() / 2)?;
    if ORDINARY.contains(&(typical * evaluator.substitution_rate(None).unwrap_or(1.0))) {
        return None;
    }

    let records: BTreeSet<usize> = groups.iter().flat_map(|group| group.records.iter().copied()).collect();
    let end = records.into_iter().nth(TRIED).unwrap_or(usize::MAX);
    groups.iter_mut().for_each(|group| group.records.retain(|&record| record < end));
    groups.retain(|group| !group.records.is_empty());
    let times = times_of(&groups);
    let fit = |values: &[f64]| -> Result<f64> {
        Ok(e_step.expect(&model.at(values)?, &groups, &times)?.log_likelihood)
    };
    let candidates = [false, true].map(|all| scaled_rates(evaluator, typical, all));
    let scored = candidates.into_iter().filter_map(|values| Some((fit(&values).ok()?, values)));
    let best = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    // A start that is truly saturated scores about as well as any, so the new one must be clearly better.
    (best.0 > fit(&model.values).unwrap_or(f64::NEG_INFINITY) + 1.0).then_some(best.1)
}
