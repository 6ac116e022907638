use branchhmm::Result;
use branchhmm::counts::{Counts, counts};
use clap::Args;

use super::Context;
use super::flags::Inputs;
use super::table::aligned;

#[derive(Args)]
#[command(
    after_help = "Example:\n  branchhmm counts --model affine.ron --data sims/ --alignment ignore --json"
)]
pub struct Flags {
    #[command(flatten)]
    inputs: Inputs,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let options = flags.inputs.setup.data.likelihood();
    let (model, data) = flags.inputs.load(Default::default(), &options, context)?;
    let counts = counts(&model, &data, &options)?;
    context.console.warn(&counts.warnings);
    context.console.warn(model.time_warning(counts.times.iter().copied()));
    context.report(&counts, || text(&counts))
}

fn text(counts: &Counts) -> String {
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
        let row = |(ancestor, counts): (&String, &[f64])| {
            let label = if numbers.len() > letters.len() {
                format!("from {ancestor}")
            } else {
                "inserted".to_owned()
            };
            std::iter::once(label).chain(counts.iter().map(|count| format!("{count:.3}"))).collect()
        };
        let header: Vec<&str> = std::iter::once(state).chain(&letters).map(String::as_str).collect();
        text += &format!(
            "\n{}",
            aligned(&header, &letters.iter().zip(numbers.chunks(letters.len())).map(row).collect::<Vec<_>>())
        );
    }
    text
}
