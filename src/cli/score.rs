use branchhmm::counts::{TimeSource, score};
use branchhmm::{Result, distances};
use clap::Args;

use super::Context;
use super::flags::{Inputs, TimeFiles};
use super::outputs::claim;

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
    write_times(&scores.records)?;
    let timed = scores.records.iter().filter(|record| record.time_source != TimeSource::Unused);
    context.console.warn(model.time_warning(timed.map(|record| record.time)));
    context.report(&scores, || {
        format!("{}# total log-likelihood: {}\n", distances::table(&scores.records), scores.log_likelihood)
    })
}
