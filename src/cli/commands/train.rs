use std::path::{Path, PathBuf};
use std::time::Duration;

use branchhmm::counts::Shard;
use branchhmm::fit::{Checkpoint, Errors, Estimate, Fit, Method, Status, step, train};
use branchhmm::{Error, Model, OutputFile, Result, report, significant};
use clap::{Args, value_parser};

use crate::cli::flags::{BranchLengthFlags, Inputs, TrainingFlags, misuse, non_negative, shared_tree};
use crate::cli::{Context, monte_carlo_note, outputs, table};

/// A parameter with more numbers than this is left to the model file.
const MOST_SHOWN: usize = 32;

/// A table longer than this, as a profile's is, is cut to its first rows.
const MOST_ROWS: usize = 400;
const FIRST_ROWS: usize = 20;

/// The flags that mean nothing to a step from shards.
const FOR_DATA: &str = "data time pairing tree species reference memory_limit alignment band joint labels \
    reads strand skip_duplicates skip_supplementary min_mapping_quality keep_empty \
    label_rest engine corner_cutting epsilon recursion inference sweeps keep_ends root outgroup weights restarts bootstrap report times_out \
    distances_out tree_out full_matrix resume checkpoint checkpoint_every";

/// Fit a model and save it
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
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..))]
    bootstrap: Option<u32>,
    /// Do not compute standard errors
    #[arg(long, conflicts_with = "bootstrap")]
    no_std_errors: bool,
    #[command(flatten)]
    lengths: BranchLengthFlags,
    #[command(flatten)]
    resume: ResumeFlags,
    /// Instead of data: sum these shards, which `counts --out` made with the same model, and take one M-step
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = FOR_DATA.split(' '), help_heading = "Shards")]
    counts: Vec<PathBuf>,
    /// Extrapolate on every third such step, so that fewer are needed
    #[arg(long, conflicts_with = "data", help_heading = "Shards")]
    extrapolate: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Long fits")]
struct ResumeFlags {
    /// Go on from the checkpoint of the same command, if it left one
    #[arg(long)]
    resume: bool,
    /// Where to keep the fit's progress until it ends [default: the --out file, with .checkpoint added]
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The least time between checkpoints [default: 1]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    checkpoint_every: Option<Duration>,
}

fn seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    non_negative(text).map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

/// Whether a path names a device or a pipe, or leads to a file only by way of one.
fn is_stream(path: &Path) -> bool {
    path.starts_with("/dev/fd")
        || path.starts_with("/proc")
        || path.parent() == Some(Path::new("/dev"))
        || path.metadata().is_ok_and(|existing| !existing.is_file())
}

impl ResumeFlags {
    /// There is no checkpoint if the model goes to a stream, and no file was named.
    fn checkpoint(&self, out: &Path) -> Result<Option<Checkpoint>> {
        let path = self.checkpoint.clone().unwrap_or_else(|| out.with_added_extension("checkpoint"));
        if is_stream(self.checkpoint.as_deref().unwrap_or(out)) {
            let is_wanted = self.resume || self.checkpoint.is_some() || self.checkpoint_every.is_some();
            let error =
                Error::new("a checkpoint needs an ordinary file").with_help("name one with `--checkpoint`");
            return if is_wanted { Err(error) } else { Ok(None) };
        }
        let mut checkpoint = Checkpoint::new(path);
        checkpoint.resume = self.resume;
        checkpoint.interval = self.checkpoint_every.unwrap_or(checkpoint.interval);
        Ok(Some(checkpoint))
    }
}

/// Says where the fit begins. A checkpoint that is not resumed is kept, since it may hold days of work.
fn begin_checkpoint(Checkpoint { path, resume, .. }: &Checkpoint, context: &Context) -> Result<()> {
    let name = path.display();
    match (resume, path.exists()) {
        (true, true) => context.say(format!("resuming from {name}")),
        (true, false) => context.say(format!("note: there is no {name}, so the fit begins at its start")),
        (false, true) => {
            let ending = |number| if number == 1 { "bak".to_owned() } else { format!("{number}.bak") };
            let mut backups = (1..).map(|number| path.with_added_extension(ending(number)));
            let backup = backups.find(|backup| !backup.exists()).unwrap_or_default();
            std::fs::rename(path, &backup)
                .map_err(|cause| Error::new(format!("{name}: cannot move it aside: {cause}")))?;
            let flags = format!("--resume --checkpoint {}", branchhmm::shell_quoted(&backup));
            context.warn([format!("{name} was moved aside; to go on with that fit, use `{flags}`")]);
        }
        (false, false) => {}
    }
    Ok(())
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let (fit, out) =
        if flags.counts.is_empty() { fit_data(flags, context) } else { step_from_shards(flags, context) }?;
    context.note(&Vec::from_iter(fit.notes.iter().filter(|note| !fit.warnings.contains(note)).cloned()));
    context.warn(&fit.warnings);
    context.say(format!("saved {}", out.display()));
    context.report(&fit, || summary(&fit))
}

fn step_from_shards(flags: Flags, context: &Context) -> Result<(Fit, PathBuf)> {
    let mut options = flags.training.options(Default::default(), context);
    if options.iterations == 0 || flags.training.method == Some(Method::Lbfgs) {
        misuse("`--counts` always takes one step of EM");
    }
    options.extrapolate = flags.extrapolate;
    let model = Model::load(&flags.inputs.model)?;
    let shards = flags.counts.iter().map(Shard::load).collect::<Result<Vec<_>>>()?;
    let records: usize = shards.iter().map(Shard::records).sum();
    context.say(format!("read the counts of {records} records"));
    // A model of another alphabet keeps it, so that the step fails and names the shard.
    let alphabet = model.alphabet().cloned().unwrap_or(shards[0].alphabet());
    let model = flags.inputs.data.changes.apply(&model, &alphabet)?;
    let out = flags.out.unwrap_or_else(|| default_path(&model));
    outputs::check([&out], &flags.counts)?;
    let fit = step(&model, &shards, &options)?;
    fit.model.save(&out)?;
    Ok((fit, out))
}

fn fit_data(flags: Flags, context: &Context) -> Result<(Fit, PathBuf)> {
    let mut options = flags.training.options(flags.inputs.data.likelihood(context), context);
    options.errors = match flags.bootstrap {
        Some(replicates) => Errors::Bootstrap(replicates as usize),
        None if flags.no_std_errors => Errors::None,
        None => Errors::Information,
    };
    let (model, data) = flags.inputs.load_for_likelihood(flags.lengths.read_options(), context)?;
    let out = flags.out.unwrap_or_else(|| default_path(&model));
    options.checkpoint = flags.resume.checkpoint(&out)?;
    let checkpoint = options.checkpoint.as_ref().map(|checkpoint| &checkpoint.path);
    // The trained model may replace the one that it started from, and nothing else may.
    let side_files = || flags.report.iter().chain(flags.lengths.paths()).chain(checkpoint);
    outputs::check([&out].into_iter().chain(side_files()), flags.inputs.data.paths())?;
    outputs::check(side_files(), [&flags.inputs.model])?;
    let write_lengths = flags.lengths.prepare(&data, context)?;

    options.checkpoint.iter().try_for_each(|checkpoint| begin_checkpoint(checkpoint, context))?;
    let fit = train(&model, &data, &options, &|step| context.progress(step))?;
    context.name_inference(&data, fit.monte_carlo_error);
    let written = write_lengths(&fit.records, &fit.families).and_then(|()| match &flags.report {
        Some(path) => OutputFile::write(path, &report::fit_page(&fit, &data, &options.likelihood)?),
        None => Ok(()),
    });
    // The fit is worth saving even if those failed, unless it would replace the model that `--resume` needs.
    if written.is_ok() || outputs::canonical(&out) != outputs::canonical(&flags.inputs.model) {
        fit.model.save(&out)?;
    }
    written?;
    if !fit.converged {
        context.warn(["the fit has not converged: raise --iterations, or train the saved model further"]);
    }
    if let Some(path) = checkpoint
        && let Err(cause) = std::fs::remove_file(path)
        && path.exists()
    {
        context.warn([format!("{}: cannot remove: {cause}", path.display())]);
    }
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
            _ => rows.extend(entries.iter().map(row)),
        }
    }
    if rows.len() > MOST_ROWS {
        let rest = rows.split_off(FIRST_ROWS).len();
        rows.push(vec![format!("{rest} more"), "in the file".to_owned()]);
    }
    text += &table(&["parameter", "estimate", "std error", "Monte Carlo", "95% interval", "true", ""], &rows);
    let mut times: Vec<f64> =
        fit.times().filter(|(_, source)| source.is_estimated()).map(|(time, _)| time).collect();
    times.sort_by(f64::total_cmp);
    if let Some(tree) = shared_tree(&fit.families).filter(|_| !times.is_empty()) {
        text += &format!("\nestimated branch lengths: {tree}\n");
    } else if let Some(last) = times.len().checked_sub(1) {
        let [least, median, most] = [0, last / 2, last].map(|rank| significant(times[rank], 3));
        text += &format!("\nestimated branch lengths: median {median}, from {least} to {most}\n");
    }
    text
}

fn row(estimate: &Estimate) -> Vec<String> {
    let shown = |value: Option<f64>, digits| value.map_or(String::new(), |value| significant(value, digits));
    let interval = estimate.interval.map(|ends| ends.map(|end| significant(end, 4)).join(" to "));
    vec![
        estimate.label.clone(),
        significant(estimate.estimate, 5),
        shown(estimate.std_error, 2),
        shown(estimate.monte_carlo_error, 2),
        interval.unwrap_or_default(),
        shown(estimate.truth, 5),
        if estimate.status == Status::Estimated { String::new() } else { estimate.status.to_string() },
    ]
}
