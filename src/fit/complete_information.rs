//! The information that complete data would hold, Σ count · (∂ log weight)², as a preconditioner.
//!
//! It costs no dynamic programming. In coordinates where it is the identity, a gradient step is about one
//! EM step, and L-BFGS has only the missing information left to learn.

use ndarray::Array2;

use super::objective::{Evaluation, Objective, Point};
use super::transform::Transform;
use crate::likelihood::{Expectation, total_of};
use crate::model::Compiled;
use crate::optimise::RIDGE;
use crate::sort::StableSort;
use crate::{Result, parallel};

/// A preconditioner need not be exact, so finite differences serve, and so do a few representative times.
const STEP: f64 = 1e-5;
const TIME_BINS: usize = 8;

/// ∂ log(weight), times the root of the count.
fn scores<'a>(counts: &'a [f64], weights: &'a [f64], moved: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    let score = |(count, (weight, moved)): (&f64, (&f64, &f64))| {
        if *count > 0.0 && *weight > 0.0 { count.sqrt() * (moved / weight - 1.0) / STEP } else { 0.0 }
    };
    counts.iter().zip(weights.iter().zip(moved)).map(score)
}

/// Over the transform's coordinates.
pub(super) fn complete_information(
    model: &Compiled,
    transform: &Transform,
    point: &Point,
    expectation: &Expectation,
) -> Result<Array2<f64>> {
    let mut order = Vec::from_iter(expectation.counted_groups());
    order.order_by(|&a, &b| point.times[a].total_cmp(&point.times[b]));
    let (mut times, mut binned) = (Vec::new(), Vec::new());
    for bin in order.chunks(order.len().div_ceil(TIME_BINS).max(1)) {
        times.push(point.times[bin[bin.len() / 2]]);
        binned.extend(total_of(bin.iter().map(|&group| &expectation.counts[group])));
    }
    // The nodes of an interval lie in order, and each has the counts of the pairs near it.
    let intervals = &expectation.interpolation.intervals;
    let bins_each = (2 * TIME_BINS).div_ceil(intervals.len().max(1));
    for nodes in intervals.iter().flat_map(|nodes| nodes.chunks(nodes.len().div_ceil(bins_each))) {
        times.push(nodes[nodes.len() / 2].0);
        binned.extend(total_of(nodes.iter().map(|(_, counts)| counts)));
    }
    let weights_at = |values: &[f64]| -> Result<Vec<f64>> {
        let evaluator = model.at(values)?;
        Ok(times.iter().map(|&time| evaluator.weights(time)).collect::<Result<Vec<_>>>()?.concat())
    };
    let (origin, weights) = (transform.encode(&point.values), weights_at(&point.values)?);
    let row = |axis: usize| {
        let mut coordinates = origin.clone();
        coordinates[axis] += STEP;
        let moved = weights_at(&transform.decode(&coordinates)).unwrap_or_else(|_| weights.clone());
        scores(&binned, &weights, &moved).collect()
    };
    let rows: Vec<Vec<f64>> = parallel::map(0..origin.len(), row);
    let jacobian = Array2::from_shape_fn((origin.len(), binned.len()), |(axis, slot)| rows[axis][slot]);
    Ok(jacobian.dot(&jacobian.t()))
}

/// The diagonal of the same. A large model makes do with each probability's expected count.
pub(super) fn information_diagonal(
    objective: &Objective<'_>,
    transform: &Transform,
    at: &Evaluation,
) -> Result<Vec<f64>> {
    if !objective.is_large() {
        return Ok(complete_information(objective.model, transform, &at.point, &at.expectation)?
            .diag()
            .to_vec());
    }
    let by_value = objective.gradient(at)?.by_value;
    Ok(transform.moving().map(|index| (at.point.values[index] * by_value[index]).abs()).collect())
}

/// The size of a natural step in the logarithm of each of these groups' times.
pub(super) fn time_scales(model: &Compiled, groups: &[usize], at: &Evaluation) -> Result<Vec<f64>> {
    let evaluator = model.at(&at.point.values)?;
    parallel::try_map(groups, |&group| {
        if let Some(given) = at.expectation.time_slope(group) {
            // Far from its peak, a likelihood can be straight, and then only its slope gives a scale.
            return Ok((RIDGE + given.curvature.abs().max(given.slope.abs())).sqrt().recip());
        }
        let (time, counts) = (at.point.times[group], &at.expectation.counts[group]);
        let weights = evaluator.weights(time)?;
        let moved = evaluator.weights(time * (1.0 - STEP)).unwrap_or_else(|_| weights.clone());
        let information: f64 = scores(counts, &weights, &moved).map(|score| score * score).sum();
        Ok((RIDGE + information).sqrt().recip())
    })
}
