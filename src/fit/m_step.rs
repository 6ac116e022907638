//! The M-step: raises EM's auxiliary function, given the expected counts.
//!
//! Free rows and tables are set in closed form. Parameters that weights are computed from go to L-BFGS.
//! Then each unknown time is improved by itself. No part can lower the function, so neither can the whole.

use super::complete_information::complete_information;
use super::objective::{Evaluation, Objective, Point};
use crate::likelihood::{Expectation, Probe, add_scaled};
use crate::model::log_weight_of;
use crate::optimise::{Lbfgs, Sample};
use crate::{Result, parallel};

/// Gains below this, in nats, are left to the next iteration.
const TOLERANCE: f64 = 1e-9;
const MOST_STEPS: usize = 30;

/// A distribution with fewer expected uses than this was not used, and keeps its values.
const UNUSED: f64 = 1e-12;

pub(super) fn m_step(objective: &Objective<'_>, from: &Evaluation) -> Result<Point> {
    let mut point = from.point.clone();
    let expectation = from.expectation.without_negatives();
    baum_welch(objective, &mut point.values, &expectation.total());
    point.values = improve_parameters(objective, &point, &expectation)?;
    improve_times(objective, &mut point, &expectation)?;
    Ok(point)
}

fn baum_welch(objective: &Objective<'_>, values: &mut [f64], counts: &[f64]) {
    for block in objective.blocks.iter().filter(|block| !block.computed_from) {
        let mut uses = objective.prior.counts(block);
        block.copies.iter().for_each(|&slot| add_scaled(&mut uses, &counts[slot..], 1.0));
        let total: f64 = uses.iter().sum();
        if total > UNUSED {
            block.range.clone().zip(uses).for_each(|(index, count)| values[index] = count / total);
        }
    }
}

fn improve_parameters(
    objective: &Objective<'_>,
    point: &Point,
    expectation: &Expectation,
) -> Result<Vec<f64>> {
    let transform = objective.numerical_transform(&point.values);
    if transform.dimensions() == 0 {
        return Ok(point.values.clone());
    }
    let sample = |values: Vec<f64>| -> Result<Sample<Vec<f64>>> {
        let auxiliary = objective.auxiliary(&values, &point.times, expectation)?;
        let gradient = transform.pull_back(&values, &auxiliary.by_value);
        Ok(Sample { value: auxiliary.value, gradient, payload: values })
    };
    let information = complete_information(objective.model, &transform, point, expectation)?;
    let (origin, start) = (transform.encode(&point.values), sample(point.values.clone())?);
    let solver = Lbfgs::new(information, Vec::new(), TOLERANCE.max(1e-14 * start.value.abs()), MOST_STEPS);
    Ok(solver.maximise(&|at| sample(transform.decode(at)).ok(), &origin, start, &mut |_| true))
}

fn improve_times(objective: &Objective<'_>, point: &mut Point, expectation: &Expectation) -> Result<()> {
    let (evaluator, counts) = (objective.model.at(&point.values)?, &expectation.counts);
    let (moving, interpolated): (Vec<_>, Vec<_>) =
        objective.moving_times(point).into_iter().partition(|&group| expectation.time_slope(group).is_none());
    // A group that has no counts climbs its likelihood itself, which is as cheap.
    if !interpolated.is_empty() {
        let starts =
            Vec::from_iter(interpolated.iter().map(|&group| (&objective.groups[group], point.times[group])));
        let peaks = objective.e_step()?.nearest_peaks(&evaluator, &starts, TOLERANCE);
        interpolated.into_iter().zip(peaks).for_each(|(group, time)| point.times[group] = time);
    }
    let improve = |&group: &usize| {
        let probe = |time: f64| {
            let weights = evaluator.weights(time).ok()?;
            let slope = time * evaluator.pull_back(time, &weights, &counts[group], None);
            Some(Probe { time, value: log_weight_of(&counts[group], &weights), slope })
        };
        let time = point.times[group];
        probe(time).map_or(time, |start| objective.search.maximise(start, 0.05, TOLERANCE, &probe).time)
    };
    let improved = parallel::map(&moving, improve);
    moving.into_iter().zip(improved).for_each(|(group, time)| point.times[group] = time);
    Ok(())
}
