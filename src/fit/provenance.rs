//! What a fit says about itself: notes for the user, and the record in the trained file.

use super::{Errors, Estimate, Fit, Options, Status};
use crate::Dataset;
use crate::dp::{PairMachine, StateChain};
use crate::likelihood::{TimeSource, given_settings};
use crate::model::format::TrainingRecord;
use crate::model::{Compiled, Domain, Owner};
use crate::text::{counted, range, shorten, significant};

/// A Monte Carlo error above this share of the standard error widens the true interval by more than 5%.
const MOST_NOISE: f64 = 0.32;

/// An insertion beside a deletion is too rare to mislead below this probability.
const LEAST_SWAP: f64 = 1e-4;

/// Nor do they mislead unless they stand together this many times as often as independent gaps would.
const MOST_ATTRACTION: f64 = 3.0;

fn three_digits(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

pub(super) fn model_notes(fit: &Fit, model: &Compiled) -> Vec<String> {
    let labels = |status| {
        let with_status = fit.estimates.iter().filter(|estimate| estimate.status == status);
        let labels: Vec<&str> = with_status.map(|estimate| estimate.label.as_str()).collect();
        (!labels.is_empty()).then(|| shorten(&labels.join(", "), 300))
    };
    let mut notes = Vec::new();
    if let Some(label) = labels(Status::Scale) {
        let has_rate =
            model.at(&model.values).is_ok_and(|evaluator| evaluator.substitution_rate(None).is_some());
        let unit = if has_rate { "at one substitution per site" } else { "by keeping one rate" };
        notes.push(format!("no branch length is known, so rates and times are not identifiable apart: the scale is fixed {unit}, through {label}"));
    }
    if fit.lacks_direction {
        notes.push("the data do not say which sequence of a pair is the ancestor, so insertions cannot be told from deletions; a tree with three or more leaves can".to_owned());
    }
    if fit.doubts_root {
        notes.push(
            "the root's place is not known, and the errors of insertions and deletions allow for that"
                .to_owned(),
        );
    }
    if model.has_curves() {
        let describe = |(number, &knot)| format!("@{number} is t = {}", three_digits(knot));
        let knots: Vec<String> = (1..).zip(&model.file.knots).map(describe).collect();
        notes.push(format!("free rows vary with time: {}", knots.join(", ")));
    }
    for (status, note) in [
        (Status::Unidentifiable, "not identifiable from these data"),
        (
            Status::TooNoisy,
            "the sample is too small to give a standard error, or else the data cannot tell the value",
        ),
        (Status::Boundary, "on a boundary, where an interval is one-sided"),
    ] {
        notes.extend(labels(status).map(|labels| format!("{note}: {labels}")));
    }
    let is_noisy = |estimate: &&Estimate| {
        estimate
            .monte_carlo_error
            .zip(estimate.std_error)
            .is_some_and(|(noise, error)| noise > MOST_NOISE * error)
    };
    let noisy = Vec::from_iter(fit.estimates.iter().filter(is_noisy).map(|estimate| estimate.label.as_str()));
    notes.extend((!noisy.is_empty()).then(|| {
        format!(
            "more sweeps would help, since the Monte Carlo error is large for {}",
            shorten(&noisy.join(", "), 300)
        )
    }));
    for block in model.blocks.iter().filter(|block| !block.fixed && block.is_used()) {
        let is_scalar = matches!(block.owner, Owner::Parameter(_)) && block.domain != Domain::Simplex;
        if is_scalar && fit.estimates[block.range.start].status == Status::Fixed {
            notes.push(format!("{} starts on the edge of its range, so it stays there", block.labels[0]));
        }
    }
    notes
}

/// A warning if the model explains changed residues more by gaps than by substitution. The two are hard to tell apart
/// when the alignment is summed over, and a model with free substitutions may drift to the wrong one.
pub(super) fn swap_warning(model: &Compiled, times: Option<(f64, f64)>) -> Option<String> {
    let is_for_pairs = model.generator.is_none() && !model.keeps_site_classes();
    let time = times.map_or(1.0, |(_, longest)| longest);
    let evaluator = model.at(&model.values).ok().filter(|_| is_for_pairs)?;
    let machine = PairMachine::new(model.machine(&evaluator.weights(time).ok()?), &model.codes).ok()?;
    let frequencies = &evaluator.frequencies()[..model.codes.residues()];
    let chain = StateChain::new(&machine, frequencies);
    let shares = chain.match_shares();
    let swapped = chain.swap(&shares);
    let changed = chain.changed(&shares, frequencies);
    let by_chance =
        chain.gap_totals(&shares).map_or(0.0, |[insertions, deletions]| insertions.runs * deletions.runs);
    (swapped > changed.max(LEAST_SWAP).max(MOST_ATTRACTION * by_chance)).then(|| {
        let [swapped, changed] = [swapped, changed].map(|share| significant(share, 2));
        format!(
            "the fit explains mismatches as an insertion beside a deletion, at {swapped} for each match against {changed} for substitutions, so its rates and scores mislead: use a model whose gaps cannot touch, such as `reads`"
        )
    })
}

pub(super) fn data_notes(fit: &Fit, data: &Dataset, options: &Options) -> Vec<String> {
    let mut notes = Vec::new();
    notes.extend(data.placing().map(|placing| format!("the data were {placing}")));
    let weights = data.weights(options.weighting);
    if weights.iter().any(|&weight| weight != 1.0) {
        let (total, pairs) = (three_digits(weights.iter().sum()), counted(data.len(), "pair"));
        let weighting = options.weighting;
        notes.push(format!("weighted by {weighting}, the {pairs} count as {total} in the objective"));
    }
    let saturated = fit.times().filter(|&(_, source)| source == TimeSource::Saturated).count();
    if saturated > 0 {
        let noun = if fit.branches.is_empty() { "pair" } else { "branch" };
        notes.push(format!("saturated, and given the longest time: {}", counted(saturated, noun)));
    }
    if let Some(simulation) = &data.simulation {
        let is_unmatched = |label: &String| {
            !label.contains(['[', '>']) && fit.estimate(label).is_none_or(|estimate| estimate.truth.is_none())
        };
        let rest = simulation.truth.iter().filter(|(label, _)| is_unmatched(label));
        let rest: Vec<String> = rest.map(|(label, value)| format!("{label} = {value}")).collect();
        notes.extend((!rest.is_empty()).then(|| format!("the data were simulated with {}", rest.join(", "))));
    }
    notes
}

/// The part of the training record that comes from the result alone.
pub(super) fn record_of_result(fit: &Fit) -> TrainingRecord {
    let std_error = |estimate: &Estimate| Some((estimate.label.clone(), three_digits(estimate.std_error?)));
    TrainingRecord {
        program: crate::PROGRAM.to_owned(),
        times: range(fit.times().map(|(time, _)| time)),
        log_likelihood: fit.log_likelihood,
        iterations: fit.trace.len(),
        converged: fit.converged,
        std_errors: fit.estimates.iter().filter_map(std_error).collect(),
        notes: fit.notes.clone(),
        ..TrainingRecord::default()
    }
}

pub(super) fn training_record(fit: &Fit, data: &Dataset, options: &Options) -> TrainingRecord {
    let estimated = fit.times().filter(|(_, source)| source.is_estimated()).count();
    let errors = match options.errors {
        Errors::Information => "observed information".to_owned(),
        Errors::Bootstrap(replicates) => format!("{replicates} bootstrap replicates"),
        Errors::None => "none".to_owned(),
    };
    let trees = fit.families.iter().filter_map(|family| Some(&family.on_tree.as_ref()?.tree));
    let describe = |first: &String| {
        if trees.clone().all(|tree| tree == first) {
            shorten(first, 2000)
        } else {
            "one for each family".to_owned()
        }
    };
    let tree = trees.clone().next().map(describe);
    // A table of substitutions says nothing of the ancestors' composition, which exported scores need.
    let compiled = fit.model.compile(data.alphabet(), false).ok();
    let has_only_tables = compiled.is_some_and(|model| model.processes().next().is_none());
    let composition = has_only_tables.then(|| data.frequencies().ok()).flatten();
    let shown =
        |shares: Vec<f64>| Vec::from_iter(shares.iter().map(|&share| significant(share, 4))).join(" ");
    let mut settings = options.settings(&fit.model, data);
    settings.append(&mut given_settings(&[
        ("labels", data.labels.as_ref().map(|labels| labels.file.clone())),
        ("pairing", data.pairings()),
        ("composition", composition.map(shown)),
        ("tree", tree),
        ("estimated_times", Some(estimated.to_string())),
        ("std_errors", Some(errors)),
    ]));
    let (pairs, mean_length) = (data.len(), data.mean_length());
    TrainingRecord { data: data.inputs.clone(), pairs, mean_length, settings, ..record_of_result(fit) }
}
