//! A Branch model set against pairs.

mod envelopes;
mod rows;
mod tally;
mod time_grid;
mod whole_tables;

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

pub(crate) use self::envelopes::PosteriorEnvelopes;
use self::tally::AncestorCounts;
pub(super) use self::tally::PairTally;
use self::time_grid::{TimeGrid, TimeLikelihoods, TimedPair};
use super::batches::{
    BatchCounts, add_up, batches, estimate_times, expect_in_batches, group_by_time, probe, score_in_batches,
};
use super::{
    AlignmentMode, EStep, Expectation, Group, Options, PairScore, Probe, Scores, TimeSearch, add_scaled,
};
use crate::data::{Dataset, Pair, Rows, Sequence};
use crate::dp::{Engine, Envelope, PairCounts, PairMachine, PairTask};
use crate::model::{Compiled, Evaluator};
use crate::text::{rounded, size};
use crate::{Error, Result, parallel};

/// A smaller group gains too little for the memory that a tally takes.
const LEAST_TALLIED: usize = 32;

/// The pairs whose times are sought together. Their factors are held in memory.
const SEARCHED_AT_ONCE: usize = 1 << 14;

/// A posterior envelope holds the cells that are visited with this probability, and this many more on each side.
const LEAST_VISIT: f64 = 1e-9;
const MARGIN: usize = 2;

/// The model at one branch length.
pub(crate) struct Branch {
    time: f64,
    pub weights: Vec<f64>,
    pub machine: PairMachine,
}

impl Branch {
    fn task<'a>(&'a self, rows: &'a Rows, envelope: &'a Envelope) -> PairTask<'a> {
        let (ancestor, descendant) = (&rows.ancestor.codes, &rows.descendant.codes);
        PairTask { machine: &self.machine, ancestor, descendant, envelope }
    }
}

pub(crate) struct PairEStep<'a> {
    pub model: &'a Compiled,
    pub pairs: &'a [Pair],
    pub engine: Engine,
    options: Options,
    mode: AlignmentMode,
    aligned: bool,
    /// Whether every cell of each table is allowed.
    is_whole: bool,
    /// How much each pair counts.
    pub(super) weights: Vec<f64>,
    pub(super) envelopes: PosteriorEnvelopes,
    /// Made when the groups are condensed, for those of one pair each.
    grid: OnceLock<TimeGrid>,
}

impl<'a> PairEStep<'a> {
    pub fn new(model: &'a Compiled, data: &'a Dataset, options: &Options) -> Result<Self> {
        let options = &Options { band: options.band_for(data), ..options.clone() };
        let (pairs, mode, aligned) = (data.pairs()?, options.alignment_for(data), data.is_aligned());
        let needs_columns = mode != AlignmentMode::Ignore || (aligned && options.band.is_some());
        if let Some(pair) = pairs.iter().find(|pair| needs_columns && !pair.has_columns) {
            let pair = pair.rows()?;
            let (names, above, below) = (pair.quoted(), pair.ancestor.width, pair.descendant.width);
            let cause = format!("{names} are not aligned: they have {above} and {below} columns");
            let help = match aligned {
                true => {
                    "the data have gaps, so every pair must be aligned. Mend this one, or use [`alignment = ignore`]"
                }
                false => "the data have no gaps: use [`alignment = ignore`]",
            };
            return Err(pair.at(Error::data(cause)).with_help(help));
        }
        if options.adaptive_band && (mode != AlignmentMode::Ignore || options.band.is_some()) {
            let cause = "an adaptive band finds the alignment itself, so it cannot keep to a given one";
            return Err(Error::options(cause));
        }
        let (engine, options, weights) = (options.engine, options.clone(), vec![1.0; pairs.len()]);
        let e_step = Self {
            model,
            pairs,
            engine,
            is_whole: options.allows_whole_table(data),
            options,
            mode,
            aligned,
            weights,
            envelopes: Default::default(),
            grid: OnceLock::new(),
        };
        if !e_step.options.adaptive_band {
            pairs.iter().try_for_each(|pair| e_step.check_memory(pair))?;
        }
        Ok(e_step)
    }

    /// Refuses a pair whose table would not fit in memory, before any work is done on the others.
    fn check_memory(&self, pair: &Pair) -> Result<()> {
        let (states, lengths, limit) =
            (self.model.emitting_states(), pair.lengths, self.options.memory_limit);
        let memory = |cells| self.engine.memory(cells, lengths, states, self.model.codes.len());
        if memory((lengths[0] + 1).saturating_mul(lengths[1] + 1)) <= limit {
            return Ok(());
        }
        let pair = pair.rows()?;
        let bytes = memory(self.envelope(&pair).cells());
        if bytes <= limit || self.adapts(&pair) {
            return Ok(());
        }
        let error = Error::over_memory_limit(&format!("the table for {}", pair.quoted()), bytes, limit);
        let help = "narrow it with [`band = K`] or [`adaptive_band`], or raise [`memory_limit`]";
        Err(pair.at(error).with_help(help))
    }

    fn rows(&self, index: usize) -> Result<Cow<'a, Rows>> {
        rows::in_context(&self.pairs[index], &self.model.codes)
    }

    pub fn branch(&self, evaluator: &Evaluator<'_>, time: f64) -> Result<Branch> {
        let weights = evaluator.weights(time)?;
        let machine = PairMachine::new(self.model.machine(&weights), &self.model.codes);
        let machine = machine.map_err(|error| self.model.source.at(&["transitions"], error))?;
        Ok(Branch { time, weights, machine })
    }

    fn envelope(&self, pair: &Rows) -> Envelope {
        let (rows, columns) = (pair.ancestor.codes.len(), pair.descendant.codes.len());
        let given = pair.columns.as_deref().unwrap_or_default();
        match (self.mode, self.options.band) {
            (AlignmentMode::Exact, _) => Envelope::exact(given),
            (AlignmentMode::Homology, None) => Envelope::homology(given),
            (AlignmentMode::Homology, Some(band)) => {
                Envelope::homology(given).intersected(&Envelope::exact(given).widened(band))
            }
            (AlignmentMode::Ignore, Some(band)) if self.aligned => Envelope::exact(given).widened(band),
            (AlignmentMode::Ignore, Some(band)) => Envelope::around_diagonal(rows, columns, band),
            (AlignmentMode::Ignore, None) => Envelope::full(rows, columns),
        }
    }

    /// Runs `recursion` on one pair. If it finds no path, the error names the pair.
    pub fn run<T>(
        &self,
        branch: &Branch,
        index: usize,
        recursion: impl FnOnce(PairTask<'_>) -> Option<T>,
    ) -> Result<T> {
        self.run_on(branch, &*self.rows(index)?, recursion)
    }

    fn run_on<T>(
        &self,
        branch: &Branch,
        pair: &Rows,
        recursion: impl FnOnce(PairTask<'_>) -> Option<T>,
    ) -> Result<T> {
        let envelope =
            if self.adapts(pair) { self.adaptive_band(branch, pair)? } else { self.envelope(pair) };
        recursion(branch.task(pair, &envelope)).ok_or_else(|| self.impossible(pair, branch.time))
    }

    fn adapts(&self, pair: &Rows) -> bool {
        let is_long =
            || Envelope::around_shared_words(&pair.ancestor.codes, &pair.descendant.codes, 0).is_some();
        self.options.adaptive_band || (self.options.bands_long_pairs && self.is_whole && is_long())
    }

    fn adaptive_band(&self, branch: &Branch, pair: &Rows) -> Result<Envelope> {
        // With this many cells, the table fits even if it is stored whole with an exponent for each cell.
        let most_cells = self.options.memory_limit / (16 * self.model.emitting_states().max(1));
        let (ancestor, descendant) = (&pair.ancestor.codes, &pair.descendant.codes);
        let plain = |sequence: &Sequence| self.model.codes.encode(&sequence.letters).unwrap_or_default();
        let (above, below) = (plain(&pair.ancestor), plain(&pair.descendant));
        self.engine
            .adaptive_band(&branch.machine, [ancestor, descendant], [&above, &below], most_cells)
            .ok_or_else(|| {
                if (ancestor.len() + 1).saturating_mul(descendant.len() + 1) <= most_cells {
                    return self.impossible(pair, branch.time);
                }
                let (limit, names) = (size(self.options.memory_limit), pair.quoted());
                pair.at(Error::limit(format!("no band within {limit} holds the alignment of {names}")))
                    .with_help(
                        "check that they are related, or give [`band`] a width, or raise [`memory_limit`]",
                    )
            })
    }

    fn impossible(&self, pair: &Rows, time: f64) -> Error {
        let help = match (self.mode, self.options.band) {
            _ if time == 0.0 => {
                "nothing changes on a branch of length 0: give the pair a longer one, or use [`times = estimated`]"
            }
            (AlignmentMode::Exact, _) => {
                "it may need these gaps in another order: try [`alignment = homology`]"
            }
            (_, Some(_)) => "try a wider [`band`]",
            _ => "look for a zero among the model's probabilities, or a transition that it lacks",
        };
        let (names, time, mode) = (pair.quoted(), rounded(time), self.mode);
        let cause = format!("the model cannot produce the pair {names} (t = {time}, alignment: {mode})");
        pair.at(Error::impossible(cause)).with_help(help)
    }

    /// Adds the posterior's envelope over the whole table to the one that is kept.
    fn widen(&self, branch: &Branch, index: usize, kept: &mut Option<Envelope>) -> Result<()> {
        let visited = self.run(branch, index, |task| self.engine.visited(task, LEAST_VISIT))?.widened(MARGIN);
        *kept = Some(kept.iter().fold(visited, Envelope::union));
        Ok(())
    }

    /// A pair's posterior envelope, if it is to have one.
    fn kept_envelope(&self, branch: &Branch, index: usize) -> Result<Option<Envelope>> {
        let Some(mut kept) = self.envelopes.lock(index, &self.pairs[index]) else { return Ok(None) };
        // Even the first E-step counts within the envelope, so that later objectives can be compared with it.
        if kept.is_none() {
            self.widen(branch, index, &mut kept)?;
        }
        Ok(kept.clone())
    }

    /// Adds a pair's effective counts, and returns its conditional log-likelihood.
    fn add_counts(&self, branch: &Branch, index: usize, rows: &Rows, counts: &mut PairCounts) -> Result<f64> {
        let mut within = |task: PairTask<'_>| finite(self.engine.add_counts(task, counts));
        if let Some(total) =
            self.kept_envelope(branch, index)?.and_then(|kept| within(branch.task(rows, &kept)))
        {
            return Ok(total);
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
        finite(ancestor.add_counts(self.model, &branch.weights, counts))
            .ok_or_else(|| self.impossible(pair, branch.time))
    }

    /// Counts laid out as the model's weights.
    fn as_written(&self, branch: &Branch, effective: &PairCounts) -> Vec<f64> {
        self.model.counts_by_slot(&branch.machine.restore_counts(effective, &self.model.codes))
    }

    fn count(&self, evaluator: &Evaluator<'_>, time: f64, records: &[usize]) -> Result<BatchCounts> {
        let branch = self.branch(evaluator, time)?;
        let (mut log_likelihood, mut effective) = (0.0, branch.machine.zero_counts());
        let mut root_counts = vec![0.0; self.model.slots];
        for &index in records {
            let rows = self.rows(index)?;
            log_likelihood += self.add_counts(&branch, index, &rows, &mut effective)?;
            log_likelihood += self.add_root_counts(&branch, &rows, &mut root_counts)?;
        }
        let mut counts = self.as_written(&branch, &effective);
        add_scaled(&mut counts, &root_counts, 1.0);
        Ok(BatchCounts { log_likelihood, counts, weights: branch.weights })
    }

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
            self.pairs,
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

    fn score_pair(&self, branch: &Branch, group: &Group, index: usize) -> Result<PairScore> {
        let rows = self.rows(index)?;
        let conditional = self.run_on(branch, &rows, |task| finite(self.engine.log_likelihood(task)))?;
        let log_likelihood =
            conditional + self.add_root_counts(branch, &rows, &mut vec![0.0; self.model.slots])?;
        Ok(PairScore { names: rows.names(), log_likelihood, time: group.time, time_source: group.source })
    }
}

/// A group's pair, if it has only one. A bootstrap may list that several times.
fn only_record(group: &Group) -> Option<usize> {
    group.records.first().copied().filter(|first| group.records.iter().all(|record| record == first))
}

fn finite(log_likelihood: f64) -> Option<f64> {
    log_likelihood.is_finite().then_some(log_likelihood)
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
        let pairs = score_in_batches(groups, |group, batch| {
            let branch = self.branch(evaluator, group.time)?;
            batch.iter().map(|&index| self.score_pair(&branch, group, index)).collect()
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
                group.tallied =
                    Some(Arc::new(PairTally::new(self.pairs, &group.records, self.model, is_exact)?));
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
