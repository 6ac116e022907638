use branchhmm::simulate::Scenario;
use branchhmm::{Error, Model, Result};

use crate::cli::Context;

/// List the built-in models and scenarios, or print one
#[derive(clap::Args)]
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

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let model =
        |(name, file)| Ok(Entry { name, description: Model::from_ron(file)?.description().to_owned(), file });
    let scenario = |(name, file)| {
        Ok(Entry { name, description: Scenario::from_ron(file)?.description().to_owned(), file })
    };
    let models: Vec<Entry> = Model::built_in().map(model).collect::<Result<_>>()?;
    let scenarios: Vec<Entry> = Scenario::built_in().map(scenario).collect::<Result<_>>()?;
    let (wanted, kind, entries) = match (flags.name.or(flags.model), flags.scenario) {
        (Some(name), _) => (name, "model", &models),
        (None, Some(name)) => (name, "scenario", &scenarios),
        (None, None) => {
            let json = serde_json::json!({ "models": models, "scenarios": scenarios });
            let line = |entry: &Entry| format!("  {:<22}{}\n", entry.name, entry.description);
            let [models, scenarios] =
                [&models, &scenarios].map(|list| String::from_iter(list.iter().map(line)));
            return context.report(&json, || format!("Models:\n{models}\nScenarios:\n{scenarios}"));
        }
    };
    let name = wanted.strip_suffix(".ron").unwrap_or(&wanted);
    let Some(entry) = entries.iter().find(|entry| entry.name == name) else {
        let names = Vec::from_iter(entries.iter().map(|entry| entry.name)).join(", ");
        let error = Error::new(format!("there is no built-in {kind} `{wanted}`"));
        return Err(error.with_help(format!("choose from {names}")));
    };
    context.report(entry, || entry.file.to_owned())
}
