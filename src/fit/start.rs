//! Moves starting rates that are far off the scale of the data's times.
//!
//! With times in years or generations, a rate of 1 saturates every branch. The likelihood is then flat, and
//! no optimiser would leave the start.

use std::collections::BTreeSet;

use super::problem::trainable_rates;
use crate::Result;
use crate::counts::TimeSource;
use crate::likelihood::{EStep, Group, TimeSearch};
use crate::model::Evaluator;

/// The substitutions for each site on a typical branch, between which the start is left alone.
const ORDINARY: std::ops::Range<f64> = 1e-3..2.5;

/// The records that the candidates are tried on.
const TRIED: usize = 200;

/// The values with every trainable rate slowed, if the model saturates a branch of this `typical` length, that
/// would mend it, and the model was not trained at such lengths. It is for when no likelihood can be tried.
pub(super) fn slowed_rates(evaluator: &Evaluator<'_>, typical: f64) -> Option<Vec<f64>> {
    let model = evaluator.model;
    let saturates = |evaluator: &Evaluator<'_>| {
        typical * evaluator.substitution_rate(None).unwrap_or(0.0) >= ORDINARY.end
    };
    let is_used_to_it = model
        .file
        .training
        .as_ref()
        .and_then(|record| record.times)
        .is_some_and(|(_, longest)| typical <= longest);
    let mut values = model.values.clone();
    trainable_rates(model)
        .into_iter()
        .for_each(|(index, _)| values[index] *= TimeSearch::new(evaluator).typical / typical);
    let is_mended = model.at(&values).is_ok_and(|slowed| !saturates(&slowed));
    (saturates(evaluator) && is_mended && !is_used_to_it).then_some(values)
}

/// Values that fit better than the model's own, if its own are out of scale and there are any.
pub(super) fn rescaled_rates(work: &dyn EStep, evaluator: &Evaluator<'_>) -> Option<Vec<f64>> {
    let (model, layout) = (work.model(), work.layout());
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
    let factor = TimeSearch::new(evaluator).typical / typical;
    let scaled = |all: bool| {
        let mut values = model.values.clone();
        for (index, in_substitution) in trainable_rates(model) {
            values[index] *= if all || in_substitution { factor } else { 1.0 };
        }
        values
    };

    let records: BTreeSet<usize> = groups.iter().flat_map(|group| group.records.iter().copied()).collect();
    let end = records.into_iter().nth(TRIED).unwrap_or(usize::MAX);
    groups.iter_mut().for_each(|group| group.records.retain(|&record| record < end));
    groups.retain(|group| !group.records.is_empty());
    let times: Vec<f64> = groups.iter().map(|group| group.time).collect();
    let fit = |values: &[f64]| -> Result<f64> {
        Ok(work.expect(&model.at(values)?, &groups, &times)?.log_likelihood)
    };
    let candidates = [scaled(false), scaled(true)];
    let best = candidates
        .into_iter()
        .filter_map(|values| Some((fit(&values).ok()?, values)))
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    // A start that is truly saturated scores about as well as any, so the new one must be clearly better.
    (best.0 > fit(&model.values).unwrap_or(f64::NEG_INFINITY) + 1.0).then_some(best.1)
}
