//! One M-step from shards of counts, for a fit whose E-step runs elsewhere.
//!
//! The state of the loop is kept in the model that each step returns.

use super::coordinates::extrapolate;
use super::m_step::m_step;
use super::objective::{Evaluation, Objective, Point};
use super::result::estimates;
use super::time_scale::{rate_to_hold, rescaled, slowed_rates, unit_factor};
use super::{Fit, Options, knot_placement, provenance};
use crate::counts::{Shard, ShardSum, TimeSource};
use crate::digest::Digest;
use crate::likelihood::Group;
use crate::model::Compiled;
use crate::model::format::{Steps, TrainingRecord};
use crate::optimise::squarem::{FIRST_LIMIT, next_limit};
use crate::text::{range, shorten};
use crate::{Error, Model, Result};

/// The steps in a round, of which the last may extrapolate.
const ROUND: usize = 3;

/// Sums shards that were counted with `model`, and takes the M-step. Counting with the result and stepping again
/// raises the objective of [`train`](super::train()), until [`Fit::converged`].
///
/// Of the options, the prior's weight, the tolerance, the knots and `extrapolate` apply. The result has no standard
/// errors and no records. A shard that is missing, repeated or of another model is an error that names it.
///
/// ```
/// use branchhmm::counts::Shard;
/// use branchhmm::{Dataset, Model, fit};
///
/// let parts = [">a\nAC-GT\n>b t=0.2\nACTGT\n", ">c\nGGATC\n>d t=0.2\nGC-TC\n"];
/// let mut model = Model::load("tkf91")?;
/// let fit = loop {
///     let count = |text| Ok(Shard::count(&model, &Dataset::from_text(text, &Default::default())?, &Default::default())?.0);
///     let shards = parts.map(count).into_iter().collect::<branchhmm::Result<Vec<_>>>()?;
///     let fit = fit::step(&model, &shards, &Default::default())?;
///     if fit.converged {
///         break fit;
///     }
///     model = fit.model;
/// };
/// assert!(fit.trace.is_sorted());
/// # Ok::<(), branchhmm::Error>(())
/// ```
pub fn step(model: &Model, shards: &[Shard], options: &Options) -> Result<Fit> {
    options.check()?;
    let mut sum = ShardSum::new(model, shards)?;
    let mut notes = Vec::new();
    let has_no_time = sum.groups.iter().all(|group| group.source.is_estimated());
    let scale_rate = if has_no_time { rate_to_hold(&sum.model)? } else { None };
    let mut steps = match previous_steps(model, &sum, &mut notes)? {
        Some(steps) => steps,
        None => begin(&mut sum, scale_rate, options)?,
    };
    let start = sum.model.recompile(sum.model.file_with(&steps.start))?;
    // The next count estimates the unknown times again, so this step leaves them alone.
    let settled = sum.groups.iter().map(|group| Group { source: TimeSource::Given, ..group.clone() });
    let objective = Objective::new(&start, settled.collect(), scale_rate, options.prior_weight)?;
    objective.require_tractable()?;
    let point = Point { values: sum.model.values.clone(), ..objective.start() };
    let here = objective.with_prior(point, sum.expectation.clone())?;

    let next = if steps.trace.is_empty() && steps.start != here.point.values {
        notes.push("the starting rates saturate the data's branches, so this step only slows them".into());
        steps.previous = here.point.values.clone();
        Some(steps.start.clone())
    } else {
        advance(&objective, &here, &mut steps, options)?
    };
    let converged = next.is_none();
    let rate = here.substitution_rate(&start)?;
    let factor = if converged { unit_factor(&start, scale_rate, rate) } else { 1.0 };
    let fitted = start.recompile(rescaled(&start, next.as_ref().unwrap_or(&here.point.values), factor))?;
    steps.values = digest(&fitted);
    let mut fit = Fit {
        model: model.with_file(fitted.file.clone()),
        log_likelihood: sum.log_likelihood,
        monte_carlo_error: None,
        converged,
        trace: steps.trace.clone(),
        estimates: estimates(&start, &fitted, scale_rate, None),
        free_parameters: objective.transform(&start.values).dimensions(),
        records: Vec::new(),
        families: Vec::new(),
        notes: Vec::new(),
        warnings: Vec::new(),
        branches: Vec::new(),
    };
    notes.extend((!converged).then(|| "the log-likelihood is that of the model before this step".to_owned()));
    fit.notes = [provenance::model_notes(&fit, &fitted), notes].concat();
    let times = sum.groups.iter().filter(|group| group.source != TimeSource::Unused);
    let times = range(times.map(|group| group.time * factor));
    let mut settings = sum.settings;
    settings.extend([
        ("method".into(), "em, from shards".into()),
        ("tolerance".into(), options.tolerance.to_string()),
        ("prior_weight".into(), options.prior_weight.to_string()),
    ]);
    let (data, steps) = (sum.data.values().cloned().collect(), (!converged).then_some(steps));
    let (pairs, mean_length, rest) = (sum.records, sum.mean_length, provenance::record_of_result(&fit));
    fit.model.file.training =
        Some(TrainingRecord { data, pairs, mean_length, settings, times, steps, ..rest });
    Ok(fit)
}

fn digest(model: &Compiled) -> String {
    Digest::default().numbers(&model.values).text()
}

/// The state that the last step left, if these shards go on with the same fit.
fn previous_steps(model: &Model, sum: &ShardSum, notes: &mut Vec<String>) -> Result<Option<Steps>> {
    let Some(steps) = model.file.training.as_ref().and_then(|record| record.steps.as_ref()) else {
        return Ok(None);
    };
    let missing = steps.data.iter().filter(|(digest, _)| !sum.data.contains_key(*digest));
    let missing: Vec<&str> = missing.map(|(_, name)| name.as_str()).collect();
    if !missing.is_empty() && missing.len() < steps.data.len() {
        let names = shorten(&missing.join(" and "), 300);
        return Err(Error::data(format!("the last step had a shard of {names}, which is missing now"))
            .with_help("count the same data again, or delete `steps` from the model to begin a new fit"));
    }
    let size = sum.model.values.len();
    let mut lists = [&steps.start, &steps.previous]
        .into_iter()
        .chain(steps.extrapolation.as_ref().map(|(_, values)| values));
    let is_unedited = steps.values == digest(&sum.model) && lists.all(|values| values.len() == size);
    if is_unedited && missing.is_empty() && steps.data.len() == sum.data.len() {
        return Ok(Some(steps.clone()));
    }
    notes.push("the model or the data have changed since the last step, so a new fit begins here".to_owned());
    Ok(None)
}

/// Puts the model on its scale and gives it its curves, neither of which changes any count. If its rates must be
/// slowed, the fit starts from values that differ from those that were counted.
fn begin(sum: &mut ShardSum, scale_rate: Option<usize>, options: &Options) -> Result<Steps> {
    if let Some(rate) = scale_rate.and(sum.model.at(&sum.model.values)?.substitution_rate(None)) {
        sum.model = sum.model.recompile(rescaled(&sum.model, &sum.model.values, rate))?;
        sum.groups.iter_mut().for_each(|group| group.time *= rate);
    }
    let knots = knot_placement::place(sum.groups.iter().zip(sum.sizes.iter().copied()), options.knots);
    if let Some(curved) = knot_placement::with_curves(&sum.model, knots) {
        sum.model = sum.model.recompile(curved)?;
    }
    let (mut logs, mut records) = (0.0, 0);
    for (group, size) in sum.groups.iter().zip(&sum.sizes) {
        if group.source == TimeSource::Given && group.time > 0.0 {
            (logs, records) = (logs + *size as f64 * group.time.ln(), records + size);
        }
    }
    let evaluator = sum.model.at(&sum.model.values)?;
    let slowed = (records > 0).then(|| slowed_rates(&evaluator, (logs / records as f64).exp())).flatten();
    let start = slowed.unwrap_or_else(|| sum.model.values.clone());
    Ok(Steps { start, data: sum.data.clone(), step_limit: FIRST_LIMIT, ..Steps::default() })
}

/// The next values, or `None` if the fit has converged `here`.
fn advance(
    objective: &Objective<'_>,
    here: &Evaluation,
    steps: &mut Steps,
    options: &Options,
) -> Result<Option<Vec<f64>>> {
    let before = steps.trace.last().copied().unwrap_or(f64::NEG_INFINITY);
    steps.trace.push(here.objective.max(before));
    let previous = std::mem::replace(&mut steps.previous, here.point.values.clone());
    if let Some((length, plain)) = steps.extrapolation.take() {
        steps.step_limit = next_limit(steps.step_limit, length, here.objective >= before);
        if here.objective < before {
            return Ok(Some(plain));
        }
    }
    let round_ago = steps.trace.iter().rev().nth(ROUND);
    if round_ago.is_some_and(|earlier| here.objective - earlier < options.tolerance_at(here.objective)) {
        return Ok(None);
    }
    let plain = m_step(objective, here)?;
    if options.extrapolate && steps.trace.len().is_multiple_of(ROUND) {
        let first = Point { values: previous, ..objective.start() };
        let (length, next) = extrapolate(objective, (&first, here, &plain), steps.step_limit)?;
        // A model that cannot be counted with would end the loop.
        let is_usable = |Point { values, times }: &Point| {
            let auxiliary = objective.auxiliary(values, times, &here.expectation);
            auxiliary.is_ok_and(|auxiliary| auxiliary.value.is_finite())
                && Model::from_ron(&objective.model.file_with(values).to_string()).is_ok()
        };
        if let Some(next) = next.filter(is_usable) {
            steps.extrapolation = Some((length, plain.values));
            return Ok(Some(next.values));
        }
        steps.step_limit = next_limit(steps.step_limit, length, false);
    }
    Ok(Some(plain.values))
}
