use branchhmm::simulate::Scenario;
use branchhmm::{Error, Model, Result};
use clap::Args;

use super::Context;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  branchhmm models\n  branchhmm models affine > my-model.ron\n  branchhmm models --scenario long-indel > my-scenario.ron"
)]
pub struct Flags {
    /// Print this model's file
    name: Option<String>,
    /// The same as NAME
    #[arg(long, short, value_name = "NAME", conflicts_with = "name")]
    model: Option<String>,
    /// Print this scenario's file
    #[arg(long, value_name = "NAME", conflicts_with_all = ["name", "model"])]
    scenario: Option<String>,
}

#[derive(serde::Serialize)]
struct Entry {
    name: &'static str,
    description: String,
    file: &'static str,
}

#[derive(serde::Serialize)]
struct Listing {
    models: Vec<Entry>,
    scenarios: Vec<Entry>,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let model =
        |(name, file)| Ok(Entry { name, description: Model::from_ron(file)?.description().to_owned(), file });
    let scenario = |(name, file)| {
        Ok(Entry { name, description: Scenario::from_ron(file)?.description().to_owned(), file })
    };
    let listing = Listing {
        models: Model::built_in().map(model).collect::<Result<_>>()?,
        scenarios: Scenario::built_in().map(scenario).collect::<Result<_>>()?,
    };
    let (wanted, kind, entries) = match (flags.name.or(flags.model), flags.scenario) {
        (Some(name), _) => (name, "model", &listing.models),
        (None, Some(name)) => (name, "scenario", &listing.scenarios),
        (None, None) => {
            let lines = |entries: &[Entry]| {
                entries
                    .iter()
                    .map(|entry| format!("  {:<22}{}\n", entry.name, entry.description))
                    .collect::<String>()
            };
            return context.report(&listing, || {
                format!("Models:\n{}\nScenarios:\n{}", lines(&listing.models), lines(&listing.scenarios))
            });
        }
    };
    let entry = entries
        .iter()
        .find(|entry| entry.name == wanted.strip_suffix(".ron").unwrap_or(&wanted))
        .ok_or_else(|| {
            let names: Vec<&str> = entries.iter().map(|entry| entry.name).collect();
            Error::new(format!("there is no built-in {kind} `{wanted}`"))
                .with_help(format!("choose from {}", names.join(", ")))
        })?;
    context.report(entry, || entry.file.to_owned())
}
