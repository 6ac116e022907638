//! Sorts records by branch length, and finds the most likely one for each record that has none.

use indexmap::IndexMap;
use rayon::prelude::*;

use super::time_search::{Probe, TimeSearch};
use super::{Group, TimeSource, in_order};
use crate::Result;
use crate::model::{Compiled, Evaluator};

/// A climb that ends on a steeper slope than this, in nats for each unit of log t, has not found a smooth peak.
const LEVEL: f64 = 0.5;

/// A start on a gentler slope than this gives the climb no direction.
const PLATEAU: f64 = 1e-3;

/// What some records gave at one branch length.
pub(super) struct Counted {
    pub log_likelihood: f64,
    pub counts: Vec<f64>,
    pub weights: Vec<f64>,
}

/// Counts some records at a branch length.
pub(super) type Count<'a> = dyn Fn(f64, &[usize]) -> Result<Counted> + Sync + 'a;

/// Groups records by their `times` and `weights`. Those that have no time come last, one by one.
pub(super) fn sorted_by_time(
    model: &Compiled,
    times: impl Iterator<Item = Option<f64>>,
    weights: &[f64],
) -> Vec<Group> {
    let (mut shared, mut unknown) = (IndexMap::new(), Vec::new());
    let timeless = !model.depends_on_time();
    for (index, (time, &weight)) in times.zip(weights).enumerate() {
        let empty = |time, source| Group::new(time, source, weight, Vec::new());
        let given = time.map(|time| (time, TimeSource::Given));
        match given.or(timeless.then_some((1.0, TimeSource::Unused))) {
            Some((time, source)) => {
                let key = (time.to_bits(), given.is_some(), weight.to_bits());
                shared.entry(key).or_insert(empty(time, source)).records.push(index);
            }
            None => unknown.push(Group { records: vec![index], ..empty(0.0, TimeSource::Estimated) }),
        }
    }
    shared.into_values().chain(unknown).collect()
}

/// The groups, with their missing times estimated to within `tolerance` nats.
pub(super) fn with_estimated_times(
    groups: Vec<Group>,
    evaluator: &Evaluator<'_>,
    tolerance: f64,
    count: &Count<'_>,
) -> Result<Vec<Group>> {
    in_order(groups.into_par_iter().map(|group| match group.source {
        TimeSource::Estimated => estimate_time(group, evaluator, tolerance, count),
        _ => Ok(group),
    }))
}

fn estimate_time(
    group: Group,
    evaluator: &Evaluator<'_>,
    tolerance: f64,
    count: &Count<'_>,
) -> Result<Group> {
    let search = TimeSearch::new(evaluator);
    let probe = |time: f64| -> Result<Probe> {
        let Counted { log_likelihood, counts, weights } = count(time, &group.records)?;
        Ok(Probe {
            time,
            value: log_likelihood,
            slope: time * evaluator.pull_back(time, &weights, &counts, None),
        })
    };
    // Some models hold only on short branches.
    let start = probe(search.typical).or_else(|error| {
        [0.1, 1e-3].into_iter().find_map(|share| probe(share * search.typical).ok()).ok_or(error)
    })?;
    let mut best = search.climb(start, 0.5, tolerance, |time| probe(time).ok());
    // Curves can give a pair several peaks. Another shows where the slope points away from this one.
    let (peak, knots) = (best.time, evaluator.model.inner_knots());
    let is_stuck = best.slope.abs() > LEVEL || start.slope.abs() < PLATEAU || start.time < search.typical;
    let past_knots = knots.iter().map(|knot| knot * (1.0 + 1e-3f64.copysign(knot - peak)));
    let around = [0.125, 0.25, 0.5, 2.0].map(|share| (share * peak).clamp(search.shortest, search.longest));
    // Indels far faster than substitutions can make the start so long a time that the likelihood is flat.
    let much_shorter =
        [1e-2, 1e-4, 1e-6].map(|share| share * search.typical).into_iter().filter(|_| is_stuck);
    for time in past_knots.chain(around).filter(|_| evaluator.model.has_curves()).chain(much_shorter) {
        if let Some(beyond) =
            probe(time).ok().filter(|beyond| beyond.slope * (time - peak) > 0.0 || beyond.value > best.value)
        {
            let other = search.climb(beyond, 0.1, tolerance, |time| probe(time).ok());
            best = if other.value > best.value { other } else { best };
        }
    }
    if best.time <= search.shortest {
        best = probe(0.0).ok().filter(|zero| zero.value >= best.value).unwrap_or(best);
    }
    let source = if best.time >= search.longest { TimeSource::Saturated } else { TimeSource::Estimated };
    Ok(Group { time: best.time, source, ..group })
}
