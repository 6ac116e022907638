//! A Branch model set against pairs: the counts and the likelihood of each pair at a given branch length.

mod envelopes;
mod groups;
mod read_ends;
mod rows;
mod tally;
mod time_grid;
mod whole_tables;

use std::borrow::Cow;
use std::sync::OnceLock;

pub(crate) use self::envelopes::PosteriorEnvelopes;
use self::read_ends::ReadEnds;
use self::rows::RowReader;
use self::tally::AncestorCounts;
pub(super) use self::tally::PairTally;
use self::time_grid::TimeGrid;
use super::batches::BatchCounts;
use super::{AlignmentMode, Group, Options, PairScore, add_scaled};
use crate::data::{Dataset, Pair, Rows, Sequence};
use crate::dp::{Engine, Envelope, PairCounts, PairMachine, PairTask};
use crate::model::{Compiled, Evaluator};
use crate::text::{rounded, size};
use crate::{Error, Result};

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
    /// Whether some pairs are from a profile's alignment, whose insertions may be matched.
    has_profiles: bool,
    pub read_ends: Option<ReadEnds>,
    reader: RowReader<'a>,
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
            has_profiles: pairs.iter().any(|pair| pair.is_from_profile),
            read_ends: ReadEnds::new(model, data, &options),
            reader: RowReader::whole(&model.codes),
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

    /// The same for a likelihood, which leaves out what is missing from the pairs.
    pub fn of_observed(model: &'a Compiled, data: &'a Dataset, options: &Options) -> Result<Self> {
        let e_step = Self::new(model, data, options)?;
        let is_aligned = e_step.aligned || e_step.mode != AlignmentMode::Ignore;
        Ok(Self {
            reader: RowReader::observed(model, is_aligned, options.keeps_ends_of_pairs(model)),
            ..e_step
        })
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

    pub fn rows(&self, index: usize) -> Result<Cow<'a, Rows>> {
        if let Some(ends) = self.read_ends {
            return ends.rows(&self.pairs[index], &self.model.codes).map(Cow::Owned);
        }
        self.reader.rows(&self.pairs[index])
    }

    pub fn branch(&self, evaluator: &Evaluator<'_>, time: f64) -> Result<Branch> {
        let weights = evaluator.weights(time)?;
        let mut machine = self.model.machine(&weights);
        if let Some(ends) = self.read_ends {
            machine = ends.machine(machine, &self.model.codes);
        }
        let machine = PairMachine::new(machine, &self.model.codes);
        let machine = machine.map_err(|error| self.model.source.at(&["transitions"], error))?;
        Ok(Branch { time, weights, machine })
    }

    /// The steps of a path that are the pair's own: all of them, unless it is a read's.
    pub fn own_steps(&self, branch: &Branch, path: &[usize]) -> std::ops::Range<usize> {
        self.read_ends.map_or(0..path.len(), |ends| ends.own_steps(&branch.machine, path))
    }

    fn envelope(&self, pair: &Rows) -> Envelope {
        let (rows, columns) = (pair.ancestor.codes.len(), pair.descendant.codes.len());
        let given = pair.columns.as_deref().unwrap_or_default();
        match (self.mode, self.options.band) {
            (AlignmentMode::Exact, _) => Envelope::exact(given),
            (AlignmentMode::Homology, None) if pair.ancestor.is_from_profile => Envelope::homology(given)
                .also_matching((0..rows).filter(|&row| pair.ancestor.is_inserted(row))),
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
        let mut counts = branch.machine.restore_counts(effective, &self.model.codes);
        if let Some(ends) = self.read_ends {
            ends.restore(&mut counts);
        }
        self.model.counts_by_slot(&counts)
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

    /// The model makes so many substitutions for each site in a unit of time, if it has a `rate`.
    fn score_pair(
        &self,
        branch: &Branch,
        group: &Group,
        index: usize,
        rate: Option<f64>,
    ) -> Result<PairScore> {
        let rows = self.rows(index)?;
        let conditional = self.run_on(branch, &rows, |task| finite(self.engine.log_likelihood(task)))?;
        let log_likelihood =
            conditional + self.add_root_counts(branch, &rows, &mut vec![0.0; self.model.slots])?;
        let distance = rate.map(|rate| rate * group.time);
        Ok(PairScore {
            names: rows.names(),
            log_likelihood,
            time: group.time,
            time_source: group.source,
            distance,
        })
    }
}

fn finite(log_likelihood: f64) -> Option<f64> {
    log_likelihood.is_finite().then_some(log_likelihood)
}
