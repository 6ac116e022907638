//! The space that L-BFGS and SQUAREM move in: a [`Transform`] of the values, then the logarithms of the unknown times.

use super::checkpoint::Journal;
use super::complete_information::{information_diagonal, time_scales};
use super::objective::{Evaluation, Objective, Point};
use super::transform::Transform;
use crate::Result;
use crate::digest::Digest;
use crate::optimise::{Sample, squarem};

/// A point whose objective is known: from its E-step, or from a checkpoint.
pub(super) enum Reached {
    Evaluated(Evaluation),
    Recalled(Point),
}

#[derive(Clone)]
pub(super) struct Coordinates<'a> {
    pub objective: &'a Objective<'a>,
    pub transform: Transform,
    /// The groups whose times have a coordinate.
    pub moving: Vec<usize>,
    pub times: Vec<f64>,
}

impl<'a> Coordinates<'a> {
    /// A time that rests on a knot is left out. The objective has a corner there, which would stall a line
    /// search, and the next EM step can still move it.
    pub fn new(objective: &'a Objective<'a>, point: &Point) -> Self {
        let mut moving = objective.moving_times(point);
        moving.retain(|&group| {
            objective.model.inner_knots().iter().all(|knot| (point.times[group] / knot).ln().abs() > 1e-4)
        });
        Self { objective, transform: objective.transform(&point.values), moving, times: point.times.clone() }
    }

    pub fn encode(&self, point: &Point) -> Vec<f64> {
        let mut coordinates = self.transform.encode(&point.values);
        coordinates.extend(self.moving.iter().map(|&group| point.times[group].ln()));
        coordinates
    }

    pub fn decode(&self, coordinates: &[f64]) -> Point {
        let (of_values, log_times) = coordinates.split_at(self.transform.dimensions());
        let mut times = self.times.clone();
        for (&group, log_time) in self.moving.iter().zip(log_times) {
            times[group] = self.objective.search.bounded(log_time.exp());
        }
        Point { values: self.transform.decode(of_values), times }
    }

    /// The objective and its gradient. A time that pushes against a bound has none.
    pub fn sample(&self, evaluation: Evaluation) -> Result<Sample<Reached>> {
        let slopes = self.objective.gradient(&evaluation)?;
        let mut gradient = self.transform.pull_back(&evaluation.point.values, &slopes.by_value);
        gradient.extend(self.moving.iter().map(|&group| {
            let (time, slope) = (evaluation.point.times[group], slopes.by_log_time[group]);
            if self.objective.search.is_pushing(time, slope) { 0.0 } else { slope }
        }));
        Ok(Sample { value: evaluation.objective, gradient, payload: Reached::Evaluated(evaluation) })
    }

    /// The same at any coordinates, unless the journal has it already.
    pub fn probe(&self, coordinates: &[f64], journal: &Journal<'_>) -> Result<Sample<Reached>> {
        journal.check()?;
        let (key, point) = (Digest::default().numbers(coordinates).text(), self.decode(coordinates));
        if let Some((value, gradient)) = journal.recall(|done| done.probes.get(&key).cloned()) {
            return Ok(Sample { value, gradient, payload: Reached::Recalled(point) });
        }
        let sample = self.sample(self.objective.evaluate(point)?)?;
        journal.note(|done| drop(done.probes.insert(key, (sample.value, sample.gradient.clone()))));
        Ok(sample)
    }
}

/// SQUAREM from three points that EM gave in turn: the step length, and the new point if it is past the third.
pub(super) fn extrapolate(
    objective: &Objective<'_>,
    (first, second, third): (&Point, &Evaluation, &Point),
    limit: f64,
) -> Result<(f64, Option<Point>)> {
    let space = Coordinates::new(objective, third);
    // Lengths are measured in information, so that a rare transition's wandering logarithm does not decide them.
    let mut metric = information_diagonal(objective, &space.transform, second)?;
    metric.extend(time_scales(objective.model, &space.moving, second)?.iter().map(|scale| scale.powi(-2)));
    let points = [first, &second.point, third].map(|point| space.encode(point));
    let (length, next) = squarem::extrapolate(&points, &metric, limit);
    Ok((length, next.map(|next| space.decode(&next))))
}
