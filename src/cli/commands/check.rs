use std::path::PathBuf;

use branchhmm::model::Description;
use branchhmm::{Result, significant};
use clap::{ArgGroup, Args};

use crate::cli::Context;
use crate::cli::flags::{ModelFlags, non_negative};

/// The most names on a line. The JSON has them all.
const MOST_LISTED: usize = 40;

/// Validate and describe a model
#[derive(Args)]
#[command(group = ArgGroup::new("which").required(true).args(["file", "model"]))]
#[command(after_help = "Example:\n  branchhmm check --model my-model.ron --time 0.2")]
pub struct Flags {
    /// The same as --model
    file: Option<PathBuf>,
    /// A model file, or the name of a built-in model
    #[arg(long, short, value_name = "M")]
    model: Option<PathBuf>,
    /// The branch length to show the transitions at [default: the middle of those trained at, or 0.5]
    #[arg(long, short, value_name = "T", value_parser = non_negative, allow_negative_numbers = true)]
    time: Option<f64>,
    #[command(flatten)]
    changes: ModelFlags,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let model = flags.changes.load(&flags.model.or(flags.file).unwrap_or_default())?;
    let description = model.describe(flags.time.unwrap_or(model.typical_time()))?;
    context.warn(&description.warnings);
    context.report(&description, || text(&description))
}

fn text(model: &Description) -> String {
    let kind = match model.sequences {
        None => "Branch HMM".to_owned(),
        Some(1) => "Generator of one sequence".to_owned(),
        Some(sequences) => format!("Generator of {sequences} sequences"),
    };
    let mut lines = vec![format!("{} is a valid {kind}", model.name)];
    let mut line = |title: &str, mut items: Vec<String>| {
        if items.len() > MOST_LISTED {
            let rest = items.split_off(MOST_LISTED).len();
            items.push(format!("and {rest} more"));
        }
        lines.extend((!items.is_empty()).then(|| format!("{title:<12}{}", items.join(", "))))
    };
    line("alphabet", vec![model.alphabet.clone().unwrap_or_else(|| "taken from the data".to_owned())]);
    for kind in ["Match", "Insert", "Delete", "Wait", "Emit", "Letter", "Column", "Silent"] {
        let states = model.states.iter().filter(|state| *state.1 == kind);
        line(kind, states.map(|(name, _)| name.clone()).collect());
    }
    line("groups", model.groups.keys().cloned().collect());
    let parameters = model.parameters.iter().map(|(name, values)| match &values.flattened()[..] {
        &[value] => format!("{name} = {}", significant(value, 5)),
        values => format!("{name} ({} numbers)", values.len()),
    });
    line("parameters", parameters.collect());
    line("free rows", model.free_rows.clone());
    line("fixed", model.fixed.clone());
    let time = if model.sequences == Some(1) { String::new() } else { format!(" at t = {}", model.time) };
    lines.push(format!("\ntransitions{time}"));
    for (from, row) in &model.transitions {
        let entries: Vec<String> =
            row.iter().map(|(to, &weight)| format!("{to} {}", significant(weight, 5))).collect();
        lines.push(format!("{from:<11} {}", entries.join(", ")));
    }
    lines.join("\n") + "\n"
}
