//! Sorts the pairs by branch length, and finds the most likely one for each pair that has none.

use indexmap::IndexMap;
use rayon::prelude::*;

use super::TimeSource;
use super::time::{Probe, TimeSearch};
use super::workload::{Group, Workload, in_order};
use crate::Result;
use crate::model::Evaluator;

/// A climb that ends on a steeper slope than this, in nats for each unit of log t, has not found a smooth peak.
const LEVEL: f64 = 0.5;

/// A start on a gentler slope than this gives the climb no direction.
const PLATEAU: f64 = 1e-3;

impl Workload<'_> {
    /// Groups the pairs by branch length, first estimating the missing ones to within `tolerance` nats.
    pub fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        let (mut shared, mut unknown) = (IndexMap::new(), Vec::new());
        let timeless = !self.model.depends_on_time();
        for (index, pair) in self.pairs.iter().enumerate() {
            let given = pair.time.map(|time| (time, TimeSource::Given));
            match given.or(timeless.then_some((1.0, TimeSource::Unused))) {
                Some((time, source)) => {
                    let group = shared
                        .entry((time.to_bits(), given.is_some(), self.weights[index].to_bits()))
                        .or_insert(Group { time, source, weight: self.weights[index], pairs: Vec::new() });
                    group.pairs.push(index);
                }
                None => unknown.push(index),
            }
        }
        let estimated =
            in_order(unknown.into_par_iter().map(|index| self.estimate_time(evaluator, index, tolerance)))?;
        Ok(shared.into_values().chain(estimated).collect())
    }

    fn estimate_time(&self, evaluator: &Evaluator<'_>, index: usize, tolerance: f64) -> Result<Group> {
        let search = TimeSearch::new(evaluator);
        let probe = |time: f64| -> Result<Probe> {
            let branch = self.branch(evaluator, time)?;
            let (value, counts) = self.counts(&branch, &[index])?;
            Ok(Probe { time, value, slope: time * evaluator.pull_back(time, &branch.weights, &counts, None) })
        };
        // Some models hold only on short branches.
        let start = probe(search.typical).or_else(|error| {
            [0.1, 1e-3].into_iter().find_map(|share| probe(share * search.typical).ok()).ok_or(error)
        })?;
        let mut best = search.climb(start, 0.5, tolerance, |time| probe(time).ok());
        // Curves can give a pair several peaks. Another shows where the slope points away from this one.
        let (peak, knots) = (best.time, self.model.inner_knots());
        let is_stuck = best.slope.abs() > LEVEL || start.slope.abs() < PLATEAU || start.time < search.typical;
        let past_knots = knots.iter().map(|knot| knot * (1.0 + 1e-3f64.copysign(knot - peak)));
        let around =
            [0.125, 0.25, 0.5, 2.0].map(|share| (share * peak).clamp(search.shortest, search.longest));
        // Indels far faster than substitutions can make the start so long a time that the likelihood is flat.
        let much_shorter =
            [1e-2, 1e-4, 1e-6].map(|share| share * search.typical).into_iter().filter(|_| is_stuck);
        for time in past_knots.chain(around).filter(|_| self.model.has_curves()).chain(much_shorter) {
            if let Some(beyond) = probe(time)
                .ok()
                .filter(|beyond| beyond.slope * (time - peak) > 0.0 || beyond.value > best.value)
            {
                let other = search.climb(beyond, 0.1, tolerance, |time| probe(time).ok());
                best = if other.value > best.value { other } else { best };
            }
        }
        if best.time <= search.shortest {
            best = probe(0.0).ok().filter(|zero| zero.value >= best.value).unwrap_or(best);
        }
        let source = if best.time >= search.longest { TimeSource::Saturated } else { TimeSource::Estimated };
        Ok(Group { time: best.time, source, weight: self.weights[index], pairs: vec![index] })
    }
}
