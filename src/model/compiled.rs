//! A model for one alphabet, in the form that the algorithms use.
//!
//! The *values* are the numbers that can be trained. The *weights* are what they give at one branch
//! length, in one list: the transitions row by row, each state's emissions, the classes of site if they are
//! kept, and then the root's weights if the likelihood is joint. A *slot* is an index into the weights. Counts are laid out as the weights are.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::emitter::Emitter;
use super::expression_graph::{ExpressionGraph, NodeId};
use super::format::{ModelFile, Parameter, State, Weight};
use super::generator::{Generator, Writer};
use super::site_classes::SiteClasses;
use super::substitution::{Emission, Process};
use super::topology::{Row, Topology};
use super::value_block::{Block, Domain, Owner};
use crate::io::ron_file::Source;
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
    pub(super) site_classes: SiteClasses,
    /// See [`Compiled::lay_out_emissions`].
    pub(super) emission_slots: Vec<Vec<u32>>,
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
    /// `None` if the length is taken as given.
    pub extend: Option<NodeId>,
    pub frequencies: Emission,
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
    pub(super) fn columns(&self) -> impl Iterator<Item = Option<Column>> {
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

    /// Whether some gap states serve only the ends of a pair, because no match comes before them or none after.
    pub fn has_flanks(&self) -> bool {
        let columns = Vec::from_iter(self.columns());
        let reaches_all_gaps = |is_forwards: bool| {
            let mut reached = Vec::from_iter(columns.iter().map(|&column| column == Some(Column::Match)));
            let steps = self
                .topology
                .edges
                .iter()
                .map(|&(from, to, _)| if is_forwards { [from, to] } else { [to, from] });
            while let Some([_, next]) = steps.clone().find(|&[from, to]| reached[from] && !reached[to]) {
                reached[next] = true;
            }
            columns.iter().zip(&reached).all(|(column, &reached)| reached || column.is_none())
        };
        !(reaches_all_gaps(true) && reaches_all_gaps(false))
    }

    /// Whether the paths through a gap weigh the same whatever its residues are: nothing depends on the next
    /// residue, and all insert states draw from one distribution.
    pub fn gaps_weigh_by_shape(&self) -> bool {
        let mut inserts = self.file.states.values().filter(|state| matches!(state, State::Insert(_)));
        self.topology.copies.iter().all(|copy| copy.reads.is_none())
            && inserts.next().is_none_or(|first| inserts.all(|state| state == first))
    }

    pub fn processes(&self) -> impl Iterator<Item = &Process> {
        self.emitters.iter().flat_map(|emitter| emitter.emission.processes())
    }

    /// Points `error` at the place where an emitter is written.
    pub(super) fn at_emitter(&self, emitter: &Emitter, error: Error) -> Error {
        let field = if emitter.class.is_some() { "emissions" } else { "states" };
        self.source.at(&[field, &self.emitter_name(emitter)], error)
    }

    /// Such as `M`, or `M | CpG`.
    pub(super) fn emitter_name(&self, emitter: &Emitter) -> String {
        let (state, class) = (&self.topology.names[emitter.state], emitter.class);
        class.map_or(state.clone(), |class| format!("{state} | {}", self.file.classes.keys()[class]))
    }

    /// The residues of the machine: the letters, or each letter in each class of site if those are kept.
    pub fn residues(&self) -> usize {
        self.site_classes.in_machine() * self.alphabet.size()
    }

    pub fn has_site_classes(&self) -> bool {
        self.site_classes.len() > 1
    }

    /// Whether the machine's residues carry their classes, as they do on a tree.
    pub fn keeps_site_classes(&self) -> bool {
        self.site_classes.in_machine() > 1
    }

    /// Fails if the model looks at a residue's neighbours, which only the sequences of a pair show. `task` completes the
    /// sentence "so it cannot".
    pub fn require_no_contexts(&self, task: &str) -> Result<()> {
        if !self.codes.has_contexts() {
            return Ok(());
        }
        let (cause, help) = match self.codes.reading_frame() {
            Some(_) => (
                "reads genes base by base",
                "use pairs, or a model of whole codons: [`alphabet = codon`] with `affine`, say",
            ),
            None => ("depends on the neighbours of a residue", "use pairs, or a model without such classes"),
        };
        Err(Error::model(format!("`{}` {cause}, so it cannot {task}", self.file.name)).with_help(help))
    }

    /// The values that the rates of the `chosen` processes are computed from.
    pub fn values_behind_rates(&self, chosen: impl Fn(&Process) -> bool) -> Vec<usize> {
        let rates = self.processes().filter(|process| chosen(process)).map(|process| process.rate);
        self.expressions.values_behind(&rates.collect::<Vec<_>>())
    }

    /// Whether the length of the root is computed from rates, as an equilibrium is.
    pub fn has_root_length_from_rates(&self) -> bool {
        let behind =
            self.expressions.values_behind(&Vec::from_iter(self.root.iter().filter_map(|root| root.extend)));
        self.blocks.iter().any(|block| block.domain == Domain::Rate && behind.contains(&block.range.start))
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
