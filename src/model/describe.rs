//! What a model holds, for people and for scripts.

use indexmap::IndexMap;
use serde::Serialize;

use super::Model;
use super::compiled::{Compiled, RowSource};
use super::emitter::Emitter;
use super::format::{Parameter, State};
use super::substitution::{Emission, base_by_base};
use crate::Result;
use crate::io::ron_file::Entries;

/// A number for each transition as written in a model, as `{from: {to: number}}`.
pub type ByTransition<T> = IndexMap<String, IndexMap<String, T>>;

/// One number, a distribution, or a table with a row for each residue of the ancestor.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Shaped<T> {
    /// A rate, a probability or another scalar.
    Scalar(T),
    /// A distribution, or a curve's value at each knot.
    List(Vec<T>),
    /// Indexed `[ancestor][descendant]`.
    Table(Vec<Vec<T>>),
}

impl<T: Clone> Shaped<T> {
    /// `items`, in the shape of `parameter`.
    pub(crate) fn like(parameter: &Parameter, items: &[T]) -> Self {
        match parameter {
            Parameter::Table(rows) => Self::Table(items.chunks(rows.len()).map(<[T]>::to_vec).collect()),
            _ if parameter.is_scalar() => Self::Scalar(items[0].clone()),
            _ => Self::List(items.to_vec()),
        }
    }

    pub(crate) fn map<U>(&self, change: impl Fn(&T) -> U) -> Shaped<U> {
        match self {
            Self::Scalar(item) => Shaped::Scalar(change(item)),
            Self::List(items) => Shaped::List(items.iter().map(change).collect()),
            Self::Table(rows) => {
                Shaped::Table(rows.iter().map(|row| row.iter().map(&change).collect()).collect())
            }
        }
    }

    /// The items, with a table's row by row.
    pub fn flattened(&self) -> Vec<T> {
        match self {
            Self::Scalar(item) => vec![item.clone()],
            Self::List(items) => items.clone(),
            Self::Table(rows) => rows.concat(),
        }
    }
}

impl Shaped<f64> {
    /// The numbers of each parameter.
    pub(crate) fn of_each(parameters: &Entries<Parameter>) -> IndexMap<String, Self> {
        let shaped = parameters.values().map(|parameter| Self::like(parameter, &parameter.values()));
        parameters.keys().cloned().zip(shaped).collect()
    }
}

/// A model at one branch length. See [`Model::describe`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Description {
    /// The model's name.
    pub name: String,
    /// The residues, or `None` if the model takes them from the data.
    pub alphabet: Option<String>,
    /// How many sequences it writes, if it is a Generator.
    pub sequences: Option<usize>,
    /// Each state's kind: `Match`, `Insert`, `Delete`, `Wait`, `Silent`, `Emit`, `Letter` or `Column`.
    pub states: IndexMap<String, String>,
    /// A Generator's named groups of states.
    pub groups: IndexMap<String, Vec<String>>,
    /// The parameters' values.
    pub parameters: IndexMap<String, Shaped<f64>>,
    /// The rows that Baum–Welch learns.
    pub free_rows: Vec<String>,
    /// The parameters and rows that training leaves alone.
    pub fixed: Vec<String>,
    /// The branch length that `transitions` holds at.
    pub time: f64,
    /// The weight of each transition.
    pub transitions: ByTransition<f64>,
    /// What is odd about the model but does not stop its use.
    pub warnings: Vec<String>,
}

/// One transition as written, for drawing. States are numbered as in the topology.
pub(crate) struct Arrow<'a> {
    pub from: usize,
    pub to: usize,
    pub weight: f64,
    /// The class of residue that it is for.
    pub class: Option<&'a str>,
}

impl Compiled {
    /// The transitions that have any weight.
    pub fn arrows(&self, weights: &[f64]) -> Vec<Arrow<'_>> {
        let arrows = self.topology.rows.iter().flat_map(|row| {
            let class = row.class.and_then(|class| self.file.classes.names().nth(class));
            let targets = row.all_targets().zip(&weights[row.slot..]);
            targets.map(move |(to, &weight)| Arrow { from: row.from, to, weight, class })
        });
        arrows.filter(|arrow| arrow.weight > 0.0).collect()
    }

    /// Names the transitions among weights or counts.
    pub fn by_transition(&self, numbers: &[f64]) -> ByTransition<f64> {
        let rows = self.topology.rows.iter().map(|row| {
            let targets = row.all_targets().map(|to| self.topology.names[to].clone());
            (row.name.clone(), targets.zip(numbers[row.slot..].iter().copied()).collect())
        });
        rows.collect()
    }

    /// Names the emissions among weights whose classes of site are not kept. For a gene that is read base by base, a
    /// table is the mean over the places in codons.
    pub fn by_emission(&self, weights: &[f64]) -> IndexMap<String, Shaped<f64>> {
        let size = self.alphabet.size();
        self.name_emissions(&|emitter| {
            let own = &weights[emitter.slots.clone()];
            emitter.emission.mixture().map_or(own, |_| &own[..size * size]).to_vec()
        })
    }

    /// Names the emissions among counts, which are summed over the classes of site and over the codons.
    pub fn emission_counts(&self, counts: &[f64]) -> IndexMap<String, Shaped<f64>> {
        self.name_emissions(&|emitter| {
            let own = &counts[emitter.slots.clone()];
            let Some(_) = emitter.emission.mixture() else { return own.to_vec() };
            let mut table = vec![0.0; self.alphabet.size().pow(2)];
            own.iter().zip((0..table.len()).cycle()).for_each(|(count, entry)| table[entry] += count);
            emitter.emission.frame().map_or(table, |code| base_by_base::by_base(code, own))
        })
    }

    /// Where a state has two sets, the earlier is `NAME first`.
    fn name_emissions(&self, numbers_of: &dyn Fn(&Emitter) -> Vec<f64>) -> IndexMap<String, Shaped<f64>> {
        let size = self.alphabet.size();
        let states = self.emitters.iter().enumerate().map(|(index, emitter)| {
            let numbers = numbers_of(emitter);
            let shaped = match emitter.emission {
                Emission::Values(_) | Emission::Equilibrium(_) if numbers.len() == size => {
                    Shaped::List(numbers)
                }
                _ => Shaped::Table(numbers.chunks(size).map(<[f64]>::to_vec).collect()),
            };
            let is_twin = |next: &Emitter| (next.state, next.class) == (emitter.state, emitter.class);
            let is_first = self.emitters.get(index + 1).is_some_and(is_twin);
            (self.emitter_name(emitter) + if is_first { " first" } else { "" }, shaped)
        });
        states.collect()
    }
}

impl Model {
    /// The model's parts, with its transitions at `time`. One that takes its alphabet from the data is
    /// shown as it would be for DNA.
    pub fn describe(&self, time: f64) -> Result<Description> {
        crate::tree::check_time(time)?;
        let compiled = self.compile_for_any()?;
        let transitions = compiled.by_transition(&compiled.weights(time)?);
        let free_rows = compiled.rows().filter(|(_, source)| !matches!(source, RowSource::Formula(_)));
        let kinds = self.file.states.values().map(State::kind_name).map(str::to_owned);
        Ok(Description {
            name: self.name().to_owned(),
            alphabet: self.alphabet().map(|alphabet| alphabet.listing()),
            sequences: self.sequences(),
            groups: (*self.file.groups).clone(),
            states: self.file.states.keys().cloned().zip(kinds).collect(),
            parameters: Shaped::of_each(&compiled.file.parameters),
            free_rows: free_rows.map(|(row, _)| row.name.clone()).collect(),
            fixed: self.file.fixed.clone(),
            time,
            transitions,
            warnings: compiled.validate()?,
        })
    }
}
