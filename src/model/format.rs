//! A model file as written. `docs/models.md` describes each field.

use serde::{Deserialize, Serialize};

pub(crate) use super::expression::Weight;
use super::substitution::Substitution;
use crate::io::ron_file::Entries;
use crate::seq::{Alphabet, Column};

pub(crate) const FORMAT: u32 = 1;

/// States are numbered START, END, and then as written.
pub(super) const FIRST_WRITTEN: usize = 2;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(rename = "Model", deny_unknown_fields)]
pub(crate) struct ModelFile {
    pub format: u32,
    pub name: String,
    #[serde(default)]
    pub description: String,
    pub kind: Kind,
    pub alphabet: Option<Alphabet>,
    pub genetic_code: Option<u8>,
    #[serde(default)]
    pub subnormalised: bool,
    #[serde(default)]
    pub parameters: Entries<Parameter>,
    #[serde(default)]
    pub fixed: Vec<String>,
    #[serde(default)]
    pub priors: Entries<Prior>,
    #[serde(default)]
    pub definitions: Entries<Weight>,
    #[serde(default)]
    pub classes: Entries<Class>,
    pub states: Entries<State>,
    #[serde(default)]
    pub emissions: Entries<Substitution>,
    #[serde(default)]
    pub groups: Entries<Vec<String>>,
    #[serde(default)]
    pub knots: Vec<f64>,
    pub transitions: Entries<Entries<Weight>>,
    pub root: Option<Root>,
    pub training: Option<TrainingRecord>,
}

impl ModelFile {
    /// How the state with this number was declared. START and END were not.
    pub fn state(&self, number: usize) -> Option<&State> {
        self.states.get_index(number.checked_sub(FIRST_WRITTEN)?).map(|(_, state)| state)
    }

    pub fn state_number(&self, name: &str) -> Option<usize> {
        self.states.get_index_of(name).map(|index| FIRST_WRITTEN + index)
    }

    /// The name of a state that was declared.
    pub fn state_name(&self, number: usize) -> &str {
        self.states.get_index(number - FIRST_WRITTEN).map_or("", |(name, _)| name)
    }

    /// Those of the states, and then those for classes of residue.
    pub fn substitutions(&self) -> impl Iterator<Item = &Substitution> {
        self.states.values().filter_map(State::substitution).chain(self.emissions.values())
    }

    /// The names that `fixed` and `priors` may hold.
    pub fn fixable(&self) -> impl Iterator<Item = &str> {
        self.parameters.names().chain(self.transitions.names())
    }

    pub fn trained_times(&self) -> Option<(f64, f64)> {
        self.training.as_ref()?.times
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Kind {
    #[default]
    Branch,
    Generator,
}

impl Kind {
    /// Whether a transition to `target` is one of its row's probabilities. A Branch model's END is not.
    pub fn weighs(self, target: &str) -> bool {
        self == Self::Generator || target != "END"
    }
}

/// Which of the ancestor's residues are in a class.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "a class must be some letters in quotes, or a list of patterns such as [\"(C)G\"]"
)]
pub(crate) enum Class {
    Letters(String),
    Patterns(Vec<String>),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Parameter {
    /// Events per unit of time.
    Rate(f64),
    Positive(f64),
    Probability(f64),
    Real(f64),
    Distribution(Vec<f64>),
    /// A distribution over whichever alphabet the data have.
    Frequencies,
    /// One distribution for each residue of the ancestor.
    Table(Vec<Vec<f64>>),
}

impl Parameter {
    /// The numbers, with a table's row by row.
    pub fn values(&self) -> Vec<f64> {
        self.clone().values_mut().into_iter().map(|value| *value).collect()
    }

    pub fn values_mut(&mut self) -> Vec<&mut f64> {
        match self {
            Self::Rate(x) | Self::Positive(x) | Self::Probability(x) | Self::Real(x) => vec![x],
            Self::Distribution(values) => values.iter_mut().collect(),
            Self::Frequencies => Vec::new(),
            Self::Table(rows) => rows.iter_mut().flatten().collect(),
        }
    }

    pub fn is_scalar(&self) -> bool {
        matches!(self, Self::Rate(_) | Self::Positive(_) | Self::Probability(_) | Self::Real(_))
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) enum Prior {
    Gamma { shape: f64, rate: f64 },
    LogNormal { median: f64, sigma: f64 },
    Normal { mean: f64, sigma: f64 },
    Beta(f64, f64),
    Dirichlet(Vec<f64>),
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) enum State {
    Match(Substitution),
    Insert(String),
    Delete,
    Wait,
    Silent,
    /// Writes a residue from this distribution to a Generator's first sequence.
    Emit(String),
    /// Always writes this residue there.
    Letter(String),
    /// Writes to each of some sequences, which are numbered from 1. The distribution is over whole columns,
    /// or else over the first residue, from which each of the others descends by the substitution.
    Column {
        of: Vec<usize>,
        from: String,
        substitution: Option<Substitution>,
    },
}

impl State {
    pub fn kind_name(&self) -> &'static str {
        match self {
            Self::Match(_) => "Match",
            Self::Insert(_) => "Insert",
            Self::Delete => "Delete",
            Self::Wait => "Wait",
            Self::Silent => "Silent",
            Self::Emit(_) => "Emit",
            Self::Letter(_) => "Letter",
            Self::Column { .. } => "Column",
        }
    }

    /// The sequences that a Generator's state writes to, numbered from 1.
    pub fn sequences(&self) -> &[usize] {
        match self {
            Self::Emit(_) | Self::Letter(_) => &[1],
            Self::Column { of, .. } => of,
            _ => &[],
        }
    }

    pub fn substitution(&self) -> Option<&Substitution> {
        match self {
            Self::Match(substitution) => Some(substitution),
            Self::Column { substitution, .. } => substitution.as_ref(),
            _ => None,
        }
    }

    pub fn substitution_mut(&mut self) -> Option<&mut Substitution> {
        match self {
            Self::Match(substitution) => Some(substitution),
            Self::Column { substitution, .. } => substitution.as_mut(),
            _ => None,
        }
    }

    /// The column that a Branch model's state writes.
    pub fn column(&self) -> Option<Column> {
        match self {
            Self::Match(_) => Some(Column::Match),
            Self::Insert(_) => Some(Column::Insert),
            Self::Delete => Some(Column::Delete),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Root {
    /// Without it, the length is taken as given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extend: Option<Weight>,
    pub frequencies: String,
}

/// How a trained file was made. Unknown fields are let through, since no likelihood depends on them.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct TrainingRecord {
    pub program: String,
    pub data: Vec<String>,
    pub pairs: usize,
    pub mean_length: f64,
    pub settings: Entries<String>,
    /// The shortest and the longest branch.
    pub times: Option<(f64, f64)>,
    pub log_likelihood: f64,
    pub iterations: usize,
    pub converged: bool,
    pub std_errors: Entries<f64>,
    pub notes: Vec<String>,
    /// Only while a fit from shards is under way.
    pub steps: Option<Steps>,
}

/// What one step from shards hands on to the next. Values are the parameters' numbers, then the free rows'.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Steps {
    /// The digest of this file's values, which shows whether they have been edited.
    pub values: String,
    /// The data that the shards held, by their digests.
    pub data: Entries<String>,
    /// The values that the fit began with, on which the weak prior is centred.
    pub start: Vec<f64>,
    /// The objective before each step.
    pub trace: Vec<f64>,
    /// The values before the last step.
    pub previous: Vec<f64>,
    /// If the last step was extrapolated: by how much, and the values that the plain step gave.
    #[serde(rename = "leap")]
    pub extrapolation: Option<(f64, Vec<f64>)>,
    #[serde(rename = "longest_leap")]
    pub step_limit: f64,
    /// Absent if each round is one step of EM.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub optimiser: Option<OptimiserState>,
}

/// What a round of a fit from shards is for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Stage {
    /// The counts at a point that the optimiser wants to try.
    #[default]
    Search,
    /// The information, for a Newton step of a sampled fit.
    Newton,
    /// The likelihood at the optimum, with or without the information for standard errors.
    Errors,
    Likelihood,
}

/// A log-likelihood, and the counts at some branch lengths, interval by interval.
pub(crate) type StoredExpectation = (f64, Vec<Vec<(f64, Vec<f64>)>>);

/// All that is needed to run the optimiser again from the start of its present round.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct OptimiserState {
    pub stage: Stage,
    /// The rounds of counting so far, and those in this stage.
    pub rounds: usize,
    pub rounds_in_stage: usize,
    /// The index of the rate that is held to fix the scale of time.
    pub scale_rate: Option<usize>,
    /// The values at which the optimiser's round began, and the iterations before it.
    pub round_start: Option<(Vec<f64>, usize)>,
    /// The objective and its gradient, by the digest of the coordinates.
    pub probes: Entries<(f64, Vec<f64>)>,
    /// The E-steps that the round needs whole, by the digest of the values. `None` marks values that cannot be counted with.
    pub expectations: Entries<Option<StoredExpectation>>,
    /// The digest of the values that are being counted with.
    pub asked: String,
}
