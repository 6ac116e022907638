//! Where a fit from shards stands. It is kept in the model that each round returns.

use crate::counts::{Shard, ShardSum, TimeSource};
use crate::digest::Digest;
use crate::fit::objective::Objective;
use crate::fit::result::Estimates;
use crate::fit::time_scale::{rate_to_hold, rescaled, slowed_rates};
use crate::fit::{Fit, Options, knot_placement, provenance};
use crate::model::Compiled;
use crate::model::format::{Steps, TrainingRecord};
use crate::optimise::squarem::FIRST_LIMIT;
use crate::text::{range, shorten};
use crate::{Error, Model, Result};

/// One round's shards, and what the rounds before have left.
pub(super) struct State {
    pub sum: ShardSum,
    pub steps: Steps,
    /// The model at the values that the fit began with.
    pub start: Compiled,
    pub scale_rate: Option<usize>,
    pub notes: Vec<String>,
}

/// How a round ends.
pub(super) struct Next {
    pub values: Vec<f64>,
    /// What the times are to be multiplied by.
    pub factor: f64,
    pub converged: bool,
    /// Given if they have standard errors.
    pub estimates: Option<Estimates>,
}

impl Next {
    /// Another round, at these values.
    pub fn at(values: Vec<f64>) -> Self {
        Self { values, factor: 1.0, converged: false, estimates: None }
    }
}

impl State {
    pub fn new(model: &Model, shards: &[Shard], options: &Options) -> Result<Self> {
        options.check()?;
        let (mut sum, mut notes) = (ShardSum::new(model, shards)?, Vec::new());
        let has_no_time = sum.groups.iter().all(|group| group.source.is_estimated());
        let scale_rate = if has_no_time { rate_to_hold(&sum.model)? } else { None };
        let steps = match previous_steps(model, &sum, &mut notes)? {
            Some(steps) => steps,
            None => begin(&mut sum, scale_rate, options, &mut notes)?,
        };
        let start = sum.model.recompile(sum.model.file_with(&steps.start))?;
        Ok(Self { sum, steps, start, scale_rate, notes })
    }

    /// The result of the round, whose model has the name and the source of `model`.
    pub fn conclude(self, model: &Model, next: Next, method: &str, options: &Options) -> Result<Fit> {
        let (Self { sum, mut steps, start, scale_rate, mut notes }, converged) = (self, next.converged);
        let fitted = start.recompile(rescaled(&start, &next.values, next.factor))?;
        steps.values = digest(&fitted);
        let unmeasured = || Estimates::new(&start, &fitted, scale_rate, None, next.factor * sum.mean_time());
        let free_parameters =
            Objective::new(&start, Vec::new(), scale_rate, 0.0)?.transform(&start.values).dimensions();
        let mut fit = Fit::new(
            model.with_file(fitted.file.clone()),
            next.estimates.unwrap_or_else(unmeasured),
            free_parameters,
        );
        fit.log_likelihood = sum.log_likelihood;
        fit.monte_carlo_error = sum.monte_carlo_error;
        fit.converged = converged;
        fit.trace = steps.trace.clone();
        fit.warnings = sum.warnings;
        if sum.lacks_direction {
            fit.disown_direction(&fitted);
        } else if sum.reversed_share > 0.0 {
            fit.doubt_direction(&fitted, sum.reversed_share);
        }
        notes.extend(
            (!converged).then(|| "the log-likelihood is that of the model before this step".to_owned()),
        );
        let times = sum.groups.iter().filter(|group| group.source != TimeSource::Unused);
        let times = range(times.map(|group| group.time * next.factor));
        fit.warnings.extend(provenance::swap_warning(&fitted, times));
        fit.notes = [provenance::model_notes(&fit, &fitted), notes, fit.warnings.clone()].concat();
        let mut settings = sum.settings;
        settings.extend([
            ("method".into(), format!("{method}, from shards")),
            ("tolerance".into(), options.tolerance.to_string()),
            ("prior_weight".into(), options.prior_weight.to_string()),
        ]);
        settings
            .extend(steps.optimiser.as_ref().map(|state| ("rounds".to_owned(), state.rounds.to_string())));
        let (data, steps) = (sum.data.values().cloned().collect(), (!converged).then_some(steps));
        let (pairs, mean_length, rest) = (sum.records, sum.mean_length, provenance::record_of_result(&fit));
        fit.model.file.training =
            Some(TrainingRecord { data, pairs, mean_length, settings, times, steps, ..rest });
        Ok(fit)
    }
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
    let mut lists = [&steps.previous]
        .into_iter()
        .filter(|_| steps.optimiser.is_none())
        .chain([&steps.start])
        .chain(steps.extrapolation.as_ref().map(|(_, values)| values))
        .chain(steps.optimiser.iter().filter_map(|state| Some(&state.round_start.as_ref()?.0)));
    let is_unedited = steps.values == digest(&sum.model) && lists.all(|values| values.len() == size);
    if is_unedited && missing.is_empty() && steps.data.len() == sum.data.len() {
        return Ok(Some(steps.clone()));
    }
    notes.push("the model or the data have changed since the last step, so a new fit begins here".to_owned());
    Ok(None)
}

/// Puts the model on its scale and gives it its curves, neither of which changes any count. If its rates must be
/// slowed, the fit starts from values that differ from those that were counted.
fn begin(
    sum: &mut ShardSum,
    scale_rate: Option<usize>,
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Steps> {
    if let Some(rate) = scale_rate.and(sum.model.at(&sum.model.values)?.substitution_rate(None)) {
        sum.model = sum.model.recompile(rescaled(&sum.model, &sum.model.values, rate))?;
        sum.groups.iter_mut().for_each(|group| group.time *= rate);
    }
    let knots = knot_placement::place(sum.groups.iter().zip(sum.sizes.iter().copied()), options.knots);
    let curved = knot_placement::with_curves(&sum.model, knots);
    // Each round estimates the times anew, so they cannot be held while curves are fitted.
    let file = match sum.groups.iter().any(|group| group.source.is_estimated()) {
        true => {
            let fixed = knot_placement::with_curves_fixed(&sum.model);
            let note =
                "curves are fitted only to known branch lengths: a local fit can estimate those for you";
            notes.extend((curved.is_some() || fixed.is_some()).then(|| note.to_owned()));
            fixed
        }
        false => curved,
    };
    if let Some(file) = file {
        sum.model = sum.model.recompile(file)?;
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
