//! Keeps rates and branch lengths on one scale.
//!
//! If no length is known, halving every rate and doubling every time changes nothing. So one rate is held during
//! the fit, and the result is put in units of one substitution per site.
//!
//! If lengths are in years or generations, a starting rate of 1 saturates every branch. The likelihood is then
//! flat and no optimiser would leave the start, so the rates are first moved to the scale of the data.

use std::collections::BTreeSet;

use super::objective::{Objective, Point, is_trainable};
use crate::Result;
use crate::likelihood::{EStep, Group, TimeSearch, TimeSource, times_of};
use crate::model::format::ModelFile;
use crate::model::{Block, Compiled, Domain, Evaluator};
use crate::sort::StableSort;

/// The substitutions for each site on a typical branch, between which the start is left alone.
const ORDINARY: std::ops::Range<f64> = 1e-3..2.5;

/// The records that the candidates are tried on.
const TRIED: usize = 200;

/// With fewer substitutions for each site than this on the median branch, data are not saturated.
const LEAST_SATURATED: f64 = 1.5;

/// They are if substitutions could be this many times as fast at the cost of so many nats.
const FASTER: f64 = 20.0;
const MOST_LOSS: f64 = 3.3;

/// Whether the sequences are no more alike than unrelated ones, so that the data put no upper limit on their distance.
pub(super) fn is_saturated(objective: &Objective<'_>, best: &Point) -> Result<bool> {
    let model = objective.model;
    let mut times = best.times.clone();
    times.order_by(f64::total_cmp);
    let rate = model.at(&best.values)?.substitution_rate(None).unwrap_or(0.0);
    if times.get(times.len() / 2).is_none_or(|median| rate * median < LEAST_SATURATED) {
        return Ok(false);
    }
    let mut faster = best.clone();
    let rates = trainable_rates(model).into_iter().filter(|&(_, in_substitution)| in_substitution);
    for (index, _) in rates {
        faster.values[index] *= FASTER;
    }
    let log_likelihood = |point: Point| Some(objective.evaluate(point).ok()?.expectation.log_likelihood);
    let both = log_likelihood(best.clone()).zip(log_likelihood(faster.clone()));
    // An estimated time gains half a nat by chance.
    let allowance = MOST_LOSS + objective.moving_times(best).len() as f64;
    Ok(faster.values != best.values && both.is_some_and(|(here, there)| here - there < allowance))
}

/// The rates that training can change, by their indices in the values. Those of substitution come first,
/// and each says whether it is one.
fn trainable_rates(model: &Compiled) -> Vec<(usize, bool)> {
    let in_substitution = model.values_behind_rates(|_| true);
    let is_rate = |block: &&Block| block.domain == Domain::Rate && is_trainable(block, &model.values);
    let rates = model.blocks.iter().filter(is_rate).map(|block| block.range.start);
    let mut rates: Vec<_> = rates.map(|index| (index, in_substitution.contains(&index))).collect();
    rates.order_by_key(|&(_, in_substitution)| !in_substitution);
    rates
}

/// The model with times `factor` times as long, and its trainable rates that much slower.
pub(super) fn rescaled(model: &Compiled, values: &[f64], factor: f64) -> ModelFile {
    let mut values = values.to_vec();
    for block in model.blocks.iter().filter(|block| block.domain == Domain::Rate && !block.fixed) {
        values[block.range.start] /= factor;
    }
    let mut file = model.file_with(&values);
    file.knots.iter_mut().for_each(|knot| *knot *= factor);
    file
}

/// What to multiply the times by when a fit ends at this substitution `rate`, so that they count substitutions
/// for each site.
pub(super) fn unit_factor(start: &Compiled, scale_rate: Option<usize>, rate: Option<f64>) -> f64 {
    // A rate with a declared prior was fitted on the scale that training began with.
    let has_prior = start.blocks.iter().any(|block| {
        let is_trained = is_trainable(block, &start.values) && Some(block.range.start) != scale_rate;
        block.domain == Domain::Rate && block.prior.is_some() && is_trained
    });
    rate.filter(|_| scale_rate.is_some() && !has_prior).unwrap_or(1.0)
}

/// The rate to hold, by its index in the values, if the model's weights are the same on every scale.
pub(super) fn rate_to_hold(model: &Compiled) -> Result<Option<usize>> {
    let slower = model.recompile(rescaled(model, &model.values, 2.0))?;
    let weights =
        |model: &Compiled, time| model.at(&model.values).and_then(|evaluator| evaluator.weights(time)).ok();
    let both = |time: f64| weights(model, time).zip(weights(&slower, 2.0 * time));
    let probes: Vec<_> = [0.003, 0.3].into_iter().filter_map(both).collect();
    if probes.is_empty()
        || !probes.iter().flat_map(|(a, b)| a.iter().zip(b)).all(|(a, b)| (a - b).abs() < 1e-9)
    {
        return Ok(None);
    }
    Ok(trainable_rates(model).first().map(|&(index, _)| index))
}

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
            if all || in_substitution { TimeSearch::by_mean_rate(evaluator).typical / typical } else { 1.0 };
    }
    values
}

/// Values that fit better than the model's, if its rates are out of scale and there are any.
pub(super) fn rescaled_rates(e_step: &dyn EStep, evaluator: &Evaluator<'_>) -> Option<Vec<f64>> {
    let (model, layout) = (evaluator.model, e_step.layout());
    let is_timed = |coupled: &&[Group]| coupled.iter().all(|group| group.source == TimeSource::Given);
    let mut groups: Vec<Group> =
        layout.chunk_by(Group::is_coupled_to).filter(is_timed).flatten().cloned().collect();
    let each_use = groups.iter().flat_map(|group| group.records.iter().map(|_| group.time));
    let mut times: Vec<f64> = each_use.filter(|&time| time > 0.0).collect();
    times.order_by(f64::total_cmp);
    let typical = *times.get(times.len() / 2)?;
    if ORDINARY.contains(&(typical * evaluator.substitution_rate(None).unwrap_or(1.0))) {
        return None;
    }
    // A sampler cannot try a saturated start, on which the hidden sequences would grow without end.
    if e_step.sampler().is_some() {
        return slowed_rates(evaluator, typical);
    }

    let records: BTreeSet<usize> = groups.iter().flat_map(|group| group.records.iter().copied()).collect();
    let end = records.into_iter().nth(TRIED).unwrap_or(usize::MAX);
    groups.iter_mut().for_each(|group| group.records.retain(|&record| record < end));
    groups.retain(|group| !group.records.is_empty());
    let times = times_of(&groups);
    let fit =
        |values: &[f64]| Some(e_step.expect(&model.at(values).ok()?, &groups, &times).ok()?.log_likelihood);
    let candidates = [false, true].map(|all| scaled_rates(evaluator, typical, all));
    let scored = candidates.into_iter().filter_map(|values| Some((fit(&values)?, values)));
    let best = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    // A start that is truly saturated scores about as well as any, so the new one must be clearly better.
    (best.0 > fit(&model.values).unwrap_or(f64::NEG_INFINITY) + 1.0).then_some(best.1)
}
