//! Moves starting rates that are far off the scale of the data's times.
//!
//! With times in years or generations, a rate of 1 saturates every branch. The likelihood is then flat, and
//! no optimiser would leave the start.

use super::problem::is_trainable;
use crate::Result;
use crate::counts::{Group, TimeSearch, TimeSource, Workload};
use crate::model::{Domain, Evaluator};

/// The substitutions for each site on a typical branch, between which the start is left alone.
const ORDINARY: std::ops::Range<f64> = 1e-3..2.5;

/// Values that fit better than the model's own, if its own are out of scale and there are any.
pub(super) fn rescaled_rates(work: &Workload<'_>, evaluator: &Evaluator<'_>) -> Option<Vec<f64>> {
    let model = work.model;
    let mut times: Vec<f64> =
        work.pairs.iter().filter_map(|pair| pair.time).filter(|&time| time > 0.0).collect();
    times.sort_by(f64::total_cmp);
    let typical = *times.get(times.len() / 2)?;
    if ORDINARY.contains(&(typical * evaluator.substitution_rate(None).unwrap_or(1.0))) {
        return None;
    }
    let factor = TimeSearch::new(evaluator).typical / typical;
    let in_substitution = model.tape.values_behind(model.processes().map(|process| process.rate));
    let scaled = |chosen: &dyn Fn(usize) -> bool| {
        let mut values = model.values.clone();
        let rates = model
            .blocks
            .iter()
            .filter(|block| block.domain == Domain::Rate && is_trainable(block, &model.values));
        rates
            .map(|block| block.range.start)
            .filter(|&index| chosen(index))
            .for_each(|index| values[index] *= factor);
        values
    };

    let timed = work.pairs.iter().enumerate().filter_map(|(index, pair)| Some((index, pair.time?)));
    let groups: Vec<Group> = timed
        .map(|(index, time)| Group { time, source: TimeSource::Given, weight: 1.0, pairs: vec![index] })
        .take(200)
        .collect();
    let times: Vec<f64> = groups.iter().map(|group| group.time).collect();
    let fit = |values: &[f64]| -> Result<f64> {
        Ok(work.expect(&model.at(values)?, &groups, &times)?.log_likelihood)
    };
    let candidates = [scaled(&|index| in_substitution.contains(&index)), scaled(&|_| true)];
    let best = candidates
        .into_iter()
        .filter_map(|values| Some((fit(&values).ok()?, values)))
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    // A start that is truly saturated scores about as well as any, so the new one must be clearly better.
    (best.0 > fit(&model.values).unwrap_or(f64::NEG_INFINITY) + 1.0).then_some(best.1)
}
