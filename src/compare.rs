//! Ranks models on the same data, by held-out likelihood, AIC and BIC.
//!
//! The held-out likelihood comes from cross-validation. Whole families are held out, since pairs from one
//! alignment resemble each other, and would flatter a model that overfits.
//!
//! ```
//! use branchhmm::compare::{Options, compare};
//! use branchhmm::simulate::Scenario;
//! use branchhmm::{Dataset, Model};
//!
//! let mut scenario = Scenario::load("long-indel")?;
//! scenario.set_count(20);
//! let data = Dataset::simulate(&scenario, &Default::default())?;
//! let models = [Model::load("tkf91")?, Model::load("affine")?];
//! let ranking = compare(&models, &data, &Options::default(), &|_, _, _| {})?;
//! assert_eq!(ranking.models[0].name, "affine");
//! # Ok::<(), branchhmm::Error>(())
//! ```

use rand::RngExt;
use serde::Serialize;

use crate::counts::score;
use crate::fit::{self, Errors, Fit, Progress, train};
use crate::likelihood::{RecordScores, settle_inference};
use crate::random::stream;
use crate::sort::StableSort;
use crate::{Dataset, Error, Model, Result};

/// How to compare.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// How each model is trained. Its seed also assigns the families to folds. Standard errors are computed
    /// only on all the data, and by default not at all.
    pub training: fit::Options,
    /// Whether to train. If not, the models are scored as they are, and all the data count as held out.
    pub train: bool,
    /// The number of folds, by default 5. With fewer than two, or with one family, there is no held-out likelihood.
    pub folds: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            training: fit::Options { errors: Errors::None, ..fit::Options::default() },
            train: true,
            folds: 5,
        }
    }
}

/// One model's standing.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Standing {
    /// The model's name.
    pub name: String,
    /// Its place among the models given, from 0.
    pub index: usize,
    /// The numbers that training fits, apart from branch lengths.
    pub free_parameters: usize,
    /// On all the data. Here and below, pairs are weighted as in training.
    pub log_likelihood: f64,
    /// Its standard error, if it was sampled. That of the held-out likelihood is about the same.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub monte_carlo_error: Option<f64>,
    /// The sum over the folds, each scored by the model trained on the others.
    pub held_out_log_likelihood: Option<f64>,
    /// The standard error of the held-out difference from the best model, over families.
    pub held_out_std_error: Option<f64>,
    /// 2k − 2 log L, where k counts estimated branch lengths too.
    pub aic: f64,
    /// k log n − 2 log L, where n is the number of residues in the ancestors.
    pub bic: f64,
    /// Whether every fit converged.
    pub converged: bool,
    /// The fit to all the data.
    #[serde(skip)]
    pub fit: Fit,
}

/// The result of [`compare`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Ranking {
    /// Best first, by held-out likelihood, or by AIC if there is none.
    pub models: Vec<Standing>,
    /// The folds that were used. 0 if there was no cross-validation.
    pub folds: usize,
    /// The number of families. A pair that is not from a multiple alignment is a family by itself.
    pub families: usize,
}

/// Trains and scores each model. `progress` is told the model, the fold (0 for all the data) and the step.
pub fn compare(
    models: &[Model],
    data: &Dataset,
    options: &Options,
    progress: &dyn Fn(&Model, usize, Progress),
) -> Result<Ranking> {
    check_comparable(models, options.training.likelihood.is_joint_for(data))?;
    let family_of = data.family_numbers();
    let families = family_of.last().map_or(0, |last| last + 1);
    let folds = Some(options.folds.min(families)).filter(|&folds| options.train && folds > 1).unwrap_or(0);
    let fold_of = assign_folds(families, folds, options.training.seed);
    let mut training = fit::Options { checkpoint: None, ..options.training.clone() };
    training.iterations = if options.train { training.iterations } else { 0 };
    // If one model must be sampled then all are, so that the engine plays no part in their ranks.
    for model in models {
        training.likelihood = settle_inference(model, data, &training.likelihood)
            .map_err(|error| error.about(&format!("under `{}`", model.name())))?;
    }
    training.likelihood.require_scorable()?;
    training.likelihood.read_ends_alike(models, data)?;

    let in_folds = fit::Options { errors: Errors::None, ..training.clone() };
    let weighted = |data: &Dataset, records: RecordScores<'_>| -> Vec<f64> {
        let weights = data.weights(training.weighting);
        weights.iter().zip(records.log_likelihoods()).map(|(weight, value)| weight * value).collect()
    };

    let mut standings = Vec::new();
    for (index, model) in models.iter().enumerate() {
        let name_model = |error: Error| error.about(&format!("under `{}`", model.name()));
        let fit = train(model, data, &training, &|step| progress(model, 0, step)).map_err(name_model)?;
        let (mut by_family, mut converged) = (vec![0.0; families], fit.converged || !options.train);
        let mut add = |records: &[usize], values: Vec<f64>| {
            records.iter().zip(values).for_each(|(&record, value)| by_family[family_of[record]] += value);
        };
        let in_sample = weighted(data, RecordScores(&fit.records, &fit.families));
        let log_likelihood: f64 = in_sample.iter().sum();
        if !options.train {
            add(&Vec::from_iter(0..data.len()), in_sample);
        }
        for fold in 0..folds {
            let (held_out, rest): (Vec<_>, Vec<_>) =
                (0..data.len()).partition(|&record| fold_of[family_of[record]] == fold);
            let (test, report) = (data.subset(&held_out), |step| progress(model, fold + 1, step));
            let partial = train(model, &data.subset(&rest), &in_folds, &report).map_err(name_model)?;
            let scores = score(&partial.model, &test, &training.likelihood).map_err(name_model)?;
            add(&held_out, weighted(&test, RecordScores(&scores.records, &scores.families)));
            converged &= partial.converged;
        }
        let times = fit.times().filter(|(_, source)| source.is_estimated());
        let fitted = (fit.free_parameters + times.count()) as f64;
        let standing = Standing {
            name: model.name().to_owned(),
            index,
            free_parameters: fit.free_parameters,
            log_likelihood,
            monte_carlo_error: fit.monte_carlo_error,
            held_out_log_likelihood: (folds > 0 || !options.train).then(|| by_family.iter().sum()),
            held_out_std_error: None,
            aic: 2.0 * fitted - 2.0 * log_likelihood,
            bic: fitted * (data.ancestor_residues().max(1) as f64).ln() - 2.0 * log_likelihood,
            converged,
            fit,
        };
        standings.push((standing, by_family));
    }

    let loss =
        |standing: &Standing| standing.held_out_log_likelihood.map_or(standing.aic, |held_out| -held_out);
    standings.order_by(|a, b| loss(&a.0).total_cmp(&loss(&b.0)));
    let best = standings.first().map(|(_, by_family)| by_family.clone()).unwrap_or_default();
    let with_error = |(standing, by_family): (Standing, Vec<f64>)| {
        let has_error = standing.held_out_log_likelihood.is_some() && families > 1;
        Standing { held_out_std_error: has_error.then(|| error_of_difference(&by_family, &best)), ..standing }
    };
    Ok(Ranking { models: standings.into_iter().map(with_error).collect(), folds, families })
}

/// Fails unless the models all give the probability of the same thing.
fn check_comparable(models: &[Model], joint: bool) -> Result<()> {
    for (first, second) in models.iter().zip(models.iter().skip(1)) {
        let (cause, help) = match [first, second].map(Model::sequences) {
            [None, Some(2)] | [Some(2), None] if !joint => (
                "a Generator gives P(ancestor, descendant), and a Branch model P(descendant | ancestor)",
                "add [`joint`]",
            ),
            [a, b] if a.unwrap_or(2) != b.unwrap_or(2) => {
                ("they are for different numbers of sequences", "compare them apart")
            }
            [Some(_), Some(_)] if first.ends() != second.ends() => (
                "only one has an END, and so gives the probability of a sequence's length",
                "give both an END, or neither",
            ),
            _ => continue,
        };
        let cause = format!("`{}` and `{}` cannot be compared: {cause}", first.name(), second.name());
        return Err(Error::model(cause).with_help(help));
    }
    Ok(())
}

/// Each family's fold, at random, with the folds as equal as can be.
pub(crate) fn assign_folds(families: usize, folds: usize, seed: u64) -> Vec<usize> {
    let random = &mut stream(seed, usize::MAX >> 1);
    let mut shuffled: Vec<(u64, usize)> =
        (0..families).map(|family| (random.random(), family % folds.max(1))).collect();
    shuffled.sort_unstable();
    shuffled.into_iter().map(|(_, fold)| fold).collect()
}

/// The standard error of the sum of paired differences.
pub(crate) fn error_of_difference(a: &[f64], b: &[f64]) -> f64 {
    let count = a.len() as f64;
    let differences = || a.iter().zip(b).map(|(a, b)| a - b);
    let mean = differences().sum::<f64>() / count;
    (differences().map(|difference| (difference - mean).powi(2)).sum::<f64>() * count / (count - 1.0)).sqrt()
}
