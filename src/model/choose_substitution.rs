//! Replaces the substitution process of a model's match states.

use super::format::{Parameter, Weight};
use super::substitution::{Substitution, equal_frequencies, residue_pairs, tables, usual_frequencies};
use super::{Model, Owner};
use crate::io::ron_file::Entries;
use crate::seq::Alphabet;
use crate::{Error, Result};

const NAMES: [&str; 9] = ["JC69", "F81", "K80", "HKY85", "GTR", "LG", "WAG", "JTT", "TABLE"];

/// The branch length whose probabilities a free table starts from.
const TABLE_START_TIME: f64 = 0.5;

/// A name such as `HKY85+G4`, as one of [`NAMES`] and a number of rate classes.
fn parse(choice: &str) -> Result<(&'static str, Option<usize>)> {
    let upper = choice.trim().to_uppercase();
    let (name, classes) =
        upper.split_once("+G").map_or((&*upper, None), |(name, classes)| (name, Some(classes)));
    let name = match name {
        "JC" => "JC69",
        "K2P" => "K80",
        "HKY" => "HKY85",
        "REV" | "REVERSIBLE" => "GTR",
        "FREE" => "TABLE",
        other => other,
    };
    let unknown = || {
        Error::model(format!("unknown substitution `{choice}`"))
            .with_help(format!("choose from {}, with +G or +G8 for rate classes", NAMES.join(", ")))
    };
    let classes = classes
        .map(|digits| if digits.is_empty() { Ok(4) } else { digits.parse().map_err(|_| unknown()) })
        .transpose()?;
    Ok((NAMES.into_iter().find(|&own| own == name).ok_or_else(unknown)?, classes))
}

/// Adds a parameter unless there is one of that name, and returns the name.
fn provide(parameters: &mut Entries<Parameter>, name: &str, parameter: Parameter) -> String {
    parameters.entry(name.to_owned()).or_insert(parameter);
    name.to_owned()
}

impl Model {
    /// Gives every match state another substitution process: `JC69`, `F81`, `K80`, `HKY85`, `GTR`, `LG`,
    /// `WAG` or `JTT`, with `+G` or `+G8` for gamma rate classes, or `TABLE` for free probabilities.
    ///
    /// Each state keeps its rate and its frequencies. Parameters that the process needs (`kappa`,
    /// `exchangeabilities`, `shape`) are added, and those that only the old one used are dropped. The
    /// model must have an alphabet: see [`Model::with_alphabet`].
    pub fn set_substitution(&mut self, choice: &str) -> Result<()> {
        let is_table = parse(choice)? == ("TABLE", None);
        let alphabet = self.alphabet().cloned().ok_or_else(|| {
            Error::model("the model needs an alphabet before its substitution can be chosen")
        })?;
        let before = self.compile_any_kind(&alphabet, true)?;
        let conditional = self.compile_any_kind(&alphabet, false)?;
        let tables = match is_table {
            true => conditional.by_emission(&conditional.at(&conditional.values)?.weights(TABLE_START_TIME)?),
            false => Default::default(),
        };
        let mut file = before.file.clone();
        if file.states.values().all(|state| state.substitution().is_none()) {
            return Err(Error::model(format!("`{}` has no substitution to replace", self.name())));
        }
        for (state, written) in file.states.iter_mut() {
            let Some(old) = written.substitution_mut().filter(|old| **old != Substitution::Identity) else {
                continue;
            };
            let new = match tables.get(state).filter(|_| !matches!(old, Substitution::Rates(_))) {
                Some(table) => {
                    let rows = table.flattened().chunks(alphabet.size()).map(<[f64]>::to_vec).collect();
                    let name: String = state.chars().filter(|letter| letter.is_alphanumeric()).collect();
                    Substitution::Table(provide(
                        &mut file.parameters,
                        &format!("table_{name}"),
                        Parameter::Table(rows),
                    ))
                }
                None => choose_process(choice, old, &alphabet, &mut file.parameters, &mut file.fixed)?,
            };
            let is_rates = matches!(old, Substitution::Rates(_));
            *old = if is_rates { Substitution::Rates(Box::new(new)) } else { new };
        }

        let refuse = |error: Error| {
            Error::model(format!("the substitution `{choice}` does not suit the model: {}", error.message()))
        };
        let after = self.with_file(file.clone()).compile_any_kind(&alphabet, true).map_err(refuse)?;
        let used = |model: &super::Compiled, name: &str| {
            model.blocks.iter().any(|block| {
                matches!(block.owner, Owner::Parameter(_))
                    && model.owner_name(block) == name
                    && block.is_used()
            })
        };
        for name in before.file.parameters.names().filter(|name| used(&before, name) && !used(&after, name)) {
            let mut without = file.clone();
            without.parameters.shift_remove(name);
            without.priors.shift_remove(name);
            without.fixed.retain(|own| own != name);
            // A definition may still mention it.
            if self.with_file(without.clone()).compile_any_kind(&alphabet, true).is_ok() {
                file = without;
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
    let (name, classes) = parse(choice)?;
    let (rate, frequencies) = old.rate_and_frequencies();
    let rate =
        rate.cloned().unwrap_or_else(|| Weight::Expression(provide(parameters, "s", Parameter::Rate(1.0))));
    let frequencies = provide(
        parameters,
        frequencies.unwrap_or("pi"),
        Parameter::Distribution(usual_frequencies(alphabet)),
    );
    // Insertions often share these frequencies, so they follow the process.
    let own_frequencies = match name {
        "JC69" | "K80" => Some(equal_frequencies(alphabet.size())),
        "LG" => Some(tables::LG.frequencies()),
        "WAG" => Some(tables::WAG.frequencies()),
        "JTT" => Some(tables::JTT.frequencies()),
        _ => None,
    };
    if let Some(own) = own_frequencies.filter(|own| own.len() == alphabet.size()) {
        parameters[&frequencies] = Parameter::Distribution(own);
    }
    if matches!(name, "JC69" | "K80") && !fixed.contains(&frequencies) {
        fixed.push(frequencies.clone());
    }
    let mut kappa = || Weight::Expression(provide(parameters, "kappa", Parameter::Positive(2.0)));
    let process = match name {
        "TABLE" => {
            return Err(Error::model(
                "a table has no rate, so it can neither have rate classes nor drive a simulated process",
            ));
        }
        "JC69" => Substitution::Jc69 { rate },
        "F81" => Substitution::F81 { rate, frequencies },
        "K80" => Substitution::K80 { rate, kappa: kappa() },
        "HKY85" => Substitution::Hky85 { rate, kappa: kappa(), frequencies },
        "LG" => Substitution::Lg { rate, frequencies: Some(frequencies) },
        "WAG" => Substitution::Wag { rate, frequencies: Some(frequencies) },
        "JTT" => Substitution::Jtt { rate, frequencies: Some(frequencies) },
        _ => {
            let start = |(first, second): (usize, usize)| {
                if *alphabet == Alphabet::Protein { tables::LG.exchangeability(first, second) } else { 1.0 }
            };
            let total: f64 = residue_pairs(alphabet.size()).map(start).sum();
            let start = Parameter::Distribution(
                residue_pairs(alphabet.size()).map(|pair| start(pair) / total).collect(),
            );
            Substitution::Gtr {
                rate,
                exchangeabilities: provide(parameters, "exchangeabilities", start),
                frequencies,
            }
        }
    };
    Ok(match classes {
        Some(classes) => {
            let shape = Weight::Expression(provide(parameters, "shape", Parameter::Positive(1.0)));
            Substitution::Gamma { shape, classes, of: Box::new(process) }
        }
        None => process,
    })
}
