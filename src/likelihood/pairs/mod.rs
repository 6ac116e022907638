//! A Branch model set against pairs: the model at a branch length, and the envelope that each pair runs in.

mod e_step;
mod envelopes;
mod tally;

pub(crate) use self::envelopes::PosteriorEnvelopes;
pub(super) use self::tally::PairTally;
use super::{AlignmentMode, Options};
use crate::data::{Dataset, Pair, Rows};
use crate::dp::{Engine, Envelope, PairMachine, PairTask};
use crate::model::{Compiled, Evaluator};
use crate::text::{rounded, size};
use crate::{Error, Result};

/// The model at one branch length.
pub(crate) struct Branch {
    pub time: f64,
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
    /// How much each pair counts.
    pub(super) weights: Vec<f64>,
    pub(super) envelopes: PosteriorEnvelopes,
}

impl<'a> PairEStep<'a> {
    pub fn new(model: &'a Compiled, data: &'a Dataset, options: &Options) -> Result<Self> {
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
        let e_step =
            Self { model, pairs, engine, options, mode, aligned, weights, envelopes: Default::default() };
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
        if bytes <= limit {
            return Ok(());
        }
        let error = Error::over_memory_limit(&format!("the table for {}", pair.quoted()), bytes, limit);
        let help = "narrow it with [`band = K`] or [`adaptive_band`], or raise [`memory_limit`]";
        Err(pair.at(error).with_help(help))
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
        self.run_on(branch, &*self.pairs[index].rows()?, recursion)
    }

    fn run_on<T>(
        &self,
        branch: &Branch,
        pair: &Rows,
        recursion: impl FnOnce(PairTask<'_>) -> Option<T>,
    ) -> Result<T> {
        let envelope =
            if self.options.adaptive_band { self.adaptive_band(branch, pair)? } else { self.envelope(pair) };
        recursion(branch.task(pair, &envelope)).ok_or_else(|| self.impossible(pair, branch.time))
    }

    fn adaptive_band(&self, branch: &Branch, pair: &Rows) -> Result<Envelope> {
        // Even a table that is held whole, in wide numbers, then fits.
        let most_cells = self.options.memory_limit / (16 * self.model.emitting_states().max(1));
        let (ancestor, descendant) = (&pair.ancestor.codes, &pair.descendant.codes);
        self.engine.adaptive_band(&branch.machine, ancestor, descendant, most_cells).ok_or_else(|| {
            if (ancestor.len() + 1).saturating_mul(descendant.len() + 1) <= most_cells {
                return self.impossible(pair, branch.time);
            }
            let (limit, names) = (size(self.options.memory_limit), pair.quoted());
            pair.at(Error::limit(format!("no band within {limit} holds the alignment of {names}")))
                .with_help("check that they are related, or give [`band`] a width, or raise [`memory_limit`]")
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
}
