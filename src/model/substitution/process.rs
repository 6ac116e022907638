//! A substitution process, with its inputs tied to a model's values.

use std::ops::Range;

use super::named::{Exchange, NamedProcess};
use super::written::Substitution;
use crate::Result;
use crate::model::expression_graph::NodeId;
use crate::model::parameters::Scope;
use crate::seq::Alphabet;

const MOST_RATE_CLASSES: usize = 64;

/// Where a state's emission probabilities come from.
pub(crate) enum Emission {
    /// These values, which hold a distribution or a table.
    Values(Range<usize>),
    Identity,
    Process(Process),
}

/// A reversible process in continuous time.
pub(crate) struct Process {
    pub rate: NodeId,
    redraws: bool,
    /// One for each of [`residue_pairs`](super::residue_pairs).
    pub exchangeabilities: Vec<Input>,
    pub frequencies: Vec<Input>,
    /// The shape of the gamma distribution of rates, and the number of its classes.
    pub gamma: Option<(NodeId, usize)>,
    /// Whether the state emits the rates of change, instead of the probabilities after a time.
    pub emits_rates: bool,
}

/// Where one of a process's numbers comes from.
#[derive(Clone, Copy)]
pub(crate) enum Input {
    Constant(f64),
    Value(usize),
    Node(NodeId),
}

impl Emission {
    /// Compiles the resolved substitution that stands at `path`.
    pub fn new(
        written: &Substitution,
        alphabet: &Alphabet,
        scope: &mut Scope,
        path: &[&str],
    ) -> Result<Self> {
        let source = scope.source;
        let fail = |cause: &str| Err(source.error(path, cause));
        let process = match written {
            Substitution::Table(name) => return scope.table(name, alphabet.size(), path).map(Self::Values),
            Substitution::Identity => return Ok(Self::Identity),
            Substitution::Rates(inner) => match Self::new(inner, alphabet, scope, path)? {
                Self::Process(process) if !process.emits_rates => Process { emits_rates: true, ..process },
                _ => return fail("`Rates` needs a process with a rate"),
            },
            Substitution::Gamma(shape, classes, inner) => {
                if !(1..=MOST_RATE_CLASSES).contains(classes) {
                    return fail(&format!("`classes` must be from 1 to {MOST_RATE_CLASSES}"));
                }
                let gamma = Some((scope.timeless(shape, path, "the gamma shape")?, *classes));
                match Self::new(inner, alphabet, scope, path)? {
                    Self::Process(process) if process.gamma.is_none() => Process { gamma, ..process },
                    _ => {
                        return fail("`Gamma` needs a process with a rate, not a `Table` or another `Gamma`");
                    }
                }
            }
            Substitution::Named(named, arguments) => {
                let needs = match named.exchange {
                    Exchange::Published(_) if *alphabet != Alphabet::Protein => Some("proteins"),
                    Exchange::Nucleotide(_) if !alphabet.is_nucleotide() => Some("nucleotides"),
                    _ => None,
                };
                if let Some(needs) = needs {
                    return fail(&format!(
                        "this substitution is for {needs}, but the alphabet is {alphabet}"
                    ));
                }
                let mut process = Process::fixed(named, alphabet.size());
                if let Exchange::Nucleotide(by_pair) = named.exchange {
                    for (field, ratio) in arguments.iter().filter(|(field, _)| by_pair.contains(field)) {
                        let node = Input::Node(scope.timeless(ratio, path, field)?);
                        let pairs = (0..by_pair.len()).filter(|&pair| by_pair[pair] == *field);
                        pairs.for_each(|pair| process.exchangeabilities[pair] = node);
                    }
                }
                for (field, inputs, each) in [
                    ("exchangeabilities", &mut process.exchangeabilities, "pair of different residues"),
                    ("frequencies", &mut process.frequencies, "residue"),
                ] {
                    if let Some(name) = arguments.get(field).and_then(|argument| argument.text()) {
                        *inputs =
                            scope.distribution(name, inputs.len(), each, path)?.map(Input::Value).collect();
                    }
                }
                Process { rate: scope.expression(&arguments["rate"], path)?, ..process }
            }
        };
        Ok(Self::Process(process))
    }

    pub fn process(&self) -> Option<&Process> {
        if let Self::Process(process) = self { Some(process) } else { None }
    }
}

impl Process {
    /// The process before any of its fields is read.
    pub(super) fn fixed(named: &NamedProcess, size: usize) -> Self {
        Self {
            rate: 0,
            redraws: named.exchange == Exchange::Redraw,
            exchangeabilities: named.exchangeabilities(size).map(Input::Constant).collect(),
            frequencies: named.frequencies(size).into_iter().map(Input::Constant).collect(),
            gamma: None,
            emits_rates: false,
        }
    }

    pub fn is_f81(&self) -> bool {
        self.redraws
    }

    /// What the rate is multiplied by, and the derivative of that by time.
    pub fn duration(&self, time: f64) -> (f64, f64) {
        if self.emits_rates { (1.0, 0.0) } else { (time, 1.0) }
    }

    /// Every number that the process reads.
    pub fn inputs(&self) -> impl Iterator<Item = Input> {
        let nodes = [self.rate].into_iter().chain(self.gamma.map(|(shape, _)| shape)).map(Input::Node);
        self.exchangeabilities.iter().chain(&self.frequencies).copied().chain(nodes)
    }
}

impl Input {
    pub(super) fn get(self, values: &[f64], results: &[f64]) -> f64 {
        match self {
            Self::Constant(constant) => constant,
            Self::Value(index) => values[index],
            Self::Node(node) => results[node],
        }
    }

    pub(super) fn add_derivative(self, derivative: f64, by_node: &mut [f64], gradient: &mut [f64]) {
        match self {
            Self::Constant(_) => {}
            Self::Value(index) => gradient[index] += derivative,
            Self::Node(node) => by_node[node] += derivative,
        }
    }
}
