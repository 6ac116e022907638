use std::path::PathBuf;

use branchhmm::counts::{Counts, ShardOptions, counts};
use branchhmm::data::Weighting;
use branchhmm::fit::count_shard;
use branchhmm::{Result, significant};

use crate::cli::flags::{Inputs, WEIGHTINGS, choice};
use crate::cli::{Context, monte_carlo_note, outputs, table};

/// Print the expected counts of every transition and emission
#[derive(clap::Args)]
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
    /// Keep a root whose length is the equilibrium of the rates, as `train --keep-root` does
    #[arg(long, requires = "out", help_heading = "Shards")]
    keep_root: bool,
}

fn part(text: &str) -> std::result::Result<(usize, usize), &'static str> {
    let number = |text: &str| text.trim().parse().ok();
    let numbers = text.split_once('/').and_then(|(part, parts)| number(part).zip(number(parts)));
    numbers.filter(|&(part, parts)| (1..=parts).contains(&part)).ok_or("expected I/N, with I from 1 to N")
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let mut options = ShardOptions::default();
    options.likelihood = flags.inputs.data.likelihood(context);
    options.weighting = flags.weights;
    options.part = flags.shard;
    options.keep_root = flags.keep_root;
    outputs::check(&flags.out, flags.inputs.paths())?;
    let (model, data) = flags.inputs.load_for_likelihood(Default::default(), context)?;
    let counts = match &flags.out {
        Some(out) => {
            let (shard, counts) = count_shard(&model, &data, &options)?;
            shard.save(out)?;
            let (saved, all) = (shard.records(), data.len());
            context.say(format!("saved {}, with {saved} of the {all} records", out.display()));
            counts
        }
        None => counts(&model, &data, &options.likelihood)?,
    };
    context.name_inference(&data, counts.monte_carlo_error);
    context.warn(&counts.warnings);
    context.warn(model.time_warning(counts.times.iter().copied()));
    let single = if model.sequences().is_some() { "written" } else { "inserted" };
    context.report(&counts, || if flags.out.is_some() { String::new() } else { text(&counts, single) })
}

/// `single` labels the counts of single residues.
fn text(counts: &Counts, single: &str) -> String {
    let rows = counts.transitions.iter().flat_map(|(from, row)| {
        row.iter().map(move |(to, count)| {
            let error = counts.transition_errors.get(from).map(|errors| significant(errors[to], 2));
            vec![format!("{from} -> {to}"), format!("{count:.6}"), error.unwrap_or_default()]
        })
    });
    let transitions = table(&["transition", "count", "Monte Carlo error"], &Vec::from_iter(rows));
    let error = monte_carlo_note(counts.monte_carlo_error);
    let mut text = format!("log-likelihood: {}{error}\n\n{transitions}", counts.log_likelihood);
    let letters: Vec<String> = match counts.alphabet.contains(' ') {
        true => counts.alphabet.split(' ').map(String::from).collect(),
        false => counts.alphabet.chars().map(String::from).collect(),
    };
    for (state, emissions) in &counts.emissions {
        let numbers = emissions.flattened();
        // The table has a row for each choice of all the residues that the state emits but the last.
        let mut prefixes = vec![String::new()];
        while prefixes.len() * letters.len().pow(2) <= numbers.len() && letters.len() > 1 {
            let extend = |prefix| letters.iter().map(move |letter| format!("{prefix}{letter}"));
            prefixes = prefixes.into_iter().flat_map(extend).collect();
        }
        // An insertion that depends on the residue before it has one more, for when there is none.
        prefixes.resize(numbers.len() / letters.len(), "none".to_owned());
        let rows = prefixes.iter().zip(numbers.chunks(letters.len())).map(|(prefix, counts)| {
            let label = if prefix.is_empty() { single.to_owned() } else { format!("from {prefix}") };
            std::iter::once(label).chain(counts.iter().map(|count| format!("{count:.3}"))).collect()
        });
        let header: Vec<&str> = std::iter::once(state).chain(&letters).map(String::as_str).collect();
        text += &format!("\n{}", table(&header, &Vec::from_iter(rows)));
    }
    text
}
