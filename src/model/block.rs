//! The numbers that training can change, in groups that share a constraint.

use std::ops::Range;

use super::format::{Parameter, Prior};
use crate::seq::Alphabet;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Domain {
    /// Positive, and per unit of time.
    Rate,
    Positive,
    Probability,
    Real,
    /// Probabilities that sum to 1.
    Simplex,
}

/// Which part of the file a block was written in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    Parameter(usize),
    /// A row of `transitions`, at one knot if it varies with time.
    Row {
        row: usize,
        knot: Option<usize>,
    },
}

/// A scalar, or one distribution.
#[derive(Debug, Clone)]
pub(crate) struct Block {
    pub owner: Owner,
    pub domain: Domain,
    /// Its place in the model's values.
    pub range: Range<usize>,
    /// A name for each number, such as `s`, `pi[A]` or `M->I`.
    pub labels: Vec<String>,
    pub fixed: bool,
    pub prior: Option<Prior>,
    /// Where the weights hold this block unchanged.
    pub copies: Vec<usize>,
    /// Whether any weight is computed from it. If none is, Baum–Welch has a closed form for it.
    pub computed_from: bool,
}

impl Block {
    pub fn new(owner: Owner, domain: Domain, start: usize, labels: Vec<String>) -> Self {
        let range = start..start + labels.len();
        Self {
            owner,
            domain,
            range,
            labels,
            fixed: false,
            prior: None,
            copies: Vec::new(),
            computed_from: false,
        }
    }

    /// The blocks of one parameter, whose numbers begin at `start`.
    pub fn of_parameter(
        index: usize,
        name: &str,
        parameter: &Parameter,
        start: usize,
        alphabet: &Alphabet,
    ) -> Vec<Self> {
        let block = |domain, start, labels| Self::new(Owner::Parameter(index), domain, start, labels);
        let scalar = |domain| vec![block(domain, start, vec![name.to_owned()])];
        let labels = |prefix: &str, length| {
            entry_names(alphabet, length).iter().map(|entry| format!("{name}[{prefix}{entry}]")).collect()
        };
        match parameter {
            Parameter::Rate(_) => scalar(Domain::Rate),
            Parameter::Positive(_) => scalar(Domain::Positive),
            Parameter::Probability(_) => scalar(Domain::Probability),
            Parameter::Real(_) => scalar(Domain::Real),
            Parameter::Distribution(values) => vec![block(Domain::Simplex, start, labels("", values.len()))],
            Parameter::Frequencies => Vec::new(),
            Parameter::Table(rows) => {
                let names = entry_names(alphabet, rows.len());
                let row = |(row, above): (usize, &String)| {
                    block(Domain::Simplex, start + row * rows.len(), labels(above, rows.len()))
                };
                names.iter().enumerate().map(row).collect()
            }
        }
    }

    pub fn is_used(&self) -> bool {
        self.computed_from || !self.copies.is_empty()
    }

    /// Gives the block a prior, if it is one that suits it.
    pub fn set_prior(&mut self, prior: &Prior) -> Result<()> {
        let positive = |numbers: &[f64]| numbers.iter().all(|number| number.is_finite() && *number > 0.0);
        // Below 1 the density has no maximum, so there would be nothing to estimate.
        let peaked = |numbers: &[f64]| numbers.iter().all(|number| number.is_finite() && *number >= 1.0);
        let (valid, rule) = match (prior, self.domain) {
            (Prior::Gamma { shape, rate }, Domain::Rate | Domain::Positive) => {
                (peaked(&[*shape]) && positive(&[*rate]), "a shape of 1 or more and a positive rate")
            }
            (Prior::LogNormal { median, sigma }, Domain::Rate | Domain::Positive) => {
                (positive(&[*median, *sigma]), "a positive median and sigma")
            }
            (Prior::Normal { mean, sigma }, domain) if domain != Domain::Simplex => {
                (mean.is_finite() && positive(&[*sigma]), "a finite mean and a positive sigma")
            }
            (Prior::Beta(a, b), Domain::Probability) => (peaked(&[*a, *b]), "two numbers of 1 or more"),
            (Prior::Dirichlet(numbers), Domain::Simplex) => (
                numbers.len() == self.range.len() && peaked(numbers),
                "as many numbers as there are probabilities, each 1 or more",
            ),
            _ => {
                let help = "rates take Gamma or LogNormal, probabilities Beta, any scalar Normal, and rows and distributions Dirichlet";
                return Err(Error::model("this prior does not suit what it is given to").with_help(help));
            }
        };
        if !valid {
            return Err(Error::model(format!("this prior needs {rule}")));
        }
        self.prior = Some(prior.clone());
        Ok(())
    }
}

/// Residues, pairs of residues or numbers: whichever a list of this length must be over.
fn entry_names(alphabet: &Alphabet, length: usize) -> Vec<String> {
    let letters: Vec<char> = alphabet.letters().chars().collect();
    let pairs = super::substitution::residue_pairs(letters.len());
    if length == letters.len() {
        letters.iter().map(char::to_string).collect()
    } else if length == letters.len() * (letters.len() - 1) / 2 {
        pairs.map(|(first, second)| format!("{}{}", letters[first], letters[second])).collect()
    } else {
        (1..=length).map(|number| number.to_string()).collect()
    }
}
