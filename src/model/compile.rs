//! Turns a model file into a [`Compiled`] model.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::classes::Classes;
use super::compiled::{Compiled, CompiledRoot, RowSource};
use super::emitter::{self, Emitter};
use super::expression_graph::Input;
use super::format::{Kind, ModelFile, Root, State, Weight};
use super::generator::Generator;
use super::parameters::{SUM_TOLERANCE, Scope, normalise};
use super::site_classes::SiteClasses;
use super::substitution::{Emission, Process, Substitution};
use super::topology::{Row, Topology};
use super::value_block::{Block, Domain, Owner, parameter_blocks};
use crate::io::ron_file::Source;
use crate::seq::{Alphabet, Codes, Side, Surroundings};
use crate::{Error, Result};

impl Compiled {
    /// With `joint`, the weights include the root's, if the model has one.
    pub(super) fn new(
        file: ModelFile,
        alphabet: Alphabet,
        source: Arc<Source>,
        joint: bool,
        keeps_classes: bool,
    ) -> Result<Self> {
        alphabet.validate().map_err(|error| source.at(&["alphabet"], error))?;
        let are_positive = file.knots.iter().all(|knot| knot.is_normal() && *knot > 0.0);
        if file.knots.len() == 1 || !file.knots.is_sorted_by(|a, b| a < b) || !are_positive {
            return Err(
                source.error(&["knots"], "`knots` must be two or more positive times, in rising order")
            );
        }
        let mut scope = Scope::new(&source, &file.parameters, &file.definitions)?;
        let class_weights = file.substitutions().find_map(Substitution::class_weights);
        let mut blocks = parameter_blocks(&file.parameters, &alphabet, class_weights);
        let (mut topology, size) = (Topology::new(&file, &source)?, alphabet.size());
        let mut emitters = emitter::emitters(&file, &alphabet, &mut scope)?;
        let (mut codes, mut classes) = (Codes::new(&alphabet), Classes::default());
        if file.kind == Kind::Branch {
            classes = Classes::new(&file, &alphabet, &codes, &source)?;
            codes =
                with_contexts(codes, &classes, &emitters).map_err(|error| source.at(&["classes"], error))?;
            let of_residues = codes.readings(Side::Ancestor).iter().map(|&reading| classes.of(reading));
            topology.connect(&file, &Vec::from_iter(of_residues), &source)?;
        }
        let (mut slots, mut site_classes) = (topology.slots, SiteClasses::new(&emitters, &file, &source)?);
        emitter::place(&mut emitters, size, if keeps_classes { site_classes.len() } else { 1 }, &mut slots);
        if keeps_classes {
            site_classes.keep(size, &mut slots).map_err(|error| source.at(&["states"], error))?;
        }
        let generator = match file.kind {
            Kind::Generator => {
                Some(Generator::new(&file, &topology, &emitters, (&alphabet, &codes), &source)?)
            }
            Kind::Branch if file.groups.is_empty() => None,
            Kind::Branch => return Err(source.error(&["groups"], "only a Generator has `groups`")),
        };
        let read_row = |(index, row)| row_source(&file, index, row, &mut scope, &mut blocks);
        let row_sources = topology.rows.iter().enumerate().map(read_row).collect::<Result<_>>()?;
        let root = file.root.as_ref().map(|root| compile_root(&file, root, size, &mut scope)).transpose()?;
        let root = root.map(|root| CompiledRoot { slot: joint.then_some(slots), ..root });
        slots += if joint && root.is_some() { 2 + size } else { 0 };
        let Scope { values, expressions, .. } = scope;
        let mut compiled = Self {
            file,
            source,
            alphabet,
            codes,
            values,
            blocks,
            topology,
            generator,
            slots,
            expressions,
            row_sources,
            emitters,
            site_classes,
            emission_slots: Vec::new(),
            root,
            uses_time: false,
        };
        compiled.emission_slots = compiled.lay_out_emissions(&classes);
        compiled.record_dependencies();
        compiled.apply_fixed_and_priors()?;
        Ok(compiled)
    }

    /// Another file, for the same alphabet and likelihood.
    pub fn recompile(&self, file: ModelFile) -> Result<Self> {
        let (joint, keeps_classes) = (self.root_slot().is_some(), self.site_classes.kept.is_some());
        Self::new(file, self.alphabet.clone(), self.source.clone(), joint, keeps_classes)
    }

    /// The same model for the likelihood of one sequence given another. It has the same values.
    pub fn for_pairs(&self) -> Result<Self> {
        Self::new(self.file.clone(), self.alphabet.clone(), self.source.clone(), false, false)
    }

    /// The same model for a tree, on which a residue keeps its class of site from branch to branch. One with contexts
    /// stays as it is.
    pub fn keeping_site_classes(self) -> Result<Self> {
        if !self.has_site_classes() || self.codes.has_contexts() || self.generator.is_some() {
            return Ok(self);
        }
        let joint = self.root_slot().is_some();
        Self::new(self.file, self.alphabet, self.source, joint, true)
    }

    /// Works out how the weights depend on each block, and on time.
    fn record_dependencies(&mut self) {
        let mut nodes: Vec<_> = self.formulas().flat_map(|(_, nodes)| nodes).copied().collect();
        let (mut computed_from, mut copies) = (Vec::new(), Vec::new());
        for input in self.processes().flat_map(Process::inputs) {
            match input {
                Input::Constant(_) => {}
                Input::Value(index) => computed_from.push(index),
                Input::Node(node) => nodes.push(node),
            }
        }
        let mut emissions =
            Vec::from_iter(self.emitters.iter().map(|emitter| (&emitter.emission, emitter.slots.start)));
        if let Some(CompiledRoot { extend, frequencies, slot: Some(slot) }) = &self.root {
            nodes.extend(extend);
            emissions.push((frequencies, slot + 2));
        }
        for (emission, slot) in emissions {
            match emission {
                Emission::Values(range) => copies.push((range, slot)),
                Emission::AfterResidue(range) => copies.push((range, slot + self.alphabet.size())),
                Emission::Mixture(mixture) => {
                    computed_from.extend(mixture.weights.iter().map(|range| range.start))
                }
                Emission::Equilibrium(_) | Emission::Identity => {}
            }
        }
        self.uses_time = self.processes().any(|process| !process.emits_rates)
            || self.has_curves()
            || nodes.iter().any(|&node| self.expressions.uses_time(node));
        computed_from.extend(self.expressions.values_behind(&nodes));
        for block in &mut self.blocks {
            block.computed_from |= computed_from.contains(&block.range.start);
        }
        for (range, slot) in copies {
            let first = self.blocks.partition_point(|block| block.range.start < range.start);
            for block in self.blocks[first..].iter_mut().take_while(|block| block.range.start < range.end) {
                block.copies.push(slot + block.range.start - range.start);
            }
        }
    }

    fn apply_fixed_and_priors(&mut self) -> Result<()> {
        let mut by_name: FxHashMap<_, _> = self.file.fixable().map(|name| (name, Vec::new())).collect();
        for (index, block) in self.blocks.iter().enumerate() {
            by_name.get_mut(self.owner_name(block)).into_iter().for_each(|blocks| blocks.push(index));
        }
        let blocks_named = |name: &str| {
            let unknown = || Error::model(format!("`{name}` is neither a parameter nor a row"));
            by_name.get(name).ok_or_else(|| unknown().suggesting(name, self.file.fixable()))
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
                let cause = format!("`{name}` is a row of expressions: give priors to its parameters");
                return Err(at(Error::model(cause)));
            }
            blocks.iter().try_for_each(|&block| self.blocks[block].set_prior(prior)).map_err(at)?;
        }
        Ok(())
    }
}

/// The codes, with those for the contexts that the classes and the emitters look at.
fn with_contexts(codes: Codes, classes: &Classes, emitters: &[Emitter]) -> Result<Codes> {
    let remembers = emitters.iter().any(|emitter| matches!(emitter.emission, Emission::AfterResidue(_)));
    match (emitters.iter().find_map(|emitter| emitter.emission.frame()), &classes.patterns[..]) {
        (None, []) => codes.with_contexts(Surroundings::Nothing, remembers.into()),
        (None, patterns) => codes.with_contexts(Surroundings::Patterns(patterns.to_vec()), remembers.into()),
        (Some(code), []) => codes.with_contexts(Surroundings::Codon(code), 2),
        (Some(_), _) => Err(Error::model("a model that reads codons base by base cannot have patterns too")),
    }
}

fn compile_root(file: &ModelFile, root: &Root, size: usize, scope: &mut Scope) -> Result<CompiledRoot> {
    let has_gaps = file.states.values().any(|state| matches!(state, State::Insert(_) | State::Delete));
    let extend = match &root.extend {
        Some(extend) => Some(scope.timeless(extend, &["root", "extend"], "the root")?),
        None if has_gaps => {
            return Err(scope.source.error(&["root"], "the root of a model with gaps needs `extend`"));
        }
        None => None,
    };
    let frequencies = emitter::distribution(file, &root.frequencies, size, scope, &["root", "frequencies"])?;
    Ok(CompiledRoot { extend, frequencies, slot: None })
}

/// Compiles the row with this index. Free numbers are added to the values, and to `blocks`.
fn row_source(
    file: &ModelFile,
    index: usize,
    row: &Row,
    scope: &mut Scope,
    blocks: &mut Vec<Block>,
) -> Result<RowSource> {
    let (name, source, start) = (&row.name, scope.source, scope.values.len());
    let at = |error| source.at(&["transitions", name], error);
    let entries = || file.transitions[index].iter().filter(|(target, _)| file.kind.weighs(target));
    let mut new_block = |mut values: Vec<f64>, knot: Option<usize>| -> Result<Block> {
        let what = format!("the row `{name}`{}", if row.ends { " without END" } else { "" });
        normalise(&mut values, &what).map_err(at)?;
        let suffix = knot.map_or(String::new(), |knot| format!("@{}", knot + 1));
        let labels = entries().map(|(target, _)| format!("{name}->{target}{suffix}")).collect();
        let block = Block::new(Owner::Row { row: index, knot }, Domain::Simplex, scope.values.len(), labels);
        scope.values.extend(values);
        Ok(block)
    };
    if entries().any(|(_, weight)| matches!(weight, Weight::Curve(_))) {
        let curves = entries().map(|(target, weight)| curve(target, weight, file.knots.len()));
        let curves = curves.collect::<Result<Vec<_>>>().map_err(at)?;
        for knot in 0..file.knots.len() {
            let values = curves.iter().map(|curve| curve[knot]).collect();
            blocks.push(Block { computed_from: true, ..new_block(values, Some(knot))? });
        }
        return Ok(RowSource::Curve(start));
    }
    let number = |weight: &Weight| if let Weight::Number(number) = weight { Some(*number) } else { None };
    let numbers: Option<Vec<f64>> = entries().map(|(_, weight)| number(weight)).collect();
    // A subnormalised row of numbers has no sum to keep, so it is not trained.
    let sums_to_one = |numbers: &[f64]| (numbers.iter().sum::<f64>() - 1.0).abs() <= SUM_TOLERANCE;
    if let Some(numbers) = numbers.filter(|numbers| !file.subnormalised || sums_to_one(numbers)) {
        blocks.push(Block { copies: vec![row.slot], ..new_block(numbers, None)? });
        return Ok(RowSource::Free(start..scope.values.len()));
    }
    let nodes = entries().map(|(target, weight)| scope.expression(weight, &["transitions", name, target]));
    Ok(RowSource::Formula(nodes.collect::<Result<_>>()?))
}

/// The probability of the transition to `target` at each knot.
fn curve<'a>(target: &str, weight: &'a Weight, knots: usize) -> Result<&'a [f64]> {
    let cause = match weight {
        _ if knots == 0 => "a row of lists needs the times at which they hold, in `knots`".to_owned(),
        Weight::Curve(curve) if curve.len() == knots => {
            if curve.iter().all(|&value| (value == 0.0) == (curve[0] == 0.0)) {
                return Ok(curve);
            }
            format!("`{target}` must be zero at every knot or at none")
        }
        _ => format!("`{target}` needs a list of {knots} numbers, one for each knot"),
    };
    Err(Error::model(cause))
}
