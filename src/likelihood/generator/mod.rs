//! A Generator set against its records: single sequences, pairs, or sets of more.
//!
//! Single sequences run on the kernel for one tape, and everything else on a lattice.

mod lattices;
mod symbols;

use rayon::prelude::*;

use self::symbols::{Reader, Symbols};
use super::batches::{batches, expect_in_batches};
use super::e_step::add_scaled;
use super::groups::{Counted, sorted_by_time, with_estimated_times};
use super::{EStep, Engine, Expectation, FamilyScore, Group, Options, PairScore, Scores, in_order};
use crate::data::{Dataset, Times, Weighting};
use crate::dp::{Lattice, LatticeTask, Residues, SingleKernel, Symbol, extent_for_one_tape};
use crate::machine::{EliminatedMachine, EliminationPlan, Extent, Routes};
use crate::model::{Compiled, Evaluator, Generator};
use crate::text::counted;
use crate::{Error, Result};

pub(crate) struct GeneratorEStep<'a> {
    model: &'a Compiled,
    generator: &'a Generator,
    data: &'a Dataset,
    options: Options,
    weights: Vec<f64>,
    plan: EliminationPlan,
    symbols: Symbols,
    /// For each record, unless the kernel for one tape is used.
    lattices: Vec<Lattice>,
}

impl<'a> GeneratorEStep<'a> {
    pub fn new(
        model: &'a Compiled,
        generator: &'a Generator,
        data: &'a Dataset,
        options: &Options,
        weighting: Weighting,
    ) -> Result<Self> {
        let (name, wanted) = (&model.file.name, generator.sequences);
        if data.families().unwrap_or_default().iter().any(|family| family.placement.is_some()) {
            return Err(Error::options(format!("`{name}` is a Generator, so it does not evolve on a tree")));
        }
        let mut sizes = data
            .pairs()
            .unwrap_or_default()
            .iter()
            .map(|_| 2)
            .chain(data.families().unwrap_or_default().iter().map(|own| own.sequences.len()));
        if let Some(size) = sizes.find(|&size| size != wanted) {
            let cause = format!(
                "`{name}` writes {}, but a record of the data has {size}",
                counted(wanted, "sequence")
            );
            return Err(Error::options(cause));
        }
        let extent = if wanted == 1 { extent_for_one_tape(&generator.graph) } else { Extent::Cycles };
        let mut work = Self {
            model,
            generator,
            data,
            options: options.clone(),
            weights: data.weights(weighting),
            plan: generator.reduction(extent, options.memory_limit)?,
            symbols: Symbols::new(model, generator, data)?,
            lattices: Vec::new(),
        };
        if wanted > 1 || options.engine == Engine::Plain {
            work.lattices = work.make_lattices()?;
        }
        Ok(work)
    }

    pub fn machine(&self, weights: &[f64], routes: Routes) -> Result<EliminatedMachine<'_>> {
        let machine = self.generator.machine(&self.plan, weights, routes);
        machine.map_err(|error| self.model.source.at(&["transitions"], error))
    }

    fn reader<'b>(&'b self, weights: &'b [f64]) -> Reader<'b> {
        Reader { symbols: &self.symbols, writer: self.generator.writer(self.model, weights) }
    }

    pub fn line<'b>(&self, machine: &'b EliminatedMachine<'b>, weights: &[f64]) -> SingleKernel<'b> {
        SingleKernel::new(machine, &self.reader(weights), self.symbols.len())
    }

    /// A single sequence's symbols.
    pub fn tape(&self, record: usize) -> Residues<'_> {
        let unlabelled =
            || Residues::Bytes(&self.data.families().unwrap_or_default()[record].sequences[0].codes);
        self.symbols.tapes.get(record).map_or_else(unlabelled, |own| Residues::Symbols(own))
    }

    /// An error that points at a record, from its quoted names.
    fn error(&self, record: usize, cause: impl FnOnce(String) -> String) -> Error {
        match self.data.pairs().unwrap_or_default().get(record) {
            Some(pair) => pair.error(cause),
            None => self.data.families().unwrap_or_default()[record]
                .at(Error::options(cause(self.data.families().unwrap_or_default()[record].quoted()))),
        }
    }

    pub fn impossible(&self, record: usize) -> Error {
        let help = match (&self.data.labels, self.options.band) {
            (Some(_), _) => "its labels may call for a transition or an emission that the model lacks",
            (_, Some(_)) => "try a wider [`band`]",
            _ => "look for a zero among the model's probabilities, or a transition that it lacks",
        };
        self.error(record, |names| format!("the model cannot produce {names}")).with_help(help)
    }

    /// A record's branch length, if it is known. A set's is in its last header.
    fn time(&self, record: usize) -> Option<f64> {
        match (self.data.pairs().unwrap_or_default().get(record), self.data.times) {
            (Some(pair), _) => pair.time,
            _ if !self.model.depends_on_time() => None,
            (_, Times::Fixed(time)) => Some(time),
            (_, Times::Estimated) => None,
            (_, Times::Recorded) => self.data.families().unwrap_or_default()[record].sequences.last()?.time,
        }
    }

    fn job<'b>(
        &'b self,
        record: usize,
        machine: &'b EliminatedMachine<'b>,
        emissions: &'b Reader<'b>,
    ) -> LatticeTask<'b> {
        LatticeTask { machine, emissions, lattice: &self.lattices[record], engine: self.options.engine }
    }

    fn counts(&self, evaluator: &Evaluator<'_>, time: f64, records: &[usize]) -> Result<Counted> {
        let weights = evaluator.weights(time)?;
        let (machine, reader) = (&self.machine(&weights, Routes::Summed)?, &self.reader(&weights));
        let (mut log_likelihood, mut arcs) = (0.0, vec![0.0; machine.weights.len()]);
        let mut counts = vec![0.0; self.model.slots];
        if self.lattices.is_empty() {
            let (line, states) = (self.line(machine, &weights), &machine.cell_graph().emitting);
            let mut emitted = vec![0.0; self.symbols.len() * states.len()];
            for &record in records {
                let own = line.counts(self.tape(record)).ok_or_else(|| self.impossible(record))?;
                log_likelihood += own.log_likelihood;
                add_scaled(&mut arcs, &own.arcs, 1.0);
                add_scaled(&mut emitted, &own.emitted, 1.0);
            }
            for (symbol, own) in (0 as Symbol..).zip(emitted.chunks(states.len())) {
                for (&state, &count) in states.iter().zip(own).filter(|(_, count)| **count > 0.0) {
                    reader.add_counts(state, &[symbol], count, &mut counts);
                }
            }
        } else {
            for &record in records {
                let own =
                    self.job(record, machine, reader).counts().ok_or_else(|| self.impossible(record))?;
                log_likelihood += own.log_likelihood;
                add_scaled(&mut arcs, &own.arcs, 1.0);
                for column in &own.columns {
                    for &(state, count) in &column.counts {
                        reader.add_counts(state, &column.symbols, count, &mut counts);
                    }
                }
            }
        }
        add_scaled(&mut counts[..self.model.topology.slots], &machine.restore_counts(&arcs), 1.0);
        Ok(Counted { log_likelihood, counts, weights })
    }

    fn log_likelihoods(&self, weights: &[f64], records: &[usize]) -> Result<Vec<f64>> {
        let (machine, reader) = (&self.machine(weights, Routes::Summed)?, &self.reader(weights));
        let line = self.lattices.is_empty().then(|| self.line(machine, weights));
        let score = |&record: &usize| {
            let own = match &line {
                Some(line) => line.counts(self.tape(record)).map(|own| own.log_likelihood),
                None => self.job(record, machine, reader).log_likelihood(),
            };
            own.ok_or_else(|| self.impossible(record))
        };
        records.iter().map(score).collect()
    }
}

impl EStep for GeneratorEStep<'_> {
    fn model(&self) -> &Compiled {
        self.model
    }

    fn layout(&self) -> Vec<Group> {
        sorted_by_time(self.model, (0..self.data.len()).map(|record| self.time(record)), &self.weights)
    }

    fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        with_estimated_times(self.layout(), evaluator, tolerance, &|time, own| {
            self.counts(evaluator, time, own)
        })
    }

    fn expect(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<Expectation> {
        let count = |time, records: &[usize]| self.counts(evaluator, time, records);
        expect_in_batches(self.model, groups, times, self.options.memory_limit, &count)
    }

    fn score(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Scores> {
        let scored = batches(groups).into_par_iter().map(|(group, records)| {
            let own = self.log_likelihoods(&evaluator.weights(groups[group].time)?, records)?;
            Ok(records
                .iter()
                .zip(own)
                .map(|(&record, own)| (record, own, &groups[group]))
                .collect::<Vec<_>>())
        });
        let mut scored = in_order(scored)?.concat();
        scored.sort_by_key(|own| own.0);
        if self.data.holds_pairs() {
            let score = |(record, log_likelihood, group): (usize, f64, &Group)| {
                let names = self.data.pairs().unwrap_or_default()[record].rows()?.names();
                Ok(PairScore { names, log_likelihood, time: group.time, time_source: group.source })
            };
            return Ok(Scores::of_pairs(scored.into_iter().map(score).collect::<Result<_>>()?));
        }
        let score = |&(record, log_likelihood, _): &(usize, f64, _)| FamilyScore {
            names: self.data.families().unwrap_or_default()[record].names(),
            log_likelihood,
            on_tree: None,
        };
        let branches = groups.iter().map(|group| (group.time, group.source)).collect();
        Ok(Scores { branches, ..Scores::of_families(scored.iter().map(score).collect()) })
    }
}
