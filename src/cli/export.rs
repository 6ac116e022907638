use std::path::PathBuf;

use branchhmm::export::{Format, export};
use branchhmm::{Model, OutputFile, Result};
use clap::Args;

use super::Context;
use super::flags::{ModelFlags, choice, non_negative};
use super::outputs::claim;

const FORMATS: &[(&str, &str, Format)] = &[
    ("dot", "a Graphviz graph", Format::Dot),
    ("machine-boss", "a Machine Boss transducer, in JSON", Format::MachineBoss),
    ("last", "scores and gap costs for lastal -p", Format::Last),
    ("emboss", "a score matrix for EMBOSS, with gap costs", Format::Emboss),
    ("ncbi", "the same file as emboss", Format::Emboss),
];

#[derive(Args)]
#[command(
    after_help = "Example:\n  branchhmm export --model affine.trained.ron --format last --time 0.3 --out scores.mat"
)]
pub struct Flags {
    /// A model file, or the name of a built-in model
    #[arg(long, short, value_name = "M")]
    model: PathBuf,
    /// What to write
    #[arg(long, short, value_name = "F", value_parser = choice(FORMATS))]
    format: Format,
    /// The branch length [default: the middle of those that the model was trained at, or 0.5]
    #[arg(long, short, value_name = "T", value_parser = non_negative, allow_negative_numbers = true)]
    time: Option<f64>,
    /// Write it here [default: standard output]
    #[arg(long, short, value_name = "PATH")]
    out: Option<PathBuf>,
    #[command(flatten)]
    changes: ModelFlags,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let model = flags.changes.apply(Model::load(&flags.model)?)?;
    let out = flags.out.filter(|out| out.as_os_str() != "-");
    claim(&out, [&flags.model])?;
    let time = flags.time.unwrap_or(model.typical_time());
    let exported = export(&model, flags.format, time)?;
    context.console.warn(model.time_warning([time]));
    out.iter().try_for_each(|out| OutputFile::write(out, &exported.text))?;
    let alphabet = if model.alphabet().is_none() { ", for DNA (see --alphabet)" } else { "" };
    context.console.say(format_args!("exported {} at t = {time}{alphabet}", model.name()));
    exported.loses.iter().for_each(|loss| context.console.say(format_args!("note: this loses {loss}")));
    context.console.say(format_args!(
        "use: {}",
        exported.usage.replace("FILE", &out.as_ref().map_or("FILE".into(), |out| out.to_string_lossy()))
    ));
    context.report(&exported, || if out.is_some() { String::new() } else { exported.text.clone() })
}
