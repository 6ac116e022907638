use std::path::PathBuf;

use branchhmm::data::{Grouping, ReadOptions, Times};
use branchhmm::ehmm::{self, Ehmm, Format, History, Options, Phylogeny, Stage, Traceback};
use branchhmm::{Error, OutputFile, Result};
use clap::builder::Resettable;
use clap::{Args, value_parser};

use crate::cli::flags::{Choices, FOR_SAMPLING, Inputs, choice};
use crate::cli::{Context, outputs, table};

const STAGES: Choices<Stage> = &[
    ("inflated", "each transition is one event on one branch", Stage::Inflated),
    ("collapsed", "the states that emit, and those in which every branch waits", Stage::Collapsed),
    ("eliminated", "only the states that write to an observed sequence", Stage::Eliminated),
];

const FORMATS: Choices<Format> =
    &[("json", "states, transitions and emissions", Format::Json), ("dot", "a Graphviz graph", Format::Dot)];

/// The shared flags that mean nothing without data.
const FOR_DATA: [&str; 8] =
    ["species", "reference", "alignment", "band", "corner_cutting", "epsilon", "root", "outgroup"];

/// Build the Evolutionary HMM of a model on a tree, and find histories with it
#[derive(Args)]
#[command(mut_arg("named", |data| data.required_unless_present(Resettable::Reset)))]
#[command(mut_arg("files", |data| data.help("Sequences at the leaves, to find a history for")))]
#[command(mut_arg("tree", |tree| tree.required(true).help("A Newick tree")))]
#[command(mut_arg("time", |time| time.help("The length of every branch, or `estimate` with --data [default: the tree's]")))]
#[command(mut_arg("pairing", |pairing| pairing.hide(true).conflicts_with("tree")))]
#[command(mut_arg("recursion", |recursion| recursion.hide(true).conflicts_with("tree")))]
#[command(mut_args(|flag| if FOR_SAMPLING.contains(&flag.get_id().as_str()) { flag.hide(true).conflicts_with("tree") } else { flag }))]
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
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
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

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let out = outputs::file(&flags.out);
    outputs::check(out.into_iter().chain(&flags.history.heat_map), flags.inputs.paths())?;
    if flags.inputs.data.data.all().is_empty() {
        build(flags, context)
    } else {
        find_histories(&flags, context)
    }
}

fn build(Flags { out, machine, inputs, .. }: Flags, context: &Context) -> Result<()> {
    let model = inputs.data.changes.load(&inputs.model)?;
    let mut options = Options::default();
    (options.observed, options.summed_out) = (machine.observe, machine.sum_out);
    (options.conditional, options.memory_limit) =
        (machine.conditional, inputs.data.likelihood(context).memory_limit);
    options.time = match inputs.data.time {
        Some(Times::Fixed(time)) => Some(time),
        Some(_) => return Err(Error::new("branch lengths can be estimated only from `--data`")),
        None => None,
    };
    let (is_wanted, out) = (out.is_some() || machine.stage.is_some(), outputs::file(&out));
    let by_ending = || out.map(|out| outputs::format_or_default(Format::named_by(out), out, "JSON", context));
    let format = machine.format.or_else(by_ending).or(is_wanted.then(Format::default));
    options.output = format.map(|format| (machine.stage.unwrap_or_default(), format));

    let built = ehmm::build(&model, &Phylogeny::read(inputs.data.tree.unwrap_or_default())?, &options)?;
    context.note(&built.notes);
    out.iter().zip(&built.text).try_for_each(|(out, text)| OutputFile::write(out, text))?;
    let text = built.text.as_ref().filter(|_| out.is_none());
    if text.is_some() && !context.json {
        context.say(summary(&built).trim_end());
    }
    context.report(&Report { built: &built, text }, || text.cloned().unwrap_or_else(|| summary(&built)))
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
        let counts = [size.states, size.emitting, size.transitions].map(|count| count.to_string());
        std::iter::once(size.stage.to_string()).chain(counts).collect()
    });
    format!(
        "sequences: {} ({})\n\n{}\nreduced recursion: {}\n",
        built.sequences.join(", "),
        if built.conditional { "conditional on the root" } else { "jointly normalised" },
        table(&["stage", "states", "emitting", "transitions"], &rows.collect::<Vec<_>>()),
        built.song.reason
    )
}

fn find_histories(Flags { out, history, inputs, .. }: &Flags, context: &Context) -> Result<()> {
    let (out, options, mut reading) =
        (outputs::file(out), inputs.data.likelihood(context), ReadOptions::default());
    reading.grouping = Grouping::Families;
    let format = out.map(|out| outputs::alignment_format(out, context)).unwrap_or_default();
    let (model, mut data) = inputs.load(reading, context)?;
    inputs.data.root_trees(&mut data, context)?;
    if let Some(path) = &history.heat_map {
        let names = history.pair.as_ref().map(|names| names.each_ref().map(String::as_str));
        OutputFile::write(path, &ehmm::heat_map(&model, &data, &options, names)?)?;
    }
    let traceback = match history.samples {
        Some(samples) => Traceback::Samples { samples: samples as usize, seed: context.seed.unwrap_or(1) },
        None => Traceback::Viterbi,
    };
    let result = ehmm::histories(&model, &data, &options, traceback)?;
    context.warn(&result.warnings);
    if let [History { log_probability, log_likelihood: Some(total), .. }] = &result.histories[..] {
        context.say(format!("log-likelihood {total:.4}; with this history, {log_probability:.4}"));
    }
    let text = || result.histories.iter().map(|each| each.to_text(format, history.ancestors)).collect();
    outputs::deliver(out, &text, &result, context)
}
