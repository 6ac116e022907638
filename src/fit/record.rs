//! What a fit says about itself: notes for the user, and the record in the trained file.

use super::{Errors, Fit, Options, Status};
use crate::counts::TimeSource;
use crate::io::ron_file::Entries;
use crate::model::format::TrainingRecord;
use crate::model::{Compiled, Domain, Owner};
use crate::text::range;
use crate::text::{counted, shorten};
use crate::{Dataset, Model};

fn three_digits(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

/// What the fit has to say of the trained `model`.
pub(super) fn model_notes(fit: &Fit, model: &Compiled) -> Vec<String> {
    let labels = |status| {
        let labels: Vec<&str> =
            fit.estimates.iter().filter(|own| own.status == status).map(|own| own.label.as_str()).collect();
        (!labels.is_empty()).then(|| shorten(&labels.join(", "), 300))
    };
    let mut notes = Vec::new();
    if let Some(held) = labels(Status::Scale) {
        let has_rate =
            model.at(&model.values).is_ok_and(|evaluator| evaluator.substitution_rate(None).is_some());
        let unit = if has_rate { "at one substitution per site" } else { "by keeping one rate" };
        notes.push(format!("no branch length is known, so rates and times are not identifiable apart: the scale is fixed {unit}, through {held}"));
    }
    if model.has_curves() {
        let knots: Vec<String> = model
            .file
            .knots
            .iter()
            .enumerate()
            .map(|(index, &knot)| format!("@{} is t = {}", index + 1, three_digits(knot)))
            .collect();
        notes.push(format!("free rows vary with time: {}", knots.join(", ")));
    }
    notes.extend(
        labels(Status::Unidentifiable).map(|labels| format!("not identifiable from these data: {labels}")),
    );
    notes.extend(
        labels(Status::Boundary)
            .map(|labels| format!("on a boundary, where an interval is one-sided: {labels}")),
    );
    for block in model
        .blocks
        .iter()
        .filter(|block| matches!(block.owner, Owner::Parameter(_)) && block.domain != Domain::Simplex)
    {
        if !block.fixed && block.is_used() && fit.estimates[block.range.start].status == Status::Fixed {
            notes.push(format!("{} starts on the edge of its range, so it stays there", block.labels[0]));
        }
    }
    notes
}

/// What it has to say of the data.
pub(super) fn data_notes(fit: &Fit, data: &Dataset, options: &Options) -> Vec<String> {
    let mut notes = Vec::new();
    let weights = data.weights(options.weighting);
    if weights.iter().any(|&weight| weight != 1.0) {
        let total = three_digits(weights.iter().sum());
        notes.push(format!(
            "weighted by {}, the {} count as {total} in the objective",
            options.weighting,
            counted(data.len(), "pair")
        ));
    }
    let saturated = fit.times().filter(|&(_, source)| source == TimeSource::Saturated).count();
    if saturated > 0 {
        notes.push(format!(
            "saturated, and given the longest time: {}",
            counted(saturated, if data.holds_pairs() { "pair" } else { "branch" })
        ));
    }
    if let Some(simulation) = &data.simulation {
        let is_unmatched = |label: &String| {
            !label.contains(['[', '>']) && fit.estimate(label).is_none_or(|own| own.truth.is_none())
        };
        let rest: Vec<String> = simulation
            .truth
            .iter()
            .filter(|(label, _)| is_unmatched(label))
            .map(|(label, value)| format!("{label} = {value}"))
            .collect();
        notes.extend((!rest.is_empty()).then(|| format!("the data were simulated with {}", rest.join(", "))));
    }
    notes
}

/// The settings that decide where a fit ends.
pub(super) fn settings(model: &Model, data: &Dataset, options: &Options) -> Entries<String> {
    let own = [
        ("weights", options.weighting.to_string()),
        ("method", options.method.to_string()),
        ("tolerance", options.tolerance.to_string()),
        ("prior_weight", options.prior_weight.to_string()),
        ("restarts", options.restarts.to_string()),
        ("seed", options.seed.to_string()),
    ];
    let mut settings = options.likelihood.settings(model, data);
    settings.extend(own.map(|(name, value)| (name.to_owned(), value)));
    settings
}

pub(super) fn training_record(fit: &Fit, data: &Dataset, options: &Options) -> TrainingRecord {
    let estimated = fit.times().filter(|(_, source)| source.is_estimated()).count();
    let errors = match options.errors {
        Errors::Information => "observed information".to_owned(),
        Errors::Bootstrap(replicates) => format!("{replicates} bootstrap replicates"),
        Errors::None => "none".to_owned(),
    };
    let on_tree = fit.families.first().and_then(|family| family.on_tree.as_ref());
    let pairings = data.pairings.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    let more = [
        ("labels", data.labels.as_ref().map(|labels| labels.file.clone())),
        ("pairing", data.holds_pairs().then_some(pairings)),
        ("tree", on_tree.map(|on_tree| shorten(&on_tree.tree, 2000))),
        ("estimated_times", Some(estimated.to_string())),
        ("std_errors", Some(errors)),
    ];
    let mut settings = settings(&fit.model, data, options);
    settings.extend(more.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
    TrainingRecord {
        program: crate::PROGRAM.to_owned(),
        data: data.inputs.clone(),
        pairs: data.len(),
        mean_length: data.mean_length(),
        settings,
        times: range(fit.times().map(|(time, _)| time)),
        log_likelihood: fit.log_likelihood,
        iterations: fit.trace.len(),
        converged: fit.converged,
        std_errors: fit
            .estimates
            .iter()
            .filter_map(|own| Some((own.label.clone(), three_digits(own.std_error?))))
            .collect(),
        notes: fit.notes.clone(),
        steps: None,
    }
}
