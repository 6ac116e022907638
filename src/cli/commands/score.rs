use branchhmm::counts::{gradient, score};
use branchhmm::{Result, distances, significant};

use crate::cli::flags::{BranchLengthFlags, Inputs, shared_tree, unit_of_time};
use crate::cli::{Context, monte_carlo_note, outputs, table};

/// Print the log-likelihood of the data
#[derive(clap::Args)]
#[command(after_help = "Example:\n  branchhmm score --model tkf91 --data pairs.fa --time 0.5")]
pub struct Flags {
    /// Print the derivative by each of the model's numbers, instead of each record's log-likelihood
    #[arg(long, conflicts_with_all = ["times_out", "distances_out", "tree_out"])]
    gradient: bool,
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    lengths: BranchLengthFlags,
}

fn differentiate(inputs: &Inputs, context: &Context) -> Result<()> {
    let (model, data) = inputs.load_for_likelihood(Default::default(), context)?;
    let result = gradient(&model, &data, &inputs.data.likelihood(context))?;
    context.warn(&result.warnings);
    context.report(&result, || {
        let numbers = result.labels.iter().zip(&result.values).zip(&result.gradient);
        let rows = numbers.map(|((label, &value), &slope)| {
            vec![label.clone(), significant(value, 5), significant(slope, 5)]
        });
        let (total, error) = (result.log_likelihood, monte_carlo_note(result.monte_carlo_error));
        format!(
            "log-likelihood: {total}{error}\n\n{}",
            table(&["parameter", "value", "derivative"], &Vec::from_iter(rows))
        )
    })
}

pub fn run(Flags { gradient, inputs, lengths }: Flags, context: &Context) -> Result<()> {
    if gradient {
        return differentiate(&inputs, context);
    }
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
    if is_estimated {
        context.say(unit_of_time(&model));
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
