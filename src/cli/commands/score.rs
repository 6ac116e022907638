use branchhmm::counts::score;
use branchhmm::{Result, distances};

use crate::cli::flags::{BranchLengthFlags, Inputs, shared_tree};
use crate::cli::{Context, monte_carlo_note, outputs};

/// Print the log-likelihood of the data
#[derive(clap::Args)]
#[command(after_help = "Example:\n  branchhmm score --model tkf91 --data pairs.fa --time 0.5")]
pub struct Flags {
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    lengths: BranchLengthFlags,
}

pub fn run(Flags { inputs, lengths }: Flags, context: &Context) -> Result<()> {
    outputs::check(lengths.paths(), inputs.paths())?;
    let (model, data) = inputs.load_for_likelihood(lengths.read_options(), context)?;
    let write_lengths = lengths.prepare(&data, context)?;
    let scores = score(&model, &data, &inputs.data.likelihood(context))?;
    write_lengths(&scores.records, &scores.families)?;
    context.name_inference(&data, scores.monte_carlo_error);
    context.warn(&scores.warnings);
    context.warn(model.time_warning(scores.times().map(|(time, _)| time)));
    let is_estimated = scores.times().any(|(_, source)| source.is_estimated());
    if let Some(tree) = shared_tree(&scores.families).filter(|_| is_estimated) {
        context.say(format!("estimated branch lengths: {tree}"));
    }
    context.report(&scores, || {
        let table = if data.holds_pairs() {
            distances::table(&scores.records)
        } else {
            distances::family_table(&scores.families)
        };
        let error = monte_carlo_note(scores.monte_carlo_error);
        format!("{table}# total log-likelihood: {}{error}\n", scores.log_likelihood)
    })
}
