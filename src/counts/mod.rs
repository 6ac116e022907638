//! The likelihood of a data set, and its expected counts: the E-step.
//!
//! An expected count is a derivative, ∂ log F / ∂ log(weight). Counts are gathered on the machine with
//! its null states eliminated, and then restored to the transitions as the model file writes them.
//!
//! ```
//! use branchhmm::counts::{Options, counts};
//! use branchhmm::{Dataset, Model};
//!
//! let data = Dataset::from_text(">a\nAC-GT\n>b t=0.2\nACTGT\n", &Default::default())?;
//! let expected = counts(&Model::load("affine")?, &data, &Options::default())?;
//! assert!((expected.transitions["M"]["I"] - 1.0).abs() < 1e-12);
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod by_name;
mod gradient;
mod manifest;
mod shard;
mod shard_sum;
mod training_root;

use std::borrow::Cow;

pub use self::by_name::{BranchCounts, Counts};
pub use self::gradient::Gradient;
pub use self::manifest::Manifest;
pub(crate) use self::shard::{Counting, Information};
pub use self::shard::{Shard, ShardOptions};
pub(crate) use self::shard_sum::ShardSum;
pub(crate) use self::training_root::with_training_root;
use crate::data::Weighting;
pub use crate::dp::{CornerCutting, Engine};
pub use crate::likelihood::{
    AlignmentMode, FamilyScore, Inference, OnTree, Options, PairScore, Recursion, Scores, TimeSource,
};
use crate::likelihood::{Draw, EStep, Group, Sampler, TimeSearch, e_step, times_of, total_of};
use crate::model::Evaluator;
use crate::{Dataset, Error, ErrorKind, Model, Result};

/// No real branch has so many substitutions for each site.
const SATURATED: f64 = 50.0;

/// A sampled count has an error of at least so many events in the whole sample.
const UNSEEN_EVENTS: f64 = 2.0;

/// The log-likelihood of each record. One with no branch length gets its most likely one.
///
/// A pair that the model cannot produce is an error that names it.
pub fn score(model: &Model, data: &Dataset, options: &Options) -> Result<Scores> {
    let mut scores = at_model_values(model, data, options, |e_step, evaluator, options| {
        options.require_scorable()?;
        let scores = e_step.score(evaluator, &e_step.groups(evaluator, TimeSearch::PRECISE)?)?;
        Ok(Scores { warnings: e_step.warnings(), ..scores })
    })?;
    scores.warnings.extend(data_warnings(model, data, options)?);
    Ok(scores)
}

/// What was left out as missing, and whether the trees' lengths are in another unit than the model's rates.
fn data_warnings(model: &Model, data: &Dataset, options: &Options) -> Result<Vec<String>> {
    if model.sequences().is_some() {
        return Ok(Vec::new());
    }
    let model = model.compile_any_kind(data.alphabet(), false)?;
    let keeps_ends = if data.holds_pairs() { options.keeps_ends_of_pairs(&model) } else { options.keep_ends };
    let mut warnings = Vec::from_iter(data.missing_warning(keeps_ends));
    if data.is_on_tree()
        && let Some(rate) = model.at(&model.values)?.substitution_rate(None)
        && let Some(factor) = data.length_factor(rate)
    {
        let factor = crate::significant(factor, 2);
        warnings.push(format!("the tree's unit is not that of the model's rates: the sequences suggest lengths {factor} times as great"));
    }
    Ok(warnings)
}

/// The expected counts over all records, at the branch lengths that [`score`] uses.
pub fn counts(model: &Model, data: &Dataset, options: &Options) -> Result<Counts> {
    let mut counts = at_model_values(model, data, options, |e_step, evaluator, options| {
        let groups = &e_step.groups(evaluator, TimeSearch::PRECISE)?;
        let errors = e_step.sampler().map(|sampler| draw_counts(sampler, evaluator, groups)).transpose()?;
        let expectation = e_step.expect(evaluator, groups, &times_of(groups))?;
        let mut counts = Counts::new(evaluator.model, e_step, groups, &expectation);
        if let Some(errors) = errors {
            let scores = e_step.score(evaluator, groups)?;
            (counts.log_likelihood, counts.monte_carlo_error) =
                (scores.log_likelihood, scores.monte_carlo_error);
            counts.transition_errors = evaluator.model.by_transition(&errors);
            counts.warnings.extend(options.scoring_note());
        }
        Ok(counts)
    })?;
    counts.warnings.extend(data_warnings(model, data, options)?);
    Ok(counts)
}

/// The log-likelihood, with its derivative by each of the model's numbers, at the branch lengths that [`score`] uses.
pub fn gradient(model: &Model, data: &Dataset, options: &Options) -> Result<Gradient> {
    at_model_values(model, data, options, |e_step, evaluator, options| {
        options.require_scorable()?;
        Gradient::new(e_step, evaluator, &e_step.groups(evaluator, TimeSearch::PRECISE)?)
    })
}

/// The data as `model` is trained on them.
pub(crate) fn for_training<'a>(model: &Model, data: &'a Dataset) -> Result<Cow<'a, Dataset>> {
    // Where genes are read base by base, only the descendant may be broken, so a pair cannot be turned round.
    let has_frame = || {
        Ok::<_, crate::Error>(model.compile_any_kind(data.alphabet(), false)?.codes.reading_frame().is_some())
    };
    if data.lacks_direction() && !has_frame()? { data.oriented() } else { Ok(Cow::Borrowed(data)) }
}

/// Draws the sample for the counts, and returns the Monte Carlo error of each transition's.
fn draw_counts(sampler: &dyn Sampler, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Vec<f64>> {
    let transitions =
        evaluator.model.topology.rows.last().map_or(0, |row| row.slot + row.all_targets().count());
    let summary = |branches: &mut dyn Iterator<Item = (usize, &Vec<f64>)>| {
        Ok(total_of(branches.map(|(_, counts)| counts)).into_iter().take(transitions).collect())
    };
    let draw = Draw { sweeps: sampler.size().1, counts_letters: true, summary: Some(&summary), singles: 0 };
    let spread = sampler.draw((evaluator, groups, &times_of(groups)), draw)?;
    // An event can be too rare for any chain to have met it, and then their agreement shows nothing.
    let unseen = UNSEEN_EVENTS / draw.sweeps as f64;
    Ok(spread.of_mean.diag().iter().map(|variance| variance.sqrt().hypot(unseen)).collect())
}

/// Runs `task` with the E-step that suits, and the options that made it.
fn at_model_values<T>(
    model: &Model,
    data: &Dataset,
    options: &Options,
    task: fn(&dyn EStep, &Evaluator<'_>, &Options) -> Result<T>,
) -> Result<T> {
    let model = options.compile_any_kind(model, data)?;
    options.or_sampled(&model, data, &|options| {
        let e_step = e_step(&model, data, options, Weighting::Pairs, Default::default())?;
        let evaluator = model.at(&model.values)?;
        task(&*e_step, &evaluator, options).map_err(|error| blame_unit(error, &*e_step, &evaluator))
    })
}

/// A model can break down on branches that are far too long for its rates, and then that is the cause to name.
fn blame_unit(error: Error, e_step: &dyn EStep, evaluator: &Evaluator<'_>) -> Error {
    let longest = times_of(&e_step.layout()).into_iter().fold(0.0, f64::max);
    let distance = longest * evaluator.substitution_rate(None).unwrap_or(0.0);
    if distance < SATURATED || !matches!(error.kind(), ErrorKind::Model | ErrorKind::Impossible) {
        return error;
    }
    let cause = format!("with {} substitutions for each site on one branch", crate::significant(distance, 2));
    error
        .about(&cause)
        .with_help("if the lengths are in years, train the model on them first, or use [`times = estimated`]")
}
