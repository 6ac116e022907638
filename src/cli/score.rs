use branchhmm::counts::score;
use branchhmm::{Result, distances};
use clap::Args;

use super::Context;
use super::flags::Inputs;
use super::outputs::claim;
use super::time_files::{TimeFiles, tree};

#[derive(Args)]
#[command(after_help = "Example:\n  branchhmm score --model tkf91 --data pairs.fa --time 0.5")]
pub struct Flags {
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    time_files: TimeFiles,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let options = flags.inputs.setup.data.likelihood();
    claim(flags.time_files.paths(), flags.inputs.setup.data.paths().chain([&flags.inputs.model]))?;
    let (model, data) = flags.inputs.load(flags.time_files.read_options(), &options, context)?;
    let write_times = flags.time_files.prepare(&data)?;
    let scores = score(&model, &data, &options)?;
    write_times(&scores.records, &scores.families)?;
    context.console.warn(&scores.warnings);
    context.console.warn(model.time_warning(scores.times().map(|(time, _)| time)));
    if let Some(tree) =
        tree(&scores.families).filter(|_| scores.times().any(|(_, source)| source.is_estimated()))
    {
        context.console.say(format_args!("estimated branch lengths: {tree}"));
    }
    context.report(&scores, || {
        let table = if data.holds_pairs() {
            distances::table(&scores.records)
        } else {
            distances::family_table(&scores.families)
        };
        format!("{table}# total log-likelihood: {}\n", scores.log_likelihood)
    })
}
