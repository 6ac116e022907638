//! A substitution process, with its inputs tied to a model's values.

use std::ops::Range;

use super::codon;
use super::named::{Exchange, NamedProcess};
use super::written::{Arguments, Substitution};
use crate::Result;
use crate::model::expression_graph::{Input, NodeId};
use crate::model::parameters::Scope;
use crate::seq::{Alphabet, GeneticCode};

const MOST_CLASSES: usize = 64;

/// Where a state's emission probabilities come from.
pub(crate) enum Emission {
    /// These values, which hold a distribution or a table.
    Values(Range<usize>),
    /// This table, with a row for the residue that was written before. The first residue is drawn uniformly.
    AfterResidue(Range<usize>),
    /// The equilibrium of the substitution in the state with this number.
    Equilibrium(usize),
    Identity,
    Mixture(Mixture),
}

/// A process for each class of site, or one for all.
pub(crate) struct Mixture {
    /// The values that give the classes' shares of the sites, if there are classes.
    pub weights: Option<Range<usize>>,
    pub processes: Vec<Process>,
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
    /// The genetic code, if it acts on codons while the model's residues are bases.
    pub frame: Option<&'static GeneticCode>,
}

impl Emission {
    /// Compiles the resolved substitution that stands at `path`. `code` is for a process on codons of DNA.
    pub fn new(
        written: &Substitution,
        (alphabet, code): (&Alphabet, &'static GeneticCode),
        scope: &mut Scope,
        path: &[&str],
    ) -> Result<Self> {
        let source = scope.source;
        let fail = |cause: &str| Err(source.error(path, cause));
        let mut within = |inner| match Self::new(inner, (alphabet, code), scope, path)? {
            Self::Mixture(mixture) => Ok(Some(mixture)),
            _ => Ok::<_, crate::Error>(None),
        };
        let mixture = match written {
            Substitution::Table(name) => return scope.table(name, alphabet.size(), path).map(Self::Values),
            Substitution::Identity => return Ok(Self::Identity),
            Substitution::Rates(inner) => {
                let plain = within(inner)?.filter(Mixture::is_plain);
                let Some(mut mixture) = plain.filter(|mixture| mixture.processes[0].frame.is_none()) else {
                    return fail("`Rates` needs a process with a rate, on the model's own residues");
                };
                mixture.processes[0].emits_rates = true;
                mixture
            }
            Substitution::Gamma(shape, classes, inner) => {
                if !(1..=MOST_CLASSES).contains(classes) {
                    return fail(&format!("`classes` must be from 1 to {MOST_CLASSES}"));
                }
                let has_none =
                    |mixture: &Mixture| mixture.processes.iter().all(|process| process.gamma.is_none());
                let Some(mut mixture) = within(inner)?.filter(has_none) else {
                    return fail("`Gamma` needs a process with a rate, not a `Table` or another `Gamma`");
                };
                let gamma = Some((scope.timeless(shape, path, "the gamma shape")?, *classes));
                mixture.processes.iter_mut().for_each(|process| process.gamma = gamma);
                mixture
            }
            Substitution::Mixture(weights, classes) => {
                if !(1..=MOST_CLASSES).contains(&classes.len()) {
                    return fail(&format!("a `Mixture` must be of 1 to {MOST_CLASSES} processes"));
                }
                let mut processes: Vec<Process> = Vec::new();
                for class in classes {
                    let Some(class) = within(class)?.filter(Mixture::is_plain) else {
                        return fail(
                            "a `Mixture` is of processes with a rate, not of `Table`, `Rates` or `Mixture`",
                        );
                    };
                    processes.extend(class.processes);
                }
                Mixture {
                    weights: Some(scope.distribution(weights, classes.len(), "class", path)?),
                    processes,
                }
            }
            Substitution::Named(named, arguments) => {
                let process = Process::new(named, arguments, (alphabet, code), scope, path)?;
                Mixture { weights: None, processes: vec![process] }
            }
        };
        Ok(Self::Mixture(mixture))
    }

    pub fn mixture(&self) -> Option<&Mixture> {
        if let Self::Mixture(mixture) = self { Some(mixture) } else { None }
    }

    pub fn processes(&self) -> &[Process] {
        self.mixture().map_or(&[], |mixture| &mixture.processes)
    }

    /// See [`Process::frame`].
    pub fn frame(&self) -> Option<&'static GeneticCode> {
        self.processes().first()?.frame
    }
}

impl Mixture {
    /// Whether it is one process, which gives probabilities.
    fn is_plain(&self) -> bool {
        self.weights.is_none() && !self.processes[0].emits_rates
    }

    /// Each class's share of the sites.
    pub fn shares<'a>(&self, values: &'a [f64]) -> &'a [f64] {
        self.weights.clone().map_or(&[1.0], |range| &values[range])
    }
}

impl Process {
    fn new(
        named: &NamedProcess,
        arguments: &Arguments,
        (alphabet, code): (&Alphabet, &'static GeneticCode),
        scope: &mut Scope,
        path: &[&str],
    ) -> Result<Self> {
        let needs = match named.exchange {
            Exchange::Published(_) if *alphabet != Alphabet::Protein => Some("proteins"),
            Exchange::Nucleotide(_) if !alphabet.is_nucleotide() => Some("nucleotides"),
            Exchange::Codon(_) if !alphabet.is_nucleotide() && alphabet.span() == 1 => Some("genes"),
            _ => None,
        };
        if let Some(needs) = needs {
            let cause = format!("this substitution is for {needs}, but the alphabet is {alphabet}");
            return Err(scope.source.error(path, cause));
        }
        let mut process = Self::fixed(named, alphabet.size());
        if let Exchange::Nucleotide(by_pair) = named.exchange {
            for (field, ratio) in arguments.iter().filter(|(field, _)| by_pair.contains(field)) {
                let node = Input::Node(scope.timeless(ratio, path, field)?);
                let pairs = (0..by_pair.len()).filter(|&pair| by_pair[pair] == *field);
                pairs.for_each(|pair| process.exchangeabilities[pair] = node);
            }
        }
        if let Exchange::Codon(target) = named.exchange {
            process.frame = alphabet.is_nucleotide().then_some(code);
            let code = alphabet.genetic_code().unwrap_or(code);
            [process.exchangeabilities, process.frequencies] =
                codon::inputs(target, arguments, code, scope, path)?;
        } else {
            for (field, inputs, each) in [
                ("exchangeabilities", &mut process.exchangeabilities, "pair of different residues"),
                ("frequencies", &mut process.frequencies, "residue"),
            ] {
                if let Some(name) = arguments.get(field).and_then(|argument| argument.text()) {
                    *inputs = scope.distribution(name, inputs.len(), each, path)?.map(Input::Value).collect();
                }
            }
        }
        Ok(Self { rate: scope.expression(&arguments["rate"], path)?, ..process })
    }

    /// The process before any of its fields is read.
    pub(super) fn fixed(named: &NamedProcess, size: usize) -> Self {
        Self {
            rate: 0,
            redraws: named.exchange == Exchange::Redraw,
            exchangeabilities: named.exchangeabilities(size).map(Input::Constant).collect(),
            frequencies: named.frequencies(size).into_iter().map(Input::Constant).collect(),
            gamma: None,
            emits_rates: false,
            frame: None,
        }
    }

    pub fn is_f81(&self) -> bool {
        self.redraws
    }

    /// What the rate is multiplied by, and the derivative of that by time. A rate is for each of the model's residues,
    /// and a codon has three bases.
    pub fn duration(&self, time: f64) -> (f64, f64) {
        let residues = if self.frame.is_some() { 3.0 } else { 1.0 };
        if self.emits_rates { (1.0, 0.0) } else { (residues * time, residues) }
    }

    /// Every number that the process reads.
    pub fn inputs(&self) -> impl Iterator<Item = Input> {
        let nodes = [self.rate].into_iter().chain(self.gamma.map(|(shape, _)| shape)).map(Input::Node);
        self.exchangeabilities.iter().chain(&self.frequencies).copied().chain(nodes)
    }
}
