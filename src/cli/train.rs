use std::fmt::Write;
use std::path::PathBuf;

use branchhmm::counts::Shard;
use branchhmm::fit::{Errors, Estimate, Fit, Method, Status, step, train};
use branchhmm::{Model, OutputFile, Result, report, significant};
use clap::Args;

use super::Context;
use super::flags::{Inputs, misuse};
use super::outputs::{claim, identity};
use super::resume_flags::{self, ResumeFlags};
use super::table::aligned;
use super::time_files::{TimeFiles, tree};
use super::training_flags::TrainingFlags;

/// A parameter with more numbers than this is left to the model file.
const MOST_SHOWN: usize = 32;

/// A table longer than this, as a profile's is, is cut to its first rows.
const MOST_ROWS: usize = 400;
const FIRST_ROWS: usize = 20;

/// The flags that mean nothing to a step from shards.
const FOR_DATA: [&str; 27] = [
    "data",
    "time",
    "pairing",
    "tree",
    "species",
    "reference",
    "memory_limit",
    "alignment",
    "band",
    "joint",
    "labels",
    "label_rest",
    "engine",
    "corner_cutting",
    "epsilon",
    "recursion",
    "weights",
    "restarts",
    "bootstrap",
    "report",
    "times_out",
    "distances_out",
    "tree_out",
    "full_matrix",
    "resume",
    "checkpoint",
    "checkpoint_every",
];

#[derive(Args)]
#[command(
    after_help = "Examples:\n  branchhmm train --model affine.ron --data sims/\n  branchhmm train --model affine.ron --counts 1.counts 2.counts --out next.ron"
)]
#[command(mut_arg("data", |data| data.required(false).required_unless_present("counts")))]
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
    /// Take standard errors from N refits to resampled pairs, instead of the observed information
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(2..))]
    bootstrap: Option<u32>,
    /// Do not compute standard errors
    #[arg(long, conflicts_with = "bootstrap")]
    no_std_errors: bool,
    #[command(flatten)]
    time_files: TimeFiles,
    #[command(flatten)]
    resume: ResumeFlags,
    /// Instead of data: sum these shards, which `counts --out` made with the same model, and take one M-step
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = FOR_DATA, help_heading = "Shards")]
    counts: Vec<PathBuf>,
    /// Let every third such step leap ahead, so that fewer are needed
    #[arg(long, conflicts_with = "data", help_heading = "Shards")]
    extrapolate: bool,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let (fit, out) =
        if flags.counts.is_empty() { fit_data(flags, context) } else { step_from_shards(flags, context) }?;
    fit.notes.iter().for_each(|note| context.console.say(format_args!("note: {note}")));
    context.console.say(format_args!("saved {}", out.display()));
    context.report(&fit, || summary(&fit))
}

fn step_from_shards(flags: Flags, context: &Context) -> Result<(Fit, PathBuf)> {
    let mut options = flags.training.options(Default::default(), context);
    if options.iterations == 0 || flags.training.method == Some(Method::Lbfgs) {
        misuse("`--counts` always takes one step of EM");
    }
    options.extrapolate = flags.extrapolate;
    let (model, shards) = (Model::load(&flags.inputs.model)?, flags.counts.iter().map(Shard::load));
    let shards = shards.collect::<Result<Vec<_>>>()?;
    let records: usize = shards.iter().map(Shard::records).sum();
    context.console.say(format_args!("read the counts of {records} records"));
    // A model of another alphabet is left for the step to refuse, which names the shard.
    let model =
        flags.inputs.setup.bind_to(&model, &model.alphabet().cloned().unwrap_or(shards[0].alphabet()))?;
    let out = flags.out.unwrap_or_else(|| default_path(&model));
    claim([&out], &flags.counts)?;
    let fit = step(&model, &shards, &options)?;
    fit.model.save(&out)?;
    Ok((fit, out))
}

fn fit_data(flags: Flags, context: &Context) -> Result<(Fit, PathBuf)> {
    let mut options = flags.training.options(flags.inputs.setup.data.likelihood(), context);
    options.errors = match flags.bootstrap {
        Some(replicates) => Errors::Bootstrap(replicates as usize),
        None if flags.no_std_errors => Errors::None,
        None => Errors::Information,
    };
    let (model, data) = flags.inputs.load(flags.time_files.read_options(), &options.likelihood, context)?;
    let out = flags.out.unwrap_or_else(|| default_path(&model));
    options.checkpoint = flags.resume.checkpoint(&out)?;
    let checkpoint = options.checkpoint.as_ref().map(|own| &own.path);
    // The trained model may replace the one that it started from, and nothing else may.
    let others = || flags.report.iter().chain(flags.time_files.paths()).chain(checkpoint);
    claim([&out].into_iter().chain(others()), flags.inputs.setup.data.paths())?;
    claim(others(), [&flags.inputs.model])?;
    let write_times = flags.time_files.prepare(&data)?;

    options.checkpoint.iter().try_for_each(|checkpoint| resume_flags::begin(checkpoint, context))?;
    let fit = train(&model, &data, &options, &|step| context.console.progress(step))?;
    let others = write_times(&fit.records, &fit.families).and_then(|()| match &flags.report {
        Some(path) => OutputFile::write(path, &report::fit_page(&fit, &data, &options.likelihood)?),
        None => Ok(()),
    });
    // The fit is worth saving even if those failed, unless it would replace the model that `--resume` needs.
    if others.is_ok() || identity(&out) != identity(&flags.inputs.model) {
        fit.model.save(&out)?;
    }
    others?;
    context.console.warn(
        (!fit.converged)
            .then_some("the fit has not converged: raise --iterations, or train the saved model further"),
    );
    options.checkpoint.iter().for_each(|checkpoint| resume_flags::end(checkpoint, context));
    Ok((fit, out))
}

/// The name comes from a file, so it must not lead out of the working folder.
fn default_path(model: &Model) -> PathBuf {
    let name =
        model.name().replace(|letter: char| !letter.is_alphanumeric() && !"-_+.".contains(letter), "_");
    format!("{}.trained.ron", name.trim_start_matches(['.', '-'])).into()
}

fn summary(fit: &Fit) -> String {
    let outcome = if fit.converged { "converged" } else { "not converged" };
    let mut text = format!(
        "{}: {outcome} after {} iterations\nlog-likelihood: {:.4}\n\n",
        fit.model.name(),
        fit.trace.len(),
        fit.log_likelihood
    );
    let family = |estimate: &Estimate| estimate.label.split_once('[').map(|(name, _)| name.to_owned());
    let mut rows = Vec::new();
    for members in fit.estimates.chunk_by(|a, b| family(a).is_some() && family(a) == family(b)) {
        match family(&members[0]) {
            Some(name) if members.len() > MOST_SHOWN => rows.push(vec![name, "in the file".to_owned()]),
            // A row with one entry tells nothing.
            None if members[0].label.contains("->")
                && members[0].status == Status::Fixed
                && members[0].estimate == 1.0 => {}
            _ => rows.extend(members.iter().map(row)),
        }
    }
    if rows.len() > MOST_ROWS {
        let rest = rows.split_off(FIRST_ROWS).len();
        rows.push(vec![format!("{rest} more"), "in the file".to_owned()]);
    }
    text += &aligned(&["parameter", "estimate", "std error", "95% interval", "true", ""], &rows);
    let mut times: Vec<f64> =
        fit.times().filter(|(_, source)| source.is_estimated()).map(|(time, _)| time).collect();
    times.sort_by(f64::total_cmp);
    if let Some(tree) = tree(&fit.families).filter(|_| !times.is_empty()) {
        let _ = writeln!(text, "\nestimated branch lengths: {tree}");
    } else if let Some(last) = times.len().checked_sub(1) {
        let [least, median, most] = [0, last / 2, last].map(|rank| significant(times[rank], 3));
        let _ = writeln!(text, "\nestimated branch lengths: median {median}, from {least} to {most}");
    }
    text
}

fn row(estimate: &Estimate) -> Vec<String> {
    let remark =
        if estimate.status == Status::Estimated { String::new() } else { estimate.status.to_string() };
    vec![
        estimate.label.clone(),
        significant(estimate.estimate, 5),
        estimate.std_error.map_or(String::new(), |error| significant(error, 2)),
        estimate.interval.map_or(String::new(), |[low, high]| {
            format!("{} to {}", significant(low, 4), significant(high, 4))
        }),
        estimate.truth.map_or(String::new(), |truth| significant(truth, 5)),
        remark,
    ]
}
