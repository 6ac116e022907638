//! Spreads records over threads.
//!
//! They are cut into batches by the data alone, and their results are added in order. So the result does not
//! depend on the number of threads.

use rayon::prelude::*;

use super::e_step::add_scaled;
use super::groups::Count;
use super::{Expectation, Group, in_order};
use crate::model::Compiled;
use crate::text::size;
use crate::{Error, Result};

/// The most records that share one evaluation of the model.
const BATCH: usize = 32;

/// The batches whose counts are held before they are added up.
const BATCHES_AT_ONCE: usize = 4096;

/// Each batch's group and records, but for those in a tally. Small data sets get small batches, so that every
/// thread has work.
pub(super) fn batches(groups: &[Group]) -> Vec<(usize, &[usize])> {
    let size = (groups.iter().map(|group| group.untallied().len()).sum::<usize>() / 64).clamp(1, BATCH);
    groups
        .iter()
        .enumerate()
        .flat_map(|(index, group)| group.untallied().chunks(size).map(move |records| (index, records)))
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
    // Training holds the counts of a few points at once.
    let held = 4 * groups.len() + batches.len().min(BATCHES_AT_ONCE);
    let bytes = held.saturating_mul(size_of::<f64>() * model.slots);
    if bytes > memory_limit {
        let cause = format!(
            "the counts for {} branch lengths would take {}, and the limit is {}",
            groups.len(),
            size(bytes),
            size(memory_limit)
        );
        return Err(Error::options(cause)
            .with_help("give the pairs one [`times`], use fewer of them, or raise [`memory_limit`]"));
    }
    let mut expectation =
        Expectation { log_likelihood: 0.0, counts: vec![vec![0.0; model.slots]; groups.len()] };
    for some in batches.chunks(BATCHES_AT_ONCE) {
        let results = some.par_iter().map(|&(group, records)| {
            count(times[group], records).map(|own| (own.log_likelihood, own.counts))
        });
        for (&(group, _), (log_likelihood, counts)) in some.iter().zip(in_order(results)?) {
            expectation.log_likelihood += groups[group].weight * log_likelihood;
            add_scaled(&mut expectation.counts[group], &counts, groups[group].weight);
        }
    }
    Ok(expectation)
}
