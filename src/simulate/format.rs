//! A scenario file as written. `docs/simulation.md` describes each field.

use serde::Deserialize;

use crate::io::ron_file::Entries;
use crate::model::format::{Parameter, Weight};
use crate::model::substitution::Substitution;
use crate::seq::Alphabet;

pub(super) const FORMAT: u32 = 1;

#[derive(Debug, Clone, Deserialize)]
#[serde(rename = "Scenario", deny_unknown_fields)]
pub(super) struct ScenarioFile {
    #[expect(dead_code, reason = "it must be there, but is checked before parsing")]
    format: u32,
    pub name: String,
    #[serde(default)]
    pub description: String,
    pub alphabet: Option<Alphabet>,
    pub process: ProcessKind,
    #[serde(default)]
    pub parameters: Entries<Parameter>,
    #[serde(default)]
    pub definitions: Entries<Weight>,
    #[serde(default)]
    pub substitution: Substitution,
    #[serde(default = "default_ancestor")]
    pub ancestor: Ancestor,
    #[serde(default = "default_times")]
    pub times: Vec<f64>,
    #[serde(default = "default_pairs")]
    pub pairs: usize,
    pub tree: Option<String>,
    #[serde(default = "one")]
    pub families: usize,
    #[serde(default = "one")]
    pub seed: u64,
}

fn default_ancestor() -> Ancestor {
    Ancestor::Length(300)
}

fn default_times() -> Vec<f64> {
    vec![0.5]
}

fn default_pairs() -> usize {
    1000
}

fn one<T: From<u8>>() -> T {
    T::from(1)
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) enum ProcessKind {
    Tkf91,
    LongIndel {
        insertions: LengthKind,
        deletions: LengthKind,
    },
    /// A file, relative to the scenario's, or a built-in model.
    Model(String),
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) enum LengthKind {
    /// Extended with this probability.
    Geometric(Weight),
    /// Each component's share, and its probability of extension.
    Mixture(Vec<(Weight, Weight)>),
    PowerLaw {
        exponent: Weight,
        longest: usize,
    },
}

/// How long the first sequence is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub enum Ancestor {
    /// This many residues.
    Length(usize),
    /// Drawn from the process's equilibrium, or from the model's root.
    Equilibrium,
}
