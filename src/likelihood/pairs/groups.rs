//! The E-step over groups of pairs. Each group is counted from a tally, on the grid of times, or pair by pair.

use std::sync::Arc;

use super::time_grid::{TimeGrid, TimeLikelihoods, TimedPair};
use super::{Branch, PairEStep, PairTally};
use crate::dp::Engine;
use crate::likelihood::batches::{
    add_up, batches, estimate_times, expect_in_batches, group_by_time, probe, score_in_batches,
};
use crate::likelihood::{
    AlignmentMode, EStep, Expectation, Group, Probe, Scores, TimeSearch, add_scaled, substitutions_per_unit,
};
use crate::model::Evaluator;
use crate::{Result, parallel};

/// A smaller group gains too little for the memory that a tally takes.
const LEAST_TALLIED: usize = 32;

/// The pairs whose times are sought together. Their factors are held in memory.
const SEARCHED_AT_ONCE: usize = 1 << 14;

impl PairEStep<'_> {
    fn count_tally(&self, branch: &Branch, tally: &PairTally) -> Result<(f64, Vec<f64>)> {
        let mut effective = branch.machine.zero_counts();
        let (mut conditional, left_out) = tally.alignments.add_counts(&branch.machine, &mut effective);
        for index in left_out {
            conditional += self.add_counts(branch, index, &*self.rows(index)?, &mut effective)?;
        }
        let mut counts = self.as_written(branch, &effective);
        Ok((conditional + tally.ancestors.add_counts(self.model, &branch.weights, &mut counts), counts))
    }

    /// Whether a pair's likelihood is made of factors for its matches and its gaps.
    fn has_factors(&self) -> bool {
        let keeps_matches = self.mode != AlignmentMode::Ignore && self.options.band.is_none();
        keeps_matches
            && !self.has_profiles
            && self.engine != Engine::Plain
            && self.model.match_states() > 0
            && self.model.gaps_weigh_by_shape()
    }

    /// A grid for the groups of one pair each, if it can serve them. The root's part is not among its factors.
    fn time_grid<'b>(&self, groups: impl Iterator<Item = &'b Group>) -> Result<Option<TimeGrid>> {
        if !self.has_factors() || self.model.root_slot().is_some() {
            return Ok(None);
        }
        let records = Vec::from_iter(groups.filter_map(only_record));
        TimeGrid::new(
            &|record| self.rows(record),
            &records,
            self.model,
            self.mode == AlignmentMode::Exact,
            self.options.memory_limit,
        )
    }

    /// One pair's likelihood and slope at a time: from the grid if it can be had there, and otherwise from the kernel.
    fn probe(
        &self,
        evaluator: &Evaluator<'_>,
        grid: Option<&TimeLikelihoods<'_>>,
        time: f64,
        record: usize,
    ) -> Result<Probe> {
        let exactly = || probe(evaluator, &|time, batch| self.count(evaluator, time, batch), time, &[record]);
        grid.and_then(|grid| grid.probe(record, time)).map_or_else(exactly, Ok)
    }

    /// [`EStep::expect`], with the model evaluated at each group's time.
    fn expect_exactly(
        &self,
        evaluator: &Evaluator<'_>,
        groups: &[Group],
        times: &[f64],
    ) -> Result<Expectation> {
        if self.is_whole {
            let numbered = groups.iter().enumerate();
            let mut members =
                numbered.flat_map(|(index, group)| group.records.iter().map(move |&record| (index, record)));
            let batches = self.batches_by_length(&mut members);
            let count = |batch: usize| self.count_side_by_side(evaluator, times, &batches[batch]);
            // After a failure the pairs are taken in their own order, so that the error names the first.
            if let Ok(all) = add_up(self.model, groups, batches.len(), self.options.memory_limit, &count) {
                return Ok(all);
            }
        }
        let count = |time, batch: &[usize]| self.count(evaluator, time, batch);
        let mut expectation =
            expect_in_batches(self.model, groups, times, self.options.memory_limit, &count)?;
        let by_group = groups.iter().zip(times).zip(&mut expectation.counts);
        let tallied = parallel::try_map(by_group, |((group, &time), total)| {
            let Some(tally) = &group.tallied else { return Ok(0.0) };
            let (log_likelihood, counts) = self.count_tally(&self.branch(evaluator, time)?, tally)?;
            if !log_likelihood.is_finite() {
                // Only the pairs themselves can show which of them is impossible.
                count(time, &group.records)?;
            }
            add_scaled(total, &counts, group.weight);
            Ok(group.weight * log_likelihood)
        });
        expectation.log_likelihood += tallied?.iter().sum::<f64>();
        Ok(expectation)
    }
}

/// A group's pair, if it has only one. A bootstrap may list that several times.
fn only_record(group: &Group) -> Option<usize> {
    group.records.first().copied().filter(|first| group.records.iter().all(|record| record == first))
}

impl EStep for PairEStep<'_> {
    fn layout(&self) -> Vec<Group> {
        group_by_time(self.model, self.pairs.iter().map(|pair| pair.time), &self.weights)
    }

    fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        let (mut groups, machine_at) =
            (self.layout(), |time| Some(self.branch(evaluator, time).ok()?.machine));
        for chunk in groups.chunks_mut(SEARCHED_AT_ONCE) {
            let grid = self.time_grid(chunk.iter().filter(|group| group.source.is_estimated()))?;
            let grid = grid.as_ref().map(|grid| grid.likelihoods(self.model, &machine_at));
            estimate_times(chunk, evaluator, tolerance, &|time, record| {
                self.probe(evaluator, grid.as_ref(), time, record)
            })?;
        }
        Ok(groups)
    }

    fn expect(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<Expectation> {
        let Some(grid) = self.grid.get() else { return self.expect_exactly(evaluator, groups, times) };
        let timed = |(index, (group, &time)): (usize, (&Group, &f64))| {
            let (record, weight) = (only_record(group)?, group.weight * group.records.len() as f64);
            Some(TimedPair { group: index, record, time, weight })
        };
        let pairs = groups.iter().zip(times).enumerate().filter_map(timed).collect();
        let machine_at = |time| Some(self.branch(evaluator, time).ok()?.machine);
        let (log_likelihood, interpolation) = grid.expect((self.model, &machine_at), pairs, groups.len());
        let mut all = Expectation { log_likelihood, counts: vec![Vec::new(); groups.len()], interpolation };

        let rest = Vec::from_iter(all.counted_groups());
        let (groups, times): (Vec<_>, Vec<_>) =
            rest.iter().map(|&group| (groups[group].clone(), times[group])).unzip();
        let exact = self.expect_exactly(evaluator, &groups, &times)?;
        all.log_likelihood += exact.log_likelihood;
        rest.into_iter().zip(exact.counts).for_each(|(group, counts)| all.counts[group] = counts);
        Ok(all)
    }

    fn nearest_peaks(&self, evaluator: &Evaluator<'_>, groups: &[(&Group, f64)], tolerance: f64) -> Vec<f64> {
        let (search, machine_at) =
            (TimeSearch::new(evaluator), |time| Some(self.branch(evaluator, time).ok()?.machine));
        let grid = self.grid.get().map(|grid| grid.likelihoods(self.model, &machine_at));
        parallel::map(groups, |&(group, time)| {
            let probe = |time| self.probe(evaluator, grid.as_ref(), time, group.records[0]).ok();
            probe(time).map_or(time, |start| search.maximise(start, 0.05, tolerance, &probe).time)
        })
    }

    fn score(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Scores> {
        let rate = substitutions_per_unit(evaluator);
        let pairs = score_in_batches(groups, |group, batch| {
            let branch = self.branch(evaluator, group.time)?;
            batch.iter().map(|&index| self.score_pair(&branch, group, index, rate)).collect()
        })?;
        Ok(Scores::new(pairs, Vec::new(), Vec::new()))
    }

    fn condense(&self, groups: &mut [Group]) -> Result<()> {
        if !self.has_factors() {
            return Ok(());
        }
        if let Some(grid) = self.time_grid(groups.iter())? {
            self.grid.get_or_init(|| grid);
        }
        let matches: usize = self.pairs.iter().map(|pair| pair.lengths[0]).sum();
        if self.model.match_states() > 1
            && matches * PairTally::BYTES_PER_MATCH > self.options.memory_limit / 4
        {
            return Ok(());
        }
        let is_exact = self.mode == AlignmentMode::Exact;
        let tally = |group: &mut Group| {
            if group.tallied.is_none() && group.records.len() >= LEAST_TALLIED {
                group.tallied = Some(Arc::new(PairTally::new(
                    &|record| self.rows(record),
                    &group.records,
                    self.model,
                    is_exact,
                )?));
            }
            Ok(())
        };
        parallel::try_map(groups, tally).map(drop)
    }

    fn refresh(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<bool> {
        if self.envelopes.0.is_empty() {
            return Ok(false);
        }
        let widened = parallel::try_map(batches(groups), |(group, batch)| {
            let (branch, mut has_widened) = (self.branch(evaluator, times[group])?, false);
            for &index in batch {
                let Some(mut kept) = self.envelopes.lock(index, &self.pairs[index]) else { continue };
                self.widen(&branch, index, &mut kept)?;
                has_widened = true;
            }
            Ok(has_widened)
        });
        Ok(widened?.contains(&true))
    }
}
