//! Likelihoods and counts of pairs, threaded over batches.

use std::sync::Arc;

use rayon::prelude::*;

use super::envelopes::{LEAST_VISIT, MARGIN};
use super::tally::AncestorCounts;
use super::{Branch, PairEStep, PairTally};
use crate::Result;
use crate::data::Rows;
use crate::dp::{Engine, Envelope, PairCounts, PairTask};
use crate::likelihood::batches::{
    BatchCounts, batches, estimate_times, expect_in_batches, group_by_time, score_in_batches,
};
use crate::likelihood::{AlignmentMode, EStep, Expectation, Group, PairScore, Scores, add_scaled, in_order};
use crate::model::{Compiled, Evaluator};

/// A smaller group gains too little for the memory that a tally takes.
const LEAST_TALLIED: usize = 32;

impl PairEStep<'_> {
    // SHIM: callers should import `EStep`.
    pub fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        EStep::groups(self, evaluator, tolerance)
    }

    /// Adds the posterior's envelope over the whole table to the one that is kept.
    fn widen(&self, branch: &Branch, index: usize, kept: &mut Option<Envelope>) -> Result<()> {
        let visited = self.run(branch, index, |task| self.engine.visited(task, LEAST_VISIT))?.widened(MARGIN);
        *kept = Some(kept.iter().fold(visited, Envelope::joined));
        Ok(())
    }

    /// Adds a pair's effective counts, and returns its conditional log-likelihood.
    fn add_counts(&self, branch: &Branch, index: usize, rows: &Rows, counts: &mut PairCounts) -> Result<f64> {
        let mut within =
            |task: PairTask<'_>| Some(self.engine.add_counts(task, counts)).filter(|total| total.is_finite());
        if let Some(mut kept) = self.envelopes.lock(index, &self.pairs[index]) {
            // Even the first E-step counts within the envelope, or differences from it would be off.
            if kept.is_none() {
                self.widen(branch, index, &mut kept)?;
            }
            if let Some(total) = kept.as_ref().and_then(|envelope| within(branch.task(rows, envelope))) {
                return Ok(total);
            }
        }
        self.run_on(branch, rows, within)
    }

    /// The ancestor's part of the joint likelihood, whose counts are added to `counts`. Otherwise 0.
    fn add_root_counts(&self, branch: &Branch, pair: &Rows, counts: &mut [f64]) -> Result<f64> {
        if self.model.root_slot().is_none() {
            return Ok(0.0);
        }
        let mut ancestor = AncestorCounts::new(self.model.codes.len());
        ancestor.add(&pair.ancestor.codes);
        let total = ancestor.add_counts(self.model, &branch.weights, counts);
        if total.is_finite() { Ok(total) } else { Err(self.impossible(pair, branch.time)) }
    }

    /// Counts laid out as the model's weights.
    fn as_written(&self, branch: &Branch, effective: &PairCounts) -> Vec<f64> {
        self.model.gather(&branch.machine.restore_counts(effective, &self.model.codes))
    }

    fn count(&self, evaluator: &Evaluator<'_>, time: f64, records: &[usize]) -> Result<BatchCounts> {
        let branch = self.branch(evaluator, time)?;
        let (mut log_likelihood, mut effective) = (0.0, branch.machine.zero_counts());
        let mut root_counts = vec![0.0; self.model.slots];
        for &index in records {
            let rows = self.pairs[index].rows()?;
            log_likelihood += self.add_counts(&branch, index, &rows, &mut effective)?;
            log_likelihood += self.add_root_counts(&branch, &rows, &mut root_counts)?;
        }
        let mut counts = self.as_written(&branch, &effective);
        add_scaled(&mut counts, &root_counts, 1.0);
        Ok(BatchCounts { log_likelihood, counts, weights: branch.weights })
    }

    /// Adds the weighted counts of a group's tally to `total`, and returns its weighted log-likelihood.
    fn add_tally(
        &self,
        evaluator: &Evaluator<'_>,
        group: &Group,
        time: f64,
        total: &mut [f64],
    ) -> Result<f64> {
        let Some(PairTally { alignments, ancestors, .. }) = group.tallied.as_deref() else { return Ok(0.0) };
        let branch = self.branch(evaluator, time)?;
        let mut effective = branch.machine.zero_counts();
        let conditional = alignments.add_counts(&branch.machine, &mut effective);
        let mut counts = self.as_written(&branch, &effective);
        let log_likelihood = conditional + ancestors.add_counts(self.model, &branch.weights, &mut counts);
        if !log_likelihood.is_finite() {
            // Only the pairs themselves can show which of them is impossible.
            self.count(evaluator, time, &group.records)?;
        }
        add_scaled(total, &counts, group.weight);
        Ok(group.weight * log_likelihood)
    }

    fn score_pair(&self, branch: &Branch, group: &Group, index: usize) -> Result<PairScore> {
        let rows = self.pairs[index].rows()?;
        let forward =
            |task: PairTask<'_>| Some(self.engine.log_likelihood(task)).filter(|sum| sum.is_finite());
        let conditional = self.run_on(branch, &rows, forward)?;
        let log_likelihood =
            conditional + self.add_root_counts(branch, &rows, &mut vec![0.0; self.model.slots])?;
        Ok(PairScore { names: rows.names(), log_likelihood, time: group.time, time_source: group.source })
    }
}

impl EStep for PairEStep<'_> {
    fn model(&self) -> &Compiled {
        self.model
    }

    fn layout(&self) -> Vec<Group> {
        group_by_time(self.model, self.pairs.iter().map(|pair| pair.time), &self.weights)
    }

    fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        estimate_times(self.layout(), evaluator, tolerance, &|time, batch| self.count(evaluator, time, batch))
    }

    fn expect(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<Expectation> {
        let count = |time, batch: &[usize]| self.count(evaluator, time, batch);
        let mut expectation =
            expect_in_batches(self.model, groups, times, self.options.memory_limit, &count)?;
        let by_group = groups.par_iter().zip(times).zip(&mut expectation.counts);
        let tallied = by_group.map(|((group, &time), total)| self.add_tally(evaluator, group, time, total));
        expectation.log_likelihood += in_order(tallied)?.iter().sum::<f64>();
        Ok(expectation)
    }

    fn score(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Scores> {
        let pairs = score_in_batches(groups, |group, batch| {
            let branch = self.branch(evaluator, group.time)?;
            batch.iter().map(|&index| self.score_pair(&branch, group, index)).collect()
        })?;
        Ok(Scores::new(pairs, Vec::new(), Vec::new()))
    }

    fn condense(&self, groups: &mut [Group]) -> Result<()> {
        let keeps_matches = self.mode != AlignmentMode::Ignore && self.options.band.is_none();
        if !(keeps_matches && self.engine != Engine::Plain && self.model.gaps_stand_alone()) {
            return Ok(());
        }
        let (codes, is_exact) = (self.model.codes.len(), self.mode == AlignmentMode::Exact);
        let tally = |group: &mut Group| {
            if group.tallied.is_none() && group.records.len() >= LEAST_TALLIED {
                group.tallied = Some(Arc::new(PairTally::new(self.pairs, &group.records, codes, is_exact)?));
            }
            Ok(())
        };
        in_order(groups.par_iter_mut().map(tally)).map(drop)
    }

    fn refresh(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<bool> {
        if self.envelopes.0.is_empty() {
            return Ok(false);
        }
        let widened = batches(groups).into_par_iter().map(|(group, batch)| {
            let (branch, mut has_widened) = (self.branch(evaluator, times[group])?, false);
            for &index in batch {
                let Some(mut kept) = self.envelopes.lock(index, &self.pairs[index]) else { continue };
                self.widen(&branch, index, &mut kept)?;
                has_widened = true;
            }
            Ok(has_widened)
        });
        Ok(in_order(widened)?.contains(&true))
    }
}
