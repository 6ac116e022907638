//! A Generator set against its records: single sequences, pairs, or sets of more.
//!
//! Single sequences run on the kernel for one tape, and everything else on a lattice.

mod symbols;

use std::borrow::Cow;

use self::symbols::{LabelledEmissions, SymbolTable};
use super::batches::{
    BatchCounts, estimate_times, expect_in_batches, group_by_time, probe, score_in_batches,
};
use super::interface::band_around;
use super::{
    AlignmentMode, EStep, Expectation, FamilyScore, Group, Options, PairScore, Scores, add_scaled,
    sourced_times,
};
use crate::data::{Dataset, SingleSequence, Weighting};
use crate::dp::{
    CellFilter, CornerCutting, Engine, Lattice, LatticeTask, Order, SingleKernel, Symbol, Symbols,
    extent_for_one_tape,
};
use crate::machine::{EliminatedMachine, EliminationPlan, Extent, Routes};
use crate::model::{Compiled, Evaluator, Generator};
use crate::text::{counted, size};
use crate::{Error, Result};

pub(crate) struct GeneratorEStep<'a> {
    model: &'a Compiled,
    generator: &'a Generator,
    data: &'a Dataset,
    /// The records, if they are single sequences.
    singles: Cow<'a, [SingleSequence]>,
    options: Options,
    /// How much each record counts.
    weights: Vec<f64>,
    plan: EliminationPlan,
    symbols: SymbolTable,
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
        if options.adaptive_band {
            let error = Error::options("an adaptive band needs a Branch model");
            return Err(error.with_help("give [`band`] a width"));
        }
        let (name, wanted) = (&model.file.name, generator.sequences);
        if data.is_on_tree() {
            return Err(Error::options(format!("`{name}` is a Generator, so it does not evolve on a tree")));
        }
        let singles = data.single_sequences().filter(|_| wanted == 1).unwrap_or_default();
        for record in singles.len()..data.len() {
            let (writes, has) = (counted(wanted, "sequence"), data.as_family(record)?.sequences.len());
            if has != wanted {
                let cause = format!("`{name}` writes {writes}, but a record of the data has {has}");
                return Err(Error::data(cause));
            }
        }
        let extent = if wanted == 1 { extent_for_one_tape(&generator.graph) } else { Extent::Cycles };
        let mut e_step = Self {
            model,
            generator,
            data,
            options: options.clone(),
            weights: data.weights(weighting),
            plan: generator.plan_elimination(extent, options.memory_limit)?,
            symbols: SymbolTable::new(model, generator, &singles, data.labels.as_ref())?,
            singles,
            lattices: Vec::new(),
        };
        if wanted > 1 || options.engine == Engine::Plain {
            e_step.lattices = e_step.make_lattices()?;
        }
        Ok(e_step)
    }

    pub fn machine(&self, weights: &[f64], routes: Routes) -> Result<EliminatedMachine<'_>> {
        let machine = self.generator.machine(&self.plan, weights, routes);
        machine.map_err(|error| self.model.source.at(&["transitions"], error))
    }

    fn emissions<'b>(&'b self, weights: &'b [f64]) -> LabelledEmissions<'b> {
        LabelledEmissions { symbols: &self.symbols, writer: self.generator.writer(self.model, weights) }
    }

    pub fn kernel<'b>(&self, machine: &'b EliminatedMachine<'b>, weights: &[f64]) -> SingleKernel<'b> {
        SingleKernel::new(machine, &self.emissions(weights), self.symbols.len())
    }

    /// A single sequence's symbols.
    pub fn tape(&self, record: usize) -> Symbols<'_> {
        match self.symbols.tapes.get(record) {
            Some(labelled) => Symbols::Symbols(labelled),
            None => Symbols::Bytes(&self.singles[record].sequence.codes),
        }
    }

    pub fn impossible(&self, record: usize) -> Error {
        let help = match (&self.data.labels, self.options.band) {
            (Some(_), _) => "its labels may call for a transition or an emission that the model lacks",
            (_, Some(_)) => "try a wider [`band`]",
            _ => "look for a zero among the model's probabilities, or a transition that it lacks",
        };
        let error = |names| Error::impossible(format!("the model cannot produce {names}"));
        self.data.error_at(record, &error).with_help(help)
    }

    fn make_lattices(&self) -> Result<Vec<Lattice>> {
        let limit = self.options.memory_limit;
        let too_large = |names| {
            Error::limit(format!("the table for {names} would take more than the limit of {}", size(limit)))
                .with_help("align the sequences, give pairs a [`band`], or raise [`memory_limit`]")
        };
        let fits = |lattice: &Lattice| lattice.table_bytes(&self.plan.cell_graph, true) <= limit;
        let mut spare_bytes = limit;
        let make = |record| {
            let lattice = self.lattice(record, spare_bytes)?.filter(fits);
            let lattice = lattice.ok_or_else(|| self.data.error_at(record, &too_large))?;
            spare_bytes = spare_bytes.saturating_sub(lattice.bytes());
            Ok(lattice)
        };
        (0..self.data.len()).map(make).collect()
    }

    /// The cells that a record's paths may visit, or `None` if their list would take more than `bytes`.
    fn lattice(&self, record: usize, bytes: usize) -> Result<Option<Lattice>> {
        if self.generator.sequences == 1 {
            let tape = self.tape(record);
            return Ok(Lattice::from_filter(&[tape.read(0..tape.len())], &CellFilter::WHOLE, bytes).flatten());
        }
        let family = self.data.as_family(record)?;
        let tapes: Vec<Vec<Symbol>> = (0..family.sequences.len()).map(|row| family.tape(row)).collect();
        let unaligned = |names| {
            Error::data(format!("{names} are not aligned: their rows are not equally long"))
                .with_help("mend them, or use [`alignment = ignore`]")
        };
        let columns = || family.columns.as_ref().ok_or_else(|| self.data.error_at(record, &unaligned));
        let filter = match (self.options.alignment_for(self.data), self.options.band) {
            (AlignmentMode::Ignore, None) => CellFilter::WHOLE,
            (mode, None) => {
                let order = if mode == AlignmentMode::Exact { Order::AsGiven } else { Order::Free };
                return Ok(Lattice::along_alignment(&tapes, columns()?, order, bytes));
            }
            (AlignmentMode::Ignore, Some(band)) if self.data.holds_pairs() => {
                let columns = self.data.is_aligned().then(columns).transpose()?;
                let visits = vec![Vec::new(), vec![band_around(&tapes, columns, [0, 1], band)]];
                CellFilter { strategy: CornerCutting::Band, visits, ..CellFilter::WHOLE }
            }
            _ => {
                let error =
                    Error::options("a Generator takes a band only for pairs whose alignment is ignored");
                return Err(error.with_help("use [`alignment = ignore`], or leave out [`band`]"));
            }
        };
        Lattice::from_filter(&tapes, &filter, bytes)
            .map(|cut| cut.ok_or_else(|| self.impossible(record)))
            .transpose()
    }

    fn count(&self, evaluator: &Evaluator<'_>, time: f64, records: &[usize]) -> Result<BatchCounts> {
        let weights = evaluator.weights(time)?;
        let (machine, emissions) = (&self.machine(&weights, Routes::Summed)?, &self.emissions(&weights));
        let (mut log_likelihood, mut arcs) = (0.0, vec![0.0; machine.weights.len()]);
        let (mut counts, engine) = (vec![0.0; self.model.slots], self.options.engine);
        if self.lattices.is_empty() {
            let (kernel, states) = (self.kernel(machine, &weights), &machine.cell_graph().emitting);
            let mut emitted = vec![0.0; self.symbols.len() * states.len()];
            for &record in records {
                let sums = kernel.counts(self.tape(record)).ok_or_else(|| self.impossible(record))?;
                log_likelihood += sums.log_likelihood;
                add_scaled(&mut arcs, &sums.arcs, 1.0);
                add_scaled(&mut emitted, &sums.emitted, 1.0);
            }
            for (symbol, by_state) in (0 as Symbol..).zip(emitted.chunks(states.len())) {
                for (&state, &count) in states.iter().zip(by_state).filter(|(_, count)| **count > 0.0) {
                    emissions.add_counts(state, &[symbol], count, &mut counts);
                }
            }
        } else {
            for &record in records {
                let task = LatticeTask { machine, emissions, lattice: &self.lattices[record], engine };
                let sums = task.counts().ok_or_else(|| self.impossible(record))?;
                log_likelihood += sums.log_likelihood;
                add_scaled(&mut arcs, &sums.arcs, 1.0);
                for column in &sums.columns {
                    for &(state, count) in &column.counts {
                        emissions.add_counts(state, &column.symbols, count, &mut counts);
                    }
                }
            }
        }
        add_scaled(&mut counts[..self.model.topology.slots], &machine.restore_counts(&arcs), 1.0);
        Ok(BatchCounts { log_likelihood, counts, weights })
    }

    fn log_likelihoods(&self, weights: &[f64], records: &[usize]) -> Result<Vec<f64>> {
        let (machine, emissions) = (&self.machine(weights, Routes::Summed)?, &self.emissions(weights));
        let kernel = self.lattices.is_empty().then(|| self.kernel(machine, weights));
        let task = |lattice| LatticeTask { machine, emissions, lattice, engine: self.options.engine };
        let score = |record: usize| match &kernel {
            Some(kernel) => kernel.counts(self.tape(record)).map(|sums| sums.log_likelihood),
            None => task(&self.lattices[record]).log_likelihood(),
        };
        records.iter().map(|&record| score(record).ok_or_else(|| self.impossible(record))).collect()
    }
}

impl EStep for GeneratorEStep<'_> {
    fn layout(&self) -> Vec<Group> {
        let times = (0..self.data.len()).map(|record| self.data.time(record, self.model.depends_on_time()));
        group_by_time(self.model, times, &self.weights)
    }

    fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        let (mut groups, count) = (self.layout(), |time, batch: &[usize]| self.count(evaluator, time, batch));
        estimate_times(&mut groups, evaluator, tolerance, &|time, record| {
            probe(evaluator, &count, time, &[record])
        })?;
        Ok(groups)
    }

    fn expect(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<Expectation> {
        let count = |time, batch: &[usize]| self.count(evaluator, time, batch);
        expect_in_batches(self.model, groups, times, self.options.memory_limit, &count)
    }

    fn score(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Scores> {
        let scores = score_in_batches(groups, |group, batch| {
            let log_likelihoods = self.log_likelihoods(&evaluator.weights(group.time)?, batch)?;
            Ok(log_likelihoods.into_iter().map(|value| (value, group.time, group.source)).collect())
        })?;
        let (mut pairs, mut families) = (Vec::new(), Vec::new());
        for (record, (log_likelihood, time, time_source)) in scores.into_iter().enumerate() {
            let names = self.data.names(record)?;
            match names.first_chunk().filter(|_| self.data.holds_pairs()).cloned() {
                Some(names) => {
                    pairs.push(PairScore { names, log_likelihood, time, time_source, distance: None })
                }
                None => families.push(FamilyScore {
                    names,
                    log_likelihood,
                    monte_carlo_error: None,
                    on_tree: None,
                }),
            }
        }
        let branches = if pairs.is_empty() { sourced_times(groups) } else { Vec::new() };
        Ok(Scores::new(pairs, families, branches))
    }
}
