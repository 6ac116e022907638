use std::path::PathBuf;

use branchhmm::Result;
use branchhmm::export::{Format, export};

use crate::cli::flags::{Choices, ModelFlags, choice, non_negative};
use crate::cli::{Context, outputs};

const FORMATS: Choices<Format> = &[
    ("dot", "a Graphviz graph", Format::Dot),
    ("machine-boss", "a Machine Boss transducer, in JSON", Format::MachineBoss),
    ("last", "scores and gap costs for lastal -p", Format::Last),
    ("emboss", "a score matrix for EMBOSS, with gap costs", Format::Emboss),
    ("ncbi", "the same file as emboss", Format::Emboss),
    ("minimap2", "scoring flags for minimap2", Format::Minimap2),
    ("paml", "exchangeabilities and frequencies, for PAML, IQ-TREE or RAxML", Format::Paml),
    ("iqtree", "a protein model's classes of site, for iqtree2 --mdef", Format::IqTree),
];

/// Write a model for another tool
#[derive(clap::Args)]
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
    let model = flags.changes.load(&flags.model)?;
    let out = outputs::file(&flags.out);
    outputs::check(out, [&flags.model])?;
    let time = flags.time.unwrap_or(model.typical_time());
    let exported = export(&model, flags.format, time)?;
    let is_timed = !matches!(flags.format, Format::Paml | Format::IqTree);
    context.warn(model.time_warning([time]).filter(|_| is_timed));
    outputs::save(out, &|| exported.text.clone())?;
    let alphabet = if model.alphabet().is_none() { ", for DNA (see --alphabet)" } else { "" };
    let at = if is_timed { format!(" at t = {time}") } else { String::new() };
    context.say(format!("exported {}{at}{alphabet}", model.name()));
    exported.loses.iter().for_each(|loss| context.say(format!("note: this loses {loss}")));
    let file = out.map_or("FILE".into(), |out| branchhmm::shell_quoted(out));
    context.say(format!("use: {}", exported.usage.replace("FILE", &file)));
    context.report(&exported, || if out.is_some() { String::new() } else { exported.text.clone() })
}
