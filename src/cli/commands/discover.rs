use std::path::PathBuf;
use std::time::Duration;

use branchhmm::discover::{Discovery, Options, Progress, Step, discover};
use branchhmm::fit::Errors;
use branchhmm::{Model, OutputFile, Result, report};
use clap::{Args, value_parser};

use crate::cli::flags::{
    DataFlags, FOR_ROOTING, FOR_SAMPLING, FOR_WHOLE_TREES, ResumeFlags, TrainingFlags, seconds,
};
use crate::cli::outputs::ModelFile;
use crate::cli::{Context, outputs, table};

/// Learn a topology from pairs, and save the trained model
#[derive(Args)]
#[command(
    after_help = "Examples:\n  branchhmm discover --data sims/ --report search.html\n  branchhmm discover --data families/ --model blocks --states 8 --time-limit 600"
)]
#[command(mut_args(|flag| if FOR_WHOLE_TREES.iter().chain(&FOR_SAMPLING).chain(&FOR_ROOTING).chain(&["checkpoint_every"]).any(|name| flag.get_id() == name) { flag.hide(true).conflicts_with("data") } else { flag }))]
#[command(mut_arg("knots", |knots| knots.help("Let free rows vary with time at up to N knots [default: 2 if the times differ]")))]
pub struct Flags {
    /// The model to start from: a file, or a built-in name
    #[arg(long, short, value_name = "M", default_value = "affine")]
    model: PathBuf,
    /// The name of the new model
    #[arg(long, value_name = "NAME", default_value_t = Options::default().name, value_parser = name)]
    name: String,
    /// Where to save it [default: NAME.trained.ron]
    #[arg(long, short, value_name = "PATH")]
    out: Option<PathBuf>,
    /// Also write the steps and the fit as one HTML page
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Split no state once there are so many match, insert and delete states
    #[arg(long, visible_alias = "max-states", value_name = "N", value_parser = value_parser!(u8).range(1..=100), default_value_t = Options::default().most_states as u8)]
    states: u8,
    /// Try no more changes after this long; `--resume` goes on from there
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit: Option<Duration>,
    /// Do not compute standard errors
    #[arg(long)]
    no_std_errors: bool,
    #[command(flatten)]
    data: DataFlags,
    #[command(flatten)]
    training: TrainingFlags,
    #[command(flatten)]
    resume: ResumeFlags,
}

fn name(text: &str) -> std::result::Result<String, &'static str> {
    if text.trim().is_empty() { Err("a model needs a name") } else { Ok(text.to_owned()) }
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let mut options = Options::default();
    options.training = flags.training.options(flags.data.likelihood(context), context);
    options.training.errors = if flags.no_std_errors { Errors::None } else { Errors::Information };
    (options.most_states, options.time_limit, options.name) =
        (flags.states.into(), flags.time_limit, flags.name);
    options.training.checkpoint =
        flags.resume.checkpoint(context.model_path(flags.out.clone(), &options.name).as_deref())?;
    let checkpoint = options.training.checkpoint.as_ref();
    let start = Model::load(&flags.model)?;
    let out =
        ModelFile::reserve((flags.out, &options.name), &flags.model, &flags.report, checkpoint, context)?;
    // `--resume` needs the model that the search started from, so that may not even be moved aside.
    outputs::check(out.iter().filter(|out| out.is_start).map(|out| &out.path), [])?;
    let (start, data) = flags.data.load(&start, Default::default(), context)?;

    if let Some(checkpoint) = checkpoint {
        outputs::begin_checkpoint(checkpoint, context)?;
    }
    let found = discover(&start, &data, &options, &|step| match step {
        Progress::Tried(step) => context.say(step),
        step => context.progress(step),
    })?;
    if let Some(out) = &out {
        out.save(&found.fit.model, context)?;
    }
    if let Some(path) = &flags.report {
        OutputFile::write(path, &report::discovery_page(&found, &data, &options.training.likelihood)?)?;
    }
    context.warn(
        (!found.fit.converged).then_some("the last fit has not converged: train the saved model further"),
    );
    context.conclude_fit(&found.fit, out.as_ref().map(|out| &*out.path));
    match checkpoint {
        Some(checkpoint) if found.is_finished => outputs::end_checkpoint(checkpoint, context),
        Some(_) => context.say("to search further, give the same command with `--resume`"),
        None => {}
    }
    context.report(&found, || text(&found))
}

fn text(found: &Discovery) -> String {
    let row = |(index, step): (usize, &Step)| {
        let shown = |text: String| if index > 0 { text } else { String::new() };
        vec![
            step.change.clone(),
            step.states.to_string(),
            step.free_parameters.to_string(),
            shown(format!("{:.1}", step.training_gain)),
            shown(format!("{:.1}", step.held_out_gain)),
            shown(format!("{:.1}", step.std_error)),
            shown(format!("{:.5}", step.gain_per_residue)),
        ]
    };
    let header =
        ["step", "states", "parameters", "training gain", "held-out gain", "std error", "for each residue"];
    let steps =
        table(&header, &Vec::from_iter(found.steps.iter().filter(|step| step.kept).enumerate().map(row)));
    let emitting =
        Vec::from_iter(found.states.iter().filter(|(_, kind)| *kind != "Wait").map(|(name, _)| &**name));
    let (name, log_likelihood) = (found.fit.model.name(), found.fit.log_likelihood);
    format!("{steps}\n{name}: {}\nlog-likelihood: {log_likelihood:.4}\n", emitting.join(", "))
}
