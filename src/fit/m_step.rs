//! The M-step: raises EM's auxiliary function, given the expected counts.
//!
//! Free rows and tables are set in closed form. Parameters that weights are computed from go to L-BFGS.
//! Then each unknown time is improved by itself. No part can lower the function, so neither can the whole.

use rayon::prelude::*;

use super::problem::{Point, Problem, Visited};
use crate::Result;
use crate::likelihood::Probe;
use crate::model::log_weight_of;
use crate::optimise::Preconditioner;
use crate::optimise::lbfgs::{self, Sample};

/// Gains below this, in nats, are left to the next iteration.
const TOLERANCE: f64 = 1e-9;
const MOST_STEPS: usize = 30;

/// A distribution with fewer expected uses than this was not used, and keeps its values.
const UNUSED: f64 = 1e-12;

impl Problem<'_> {
    pub fn m_step(&self, visited: &Visited) -> Result<Point> {
        let mut point = visited.point.clone();
        self.baum_welch(&mut point.values, &visited.expectation.total());
        point.values = self.numerical(&point, &visited.expectation.counts)?;
        self.improve_times(&mut point, &visited.expectation.counts)?;
        Ok(point)
    }

    fn baum_welch(&self, values: &mut [f64], counts: &[f64]) {
        for block in self.blocks.iter().filter(|block| !block.computed_from) {
            let mut own = self.prior.counts(block);
            for &slot in &block.copies {
                own.iter_mut().zip(&counts[slot..]).for_each(|(total, count)| *total += count);
            }
            let total: f64 = own.iter().sum();
            if total > UNUSED {
                values[block.range.clone()]
                    .iter_mut()
                    .zip(own)
                    .for_each(|(value, count)| *value = count / total);
            }
        }
    }

    fn numerical(&self, point: &Point, counts: &[Vec<f64>]) -> Result<Vec<f64>> {
        let transform = self.numerical_transform(&point.values);
        if transform.dimensions() == 0 {
            return Ok(point.values.clone());
        }
        let sample = |values: Vec<f64>| -> Result<Sample<Vec<f64>>> {
            let found = self.auxiliary(&values, &point.times, counts)?;
            Ok(Sample {
                value: found.value,
                gradient: transform.pull_back(&values, &found.by_value),
                payload: values,
            })
        };
        let preconditioner =
            Preconditioner::new(self.complete_information(&transform, point, counts)?, Vec::new());
        let (origin, start) = (transform.encode(&point.values), sample(point.values.clone())?);
        let tolerance = TOLERANCE.max(1e-14 * start.value.abs());
        let mut steps = 1..MOST_STEPS;
        Ok(lbfgs::maximise(
            &|coordinates| sample(transform.decode(coordinates)).ok(),
            (&origin, start),
            preconditioner,
            tolerance,
            |_| steps.next().is_some(),
        )
        .payload)
    }

    fn improve_times(&self, point: &mut Point, counts: &[Vec<f64>]) -> Result<()> {
        let (evaluator, moving) = (self.model.at(&point.values)?, self.moving_times(point));
        let improve = |&group: &usize| {
            let probe = |time: f64| {
                let weights = evaluator.weights(time).ok()?;
                let slope = time * evaluator.pull_back(time, &weights, &counts[group], None);
                Some(Probe { time, value: log_weight_of(&counts[group], &weights), slope })
            };
            let time = point.times[group];
            probe(time).map_or(time, |start| self.search.climb(start, 0.05, TOLERANCE, probe).time)
        };
        let improved: Vec<f64> = moving.par_iter().map(improve).collect();
        moving.into_iter().zip(improved).for_each(|(group, time)| point.times[group] = time);
        Ok(())
    }
}
