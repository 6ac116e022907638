//! A Branch model set against pairs.

mod envelopes;
mod root;
mod tallies;

use rayon::prelude::*;

pub(crate) use self::envelopes::PosteriorEnvelopes;
use self::root::Ancestors;
pub(super) use self::tallies::Tallied;
use super::{AlignmentMode, EStep, Expectation, Group, Options, PairScore, Scores, in_order};
use crate::data::{Dataset, Pair, Rows};
use crate::dp::{Engine, Envelope, PairCounts, PairMachine, PairTask};
use crate::likelihood::batches::{batches, expect_in_batches};
use crate::likelihood::e_step::add_scaled;
use crate::likelihood::groups::{Counted, sorted_by_time, with_estimated_times};
use crate::model::{Compiled, Evaluator};
use crate::text::rounded;
use crate::text::size;
use crate::{Error, Result};

/// The model at one branch length.
pub(crate) struct Branch {
    pub time: f64,
    pub weights: Vec<f64>,
    pub machine: PairMachine,
}

impl Branch {
    pub(super) fn task<'a>(&'a self, rows: &'a Rows, envelope: &'a Envelope) -> PairTask<'a> {
        let Rows { ancestor, descendant, .. } = rows;
        PairTask {
            machine: &self.machine,
            ancestor: &ancestor.codes,
            descendant: &descendant.codes,
            envelope,
        }
    }
}

pub(crate) struct PairEStep<'a> {
    pub model: &'a Compiled,
    pub pairs: &'a [Pair],
    pub engine: Engine,
    /// For each pair. All are 1 unless training sets them.
    pub weights: Vec<f64>,
    memory_limit: usize,
    pub(super) mode: AlignmentMode,
    pub(super) band: Option<usize>,
    adaptive_band: bool,
    pub(super) envelopes: PosteriorEnvelopes,
    aligned: bool,
}

impl<'a> PairEStep<'a> {
    pub fn new(model: &'a Compiled, data: &'a Dataset, options: &Options) -> Result<Self> {
        let (mode, aligned) = (options.alignment_for(data), data.is_aligned());
        let needs_columns = mode != AlignmentMode::Ignore || (aligned && options.band.is_some());
        if let Some(pair) =
            data.pairs().unwrap_or_default().iter().find(|pair| needs_columns && !pair.has_columns)
        {
            let pair = pair.rows()?;
            let cause = format!(
                "{} are not aligned: they have {} and {} columns",
                pair.quoted(),
                pair.ancestor.width,
                pair.descendant.width
            );
            let help = match aligned {
                true => {
                    "the data have gaps, so every pair must be aligned. Mend this one, or use [`alignment = ignore`]"
                }
                false => "the data have no gaps: use [`alignment = ignore`]",
            };
            return Err(pair.at(Error::options(cause)).with_help(help));
        }
        if options.adaptive_band && (mode != AlignmentMode::Ignore || options.band.is_some()) {
            return Err(Error::options(
                "an adaptive band finds the alignment itself, so it cannot keep to a given one",
            ));
        }
        let work = Self {
            model,
            pairs: data.pairs().unwrap_or_default(),
            engine: options.engine,
            weights: vec![1.0; data.len()],
            memory_limit: options.memory_limit,
            mode,
            band: options.band,
            adaptive_band: options.adaptive_band,
            envelopes: options.envelopes.clone(),
            aligned,
        };
        work.pairs.iter().filter(|_| !work.adaptive_band).try_for_each(|pair| work.admit(pair))?;
        Ok(work)
    }

    /// Refuses a pair whose table would not fit in memory, before any work is done on the others.
    fn admit(&self, pair: &Pair) -> Result<()> {
        let (states, lengths) = (self.model.emitting_states(), pair.lengths);
        let memory = |cells| self.engine.memory(cells, lengths, states, self.model.codes.len());
        if memory((lengths[0] + 1).saturating_mul(lengths[1] + 1)) <= self.memory_limit {
            return Ok(());
        }
        let pair = pair.rows()?;
        let bytes = memory(self.envelope(&pair).cells());
        if bytes <= self.memory_limit {
            return Ok(());
        }
        let cause = format!(
            "the table for {} would take {}, and the limit is {}",
            pair.quoted(),
            size(bytes),
            size(self.memory_limit)
        );
        Err(pair
            .at(Error::options(cause))
            .with_help("narrow it with [`band = K`] or [`adaptive_band`], or raise [`memory_limit`]"))
    }

    pub fn branch(&self, evaluator: &Evaluator<'_>, time: f64) -> Result<Branch> {
        let weights = evaluator.weights(time)?;
        let machine = PairMachine::new(self.model.machine(&weights), &self.model.codes);
        Ok(Branch {
            time,
            weights,
            machine: machine.map_err(|error| self.model.source.at(&["transitions"], error))?,
        })
    }

    fn envelope(&self, pair: &Rows) -> Envelope {
        let (rows, columns) = (pair.ancestor.codes.len(), pair.descendant.codes.len());
        let given = pair.columns.as_deref().unwrap_or_default();
        match (self.mode, self.band) {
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
        self.run_on(branch, &*self.pairs[index].rows()?, recursion)
    }

    pub(super) fn run_on<T>(
        &self,
        branch: &Branch,
        pair: &Rows,
        recursion: impl FnOnce(PairTask<'_>) -> Option<T>,
    ) -> Result<T> {
        let envelope = if self.adaptive_band { self.adapted(branch, pair)? } else { self.envelope(pair) };
        recursion(branch.task(pair, &envelope)).ok_or_else(|| self.impossible(pair, branch.time))
    }

    fn adapted(&self, branch: &Branch, pair: &Rows) -> Result<Envelope> {
        // Even a table that is held whole, in wide numbers, then fits.
        let most_cells = self.memory_limit / (16 * self.model.emitting_states().max(1));
        let (ancestor, descendant) = (&pair.ancestor.codes, &pair.descendant.codes);
        self.engine.adaptive_band(&branch.machine, ancestor, descendant, most_cells).ok_or_else(|| {
            if (ancestor.len() + 1).saturating_mul(descendant.len() + 1) <= most_cells {
                return self.impossible(pair, branch.time);
            }
            let cause = format!(
                "no band within {} holds the alignment of {}",
                size(self.memory_limit),
                pair.quoted()
            );
            pair.at(Error::options(cause))
                .with_help("check that they are related, or give [`band`] a width, or raise [`memory_limit`]")
        })
    }

    fn impossible(&self, pair: &Rows, time: f64) -> Error {
        let help = match (self.mode, self.band) {
            _ if time == 0.0 => {
                "nothing changes on a branch of length 0: give the pair a longer one, or use [`times = estimated`]"
            }
            (AlignmentMode::Exact, _) => {
                "it may need these gaps in another order: try [`alignment = homology`]"
            }
            (_, Some(_)) => "try a wider [`band`]",
            _ => "look for a zero among the model's probabilities, or a transition that it lacks",
        };
        let cause = format!(
            "the model cannot produce the pair {} (t = {}, alignment: {})",
            pair.quoted(),
            rounded(time),
            self.mode
        );
        pair.at(Error::options(cause)).with_help(help)
    }

    /// The ancestor's part of the joint likelihood, whose counts are added to `counts`. Otherwise 0.
    fn root(&self, branch: &Branch, pair: &Rows, counts: &mut [f64]) -> Result<f64> {
        if self.model.root_slot().is_none() {
            return Ok(0.0);
        }
        let mut ancestor = Ancestors::new(self.model.codes.len());
        ancestor.add(&pair.ancestor.codes);
        let total = ancestor.add_counts(self.model, &branch.weights, counts);
        if total.is_finite() { Ok(total) } else { Err(self.impossible(pair, branch.time)) }
    }

    fn log_likelihood(&self, branch: &Branch, pair: &Rows) -> Result<f64> {
        let conditional = self.run_on(branch, pair, |task| {
            Some(self.engine.log_likelihood(task)).filter(|total| total.is_finite())
        })?;
        Ok(conditional + self.root(branch, pair, &mut vec![0.0; self.model.slots])?)
    }

    /// The log-likelihood of some pairs, and their counts.
    pub(super) fn counts(&self, branch: &Branch, pairs: &[usize]) -> Result<(f64, Vec<f64>)> {
        let (mut total, mut effective) = (0.0, branch.machine.zero_counts());
        let mut of_roots = vec![0.0; self.model.slots];
        for &index in pairs {
            let rows = self.pairs[index].rows()?;
            total += self.add_counts(branch, (index, &rows), &mut effective)?;
            total += self.root(branch, &rows, &mut of_roots)?;
        }
        let mut counts = self.as_written(branch, &effective);
        add_scaled(&mut counts, &of_roots, 1.0);
        Ok((total, counts))
    }

    /// Counts laid out as the model's weights.
    pub(super) fn as_written(&self, branch: &Branch, effective: &PairCounts) -> Vec<f64> {
        self.model.gather(&branch.machine.restore_counts(effective, &self.model.codes))
    }

    fn counts_at(&self, evaluator: &Evaluator<'_>, time: f64, pairs: &[usize]) -> Result<Counted> {
        let branch = self.branch(evaluator, time)?;
        let (log_likelihood, counts) = self.counts(&branch, pairs)?;
        Ok(Counted { log_likelihood, counts, weights: branch.weights })
    }

    /// Groups the pairs by branch length, first estimating the missing ones to within `tolerance` nats.
    pub fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        with_estimated_times(self.layout(), evaluator, tolerance, &|time, own| {
            self.counts_at(evaluator, time, own)
        })
    }
}

impl EStep for PairEStep<'_> {
    fn model(&self) -> &Compiled {
        self.model
    }

    fn layout(&self) -> Vec<Group> {
        sorted_by_time(self.model, self.pairs.iter().map(|pair| pair.time), &self.weights)
    }

    fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        PairEStep::groups(self, evaluator, tolerance)
    }

    fn score(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Scores> {
        let scored = batches(groups).into_par_iter().map(|(group, pairs)| {
            let Group { time, source, .. } = groups[group];
            let branch = self.branch(evaluator, time)?;
            let score = |&index: &usize| {
                let pair = self.pairs[index].rows()?;
                let log_likelihood = self.log_likelihood(&branch, &pair)?;
                Ok((index, PairScore { names: pair.names(), log_likelihood, time, time_source: source }))
            };
            pairs.iter().map(score).collect::<Result<Vec<_>>>()
        });
        let mut scored: Vec<_> = in_order(scored)?.into_iter().flatten().collect();
        scored.sort_unstable_by_key(|&(index, _)| index);
        Ok(Scores::of_pairs(scored.into_iter().map(|(_, record)| record).collect()))
    }

    fn expect(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<Expectation> {
        let count = |time, pairs: &[usize]| self.counts_at(evaluator, time, pairs);
        let mut expectation = expect_in_batches(self.model, groups, times, self.memory_limit, &count)?;
        self.add_tallied(evaluator, (groups, times), &mut expectation)?;
        Ok(expectation)
    }

    fn condense(&self, groups: &mut [Group]) -> Result<()> {
        self.tally_all(groups)
    }

    fn refresh(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<bool> {
        self.widen_all(evaluator, groups, times)
    }
}
