//! A model for one alphabet, in the form that the algorithms use.
//!
//! The *values* are the numbers that can be trained. The *weights* are what they give at one branch
//! length, in one list: the transitions row by row, each state's emissions, and then the root's weights if
//! the likelihood is joint. A *slot* is an index into the weights. Counts are laid out as the weights are.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use ndarray::Array2;

use super::emitter::Emitter;
use super::expression_graph::{ExpressionGraph, NodeId};
use super::format::{ModelFile, Parameter, State, Weight};
use super::generator::{Generator, Writer};
use super::substitution::Process;
use super::topology::{Row, Topology};
use super::value_block::{Block, Owner};
use crate::io::ron_file::Source;
use crate::machine::{self, Machine, MachineCounts};
use crate::seq::{Alphabet, Codes, Column};
use crate::{Error, Result};

pub(crate) struct Compiled {
    /// With the alphabet filled in.
    pub file: ModelFile,
    pub source: Arc<Source>,
    pub alphabet: Alphabet,
    pub codes: Codes,
    /// As the file gives them.
    pub values: Vec<f64>,
    pub blocks: Vec<Block>,
    pub topology: Topology,
    /// `None` for a Branch model.
    pub generator: Option<Generator>,
    /// The number of weights.
    pub slots: usize,
    pub(super) expressions: ExpressionGraph,
    pub(super) row_sources: Vec<RowSource>,
    pub(super) emitters: Vec<Emitter>,
    pub root: Option<CompiledRoot>,
    pub(super) uses_time: bool,
}

/// Where a row's weights come from.
pub(super) enum RowSource {
    /// These values.
    Free(Range<usize>),
    /// Interpolated between the values from here on, which hold the row at each knot in turn.
    Curve(usize),
    Formula(Vec<NodeId>),
}

pub(crate) struct CompiledRoot {
    pub extend: NodeId,
    pub frequencies: Range<usize>,
    /// The slot of the probability of extending, if the likelihood is joint. That of stopping follows, and
    /// then the frequencies.
    pub slot: Option<usize>,
}

impl fmt::Debug for Compiled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file.fmt(f)
    }
}

impl Compiled {
    pub(super) fn rows(&self) -> impl Iterator<Item = (&Row, &RowSource)> {
        self.topology.rows.iter().zip(&self.row_sources)
    }

    /// The rows of expressions, with the node of each weight.
    pub(super) fn formulas(&self) -> impl Iterator<Item = (&Row, &[NodeId])> {
        self.rows().filter_map(|(row, source)| match source {
            RowSource::Formula(nodes) => Some((row, &nodes[..])),
            _ => None,
        })
    }

    /// The name of a state of the machine.
    pub fn state_name(&self, copy: usize) -> &str {
        &self.topology.names[self.topology.copies[copy].state]
    }

    /// How a state of the machine was declared. START and END were not.
    pub fn written_state(&self, copy: usize) -> Option<&State> {
        self.file.state(self.topology.copies[copy].state)
    }

    /// The column that each state of the machine writes.
    fn columns(&self) -> impl Iterator<Item = Option<Column>> {
        self.topology.copies.iter().map(|copy| self.file.state(copy.state)?.column())
    }

    /// How many of the machine's states read or write a residue.
    pub fn emitting_states(&self) -> usize {
        self.columns().flatten().count()
    }

    /// Where the root's weights begin, if the likelihood is joint.
    pub fn root_slot(&self) -> Option<usize> {
        self.root.as_ref()?.slot
    }

    pub fn match_states(&self) -> usize {
        self.columns().filter(|&column| column == Some(Column::Match)).count()
    }

    /// Whether the paths through a gap weigh the same whatever its residues are: nothing depends on the next
    /// residue, and all insert states draw from one distribution.
    pub fn gaps_weigh_by_shape(&self) -> bool {
        let mut inserts = self.file.states.values().filter(|state| matches!(state, State::Insert(_)));
        self.topology.copies.iter().all(|copy| copy.reads.is_none())
            && inserts.next().is_none_or(|first| inserts.all(|state| state == first))
    }

    pub fn processes(&self) -> impl Iterator<Item = &Process> {
        self.emitters.iter().filter_map(|emitter| emitter.emission.process())
    }

    /// The values that the rates of the `chosen` processes are computed from.
    pub fn values_behind_rates(&self, chosen: impl Fn(&Process) -> bool) -> Vec<usize> {
        let rates = self.processes().filter(|process| chosen(process)).map(|process| process.rate);
        self.expressions.values_behind(&rates.collect::<Vec<_>>())
    }

    /// The parameter or row that a block belongs to.
    pub fn owner_name(&self, block: &Block) -> &str {
        match block.owner {
            Owner::Parameter(index) => self.file.parameters.get_index(index).map_or("", |(name, _)| name),
            Owner::Row { row, .. } => &self.topology.rows[row].name,
        }
    }

    /// Whether any weight changes with the branch length.
    pub fn depends_on_time(&self) -> bool {
        self.uses_time
    }

    /// The times at which curves bend.
    pub fn inner_knots(&self) -> &[f64] {
        self.file.knots.get(1..self.file.knots.len().saturating_sub(1)).unwrap_or_default()
    }

    pub fn has_curves(&self) -> bool {
        self.row_sources.iter().any(|row| matches!(row, RowSource::Curve(_)))
    }

    /// Whether a block is a free row or a match table, which hold only near the times they were trained at.
    pub fn is_tied_to_times(&self, block: &Block) -> bool {
        match block.owner {
            Owner::Row { .. } => !block.fixed,
            Owner::Parameter(index) => matches!(self.file.parameters[index], Parameter::Table(_)),
        }
    }

    /// The file with other values.
    pub fn file_with(&self, values: &[f64]) -> ModelFile {
        let mut file = self.file.clone();
        let numbers = file.parameters.values_mut().flat_map(Parameter::values_mut);
        numbers.zip(values).for_each(|(number, value)| *number = *value);
        for block in &self.blocks {
            let Owner::Row { row, knot } = block.owner else { continue };
            let entries = file.transitions[row].iter_mut().filter(|(target, _)| file.kind.weighs(target));
            for ((_, weight), &value) in entries.zip(&values[block.range.clone()]) {
                match (weight, knot) {
                    (Weight::Curve(curve), Some(knot)) => curve[knot] = value,
                    (weight, _) => *weight = Weight::Number(value),
                }
            }
        }
        file
    }

    fn emission_slots(&self, state: usize) -> Option<Range<usize>> {
        self.emitters.iter().find(|emitter| emitter.state == state).map(|emitter| emitter.slots.clone())
    }

    /// A Branch model's machine with these weights.
    pub fn machine(&self, weights: &[f64]) -> Machine {
        let size = self.alphabet.size();
        let states = self.topology.copies.iter().zip(self.columns()).map(|(copy, column)| {
            let Some(_) = column else { return machine::State::NULL };
            let slots = self.emission_slots(copy.state);
            let mut emission = slots.map_or_else(|| vec![1.0; size], |slots| weights[slots].to_vec());
            let width = emission.len() / size;
            let rows = emission.chunks_mut(width).zip(copy.reads.iter().flatten());
            rows.filter(|(_, reads)| !**reads).for_each(|(row, _)| row.fill(0.0));
            machine::State { column, emission }
        });
        let mut transitions = Array2::zeros([self.topology.copies.len(); 2]);
        for &(from, to, slot) in &self.topology.edges {
            transitions[[from, to]] = weights[slot];
        }
        Machine { states: states.collect(), transitions }
    }

    /// A machine's counts, laid out as the weights.
    pub fn counts_by_slot(&self, machine: &MachineCounts) -> Vec<f64> {
        let mut counts = vec![0.0; self.slots];
        for &(from, to, slot) in &self.topology.edges {
            counts[slot] += machine.transitions[[from, to]];
        }
        for (copy, emitted) in self.topology.copies.iter().zip(&machine.emissions) {
            let slots = self.emission_slots(copy.state).unwrap_or_default();
            counts[slots].iter_mut().zip(emitted).for_each(|(total, count)| *total += count);
        }
        counts
    }
}

impl Generator {
    /// The states that a label stands for: a group's, or one that emits.
    pub fn states_called(&self, model: &Compiled, name: &str) -> Result<Vec<usize>> {
        let state = model.file.state_number(name).filter(|&state| self.emits(state));
        self.groups.get(name).cloned().or(state.map(|state| vec![state])).ok_or_else(|| {
            let cause = format!("`{name}` is neither a group nor an emitting state of `{}`", model.file.name);
            Error::data(cause).suggesting(name, self.groups.keys().map(String::as_str))
        })
    }

    pub fn writer<'a>(&'a self, model: &'a Compiled, weights: &'a [f64]) -> Writer<'a> {
        Writer { outputs: &self.outputs, codes: &model.codes, weights }
    }
}
