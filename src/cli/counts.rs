use std::path::PathBuf;

use branchhmm::Result;
use branchhmm::counts::{Counts, Shard, ShardOptions, counts};
use branchhmm::data::Weighting;
use clap::Args;

use super::Context;
use super::flags::{Inputs, choice};
use super::outputs::claim;
use super::table::aligned;
use super::training_flags::WEIGHTINGS;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  branchhmm counts --model affine.ron --data sims/ --alignment ignore --json\n  branchhmm counts --model affine.ron --data sims/ --shard 1/4 --out 1.counts"
)]
pub struct Flags {
    #[command(flatten)]
    inputs: Inputs,
    /// Save the counts as a shard for `train --counts`, and print them only with --json
    #[arg(long, short, value_name = "PATH", help_heading = "Shards")]
    out: Option<PathBuf>,
    /// Count only the I-th of every N records
    #[arg(long, value_name = "I/N", value_parser = part, requires = "out", help_heading = "Shards")]
    shard: Option<(usize, usize)>,
    /// What will count once in training
    #[arg(long, value_name = "W", value_parser = choice(WEIGHTINGS), default_value_t, requires = "out", help_heading = "Shards")]
    weights: Weighting,
}

fn part(text: &str) -> std::result::Result<(usize, usize), &'static str> {
    let numbers = text
        .split_once('/')
        .and_then(|(part, parts)| part.trim().parse().ok().zip(parts.trim().parse().ok()));
    numbers.filter(|&(part, parts)| (1..=parts).contains(&part)).ok_or("expected I/N, with I from 1 to N")
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let mut options = ShardOptions::default();
    options.likelihood = flags.inputs.setup.data.likelihood();
    (options.weighting, options.part) = (flags.weights, flags.shard);
    claim(&flags.out, flags.inputs.setup.data.paths().chain([&flags.inputs.model]))?;
    let (model, data) = flags.inputs.load(Default::default(), &options.likelihood, context)?;
    let counts = match &flags.out {
        Some(out) => {
            let (shard, counts) = Shard::count(&model, &data, &options)?;
            shard.save(out)?;
            context.console.say(format_args!(
                "saved {}, with {} of the {} records",
                out.display(),
                shard.records(),
                data.len()
            ));
            counts
        }
        None => counts(&model, &data, &options.likelihood)?,
    };
    context.console.warn(&counts.warnings);
    context.console.warn(model.time_warning(counts.times.iter().copied()));
    let single = if model.sequences().is_some() { "written" } else { "inserted" };
    context.report(&counts, || if flags.out.is_some() { String::new() } else { text(&counts, single) })
}

/// `single` labels the counts of single residues.
fn text(counts: &Counts, single: &str) -> String {
    let rows = counts.transitions.iter().flat_map(|(from, row)| {
        row.iter().map(move |(to, count)| vec![format!("{from} -> {to}"), format!("{count:.6}")])
    });
    let mut text = format!(
        "log-likelihood: {}\n\n{}",
        counts.log_likelihood,
        aligned(&["transition", "count"], &rows.collect::<Vec<_>>())
    );
    let letters: Vec<String> = counts.alphabet.chars().map(String::from).collect();
    for (state, emissions) in &counts.emissions {
        let numbers = emissions.flattened();
        // A row is for the residues of a column before its last.
        let mut earlier = vec![String::new()];
        while earlier.len() * letters.len() < numbers.len() {
            earlier = earlier
                .iter()
                .flat_map(|own| letters.iter().map(move |next| format!("{own}{next}")))
                .collect();
        }
        let row = |(earlier, counts): (&String, &[f64])| {
            let label = if earlier.is_empty() { single.to_owned() } else { format!("from {earlier}") };
            std::iter::once(label).chain(counts.iter().map(|count| format!("{count:.3}"))).collect()
        };
        let header: Vec<&str> = std::iter::once(state).chain(&letters).map(String::as_str).collect();
        text += &format!(
            "\n{}",
            aligned(&header, &earlier.iter().zip(numbers.chunks(letters.len())).map(row).collect::<Vec<_>>())
        );
    }
    text
}
