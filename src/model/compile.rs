//! A model file, for one alphabet, turned into what the algorithms use.
//!
//! The *values* are the numbers that can be trained. The *weights* are what they give at one branch
//! length, in one list: the transitions row by row, each match and insert state's emissions, and then
//! the root's weights if the likelihood is joint. Counts are laid out as the weights are.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::block::{Block, Domain, Owner};
use super::expression_graph::{ExpressionGraph, NodeId};
use super::format::{Kind, ModelFile, Parameter, State, Weight};
use super::generator::{self, Generator};
use super::scope::{SUM_TOLERANCE, Scope, normalise};
use super::substitution::{MatchEmission, Process};
use super::topology::{FIRST_WRITTEN, RowShape, Topology, written};
use crate::io::ron_file::{Entries, Source};
use crate::seq::{Alphabet, Codes};
use crate::{Error, Result};

/// Where a row's weights come from.
#[derive(Debug, Clone)]
pub(crate) enum RowSource {
    /// These values.
    Free(Range<usize>),
    /// Interpolated between the values from here on, which hold the row at each knot in turn.
    Curve(usize),
    Formula(Vec<NodeId>),
}

/// A state's emissions. A Generator's state that substitutes has two: its first residue's, then the others'.
#[derive(Debug, Clone)]
pub(crate) struct Emitter {
    pub state: usize,
    /// Its place in the weights.
    pub slots: Range<usize>,
    /// An insert state's distribution counts as a table.
    pub source: MatchEmission,
}

#[derive(Debug, Clone)]
pub(crate) struct CompiledRoot {
    pub extend: NodeId,
    pub frequencies: Range<usize>,
    /// Where the weights hold the probabilities of extending and of stopping, then the frequencies.
    /// `None` unless the likelihood is joint.
    pub slot: Option<usize>,
}

#[derive(Debug, Clone)]
pub(crate) struct Compiled {
    /// With the alphabet filled in.
    pub file: ModelFile,
    pub source: Arc<Source>,
    pub alphabet: Alphabet,
    pub codes: Codes,
    /// As the file gives them.
    pub values: Vec<f64>,
    pub blocks: Vec<Block>,
    pub tape: ExpressionGraph,
    pub topology: Topology,
    pub rows: Vec<RowSource>,
    pub emitters: Vec<Emitter>,
    pub root: Option<CompiledRoot>,
    /// `None` for a Branch model.
    pub generator: Option<Generator>,
    /// The number of weights.
    pub slots: usize,
}

impl Compiled {
    pub fn new(file: ModelFile, alphabet: Alphabet, source: Arc<Source>, joint: bool) -> Result<Self> {
        alphabet.validate().map_err(|error| source.at(&["alphabet"], error))?;
        if file.knots.len() == 1
            || !file.knots.is_sorted_by(|a, b| a < b)
            || file.knots.iter().any(|knot| !(knot.is_normal() && *knot > 0.0))
        {
            return Err(
                source.error(&["knots"], "`knots` must be two or more positive times, in rising order")
            );
        }
        let mut scope = Scope::new(&source, &file.parameters, &file.definitions)?;
        let mut blocks = Vec::new();
        for (index, (name, parameter)) in file.parameters.iter().enumerate() {
            blocks.extend(Block::of_parameter(index, name, parameter, scope.ranges[index].start, &alphabet));
        }
        let topology = Topology::new(&file, &alphabet, &source)?;
        let mut slots = topology.slots;
        let emitters = emitters(&file, &alphabet, &mut scope, &mut slots)?;
        let generator = match file.kind {
            Kind::Generator => Some(Generator::new(&file, &topology, &emitters, &alphabet, &source)?),
            Kind::Branch if file.groups.is_empty() => None,
            Kind::Branch => return Err(source.error(&["groups"], "only a Generator has `groups`")),
        };
        let mut rows = Vec::new();
        for (index, (shape, entries)) in topology.rows.iter().zip(file.transitions.values()).enumerate() {
            rows.push(RowReader { file: &file, index, shape, entries }.read(&mut scope, &mut blocks)?);
        }
        let mut root = None;
        if let Some(written) = &file.root {
            let extend = scope.timeless(&written.extend, &["root", "extend"], "the root")?;
            let frequencies = scope.distribution(
                &written.frequencies,
                alphabet.size(),
                "residue",
                &["root", "frequencies"],
            )?;
            root = Some(CompiledRoot { extend, slot: joint.then_some(slots), frequencies });
            slots += if joint { 2 + alphabet.size() } else { 0 };
        }
        let Scope { values, tape, .. } = scope;
        let codes = Codes::new(&alphabet);
        let mut compiled = Self {
            file,
            source,
            alphabet,
            codes,
            values,
            blocks,
            tape,
            topology,
            rows,
            emitters,
            root,
            generator,
            slots,
        };
        compiled.note_uses();
        compiled.apply_fixed_and_priors()?;
        Ok(compiled)
    }

    /// Another file, for the same alphabet and likelihood.
    pub fn like(&self, file: ModelFile) -> Result<Self> {
        Self::new(file, self.alphabet.clone(), self.source.clone(), self.root_slot().is_some())
    }

    /// How many of the machine's states read or write a residue.
    pub fn emitting_states(&self) -> usize {
        let kinds = self.topology.copies.iter().filter_map(|copy| written(&self.file, copy.state));
        kinds.filter(|state| !matches!(state, State::Wait | State::Silent)).count()
    }

    /// Where the root's weights begin, if the likelihood is joint.
    pub fn root_slot(&self) -> Option<usize> {
        self.root.as_ref()?.slot
    }

    /// Whether the paths through a gap weigh the same whatever its residues and its neighbours are: there is one
    /// match state, nothing depends on the next residue, and all insert states draw from one distribution.
    pub fn gaps_stand_alone(&self) -> bool {
        let copies = &self.topology.copies;
        let matches =
            (0..copies.len()).filter(|&copy| matches!(self.written_state(copy), Some(State::Match(_))));
        let inserted: Vec<&String> = (self.file.states.values())
            .filter_map(|state| if let State::Insert(name) = state { Some(name) } else { None })
            .collect();
        matches.count() == 1
            && copies.iter().all(|copy| copy.reads.is_none())
            && inserted.iter().all(|name| *name == inserted[0])
    }

    /// How a state of the machine was declared. START and END were not.
    pub fn written_state(&self, state: usize) -> Option<&State> {
        written(&self.file, self.topology.copies[state].state)
    }

    pub fn processes(&self) -> impl Iterator<Item = &Process> {
        self.emitters.iter().filter_map(|emitter| emitter.source.process())
    }

    /// The values that the rates of the `chosen` processes are computed from.
    pub fn values_behind_rates(&self, chosen: impl Fn(&Process) -> bool) -> Vec<usize> {
        self.tape
            .values_behind(self.processes().filter(|process| chosen(process)).map(|process| process.rate))
    }

    /// The tape nodes that weights are computed from.
    fn used_nodes(&self) -> Vec<NodeId> {
        let mut nodes = Vec::new();
        for row in &self.rows {
            if let RowSource::Formula(own) = row {
                nodes.extend(own);
            }
        }
        nodes.extend(self.processes().flat_map(Process::nodes));
        nodes.extend(self.root.iter().filter(|root| root.slot.is_some()).map(|root| root.extend));
        nodes
    }

    fn note_uses(&mut self) {
        let mut computed = self.tape.values_behind(self.used_nodes());
        let mut copies = Vec::new();
        for emitter in &self.emitters {
            match &emitter.source {
                MatchEmission::Table(range) => copies.push((range.clone(), emitter.slots.start)),
                MatchEmission::Identity => {}
                MatchEmission::Process(process) => {
                    computed.extend(process.distributions().map(|range| range.start))
                }
            }
        }
        copies.extend(self.root.iter().filter_map(|root| Some((root.frequencies.clone(), root.slot? + 2))));
        for block in &mut self.blocks {
            block.computed_from |= computed.contains(&block.range.start);
        }
        for (range, slot) in copies {
            let first = self.blocks.partition_point(|block| block.range.start < range.start);
            for block in self.blocks[first..].iter_mut().take_while(|block| block.range.start < range.end) {
                block.copies.push(slot + block.range.start - range.start);
            }
        }
    }

    /// The parameter or row that a block belongs to.
    pub fn owner_name(&self, block: &Block) -> &str {
        match block.owner {
            Owner::Parameter(index) => self.file.parameters.get_index(index).map_or("", |(name, _)| name),
            Owner::Row { row, .. } => &self.topology.rows[row].name,
        }
    }

    fn apply_fixed_and_priors(&mut self) -> Result<()> {
        let known = || self.file.parameters.names().chain(self.file.transitions.names());
        let mut by_name: FxHashMap<&str, Vec<usize>> = known().map(|name| (name, Vec::new())).collect();
        for (index, block) in self.blocks.iter().enumerate() {
            by_name.get_mut(self.owner_name(block)).into_iter().for_each(|blocks| blocks.push(index));
        }
        let blocks_named = |name: &str| {
            let unknown = || Error::model(format!("`{name}` is neither a parameter nor a row"));
            by_name.get(name).ok_or_else(|| unknown().suggesting(name, known()))
        };
        for name in &self.file.fixed {
            for &block in blocks_named(name).map_err(|error| self.source.at(&["fixed"], error))? {
                self.blocks[block].fixed = true;
            }
        }
        for (name, prior) in self.file.priors.iter() {
            let at = |error| self.source.at(&["priors", name], error);
            let blocks = blocks_named(name).map_err(at)?;
            if blocks.is_empty() {
                return Err(at(Error::model(format!(
                    "`{name}` is a row of expressions: give priors to its parameters"
                ))));
            }
            for &block in blocks {
                self.blocks[block].set_prior(prior).map_err(at)?;
            }
        }
        Ok(())
    }

    /// Whether any weight changes with the branch length.
    pub fn depends_on_time(&self) -> bool {
        self.processes().any(|process| !process.instant)
            || self.has_curves()
            || self.used_nodes().into_iter().any(|node| self.tape.uses_time(node))
    }

    /// The times at which curves bend.
    pub fn inner_knots(&self) -> &[f64] {
        self.file.knots.get(1..self.file.knots.len().saturating_sub(1)).unwrap_or_default()
    }

    pub fn has_curves(&self) -> bool {
        self.rows.iter().any(|row| matches!(row, RowSource::Curve(_)))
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
        let parameters = file.parameters.values_mut().flat_map(|parameter| parameter.values_mut());
        parameters.zip(values).for_each(|(slot, value)| *slot = *value);
        for block in &self.blocks {
            let Owner::Row { row, knot } = block.owner else { continue };
            let entries =
                file.transitions[row].iter_mut().filter(|(target, _)| self.file.kind.weighs(target));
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

fn emitters(
    file: &ModelFile,
    alphabet: &Alphabet,
    scope: &mut Scope<'_>,
    slots: &mut usize,
) -> Result<Vec<Emitter>> {
    let mut emitters = Vec::new();
    for (index, (name, state)) in file.states.iter().enumerate() {
        let (size, path) = (alphabet.size(), ["states", name]);
        let mut add = |source, length| {
            emitters.push(Emitter { state: FIRST_WRITTEN + index, slots: *slots..*slots + length, source });
            *slots += length;
        };
        let (drawn, substitution) = match state {
            State::Match(substitution) => (None, Some(substitution)),
            State::Insert(name) | State::Emit(name) => (Some((name, 1)), None),
            State::Column { of, from, substitution } => {
                generator::check_column(of, substitution.is_some())
                    .map_err(|error| scope.source.at(&path, error))?;
                (Some((from, if substitution.is_some() { 1 } else { of.len() })), substitution.as_ref())
            }
            State::Delete | State::Wait | State::Silent | State::Letter(_) => (None, None),
        };
        if let Some((name, residues)) = drawn {
            let (length, each) =
                (size.saturating_pow(residues as u32), if residues == 1 { "residue" } else { "column" });
            add(MatchEmission::Table(scope.distribution(name, length, each, &path)?), length);
        }
        let Some(substitution) = substitution else { continue };
        let source = MatchEmission::new(substitution, alphabet, scope, &path)?;
        if source.process().is_some_and(|process| process.instant) && !file.subnormalised {
            return Err(scope
                .source
                .error(&path, "`Rates` are not probabilities, so they need `subnormalised: true`"));
        }
        add(source, size * size);
    }
    Ok(emitters)
}

struct RowReader<'a> {
    file: &'a ModelFile,
    index: usize,
    shape: &'a RowShape,
    entries: &'a Entries<Weight>,
}

impl RowReader<'_> {
    fn weights(&self) -> impl Iterator<Item = (&String, &Weight)> {
        self.entries.iter().filter(|(target, _)| self.file.kind.weighs(target))
    }

    fn read(&self, scope: &mut Scope<'_>, blocks: &mut Vec<Block>) -> Result<RowSource> {
        let (name, source) = (&self.shape.name, scope.source);
        let at = |error| source.at(&["transitions", name], error);
        if self.weights().any(|(_, weight)| matches!(weight, Weight::Curve(_))) {
            let start = scope.values.len();
            for (knot, values) in self.curve().map_err(at)?.into_iter().enumerate() {
                blocks.push(Block {
                    computed_from: true,
                    ..self.block(values, Some(knot), scope).map_err(at)?
                });
            }
            return Ok(RowSource::Curve(start));
        }
        let number = |(_, weight): (_, &Weight)| {
            if let Weight::Number(number) = weight { Some(*number) } else { None }
        };
        let numbers: Option<Vec<f64>> = self.weights().map(number).collect();
        // A subnormalised row of numbers has no sum to keep, so it is not trained.
        let sums_to_one = |numbers: &Vec<f64>| (numbers.iter().sum::<f64>() - 1.0).abs() <= SUM_TOLERANCE;
        if let Some(numbers) = numbers.filter(|numbers| !self.file.subnormalised || sums_to_one(numbers)) {
            let block = self.block(numbers, None, scope).map_err(at)?;
            let range = block.range.clone();
            blocks.push(Block { copies: vec![self.shape.slot], ..block });
            return Ok(RowSource::Free(range));
        }
        let nodes =
            self.weights().map(|(target, weight)| scope.expression(weight, &["transitions", name, target]));
        Ok(RowSource::Formula(nodes.collect::<Result<_>>()?))
    }

    /// The row at each knot.
    fn curve(&self) -> Result<Vec<Vec<f64>>> {
        let mut rows = vec![Vec::new(); self.file.knots.len()];
        for (target, weight) in self.weights() {
            let curve = match weight {
                Weight::Curve(curve) if curve.len() == rows.len() && !rows.is_empty() => curve,
                _ if rows.is_empty() => {
                    return Err(Error::model(
                        "a row of lists needs the times at which they hold, in `knots`",
                    ));
                }
                _ => {
                    return Err(Error::model(format!(
                        "`{target}` needs a list of {} numbers, one for each knot",
                        rows.len()
                    )));
                }
            };
            if curve.contains(&0.0) && curve.iter().any(|&value| value != 0.0) {
                return Err(Error::model(format!("`{target}` must be zero at every knot or at none")));
            }
            rows.iter_mut().zip(curve).for_each(|(row, &value)| row.push(value));
        }
        Ok(rows)
    }

    fn block(&self, mut values: Vec<f64>, knot: Option<usize>, scope: &mut Scope<'_>) -> Result<Block> {
        let name = &self.shape.name;
        let apart = if self.shape.ends { " without END" } else { "" };
        normalise(&mut values, &format!("the row `{name}`{apart}"))?;
        let suffix = knot.map_or(String::new(), |knot| format!("@{}", knot + 1));
        let labels = self.weights().map(|(target, _)| format!("{name}->{target}{suffix}")).collect();
        let block =
            Block::new(Owner::Row { row: self.index, knot }, Domain::Simplex, scope.values.len(), labels);
        scope.values.extend(values);
        Ok(block)
    }
}
