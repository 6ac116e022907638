//! Fits a model to some of the families, and scores it on those and on the rest.

use super::options::{Options, Progress};
use crate::compare::{assign_folds, error_of_difference};
use crate::counts::{self, score};
use crate::data::Records;
use crate::fit::{self, Errors, Knots, unscored_fit};
use crate::model::ByTransition;
use crate::text::counted;
use crate::{Dataset, Error, Model, Result};

/// One family in so many is held out.
const FOLDS: usize = 3;

/// With fewer families than this, a standard error over the held-out ones would mean little.
const LEAST_FAMILIES: usize = 12;

/// The most iterations and the tolerance in nats: of a fit that only screens a change, and of one that decides it.
const BRIEF: (usize, f64) = (20, 1.0);
const FULL: (usize, f64) = (150, 0.2);

pub(super) struct Trials {
    /// All the pairs, each with a branch length. Their `family` says what is held out together.
    all: Dataset,
    training: Dataset,
    /// By pair: its place among the held-out families, unless it is for training.
    held_out: Vec<Option<usize>>,
    pub held_out_residues: usize,
    options: fit::Options,
    /// What was decided on the user's behalf.
    pub notes: Vec<String>,
}

/// A fitted model, and its log-likelihoods.
pub(super) struct Trial {
    pub model: Model,
    pub free_parameters: usize,
    pub training: f64,
    /// By held-out family.
    pub held_out: Vec<f64>,
}

impl Trial {
    /// Its held-out gain over another, and the standard error of that.
    pub fn gain_over(&self, other: &Self) -> (f64, f64) {
        let gain = self.held_out.iter().zip(&other.held_out).map(|(new, old)| new - old).sum();
        (gain, error_of_difference(&self.held_out, &other.held_out))
    }
}

impl Trials {
    pub fn new(
        start: &Model,
        data: &Dataset,
        options: &Options,
        progress: &dyn Fn(Progress),
    ) -> Result<Self> {
        let (mut pairs, mut notes) = (data.pairs()?.to_vec(), Vec::new());
        if pairs.len() < LEAST_FAMILIES {
            let cause = format!(
                "a search needs at least {LEAST_FAMILIES} pairs, and here {}",
                match pairs.len() {
                    1 => "is one".to_owned(),
                    count => format!("are {count}"),
                }
            );
            return Err(Error::data(cause));
        }
        let mut family_of = data.family_numbers();
        let families = family_of[pairs.len() - 1] + 1;
        if families < LEAST_FAMILIES {
            let families = counted(families, "family");
            notes.push(format!(
                "with only {families}, single pairs were held out, which may flatter a larger model"
            ));
            family_of = (0..pairs.len()).collect();
        }
        let fold_of = assign_folds(family_of[pairs.len() - 1] + 1, FOLDS, options.training.seed);
        let chosen = Vec::from_iter((0..fold_of.len()).filter(|&family| fold_of[family] == 0));
        let held_out = Vec::from_iter(family_of.iter().map(|family| chosen.binary_search(family).ok()));

        let training = fit::Options {
            errors: Errors::None,
            restarts: 0,
            checkpoint: None,
            knots: Knots::AtMost(0),
            ..options.training.clone()
        };
        progress(Progress::Start);
        // If each model chose the lengths anew, it could use them to fit the gaps, and the held-out score would reward that.
        if pairs.iter().any(|pair| pair.time.is_none()) {
            let options = fit::Options { iterations: FULL.0, tolerance: FULL.1, ..training.clone() };
            let fit = fit::train(start, data, &options, &|_| {})?;
            pairs.iter_mut().zip(&fit.records).for_each(|(pair, record)| pair.time = Some(record.time));
            notes.push(
                "branch lengths were estimated under the starting model, and held there during the search"
                    .to_owned(),
            );
        }
        let held_out_residues =
            pairs.iter().zip(&held_out).filter_map(|(pair, place)| place.map(|_| pair.lengths[0])).sum();
        let all = data.with_records(Records::Pairs(pairs));
        let rest = Vec::from_iter((0..all.len()).filter(|&pair| held_out[pair].is_none()));
        Ok(Self { training: all.subset(&rest), all, held_out, held_out_residues, options: training, notes })
    }

    pub fn training_residues(&self) -> usize {
        self.training.ancestor_residues()
    }

    fn fit(&self, model: &Model, (iterations, tolerance): (usize, f64), knots: usize) -> Result<fit::Fit> {
        let options =
            fit::Options { iterations, tolerance, knots: Knots::AtMost(knots), ..self.options.clone() };
        unscored_fit(model, &self.training, &options, &|_| {})
    }

    /// The objective after a brief fit, and the free parameters.
    pub fn screen(&self, model: &Model) -> Result<(f64, usize)> {
        let fit = self.fit(model, BRIEF, 0)?;
        Ok((fit.trace.last().copied().unwrap_or(f64::NEG_INFINITY), fit.free_parameters))
    }

    /// A full fit. Rows that do not vary with time are given up to so many `knots`.
    pub fn run(&self, model: &Model, knots: usize) -> Result<Trial> {
        let fit = self.fit(model, FULL, knots)?;
        self.score(fit.model, fit.free_parameters)
    }

    pub fn score(&self, model: Model, free_parameters: usize) -> Result<Trial> {
        let families = self.held_out.iter().flatten().max().map_or(0, |last| last + 1);
        let (mut training, mut held_out) = (0.0, vec![0.0; families]);
        let scores = score(&model, &self.all, &self.options.likelihood)?;
        for ((record, weight), place) in
            scores.records.iter().zip(self.all.weights(self.options.weighting)).zip(&self.held_out)
        {
            *place.map_or(&mut training, |family| &mut held_out[family]) += weight * record.log_likelihood;
        }
        Ok(Trial { model, free_parameters, training, held_out })
    }

    /// The expected uses of each transition in the training families.
    pub fn counts(&self, model: &Model) -> Result<ByTransition<f64>> {
        Ok(counts::counts(model, &self.training, &self.options.likelihood)?.transitions)
    }
}
