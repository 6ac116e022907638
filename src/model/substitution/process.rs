//! A substitution process, with its inputs tied to a model's values.

use std::ops::Range;

use super::tables::{self, ProteinTable};
use super::{Substitution, equal_frequencies, residue_pairs};
use crate::Result;
use crate::model::expression_graph::NodeId;
use crate::model::scope::Scope;
use crate::seq::Alphabet;

const MOST_RATE_CLASSES: usize = 64;

/// Where a match state's probabilities come from.
#[derive(Debug, Clone)]
pub(crate) enum MatchEmission {
    Table(Range<usize>),
    Identity,
    Process(Process),
}

/// A reversible process in continuous time.
#[derive(Debug, Clone)]
pub(crate) struct Process {
    pub size: usize,
    pub rate: NodeId,
    pub exchange: Exchange,
    pub frequencies: Frequencies,
    /// The shape of the gamma distribution of rates, and the number of its classes.
    pub gamma: Option<(NodeId, usize)>,
    /// Whether the state emits the rates of change, instead of the probabilities after a time.
    pub instant: bool,
}

#[derive(Debug, Clone)]
pub(crate) enum Exchange {
    /// F81: at each event the residue is drawn afresh, so it may stay the same. Every other process is
    /// scaled so that its rate counts only changes.
    Redraw,
    Equal,
    /// Transitions are this many times as exchangeable as transversions.
    Kappa(NodeId),
    Free(Range<usize>),
    Published(&'static ProteinTable),
}

#[derive(Debug, Clone)]
pub(crate) enum Frequencies {
    Fixed(Vec<f64>),
    Free(Range<usize>),
}

impl MatchEmission {
    /// Compiles the substitution that stands at `path`.
    pub fn new(
        written: &Substitution,
        alphabet: &Alphabet,
        scope: &mut Scope<'_>,
        path: &[&str],
    ) -> Result<Self> {
        let (size, source) = (alphabet.size(), scope.source);
        let require = |holds: bool, needs: &str| {
            if holds {
                Ok(())
            } else {
                Err(source
                    .error(path, format!("this substitution is for {needs}, but the alphabet is {alphabet}")))
            }
        };
        let published =
            |table| require(*alphabet == Alphabet::Protein, "proteins").map(|()| Exchange::Published(table));
        let written = written.resolved(alphabet);
        let exchange = match &written {
            Substitution::Table(name) => return scope.table(name, size, path).map(Self::Table),
            Substitution::Identity => return Ok(Self::Identity),
            Substitution::Rates(of) => {
                return match Self::new(of, alphabet, scope, path)? {
                    Self::Process(process) if !process.instant => {
                        Ok(Self::Process(Process { instant: true, ..process }))
                    }
                    _ => Err(source.error(path, "`Rates` needs a process with a rate")),
                };
            }
            Substitution::Gamma { shape, classes, of } => {
                if !(1..=MOST_RATE_CLASSES).contains(classes) {
                    return Err(
                        source.error(path, format!("`classes` must be from 1 to {MOST_RATE_CLASSES}"))
                    );
                }
                let gamma = Some((scope.timeless(shape, path, "the gamma shape")?, *classes));
                return match Self::new(of, alphabet, scope, path)? {
                    Self::Process(process) if process.gamma.is_none() => {
                        Ok(Self::Process(Process { gamma, ..process }))
                    }
                    _ => Err(source.error(
                        path,
                        "`Gamma` needs a process with a rate, not a `Table` or another `Gamma`",
                    )),
                };
            }
            Substitution::Default { .. } | Substitution::F81 { .. } => Exchange::Redraw,
            Substitution::Jc69 { .. } => Exchange::Equal,
            Substitution::K80 { kappa, .. } | Substitution::Hky85 { kappa, .. } => {
                require(alphabet.is_nucleotide(), "nucleotides")?;
                Exchange::Kappa(scope.timeless(kappa, path, "kappa")?)
            }
            Substitution::Gtr { exchangeabilities, .. } => Exchange::Free(scope.distribution(
                exchangeabilities,
                residue_pairs(size).count(),
                "pair of different residues",
                path,
            )?),
            Substitution::Lg { .. } => published(&tables::LG)?,
            Substitution::Wag { .. } => published(&tables::WAG)?,
            Substitution::Jtt { .. } => published(&tables::JTT)?,
        };
        let (rate, frequencies) = written.rate_and_frequencies();
        let frequencies = match (frequencies, &exchange) {
            (Some(name), _) => Frequencies::Free(scope.distribution(name, size, "residue", path)?),
            (None, Exchange::Published(table)) => Frequencies::Fixed(table.frequencies()),
            (None, _) => Frequencies::Fixed(equal_frequencies(size)),
        };
        let rate = scope.expression(rate.expect("every process has a rate"), path)?;
        Ok(Self::Process(Process { size, rate, exchange, frequencies, gamma: None, instant: false }))
    }

    pub fn process(&self) -> Option<&Process> {
        if let Self::Process(process) = self { Some(process) } else { None }
    }
}

impl Process {
    pub fn is_f81(&self) -> bool {
        matches!(self.exchange, Exchange::Redraw)
    }

    /// What the rate is multiplied by, and the derivative of that by time.
    pub fn duration(&self, time: f64) -> (f64, f64) {
        if self.instant { (1.0, 0.0) } else { (time, 1.0) }
    }

    /// The tape nodes that the process reads.
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> {
        let kappa = if let Exchange::Kappa(node) = self.exchange { Some(node) } else { None };
        [Some(self.rate), kappa, self.gamma.map(|(shape, _)| shape)].into_iter().flatten()
    }

    /// The distributions that the process reads.
    pub fn distributions(&self) -> impl Iterator<Item = &Range<usize>> {
        let exchange = if let Exchange::Free(range) = &self.exchange { Some(range) } else { None };
        let frequencies = if let Frequencies::Free(range) = &self.frequencies { Some(range) } else { None };
        exchange.into_iter().chain(frequencies)
    }

    pub fn frequencies<'a>(&'a self, values: &'a [f64]) -> &'a [f64] {
        match &self.frequencies {
            Frequencies::Fixed(frequencies) => frequencies,
            Frequencies::Free(range) => &values[range.clone()],
        }
    }

    /// One for each of [`residue_pairs`], given the model's `values` and the `results` of its tape.
    pub fn exchangeabilities(&self, values: &[f64], results: &[f64]) -> Vec<f64> {
        let each = |(index, (first, second)): (usize, (usize, usize))| match &self.exchange {
            Exchange::Kappa(kappa) if is_transition(first, second) => results[*kappa],
            Exchange::Redraw | Exchange::Equal | Exchange::Kappa(_) => 1.0,
            Exchange::Free(range) => values[range.start + index],
            Exchange::Published(table) => table.exchangeability(first, second),
        };
        residue_pairs(self.size).enumerate().map(each).collect()
    }
}

/// In the order ACGT, the purines are two apart, and so are the pyrimidines.
pub(super) fn is_transition(first: usize, second: usize) -> bool {
    second - first == 2
}
