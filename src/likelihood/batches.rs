//! The E-step for independent records, each with a single branch length: grouping, batching and threads.
//!
//! Records are cut into batches by the data alone, and their results are added in order. So the result does not
//! depend on the number of threads.

use indexmap::IndexMap;

use super::{Expectation, Group, Probe, TimeSearch, TimeSource, add_scaled};
use crate::model::{Compiled, Evaluator};
use crate::{Error, Result, parallel};

/// The most records that share one evaluation of the model.
const MOST_IN_BATCH: usize = 32;

/// The batches whose counts are held before they are added up.
const BATCHES_AT_ONCE: usize = 4096;

/// What some records give at one branch length.
pub(super) struct BatchCounts {
    pub log_likelihood: f64,
    pub counts: Vec<f64>,
    /// The model's weights at that length, which `counts` are laid out as.
    pub weights: Vec<f64>,
}

/// What some records of a group add to an E-step.
pub(super) struct GroupCounts {
    pub group: usize,
    pub log_likelihood: f64,
    pub counts: Vec<f64>,
}

/// Counts some records at a branch length.
type Count<'a> = dyn Fn(f64, &[usize]) -> Result<BatchCounts> + Sync + 'a;

/// Groups records by their `times` and `weights`. Those that have no time come last, one by one.
pub(super) fn group_by_time(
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

/// The log-likelihood of some records at a time, and its slope.
pub(super) fn probe(
    evaluator: &Evaluator<'_>,
    count: &Count<'_>,
    time: f64,
    records: &[usize],
) -> Result<Probe> {
    let BatchCounts { log_likelihood: value, counts, weights } = count(time, records)?;
    Ok(Probe { time, value, slope: time * evaluator.pull_back(time, &weights, &counts, None) })
}

/// Gives the groups their missing times, to within `tolerance` nats. `probe` is given a time and one record.
pub(super) fn estimate_times(
    groups: &mut [Group],
    evaluator: &Evaluator<'_>,
    tolerance: f64,
    probe: &(dyn Fn(f64, usize) -> Result<Probe> + Sync),
) -> Result<()> {
    let search = TimeSearch::new(evaluator);
    let estimate = |group: &mut Group| {
        group.time =
            search.highest_peak(evaluator.model, tolerance, &|time| probe(time, group.records[0]))?;
        group.source = search.source_of(group.time);
        Ok(())
    };
    parallel::try_map(groups.iter_mut().filter(|group| group.source == TimeSource::Estimated), estimate)
        .map(drop)
}

/// Small data sets get small batches, so that every thread has work.
pub(super) fn batch_size(records: usize) -> usize {
    (records / 64).clamp(1, MOST_IN_BATCH)
}

/// Each batch's group and records, except those in a tally.
pub(super) fn batches(groups: &[Group]) -> Vec<(usize, &[usize])> {
    let size = batch_size(groups.iter().map(|group| group.untallied().len()).sum());
    let numbered = groups.iter().enumerate();
    numbered
        .flat_map(|(index, group)| group.untallied().chunks(size).map(move |batch| (index, batch)))
        .collect()
}

/// [`EStep::expect`](super::EStep::expect), for records that have a branch length each.
pub(super) fn expect_in_batches(
    model: &Compiled,
    groups: &[Group],
    times: &[f64],
    memory_limit: usize,
    count: &Count<'_>,
) -> Result<Expectation> {
    let batches = batches(groups);
    add_up(model, groups, batches.len(), memory_limit, &|batch| {
        let (group, records) = batches[batch];
        let BatchCounts { log_likelihood, counts, .. } = count(times[group], records)?;
        Ok(vec![GroupCounts { group, log_likelihood, counts }])
    })
}

/// Adds up what `count` gives for each of so many `batches`.
pub(super) fn add_up(
    model: &Compiled,
    groups: &[Group],
    batches: usize,
    memory_limit: usize,
    count: &(dyn Fn(usize) -> Result<Vec<GroupCounts>> + Sync),
) -> Result<Expectation> {
    // Training holds the counts of a few points at once.
    let vectors = 4 * groups.len() + batches.min(BATCHES_AT_ONCE);
    let bytes = vectors.saturating_mul(size_of::<f64>() * model.slots);
    if bytes > memory_limit {
        let subject = format!("the counts for {} branch lengths", groups.len());
        return Err(Error::over_memory_limit(&subject, bytes, memory_limit)
            .with_help("give the pairs one [`times`], use fewer of them, or raise [`memory_limit`]"));
    }
    let mut expectation = Expectation::new(0.0, vec![vec![0.0; model.slots]; groups.len()]);
    for first in (0..batches).step_by(BATCHES_AT_ONCE) {
        let results = parallel::try_map(first..batches.min(first + BATCHES_AT_ONCE), count)?;
        for GroupCounts { group, log_likelihood, counts } in results.into_iter().flatten() {
            expectation.log_likelihood += groups[group].weight * log_likelihood;
            add_scaled(&mut expectation.counts[group], &counts, groups[group].weight);
        }
    }
    Ok(expectation)
}

/// Applies `score` to each batch, and returns its results in the order of the records.
pub(super) fn score_in_batches<T: Send>(
    groups: &[Group],
    score: impl Fn(&Group, &[usize]) -> Result<Vec<T>> + Sync,
) -> Result<Vec<T>> {
    let batches = batches(groups);
    let scores = parallel::try_map(&batches, |&(group, records)| score(&groups[group], records))?;
    let records = batches.iter().flat_map(|&(_, records)| records);
    let mut scores: Vec<_> = records.zip(scores.into_iter().flatten()).collect();
    scores.sort_unstable_by_key(|&(record, _)| record);
    Ok(scores.into_iter().map(|(_, score)| score).collect())
}
