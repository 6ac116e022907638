//! Parsers for the values of flags.

use branchhmm::Alphabet;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

/// The name, the help and the value of each choice that a flag offers.
pub type Choices<T> = &'static [(&'static str, &'static str, T)];

pub const ALPHABETS: Choices<Alphabet> = &[
    ("dna", "ACGT", Alphabet::Dna),
    ("rna", "ACGU", Alphabet::Rna),
    ("protein", "the twenty amino acids", Alphabet::Protein),
    ("codon", "the codons of a genetic code, written as DNA", Alphabet::Codon(1)),
];

pub fn choice<T: Clone + Send + Sync + 'static>(choices: Choices<T>) -> impl TypedValueParser<Value = T> {
    let names = choices.iter().map(|(name, help, _)| PossibleValue::new(name).help(help));
    PossibleValuesParser::new(names).try_map(|chosen| {
        choices
            .iter()
            .find(|choice| choice.0 == chosen)
            .map(|choice| choice.2.clone())
            .ok_or("unknown choice")
    })
}

pub fn non_negative(text: &str) -> Result<f64, &'static str> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0);
    number.map(f64::abs).ok_or("expected a number, 0 or more")
}

/// So many GiB, in bytes.
pub fn gibibytes(text: &str) -> Result<usize, &'static str> {
    Ok((non_negative(text)? * f64::from(1 << 30)) as usize)
}

/// A parameter's name and values.
pub type Setting = (String, Vec<f64>);

pub fn setting(text: &str) -> Result<Setting, String> {
    let (name, values) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    let number = |value: &str| {
        value.trim_matches([' ', '[', ']']).parse().map_err(|_| format!("`{value}` is not a number"))
    };
    Ok((name.trim().to_owned(), values.split(',').map(number).collect::<Result<_, _>>()?))
}
