//! Replaces the substitution process of a model's match states.

use super::format::{Parameter, Weight};
use super::substitution::named::{NamedProcess, PROCESSES, usual_process};
use super::substitution::{Arguments, Substitution, usual_frequencies};
use super::{Compiled, Model, Owner};
use crate::io::ron_file::Entries;
use crate::seq::Alphabet;
use crate::{Error, Result};

/// The branch length whose probabilities a free table starts from.
const TABLE_START_TIME: f64 = 0.5;

/// Reads a choice such as `HKY85+G4` as a process, or `None` for a free table, and a number of rate classes.
fn parse(choice: &str) -> Result<(Option<&'static NamedProcess>, Option<usize>)> {
    let unknown = || {
        let names = Model::substitutions().collect::<Vec<_>>().join(", ");
        let help = format!("choose from {names}, TABLE, with +G or +G8 for rate classes");
        Error::options(format!("unknown substitution `{choice}`")).with_help(help)
    };
    let upper = choice.trim().to_uppercase();
    let (name, classes) = match upper.split_once("+G") {
        None => (&*upper, None),
        Some((name, "")) => (name, Some(4)),
        Some((name, digits)) => (name, Some(digits.parse().map_err(|_| unknown())?)),
    };
    let process = NamedProcess::find(name);
    if process.is_some() || ["TABLE", "FREE"].contains(&name) {
        Ok((process, classes))
    } else {
        Err(unknown())
    }
}

/// Adds a parameter unless there is one of that name, and returns the name.
fn provide(parameters: &mut Entries<Parameter>, name: &str, parameter: Parameter) -> Weight {
    parameters.entry(name.to_owned()).or_insert(parameter);
    name.into()
}

impl Model {
    /// The names of the substitution processes, such as `JC69`, `GTR` and `LG`.
    pub fn substitutions() -> impl Iterator<Item = &'static str> {
        PROCESSES.iter().map(|process| process.names[0])
    }

    /// Gives every match state another substitution process: one of [`Model::substitutions`], with `+G` or
    /// `+G8` for gamma rate classes, or `TABLE` for free probabilities.
    ///
    /// Each state keeps its rate and its frequencies. Parameters that the process needs (`kappa`,
    /// `exchangeabilities`, `shape`) are added, and those that only the old one used are dropped. The
    /// model must have an alphabet: see [`Model::with_alphabet`].
    pub fn set_substitution(&mut self, choice: &str) -> Result<()> {
        let is_table = parse(choice)? == (None, None);
        let no_alphabet =
            || Error::model("the model needs an alphabet before its substitution can be chosen");
        let alphabet = self.alphabet().ok_or_else(no_alphabet)?;
        let before = self.compile_any_kind(alphabet, true)?;
        let mut tables = indexmap::IndexMap::new();
        if is_table {
            let conditional = self.compile_any_kind(alphabet, false)?;
            tables = conditional.by_emission(&conditional.weights(TABLE_START_TIME)?);
        }
        let mut file = before.file.clone();
        if file.states.values().all(|state| state.substitution().is_none()) {
            return Err(Error::model(format!("`{}` has no substitution to replace", self.name())));
        }
        for (name, state) in file.states.iter_mut() {
            let Some(old) = state.substitution_mut().filter(|old| **old != Substitution::Identity) else {
                continue;
            };
            let is_rates = matches!(old, Substitution::Rates(_));
            if let Some(table) = tables.get(name).filter(|_| !is_rates) {
                let rows = table.flattened().chunks(alphabet.size()).map(<[f64]>::to_vec).collect();
                let name = format!("table_{}", name.replace(|letter: char| !letter.is_alphanumeric(), ""));
                provide(&mut file.parameters, &name, Parameter::Table(rows));
                *old = Substitution::Table(name);
            } else {
                let new = choose_process(choice, old, alphabet, &mut file.parameters, &mut file.fixed)?;
                *old = if is_rates { Substitution::Rates(Box::new(new)) } else { new };
            }
        }

        let after = before.recompile(file.clone()).map_err(|error| {
            let cause = format!("the substitution `{choice}` does not suit the model: {}", error.message());
            Error::model(cause).with_source(error)
        })?;
        let uses = |model: &Compiled, index: usize| {
            model.blocks.iter().any(|block| block.owner == Owner::Parameter(index) && block.is_used())
        };
        for (index, name) in before.file.parameters.names().enumerate() {
            if uses(&before, index) && !uses(&after, index) {
                let mut without = file.clone();
                without.parameters.shift_remove(name);
                without.priors.shift_remove(name);
                without.fixed.retain(|fixed| fixed != name);
                // A definition may still mention it.
                if before.recompile(without.clone()).is_ok() {
                    file = without;
                }
            }
        }
        self.file = file;
        Ok(())
    }
}

/// The process called `choice`, with the rate and frequencies of `old`. Adds the parameters that it needs.
pub(crate) fn choose_process(
    choice: &str,
    old: &Substitution,
    alphabet: &Alphabet,
    parameters: &mut Entries<Parameter>,
    fixed: &mut Vec<String>,
) -> Result<Substitution> {
    let (Some(process), classes) = parse(choice)? else {
        let cause = "a table has no rate, so it can neither have rate classes nor drive a simulated process";
        return Err(Error::options(cause));
    };
    let rate =
        old.argument("rate").cloned().unwrap_or_else(|| provide(parameters, "s", Parameter::Rate(1.0)));
    let pi = old.argument("frequencies").and_then(Weight::text).unwrap_or("pi");
    provide(parameters, pi, Parameter::Distribution(usual_frequencies(alphabet)));
    // Insertions often share these frequencies, so they follow the process even if it does not read them.
    let (size, ignores_pi) = (alphabet.size(), !process.fields.contains(&"frequencies"));
    if (ignores_pi || process.is_published()) && process.frequencies(size).len() == size {
        parameters[pi] = Parameter::Distribution(process.frequencies(size));
    }
    if ignores_pi && !fixed.iter().any(|name| name == pi) {
        fixed.push(pi.to_owned());
    }
    let mut argument = |field: &str| match field {
        "rate" => rate.clone(),
        "frequencies" => pi.into(),
        "exchangeabilities" => {
            let start = || usual_process(alphabet).exchangeabilities(size);
            let total: f64 = start().sum();
            provide(parameters, field, Parameter::Distribution(start().map(|value| value / total).collect()))
        }
        ratio => provide(parameters, ratio, Parameter::Positive(2.0)),
    };
    let arguments: Arguments = process.fields.iter().map(|&field| (field, argument(field))).collect();
    let named = Substitution::Named(process, arguments);
    let Some(classes) = classes else { return Ok(named) };
    Ok(Substitution::Gamma(provide(parameters, "shape", Parameter::Positive(1.0)), classes, Box::new(named)))
}
