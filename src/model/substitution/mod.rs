//! How a matched residue changes along a branch.
//!
//! A [`Substitution`] is what a file says. It compiles to a [`Process`], which at given parameter values
//! becomes a [`Spectrum`]: the probabilities at any time, and their exact derivatives.

mod gamma;
mod process;
mod spectrum;
pub(crate) mod tables;

use serde::{Deserialize, Serialize};

use self::process::{Exchange, Frequencies};
pub(crate) use self::process::{MatchEmission, Process};
pub(crate) use self::spectrum::Spectrum;
use super::format::Weight;
use crate::seq::Alphabet;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) enum Substitution {
    /// F81 for nucleotides and custom alphabets, and LG for proteins.
    Default {
        rate: Weight,
        frequencies: String,
    },
    #[serde(rename = "JC69")]
    Jc69 {
        rate: Weight,
    },
    F81 {
        rate: Weight,
        frequencies: String,
    },
    K80 {
        rate: Weight,
        kappa: Weight,
    },
    #[serde(rename = "HKY85")]
    Hky85 {
        rate: Weight,
        kappa: Weight,
        frequencies: String,
    },
    #[serde(rename = "GTR")]
    Gtr {
        rate: Weight,
        exchangeabilities: String,
        frequencies: String,
    },
    #[serde(rename = "LG")]
    Lg {
        rate: Weight,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        frequencies: Option<String>,
    },
    #[serde(rename = "WAG")]
    Wag {
        rate: Weight,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        frequencies: Option<String>,
    },
    #[serde(rename = "JTT")]
    Jtt {
        rate: Weight,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        frequencies: Option<String>,
    },
    /// Probabilities that do not depend on time.
    Table(String),
    /// The residue never changes.
    Identity,
    /// The rates of change themselves, with zero for no change. For subnormalised models.
    Rates(Box<Substitution>),
    /// Equally likely classes of site, whose rates follow a gamma distribution with mean 1.
    Gamma {
        shape: Weight,
        classes: usize,
        of: Box<Substitution>,
    },
}

impl Substitution {
    /// The same, with `Default` replaced by what it means for `alphabet`.
    pub fn resolved(&self, alphabet: &Alphabet) -> Self {
        match self.clone() {
            Self::Default { rate, frequencies } if *alphabet == Alphabet::Protein => {
                Self::Lg { rate, frequencies: Some(frequencies) }
            }
            Self::Default { rate, frequencies } => Self::F81 { rate, frequencies },
            Self::Gamma { shape, classes, of } => {
                Self::Gamma { shape, classes, of: Box::new(of.resolved(alphabet)) }
            }
            Self::Rates(of) => Self::Rates(Box::new(of.resolved(alphabet))),
            other => other,
        }
    }

    /// The rate, and the parameter that holds the frequencies, where the process has them.
    pub fn rate_and_frequencies(&self) -> (Option<&Weight>, Option<&str>) {
        match self {
            Self::Default { rate, frequencies }
            | Self::F81 { rate, frequencies }
            | Self::Hky85 { rate, frequencies, .. }
            | Self::Gtr { rate, frequencies, .. } => (Some(rate), Some(frequencies)),
            Self::Jc69 { rate } | Self::K80 { rate, .. } => (Some(rate), None),
            Self::Lg { rate, frequencies }
            | Self::Wag { rate, frequencies }
            | Self::Jtt { rate, frequencies } => (Some(rate), frequencies.as_deref()),
            Self::Table(_) | Self::Identity => (None, None),
            Self::Gamma { of, .. } | Self::Rates(of) => of.rate_and_frequencies(),
        }
    }
}

/// The frequencies to start from when nothing is known: LG's for proteins, and otherwise equal ones.
pub(crate) fn usual_frequencies(alphabet: &Alphabet) -> Vec<f64> {
    match alphabet {
        Alphabet::Protein => tables::LG.frequencies(),
        _ => equal_frequencies(alphabet.size()),
    }
}

/// P(descendant | ancestor), row by row, after this distance under `Default` with the [`usual_frequencies`].
pub(crate) fn usual_probabilities(alphabet: &Alphabet, distance: f64) -> Vec<f64> {
    let (size, frequencies) = (alphabet.size(), Frequencies::Fixed(usual_frequencies(alphabet)));
    let exchange =
        if *alphabet == Alphabet::Protein { Exchange::Published(&tables::LG) } else { Exchange::Redraw };
    let process = Process { size, rate: 0, exchange, frequencies, gamma: None, instant: false };
    let mut probabilities = vec![0.0; size * size];
    Spectrum::new(&process, &[], &[])
        .expect("both processes are valid")
        .probabilities(distance, &mut probabilities);
    probabilities
}

pub(crate) fn equal_frequencies(size: usize) -> Vec<f64> {
    vec![1.0 / size as f64; size]
}

/// Each pair of different residues, in the order in which exchangeabilities are listed.
pub(crate) fn residue_pairs(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(move |first| (first + 1..size).map(move |second| (first, second)))
}
