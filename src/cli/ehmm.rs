use std::path::PathBuf;

use branchhmm::data::{Grouping, ReadOptions};
use branchhmm::ehmm::{
    Ehmm, Format, History, Options, Phylogeny, Stage, Traceback, build, heat_map, histories,
};
use branchhmm::{Model, OutputFile, Result};
use clap::Args;

use super::Context;
use super::flags::{Inputs, choice};
use super::outputs::{alignment_format, claim, machine_format};
use super::table::aligned;

const STAGES: &[(&str, &str, Stage)] = &[
    ("inflated", "each transition is one event on one branch", Stage::Inflated),
    ("collapsed", "the states that emit, and those in which every branch waits", Stage::Collapsed),
    ("eliminated", "only the states that write to an observed sequence", Stage::Eliminated),
];

const FORMATS: &[(&str, &str, Format)] =
    &[("json", "states, transitions and emissions", Format::Json), ("dot", "a Graphviz graph", Format::Dot)];

/// The shared flags that mean nothing without data.
const FOR_DATA: [&str; 6] = ["species", "reference", "alignment", "band", "corner_cutting", "epsilon"];

#[derive(Args)]
#[command(mut_arg("data", |data| data.required(false).help("Sequences at the leaves, to find a history for")))]
#[command(mut_arg("tree", |tree| tree.required(true).help("A Newick tree")))]
#[command(mut_arg("time", |time| time.help("The length of every branch, or `estimate` with --data [default: the tree's]")))]
#[command(mut_arg("pairing", |pairing| pairing.hide(true).conflicts_with("tree")))]
#[command(mut_arg("recursion", |recursion| recursion.hide(true).conflicts_with("tree")))]
#[command(mut_args(|flag| if FOR_DATA.contains(&flag.get_id().as_str()) { flag.requires("data") } else { flag }))]
#[command(mut_arg("joint", |joint| joint.help("Normalise over the root's sequence too, which is the default")))]
#[command(after_help = "Examples:\n  branchhmm ehmm --model tkf91 --tree three.nwk --out machine.json\n  \
    branchhmm ehmm --model tkf91 --tree three.nwk --data three.fa --ancestors --heat-map pair.svg")]
pub struct Flags {
    /// Write the machine here, or with --data the alignment
    #[arg(long, short, value_name = "PATH")]
    out: Option<PathBuf>,
    #[command(flatten)]
    machine: MachineFlags,
    #[command(flatten)]
    history: HistoryFlags,
    #[command(flatten)]
    inputs: Inputs,
}

#[derive(Args)]
#[command(next_help_heading = "The machine")]
#[group(conflicts_with = "data")]
struct MachineFlags {
    /// Write the machine, to --out or else to standard output [default: by the ending of --out, else json]
    #[arg(long, short, value_name = "F", value_parser = choice(FORMATS))]
    format: Option<Format>,
    /// The stage to write [default: eliminated]
    #[arg(long, value_name = "S", value_parser = choice(STAGES))]
    stage: Option<Stage>,
    /// Take the root's sequence as an input
    #[arg(long, conflicts_with = "joint")]
    conditional: bool,
    /// Leaves whose sequences are summed out
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    sum_out: Vec<String>,
    /// Inner nodes whose sequences are observed: by name, or as root, node1 and so on in preorder
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    observe: Vec<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Histories")]
#[group(requires = "data")]
struct HistoryFlags {
    /// Draw N histories from the posterior, instead of taking the most probable
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    samples: Option<u32>,
    /// Write the ancestors' rows too
    #[arg(long)]
    ancestors: bool,
    /// Draw the posterior of a pair and its envelope, as SVG
    #[arg(long, value_name = "FILE")]
    heat_map: Option<PathBuf>,
    /// The pair to draw [default: the first two]
    #[arg(long, value_name = "A,B", value_parser = two_names, requires = "heat_map")]
    pair: Option<[String; 2]>,
}

fn two_names(text: &str) -> std::result::Result<[String; 2], &'static str> {
    text.split_once(',').map(|(a, b)| [a.to_owned(), b.to_owned()]).ok_or("expected two names, as in a,b")
}

pub fn run(mut flags: Flags, context: &Context) -> Result<()> {
    let to_stream = flags.out.take_if(|out| out.as_os_str() == "-").is_some();
    let data = &flags.inputs.setup.data;
    claim(flags.out.iter().chain(&flags.history.heat_map), data.paths().chain([&flags.inputs.model]))?;
    if data.is_given() { trace(&flags, context) } else { describe(flags, to_stream, context) }
}

fn describe(Flags { out, machine, inputs, .. }: Flags, to_stream: bool, context: &Context) -> Result<()> {
    let (model, data) = (inputs.setup.changes.apply(Model::load(&inputs.model)?)?, &inputs.setup.data);
    let mut options = Options::default();
    (options.conditional, options.observed, options.summed_out) =
        (machine.conditional, machine.observe, machine.sum_out);
    (options.time, options.memory_limit) = (data.fixed_time()?, data.likelihood().memory_limit);
    let is_wanted = to_stream || machine.stage.is_some();
    let format = machine
        .format
        .or_else(|| out.as_ref().map(|out| machine_format(out, context)))
        .or(is_wanted.then(Format::default));
    options.output = format.map(|format| (machine.stage.unwrap_or_default(), format));

    let built = build(&model, &Phylogeny::read(data.tree.clone().unwrap_or_default())?, &options)?;
    built.notes.iter().for_each(|note| context.console.say(format_args!("note: {note}")));
    out.iter().zip(&built.text).try_for_each(|(out, text)| OutputFile::write(out, text))?;
    let printed = built.text.as_ref().filter(|_| out.is_none());
    printed.iter().filter(|_| !context.json).for_each(|_| context.console.say(summary(&built).trim_end()));
    context.report(&Report { built: &built, text: printed }, || {
        printed.cloned().unwrap_or_else(|| summary(&built))
    })
}

#[derive(serde::Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    built: &'a Ehmm,
    /// The machine, when it was asked for and there is no `out` to hold it.
    text: Option<&'a String>,
}

fn summary(built: &Ehmm) -> String {
    let rows = built.stages.iter().map(|size| {
        std::iter::once(size.stage.to_string())
            .chain([size.states, size.emitting, size.transitions].map(|own| own.to_string()))
            .collect()
    });
    format!(
        "sequences: {} ({})\n\n{}\nreduced recursion: {}\n",
        built.sequences.join(", "),
        if built.conditional { "conditional on the root" } else { "jointly normalised" },
        aligned(&["stage", "states", "emitting", "transitions"], &rows.collect::<Vec<_>>()),
        built.song.reason
    )
}

fn trace(Flags { out, history, inputs, .. }: &Flags, context: &Context) -> Result<()> {
    let (options, mut reading) = (inputs.setup.data.likelihood(), ReadOptions::default());
    reading.grouping = Grouping::Families;
    let format = out.as_ref().map(|out| alignment_format(out, context)).unwrap_or_default();
    let (model, data) = inputs.load(reading, &options, context)?;
    if let Some(path) = &history.heat_map {
        let names = history.pair.as_ref().map(|names| names.each_ref().map(String::as_str));
        OutputFile::write(path, &heat_map(&model, &data, &options, names)?)?;
    }
    let seed = context.seed.unwrap_or(1);
    let traceback = history
        .samples
        .map_or(Traceback::Viterbi, |samples| Traceback::Samples { samples: samples as usize, seed });
    let found = histories(&model, &data, &options, traceback)?;
    context.console.warn(&found.warnings);
    if let [History { log_probability: own, log_likelihood: Some(all), .. }] = &found.histories[..] {
        context.console.say(format_args!("log-likelihood {all:.4}; with this history, {own:.4}"));
    }
    let text =
        || found.histories.iter().map(|own| own.to_text(format, history.ancestors)).collect::<String>();
    out.iter().try_for_each(|out| OutputFile::write(out, &text()))?;
    context.report(&found, || if out.is_some() { String::new() } else { text() })
}
