use std::path::PathBuf;

use branchhmm::ancestors::{default_model, fit_model, reconstruct};
use branchhmm::counts::Inference;
use branchhmm::data::{Grouping, ReadOptions};
use branchhmm::{Model, Result, report};
use clap::builder::Resettable;

use crate::cli::flags::{DataFlags, FOR_ROOTING, FOR_SAMPLING};
use crate::cli::table::derived_table;
use crate::cli::{Context, outputs};

/// The shared flags that have no part in sampling a given alignment.
const UNUSED: &str = "pairing band corner_cutting epsilon recursion labels label_rest joint engine";

/// Reconstruct the ancestors on a tree, and the insertions and deletions on each branch
#[derive(clap::Args)]
#[command(mut_arg("tree", |tree| tree.help("A Newick or NEXUS file, a folder with one for each file, `embedded` or `estimate` [default: the alignment's own, else estimated]")))]
#[command(mut_arg("time", |time| time.help("The length of every branch, or `estimate` [default: the tree's]")))]
#[command(mut_args(|flag| if UNUSED.split(' ').any(|unused| flag.get_id() == unused) { flag.hide(true).conflicts_with("data") } else { flag }))]
#[command(mut_args(|flag| if [FOR_SAMPLING, FOR_ROOTING].as_flattened().contains(&flag.get_id().as_str()) { flag.requires(Resettable::Reset) } else { flag }))]
#[command(
    after_help = "Example:\n  branchhmm ancestors --data family.fa --tree family.nwk --out ancestors.fa --report ancestors.html"
)]
pub struct Flags {
    /// A model file or a built-in name, used as it stands [default: long-indel, fitted to the data]
    #[arg(long, short, value_name = "M")]
    model: Option<PathBuf>,
    /// Write the ancestors here, in the format of the file's ending [default: FASTA, to standard output]
    #[arg(long, short, value_name = "PATH")]
    out: Option<PathBuf>,
    /// Write the sequences' own rows too
    #[arg(long)]
    leaves: bool,
    /// Write the tree with the ancestors' names, with a line for each family
    #[arg(long, value_name = "FILE")]
    tree_out: Option<PathBuf>,
    /// Write the insertions and deletions on each branch to a tab-separated table
    #[arg(long, value_name = "FILE")]
    events_out: Option<PathBuf>,
    /// Write the probabilities in each column of each ancestor to a tab-separated table
    #[arg(long, value_name = "FILE")]
    posteriors_out: Option<PathBuf>,
    /// Save the model that was fitted
    #[arg(long, value_name = "FILE", conflicts_with = "model")]
    model_out: Option<PathBuf>,
    /// Draw the tree beside the alignment, as one HTML page
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    data: DataFlags,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let (out, options) = (outputs::file(&flags.out), flags.data.likelihood(context));
    let side_files =
        [&flags.tree_out, &flags.events_out, &flags.posteriors_out, &flags.model_out, &flags.report];
    outputs::check(
        out.into_iter().chain(side_files.into_iter().flatten()),
        flags.data.paths().chain(&flags.model),
    )?;
    let format = out.map(|out| outputs::alignment_format(out, context)).unwrap_or_default();
    let model = flags.model.as_ref().map_or_else(default_model, Model::load)?;
    let (mut reading, mut sampled) = (ReadOptions::default(), options.clone());
    (reading.grouping, sampled.inference) = (Grouping::Families, Some(Inference::Sampled));
    reading.keep_stops = true;
    let (mut model, mut data) = flags.data.load(&model, reading, context)?;
    flags.data.prepare_trees(std::slice::from_ref(&model), &mut data, &sampled, context)?;

    let mut derived = None;
    if flags.model.is_none() {
        let fit = fit_model(&model, &data, &options, &|step| context.progress(step))?;
        model = fit.model;
        derived = Some(fit.derived);
        context.say(format!("fitted the built-in model `{}`", model.name()));
        flags.model_out.iter().try_for_each(|path| model.save(path))?;
    }
    context.offer(&model);
    context.progress("sampling ancestors");
    let mut result = reconstruct(&model, &data, &options)?;
    if let Some(derived) = derived {
        result.derived = derived;
    }
    context.say(derived_table(&result.derived).trim_end());
    context.warn(&result.warnings);
    outputs::save(flags.tree_out.as_ref(), &|| result.trees())?;
    outputs::save(flags.events_out.as_ref(), &|| result.event_table())?;
    outputs::save(flags.posteriors_out.as_ref(), &|| result.posterior_table())?;
    outputs::save(flags.report.as_ref(), &|| report::ancestors_page(&result, &data))?;
    outputs::deliver(out, &|| result.to_text(format, flags.leaves), &result, context)
}
