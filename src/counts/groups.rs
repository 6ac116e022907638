//! Sorts the pairs by branch length, and finds the most likely one for each pair that has none.

use indexmap::IndexMap;
use rayon::prelude::*;

use super::time::{Probe, TimeSearch};
use super::{Group, TimeSource, Workload, in_order};
use crate::Result;
use crate::model::Evaluator;

/// A climb that ends on a steeper slope than this, in nats for each unit of log t, has not found a smooth peak.
const LEVEL: f64 = 0.5;

/// A start on a gentler slope than this gives the climb no direction.
const PLATEAU: f64 = 1e-3;

impl Workload<'_> {
    /// Groups the pairs by branch length. Those that have none come last, one by one.
    pub(super) fn sorted_by_time(&self) -> Vec<Group> {
        let (mut shared, mut unknown) = (IndexMap::new(), Vec::new());
        let timeless = !self.model.depends_on_time();
        for (index, (pair, &weight)) in self.pairs.iter().zip(&self.weights).enumerate() {
            let empty = |time, source| Group { time, source, weight, pairs: Vec::new(), tree: None };
            let given = pair.time.map(|time| (time, TimeSource::Given));
            match given.or(timeless.then_some((1.0, TimeSource::Unused))) {
                Some((time, source)) => {
                    let key = (time.to_bits(), given.is_some(), weight.to_bits());
                    shared.entry(key).or_insert(empty(time, source)).pairs.push(index);
                }
                None => unknown.push(Group { pairs: vec![index], ..empty(0.0, TimeSource::Estimated) }),
            }
        }
        shared.into_values().chain(unknown).collect()
    }

    /// Groups the pairs by branch length, first estimating the missing ones to within `tolerance` nats.
    pub fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        in_order(self.sorted_by_time().into_par_iter().map(|group| match group.source {
            TimeSource::Estimated => self.estimate_time(evaluator, group.pairs[0], tolerance),
            _ => Ok(group),
        }))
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
        Ok(Group { time: best.time, source, weight: self.weights[index], pairs: vec![index], tree: None })
    }
}
