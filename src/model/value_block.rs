//! The numbers that training can change, in groups that share a constraint.

use std::ops::Range;

use super::format::{Parameter, Prior};
use super::substitution::residue_pairs;
use crate::io::ron_file::Entries;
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

/// Which part of the file a block was written in. A row that varies with time has a block at each knot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    Parameter(usize),
    Row { row: usize, knot: Option<usize> },
}

/// A scalar, or one distribution.
pub(crate) struct Block {
    pub owner: Owner,
    pub domain: Domain,
    /// Its place in the model's values.
    pub range: Range<usize>,
    /// A name for each number, such as `s`, `pi[A]` or `M->I`.
    pub labels: Vec<String>,
    pub fixed: bool,
    pub prior: Option<Prior>,
    /// The first slot of each run of weights that holds this block unchanged.
    pub copies: Vec<usize>,
    /// Whether any weight is computed from it. If none is, Baum–Welch has a closed form for it.
    pub computed_from: bool,
}

impl Block {
    pub fn new(owner: Owner, domain: Domain, start: usize, labels: Vec<String>) -> Self {
        let (range, copies) = (start..start + labels.len(), Vec::new());
        Self { owner, domain, range, labels, fixed: false, prior: None, copies, computed_from: false }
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

/// The blocks of all parameters, whose numbers come first among the values.
/// `class_weights` names the one that is over classes of site, if any is.
pub(crate) fn parameter_blocks(
    parameters: &Entries<Parameter>,
    alphabet: &Alphabet,
    class_weights: Option<&str>,
) -> Vec<Block> {
    let (mut blocks, residues) = (Vec::<Block>::new(), alphabet.residues());
    for (index, (name, parameter)) in parameters.iter().enumerate() {
        let mut add = |domain, labels| {
            let start = blocks.last().map_or(0, |block| block.range.end);
            blocks.push(Block::new(Owner::Parameter(index), domain, start, labels));
        };
        let labels = |row: &str, length| {
            let residues = match length {
                _ if class_weights == Some(name) => &[][..],
                4 if alphabet.span() > 1 => &Alphabet::Dna.residues(),
                _ => &residues,
            };
            entry_names(residues, length).iter().map(|entry| format!("{name}[{row}{entry}]")).collect()
        };
        match parameter {
            Parameter::Rate(_) => add(Domain::Rate, vec![name.clone()]),
            Parameter::Positive(_) => add(Domain::Positive, vec![name.clone()]),
            Parameter::Probability(_) => add(Domain::Probability, vec![name.clone()]),
            Parameter::Real(_) => add(Domain::Real, vec![name.clone()]),
            Parameter::Distribution(values) => add(Domain::Simplex, labels("", values.len())),
            Parameter::Frequencies => {}
            Parameter::Table(rows) => {
                for row in entry_names(&residues, rows.len()) {
                    add(Domain::Simplex, labels(&row, rows.len()));
                }
            }
        }
    }
    blocks
}

/// Residues, pairs of residues or numbers: whichever a list of this length must be over.
fn entry_names(letters: &[String], length: usize) -> Vec<String> {
    if length == letters.len() {
        letters.to_vec()
    } else if length == residue_pairs(letters.len()).count() {
        residue_pairs(letters.len()).map(|(a, b)| format!("{}{}", letters[a], letters[b])).collect()
    } else {
        (1..=length).map(|number| number.to_string()).collect()
    }
}
