//! The most likely lengths for the branches of one tree that have none, all at once by L-BFGS.

use ndarray::Array2;

use crate::Result;
use crate::likelihood::{EStep, Expectation, Group, TimeSearch, times_of};
use crate::model::Evaluator;
use crate::optimise::{Lbfgs, Sample};

/// After each round the scales are taken afresh, and so are the cells.
const STEPS_PER_ROUND: usize = 40;
const MOST_ROUNDS: usize = 10;

/// The step in log t over which a curvature is taken.
const STEP: f64 = 1e-4;

/// Replaces each unknown length that would start on a plateau, being on another scale or next to nothing.
pub(super) fn with_usable_lengths(evaluator: &Evaluator<'_>, mut groups: Vec<Group>) -> Vec<Group> {
    let typical = TimeSearch::by_mean_rate(evaluator).typical;
    for group in groups.iter_mut().filter(|group| group.source.is_estimated()) {
        let is_usable = (0.01 * typical..4.0 * typical).contains(&group.time);
        group.time = if is_usable { group.time } else { 0.5 * typical };
    }
    groups
}

/// `groups` are those of one tree.
pub(super) fn improve_lengths(
    e_step: &dyn EStep,
    evaluator: &Evaluator<'_>,
    mut groups: Vec<Group>,
    tolerance: f64,
) -> Result<Vec<Group>> {
    let unknown: Vec<usize> =
        (0..groups.len()).filter(|&group| groups[group].source.is_estimated()).collect();
    if unknown.is_empty() {
        return Ok(groups);
    }
    let (search, mut times) = (e_step.time_search(evaluator), times_of(&groups));
    let slope = |time: f64, counts: &[f64]| -> Result<f64> {
        Ok(time * evaluator.pull_back(time, &evaluator.weights(time)?, counts, None))
    };
    let sample = |times: Vec<f64>| -> Result<Sample<(Vec<f64>, Expectation)>> {
        let expectation = e_step.expect(evaluator, &groups, &times)?;
        let within_bounds = |&group: &usize| {
            let (time, slope) = (times[group], slope(times[group], &expectation.counts[group])?);
            Ok(if search.is_pushing(time, slope) { 0.0 } else { slope })
        };
        let gradient = unknown.iter().map(within_bounds).collect::<Result<_>>()?;
        Ok(Sample { value: expectation.log_likelihood, gradient, payload: (times, expectation) })
    };

    let mut before = f64::NEG_INFINITY;
    for _ in 0..MOST_ROUNDS {
        let start = sample(times.clone())?;
        let tolerance = tolerance.max(1e-12 * start.value.abs());
        if start.value - before < tolerance {
            break;
        }
        before = start.value;
        let curvature = |&group: &usize| {
            let [here, shorter] =
                [0.0, -STEP].map(|step| slope(times[group] * step.exp(), &start.payload.1.counts[group]));
            Ok(((shorter? - here?) / STEP).abs())
        };
        let information =
            Array2::from_diag(&unknown.iter().map(curvature).collect::<Result<ndarray::Array1<f64>>>()?);
        let origin: Vec<f64> = unknown.iter().map(|&group| times[group].ln()).collect();
        let function = |coordinates: &[f64]| {
            let mut moved = times.clone();
            for (&group, log_time) in unknown.iter().zip(coordinates) {
                moved[group] = search.bounded(log_time.exp());
            }
            sample(moved).ok()
        };
        let solver = Lbfgs::new(information, Vec::new(), tolerance, STEPS_PER_ROUND);
        times = solver.maximise(&function, &origin, start, &mut |_| true).0;
        e_step.refresh(evaluator, &groups, &times)?;
    }
    for group in unknown {
        (groups[group].time, groups[group].source) = (times[group], search.source_of(times[group]));
    }
    Ok(groups)
}
