use std::path::PathBuf;

use branchhmm::counts::{Manifest, Shard};
use branchhmm::fit::{Errors, Estimate, Fit, Method, Status, step, train, train_from_shards};
use branchhmm::{Model, OutputFile, Result, report, significant};
use clap::{Args, value_parser};

use crate::cli::flags::{BranchLengthFlags, Inputs, ResumeFlags, TrainingFlags, shared_tree, unit_of_time};
use crate::cli::outputs::ModelFile;
use crate::cli::table::{derived_table, estimate_header, estimate_row};
use crate::cli::{Context, monte_carlo_note, outputs, table};

/// A parameter with more numbers than this is left to the model file.
const MOST_SHOWN: usize = 32;

/// A table longer than this, as a profile's is, is cut to its first rows.
const MOST_ROWS: usize = 400;
const FIRST_ROWS: usize = 20;

/// The flags that mean nothing to a step from shards.
const FOR_DATA: &str = "data time pairing tree species reference memory_limit alignment band joint labels \
    reads strand skip_duplicates skip_supplementary min_mapping_quality keep_empty \
    label_rest engine corner_cutting epsilon recursion inference sweeps keep_ends keep_root root outgroup weights restarts bootstrap report times_out \
    distances_out tree_out full_matrix resume checkpoint checkpoint_every";

/// Fit a model and save it
#[derive(Args)]
#[command(
    after_help = "Examples:\n  branchhmm train --model affine.ron --data sims/\n  branchhmm train --model affine.ron --counts 1.counts 2.counts --method lbfgs --out next.ron"
)]
#[command(mut_arg("named", |data| data.required_unless_present("counts")))]
pub struct Flags {
    /// Where to save the model [default: NAME.trained.ron]
    #[arg(long, short, value_name = "PATH")]
    out: Option<PathBuf>,
    /// Also write the fit as one HTML page
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    training: TrainingFlags,
    /// Take standard errors from N refits to resampled families, instead of the observed information
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..))]
    bootstrap: Option<u32>,
    /// Do not compute standard errors
    #[arg(long, conflicts_with = "bootstrap")]
    no_std_errors: bool,
    #[command(flatten)]
    lengths: BranchLengthFlags,
    #[command(flatten)]
    resume: ResumeFlags,
    /// Instead of data: take one round from these shards, which `counts --out` made with the same model. It is a step of EM, unless --method is lbfgs
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = FOR_DATA.split(' '), help_heading = "Shards")]
    counts: Vec<PathBuf>,
    /// Check that the shards hold each record of this manifest once
    #[arg(long, value_name = "FILE", conflicts_with = "data", help_heading = "Shards")]
    manifest: Option<PathBuf>,
    /// Extrapolate on every third step of EM, so that fewer are needed
    #[arg(long, conflicts_with = "data", help_heading = "Shards")]
    extrapolate: bool,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let (fit, out) =
        if flags.counts.is_empty() { fit_data(flags, context) } else { fit_shards(flags, context) }?;
    context.conclude_fit(&fit, out.as_deref());
    context.report(&fit, || summary(&fit))
}

fn fit_shards(flags: Flags, context: &Context) -> Result<(Fit, Option<PathBuf>)> {
    let mut options = flags.training.options(Default::default(), context);
    if options.iterations == 0 {
        return Err(context.misuse("`--counts` always takes one round"));
    }
    options.extrapolate = flags.extrapolate;
    options.errors = if flags.no_std_errors { Errors::None } else { Errors::Information };
    let model = Model::load(&flags.inputs.model)?;
    let shards = flags.counts.iter().map(Shard::load).collect::<Result<Vec<_>>>()?;
    let records: usize = shards.iter().map(Shard::records).sum();
    context.say(format!("read the counts of {records} records"));
    flags.manifest.iter().try_for_each(|path| Manifest::load(path)?.check(&shards))?;
    // A model of another alphabet keeps it, so that the step fails and names the shard.
    let alphabet = model.alphabet().cloned().unwrap_or(shards[0].alphabet());
    let model = flags.inputs.data.changes.apply(&model, &alphabet)?;
    let out = ModelFile::reserve((flags.out, model.name()), &flags.inputs.model, [], None, context)?;
    let round = if flags.training.method == Some(Method::Lbfgs) { train_from_shards } else { step };
    let fit = round(&model, &shards, &options)?;
    if let Some(out) = &out {
        out.save(&fit.model, context)?;
    }
    Ok((fit, out.map(|out| out.path)))
}

fn fit_data(flags: Flags, context: &Context) -> Result<(Fit, Option<PathBuf>)> {
    let mut options = flags.training.options(flags.inputs.data.likelihood(context), context);
    options.errors = match flags.bootstrap {
        Some(replicates) => Errors::Bootstrap(replicates as usize),
        None if flags.no_std_errors => Errors::None,
        None => Errors::Information,
    };
    let (model, data) = flags.inputs.load_for_likelihood(flags.lengths.read_options(), context)?;
    options.checkpoint =
        flags.resume.checkpoint(context.model_path(flags.out.clone(), model.name()).as_deref())?;
    let side_files = flags.report.iter().chain(flags.lengths.paths());
    let out = ModelFile::reserve(
        (flags.out, model.name()),
        &flags.inputs.model,
        side_files,
        options.checkpoint.as_ref(),
        context,
    )?;
    let write_lengths = flags.lengths.prepare(&data, context)?;

    if let Some(checkpoint) = &options.checkpoint {
        outputs::begin_checkpoint(checkpoint, context)?;
    }
    let fit = train(&model, &data, &options, &|step| context.progress(step))?;
    context.name_inference(&data, fit.monte_carlo_error);
    let written = write_lengths(&fit.records, &fit.families).and_then(|()| match &flags.report {
        Some(path) => OutputFile::write(path, &report::fit_page(&fit, &data, &options.likelihood)?),
        None => Ok(()),
    });
    // The fit is worth saving even if those failed, unless it would replace the model that `--resume` needs.
    if let Some(out) = out.as_ref().filter(|out| written.is_ok() || !out.is_start) {
        out.save(&fit.model, context)?;
    }
    written?;
    if !fit.converged {
        context.warn(["the fit has not converged: raise --iterations, or train the saved model further"]);
    }
    if let Some(checkpoint) = &options.checkpoint {
        outputs::end_checkpoint(checkpoint, context);
    }
    Ok((fit, out.map(|out| out.path)))
}

fn summary(fit: &Fit) -> String {
    let outcome = if fit.converged { "converged" } else { "not converged" };
    let (name, iterations) = (fit.model.name(), fit.trace.len());
    let mut text = format!("{name}: {outcome} after {iterations} iterations\n");
    text +=
        &format!("log-likelihood: {:.4}{}\n\n", fit.log_likelihood, monte_carlo_note(fit.monte_carlo_error));
    let vector = |estimate: &Estimate| estimate.label.split_once('[').map(|(name, _)| name.to_owned());
    let mut rows = Vec::new();
    for entries in fit.estimates.chunk_by(|a, b| vector(a).is_some() && vector(a) == vector(b)) {
        let first = &entries[0];
        match vector(first) {
            Some(name) if entries.len() > MOST_SHOWN => rows.push(vec![name, "in the file".to_owned()]),
            // A row with one entry tells nothing.
            None if first.label.contains("->") && first.status == Status::Fixed && first.estimate == 1.0 => {}
            _ => rows.extend(entries.iter().map(estimate_row)),
        }
    }
    if rows.len() > MOST_ROWS {
        let rest = rows.split_off(FIRST_ROWS).len();
        rows.push(vec![format!("{rest} more"), "in the file".to_owned()]);
    }
    text += &table(&estimate_header("parameter"), &rows);
    let derived = derived_table(&fit.derived);
    if !derived.is_empty() {
        text += &format!("\n{derived}");
    }
    let mut times: Vec<f64> =
        fit.times().filter(|(_, source)| source.is_estimated()).map(|(time, _)| time).collect();
    times.sort_by(f64::total_cmp);
    if let Some(tree) = shared_tree(&fit.families).filter(|_| !times.is_empty()) {
        text += &format!("\nestimated branch lengths: {tree}\n");
    } else if let Some(last) = times.len().checked_sub(1) {
        let [least, median, most] = [0, last / 2, last].map(|rank| significant(times[rank], 3));
        text += &format!("\nestimated branch lengths: median {median}, from {least} to {most}\n");
    }
    if !times.is_empty() {
        text += &format!("{}\n", unit_of_time(&fit.model));
    }
    text
}
