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
    context
        .report(&counts, || text(&counts, if model.sequences().is_some() { "written" } else { "inserted" }))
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
