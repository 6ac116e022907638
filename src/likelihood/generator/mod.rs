//! A Generator set against its records: single sequences, pairs, or sets of more.
//!
//! Single sequences run on the kernel for one tape, and everything else on a lattice.

mod e_step;
mod symbols;

use std::borrow::Cow;

use self::symbols::{LabelledEmissions, Symbols};
use super::{AlignmentMode, Options};
use crate::data::{Dataset, SingleSequence, Weighting};
use crate::dp::{
    CellFilter, CellPosteriors, CornerCutting, Engine, Envelope, Lattice, Order, Residues, SingleKernel,
    Symbol, extent_for_one_tape,
};
use crate::machine::{EliminatedMachine, EliminationPlan, Extent, Routes};
use crate::model::{Compiled, Generator};
use crate::seq::columns_of_places;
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
        if options.adaptive_band {
            return Err(
                Error::options("an adaptive band needs a Branch model").with_help("give [`band`] a width")
            );
        }
        let (name, wanted) = (&model.file.name, generator.sequences);
        if data.is_on_tree() {
            return Err(Error::options(format!("`{name}` is a Generator, so it does not evolve on a tree")));
        }
        let singles = data.single_sequences().filter(|_| wanted == 1).unwrap_or_default();
        for record in singles.len()..data.len() {
            let (writes, has) = (counted(wanted, "sequence"), data.as_family(record)?.sequences.len());
            if has != wanted {
                return Err(Error::data(format!(
                    "`{name}` writes {writes}, but a record of the data has {has}"
                )));
            }
        }
        let extent = if wanted == 1 { extent_for_one_tape(&generator.graph) } else { Extent::Cycles };
        let mut e_step = Self {
            model,
            generator,
            data,
            options: options.clone(),
            weights: data.weights(weighting),
            plan: generator.reduction(extent, options.memory_limit)?,
            symbols: Symbols::new(model, generator, &singles, data.labels.as_ref())?,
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
    pub fn tape(&self, record: usize) -> Residues<'_> {
        match self.symbols.tapes.get(record) {
            Some(labelled) => Residues::Symbols(labelled),
            None => Residues::Bytes(&self.singles[record].sequence.codes),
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
            return Ok(Lattice::cut(&[tape.read(0..tape.len())], &CellFilter::WHOLE, bytes).flatten());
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
            (AlignmentMode::Exact, None) => {
                return Ok(Lattice::along(&tapes, columns()?, Order::AsGiven, bytes));
            }
            (AlignmentMode::Homology, None) => {
                return Ok(Lattice::along(&tapes, columns()?, Order::Free, bytes));
            }
            (AlignmentMode::Ignore, Some(band)) if self.data.holds_pairs() => {
                let envelope = match self.data.is_aligned().then(columns).transpose()? {
                    Some(rows) => Envelope::exact(&columns_of_places(&rows[0], &rows[1])).widened(band),
                    None => Envelope::around_diagonal(tapes[0].len(), tapes[1].len(), band),
                };
                let visits = vec![Vec::new(), vec![CellPosteriors::of_envelope(&envelope)]];
                CellFilter { strategy: CornerCutting::Band, visits, ..CellFilter::WHOLE }
            }
            _ => {
                let error =
                    Error::options("a Generator takes a band only for pairs whose alignment is ignored");
                return Err(error.with_help("use [`alignment = ignore`], or leave out [`band`]"));
            }
        };
        Lattice::cut(&tapes, &filter, bytes).map(|cut| cut.ok_or_else(|| self.impossible(record))).transpose()
    }
}
