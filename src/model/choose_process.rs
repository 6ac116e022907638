//! Makes a substitution, and the parameters that it needs, from a name such as `LG+C10`.

use super::expression::is_name;
use super::format::{Parameter, Weight};
use super::parameters::fill_frequencies;
use super::substitution::named::{Exchange, NamedProcess, PROCESSES, usual_process};
use super::substitution::{
    Arguments, Substitution, equal_frequencies, usual_frequencies, usual_probabilities,
};
use crate::io::ron_file::Entries;
use crate::seq::{Alphabet, GeneticCode};
use crate::{Error, Result};

/// A class's frequencies start as what one residue becomes after so many substitutions.
const PROFILE_DISTANCE: f64 = 2.0;

/// The classes' rates start within about this factor of the first's.
const RATE_SPREAD: f64 = 3.0;

/// The most classes that are made. The model itself reports its lower limit.
const MOST_CLASSES: usize = 100;

#[derive(Clone, Copy, PartialEq)]
enum CodonFrequencies {
    OfBases,
    ByPlace,
    OfCodons,
}

#[derive(Default)]
pub(super) struct Choice {
    /// `None` for a free table.
    process: Option<&'static NamedProcess>,
    gamma: Option<usize>,
    /// The number of classes of site, and whether they differ in more than their rates.
    classes: Option<(usize, bool)>,
    codon_frequencies: Option<CodonFrequencies>,
}

impl Choice {
    pub fn parse(text: &str) -> Result<Self> {
        let unknown = || {
            let names = Vec::from_iter(PROCESSES.iter().map(|process| process.names[0])).join(", ");
            let help = format!(
                "choose from {names}, TABLE, with +G or +G8 for rate classes, +R4 or +C10 for classes that are learnt, and +F1X4, +F3X4 or +F61 on codons"
            );
            Error::options(format!("unknown substitution `{text}`")).with_help(help)
        };
        let upper = text.trim().to_uppercase();
        let mut parts = upper.split('+');
        let name = parts.next().unwrap_or_default();
        let mut choice = Self { process: NamedProcess::find(name), ..Self::default() };
        let is_on_codons = choice.process.is_some_and(NamedProcess::is_on_codons);
        for part in parts {
            let count =
                |digits: &str| digits.parse().ok().filter(|&count| count <= MOST_CLASSES).ok_or_else(unknown);
            let mut frequencies = |kind| !is_on_codons || choice.codon_frequencies.replace(kind).is_some();
            let is_faulty = match part.split_at_checked(1).unwrap_or_default() {
                ("G", "") => choice.gamma.replace(4).is_some(),
                ("G", digits) => choice.gamma.replace(digits.parse().map_err(|_| unknown())?).is_some(),
                (kind @ ("C" | "R"), digits) => {
                    choice.classes.replace((count(digits)?, kind == "C")).is_some()
                }
                ("F", "1X4") => frequencies(CodonFrequencies::OfBases),
                ("F", "3X4") => frequencies(CodonFrequencies::ByPlace),
                ("F", "" | "61") => frequencies(CodonFrequencies::OfCodons),
                _ => true,
            };
            if is_faulty {
                return Err(unknown());
            }
        }
        if choice.process.is_some() || ["TABLE", "FREE"].contains(&name) {
            Ok(choice)
        } else {
            Err(unknown())
        }
    }

    pub fn is_table(&self) -> bool {
        self.process.is_none() && self.gamma.is_none() && self.classes.is_none()
    }
}

/// Adds a parameter unless there is one of that name, and returns the name.
pub(super) fn provide(parameters: &mut Entries<Parameter>, name: &str, parameter: Parameter) -> Weight {
    parameters.entry(name.to_owned()).or_insert(parameter);
    name.into()
}

/// The parameter for a field that holds a ratio.
fn provide_ratio(parameters: &mut Entries<Parameter>, field: &str) -> Weight {
    provide(parameters, field, Parameter::Positive(if field == "omega" { 0.3 } else { 2.0 }))
}

/// Fills in what was waiting for an alphabet: `Frequencies`, and the `Default` process with any parameters that it needs.
pub(crate) fn resolve<'a>(
    substitutions: impl Iterator<Item = &'a mut Substitution>,
    parameters: &mut Entries<Parameter>,
    alphabet: &Alphabet,
) {
    fill_frequencies(parameters, alphabet);
    substitutions
        .for_each(|written| written.resolve(alphabet, &mut |field| provide_ratio(parameters, field)));
}

/// The process called `choice`, with the rate and frequencies of `old`. Adds the parameters that it needs. `code` is the
/// genetic code of an alphabet of bases.
pub(crate) fn choose_process(
    choice: &str,
    old: &Substitution,
    (alphabet, code): (&Alphabet, Option<u8>),
    parameters: &mut Entries<Parameter>,
    fixed: &mut Vec<String>,
) -> Result<Substitution> {
    let Choice { process: Some(process), gamma, classes, codon_frequencies } = Choice::parse(choice)? else {
        let cause = "a table has no rate, so it can neither have rate classes nor drive a simulated process";
        return Err(Error::options(cause));
    };
    let rate =
        old.argument("rate").cloned().unwrap_or_else(|| provide(parameters, "s", Parameter::Rate(1.0)));
    let (size, reads_pi) = (alphabet.size(), process.fields.contains(&"frequencies"));
    let has_profiles = classes.is_some_and(|(_, differ)| differ) && !process.is_on_codons();
    if has_profiles && !reads_pi {
        let cause = format!("{} has no frequencies for its classes to differ in", process.names[0]);
        return Err(Error::options(cause).with_help("use +R for classes that differ only in their rates"));
    }
    let pi = if process.is_on_codons() {
        let code = alphabet.genetic_code().map_or_else(|| GeneticCode::numbered(code.unwrap_or(1)), Ok)?;
        frequencies_of_codons(codon_frequencies, code, parameters)
    } else {
        let pi = old.frequencies().filter(|_| !old.is_on_codons()).unwrap_or("pi");
        if !has_profiles {
            provide(parameters, pi, Parameter::Distribution(usual_frequencies(alphabet)));
            // Insertions often share these frequencies, so they follow the process even if it does not read them.
            if (!reads_pi || process.is_published()) && process.frequencies(size).len() == size {
                parameters[pi] = Parameter::Distribution(process.frequencies(size));
            }
        }
        if !reads_pi && !fixed.iter().any(|name| name == pi) {
            fixed.push(pi.to_owned());
        }
        pi.into()
    };
    let mut argument = |field: &str| match field {
        "rate" => rate.clone(),
        "frequencies" => pi.clone(),
        "exchangeabilities" => {
            let start = || usual_process(alphabet).exchangeabilities(size);
            let total: f64 = start().sum();
            provide(parameters, field, Parameter::Distribution(start().map(|value| value / total).collect()))
        }
        ratio => old.argument(ratio).cloned().unwrap_or_else(|| provide_ratio(parameters, ratio)),
    };
    let arguments: Arguments = process.fields.iter().map(|&field| (field, argument(field))).collect();
    let inner = match classes {
        Some(classes) => mixture(process, &arguments, classes, alphabet, parameters),
        None => Substitution::Named(process, arguments),
    };
    let Some(classes) = gamma else { return Ok(inner) };
    Ok(Substitution::Gamma(provide(parameters, "shape", Parameter::Positive(1.0)), classes, Box::new(inner)))
}

fn frequencies_of_codons(
    kind: Option<CodonFrequencies>,
    code: &GeneticCode,
    parameters: &mut Entries<Parameter>,
) -> Weight {
    let (names, size): (&[&str], _) = match kind.unwrap_or(CodonFrequencies::ByPlace) {
        CodonFrequencies::OfBases => (&["pi_base"], 4),
        CodonFrequencies::ByPlace => (&["pi_first", "pi_second", "pi_third"], 4),
        CodonFrequencies::OfCodons => (&["pi_codon"], code.triplets.len()),
    };
    names
        .iter()
        .for_each(|name| _ = provide(parameters, name, Parameter::Distribution(equal_frequencies(size))));
    Weight::Expression(names.join(", "))
}

/// So many copies of a process. Each has its own rate, relative to the first's. If they are to `differ` in more, each
/// has its own frequencies too, or on codons its own `omega`.
fn mixture(
    process: &'static NamedProcess,
    shared: &Arguments,
    (count, differ): (usize, bool),
    alphabet: &Alphabet,
    parameters: &mut Entries<Parameter>,
) -> Substitution {
    let weights = "class_weights";
    if parameters.get(weights).is_none_or(|old| old.values().len() != count) {
        parameters.insert(weights.to_owned(), Parameter::Distribution(equal_frequencies(count)));
    }
    let rate = match &shared["rate"] {
        Weight::Expression(name) if is_name(name) => name.clone(),
        Weight::Expression(text) => format!("({text})"),
        other => crate::io::ron_file::inline(other),
    };
    let class = |(index, profile): (usize, Vec<f64>)| {
        let (mut arguments, number) = (shared.clone(), index + 1);
        // The classes start apart, in turn faster and slower than the first, or training could not tell them apart.
        let steps = index.div_ceil(2) as f64 * if index % 2 == 1 { 2.0 } else { -2.0 };
        let spread = RATE_SPREAD.powf(steps / count as f64);
        if index > 0 {
            provide(parameters, &format!("rate_{number}"), Parameter::Positive(spread));
            arguments["rate"] = Weight::Expression(format!("{rate} * rate_{number}"));
        }
        if differ && matches!(process.exchange, Exchange::Codon(_)) && index > 0 {
            arguments["omega"] =
                provide(parameters, &format!("omega_{number}"), Parameter::Positive(0.3 * spread * spread));
        } else if differ && !process.is_on_codons() {
            arguments["frequencies"] =
                provide(parameters, &format!("pi_{number}"), Parameter::Distribution(profile));
        }
        Substitution::Named(process, arguments)
    };
    Substitution::Mixture(
        weights.to_owned(),
        profiles(alphabet, count).into_iter().enumerate().map(class).collect(),
    )
}

/// Frequencies to start from. Each is centred on the residue that the earlier ones cover least.
fn profiles(alphabet: &Alphabet, count: usize) -> Vec<Vec<f64>> {
    let (size, table) = (alphabet.size(), usual_probabilities(alphabet, PROFILE_DISTANCE));
    let (usual, mut covered) = (usual_frequencies(alphabet), vec![0.0; size]);
    let next = |_| {
        let lack = |&residue: &usize| (1e-3 + covered[residue]) / usual[residue];
        let centre = (0..size).min_by(|a, b| lack(a).total_cmp(&lack(b))).unwrap_or(0);
        let profile = &table[centre * size..][..size];
        covered.iter_mut().zip(profile).for_each(|(total, share)| *total += share);
        profile.to_vec()
    };
    (0..count).map(next).collect()
}
