//! A whole fit: its root, the optimum, and the trained model with what is to be said of it.

use super::checkpoint::Journal;
use super::optimum::{Optimum, Trainer};
use super::provenance::{data_notes, model_notes, swap_warning, training_record};
use super::{Errors, Fit, Options, Progress, bootstrap, held_times};
use crate::counts::{for_training, score, with_training_root};
use crate::likelihood::settle_inference;
use crate::text::range;
use crate::{Dataset, Model, Result};

/// Fits `model` to `data`, telling `progress` of each step. Branch lengths that the data lack are fitted too.
///
/// A pair that the starting model cannot produce is an error that names it.
pub fn train(model: &Model, data: &Dataset, options: &Options, progress: &dyn Fn(Progress)) -> Result<Fit> {
    options.check()?;
    let mut options =
        Options { likelihood: settle_inference(model, data, &options.likelihood)?, ..options.clone() };
    let mut notes = Vec::new();
    if matches!(options.errors, Errors::Bootstrap(_)) && data.family_count() < bootstrap::LEAST_FAMILIES {
        options.errors = Errors::Information;
        let least = bootstrap::LEAST_FAMILIES;
        notes.push(format!("a bootstrap needs {least} independent pairs or families, so the errors are from the observed information"));
    }
    let Optimum { mut fit, fitted, log_prior, options, decisions, mut warnings, .. } =
        find_optimum(model, data, &options, progress)?;

    // Scored afresh, so that the figure is the one that the saved file gives.
    options.likelihood.is_sampled().then(|| progress(Progress::Scoring));
    let scores = score(&fit.model, data, &options.likelihood.for_scoring())?;
    if let (Some(_), Some(&gained)) = (scores.monte_carlo_error, fit.trace.last()) {
        fit.trace.iter_mut().for_each(|value| *value += scores.log_likelihood + log_prior - gained);
    }
    warnings.retain(|warning| !scores.warnings.contains(warning));
    warnings.extend(scores.warnings.into_iter().chain(options.likelihood.scoring_note()));
    (fit.log_likelihood, fit.monte_carlo_error) = (scores.log_likelihood, scores.monte_carlo_error);
    (fit.records, fit.families, fit.branches) = (scores.records, scores.families, scores.branches);
    warnings.extend(swap_warning(&fitted, range(fit.times().map(|(time, _)| time))));
    fit.notes =
        [model_notes(&fit, &fitted), data_notes(&fit, data, &options), notes, decisions, warnings.clone()]
            .concat();
    fit.warnings = warnings;
    fit.model.file.training = Some(training_record(&fit, data, &options));
    Ok(fit)
}

/// What [`train`] gives, but with no likelihoods or notes, which saves scoring the model. The inference must be settled.
pub(crate) fn unscored_fit(
    model: &Model,
    data: &Dataset,
    options: &Options,
    progress: &dyn Fn(Progress),
) -> Result<Fit> {
    options.check()?;
    find_optimum(model, data, options, progress).map(|optimum| optimum.fit)
}

fn find_optimum(
    model: &Model,
    data: &Dataset,
    options: &Options,
    progress: &dyn Fn(Progress),
) -> Result<Optimum> {
    let journal = &Journal::open(model, data, options)?;
    let keeps_root = options.keep_root || options.iterations == 0;
    let model = if keeps_root { model } else { &with_training_root(model, data, &options.likelihood)? };
    let data = &*for_training(model, data)?;
    let trainer = Trainer { model, data, options, journal, progress };
    let mut optimum = held_times::add_curves(trainer.search()?, &trainer)?;
    if data.lacks_direction() {
        optimum.fit.disown_direction(&optimum.fitted);
    } else if let Some(share) = data.reversed_share() {
        optimum.fit.doubt_direction(&optimum.fitted, share);
    }
    Ok(optimum)
}
