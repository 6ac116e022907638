//! Which states wrote a sequence: the Viterbi path and posterior probabilities under a Generator of one sequence.
//!
//! Results are handed over as they are found, so a chromosome's posteriors are never held whole. They are given
//! for *groups* of states: those that the model names, and each other emitting state by itself.
//!
//! ```
//! use branchhmm::data::ReadOptions;
//! use branchhmm::decode::Decoder;
//! use branchhmm::{Dataset, Model};
//!
//! let model = Model::load("casino")?;
//! let data = Dataset::from_text(">tosses\nHHHHHHTTTTTTTTTTTT\n", &ReadOptions::for_model(&model))?;
//! let mut bed = String::new();
//! Decoder::new(&model, &data, &Default::default())?.write_bed(&mut |text| Ok(bed.push_str(text)))?;
//! assert_eq!(bed, "tosses\t0\t6\tfair\ntosses\t6\t18\tloaded\n");
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod summary;
mod write;

use std::borrow::Cow;
use std::ops::Range;

pub use self::summary::{Decoded, Interval};
use crate::data::{Sequence, SingleSequence, Weighting};
use crate::io::bed::Runs;
use crate::likelihood::{self, GeneratorEStep};
use crate::machine::{END, EliminatedMachine, Routes};
use crate::model::{Compiled, Generator};
use crate::random::choose_or_best;
use crate::{Dataset, Error, Model, Result, parallel};

/// About how many residues have their paths found side by side.
const BATCH_RESIDUES: usize = 1 << 22;

/// How each residue is given to one group.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rule {
    /// By the most probable path.
    #[default]
    Viterbi,
    /// By the most probable group at that residue. These need not make a possible path.
    Posterior,
}

/// What to decode.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The groups to report. If there are none, all are.
    pub groups: Vec<String>,
    /// How intervals are chosen.
    pub rule: Rule,
    /// The decimal places of a written probability, 3 by default and at most 15.
    pub digits: usize,
    /// The bytes that results held in memory may take. The default is [`MEMORY_LIMIT`](crate::MEMORY_LIMIT).
    pub memory_limit: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { groups: Vec::new(), rule: Rule::default(), digits: 3, memory_limit: crate::MEMORY_LIMIT }
    }
}

/// A model set against single sequences. If the data have labels, only the paths that agree with them count.
#[derive(Debug)]
pub struct Decoder<'a> {
    model: Compiled,
    data: &'a Dataset,
    /// Empty if the data are of another kind, which the E-step then reports.
    singles: Cow<'a, [SingleSequence]>,
    options: Options,
    weights: Vec<f64>,
    /// The groups to report, by their indices in the model's.
    chosen: Vec<usize>,
}

/// A sequence's most probable path.
pub(crate) struct Path<'a> {
    pub record: usize,
    /// Of the path and the sequence together.
    pub log_probability: f64,
    arcs: Vec<u32>,
    machine: &'a EliminatedMachine<'a>,
    generator: &'a Generator,
}

impl Path<'_> {
    /// The states between START and END, silent ones included.
    fn states(&self) -> impl Iterator<Item = usize> {
        let edges = self.arcs.chunks(1 << 12).flat_map(|arcs| self.machine.unroll(arcs, None));
        edges.map(|edge| self.generator.target(edge)).filter(|&state| state != END)
    }

    /// The state that wrote each residue.
    pub fn emitters(&self) -> impl Iterator<Item = usize> {
        let cell_graph = self.machine.cell_graph();
        let slots = self.arcs.iter().map(|&arc| cell_graph.targets[arc as usize] as usize);
        slots.filter_map(|slot| {
            Some(*cell_graph.emitting.get(slot.checked_sub(cell_graph.sources())?)? as usize)
        })
    }
}

/// Is told a record, and the posterior probabilities at its next residue, or `None` at its end.
type Visit<'a> = dyn FnMut(usize, Option<&[f64]>) -> Result<()> + 'a;

impl<'a> Decoder<'a> {
    /// Fails unless the model is a Generator of one sequence, and the data were read for it.
    pub fn new(model: &Model, data: &'a Dataset, options: &Options) -> Result<Self> {
        Self::check(model)?;
        let model = model.compile_any_kind(data.alphabet(), false)?;
        let weights = model.at(&model.values)?.weights(1.0)?;
        let options = Options { digits: options.digits.min(15), ..options.clone() };
        let groups = &model.generator.as_ref().expect("it was checked to be one").groups;
        let index_of = |name: &String| {
            let unknown = || Error::options(format!("`{}` has no group `{name}`", model.file.name));
            groups
                .get_index_of(name)
                .ok_or_else(|| unknown().suggesting(name, groups.keys().map(String::as_str)))
        };
        let named = options.groups.iter().map(index_of).collect::<Result<indexmap::IndexSet<_>>>()?;
        let chosen = if named.is_empty() { (0..groups.len()).collect() } else { Vec::from_iter(named) };
        let singles = data.single_sequences().unwrap_or_default();
        Ok(Self { model, data, singles, options, weights, chosen })
    }

    /// Fails unless the model can be decoded, so that no data need be read in vain.
    pub fn check(model: &Model) -> Result<()> {
        if model.sequences() == Some(1) {
            return Ok(());
        }
        Err(Error::model(format!("`{}` is not a Generator of one sequence", model.name()))
            .with_help("[`Model::built_in`] lists some, and [`profile::from_alignment`] makes one"))
    }

    pub(crate) fn generator(&self) -> &Generator {
        self.model.generator.as_ref().expect("it was checked to be one")
    }

    pub(crate) fn sequence(&self, record: usize) -> &Sequence {
        &self.singles[record].sequence
    }

    fn group_name(&self, group: usize) -> &str {
        self.generator().groups.get_index(group).map_or("", |(name, _)| name)
    }

    fn e_step(&self) -> Result<GeneratorEStep<'_>> {
        let options = likelihood::Options { memory_limit: self.options.memory_limit, ..Default::default() };
        GeneratorEStep::new(&self.model, self.generator(), self.data, &options, Weighting::Pairs)
    }

    /// Visits each record's path, in order.
    pub(crate) fn each_path(&self, visit: &mut dyn FnMut(Path<'_>) -> Result<()>) -> Result<()> {
        let (e_step, generator) = (self.e_step()?, self.generator());
        let machine = &e_step.machine(&self.weights, Routes::Best)?;
        let (kernel, mut first) = (e_step.kernel(machine, &self.weights), 0);
        while first < self.data.len() {
            let mut residues = 0;
            let fits = |&record: &usize| {
                residues += self.sequence(record).codes.len() + 1;
                residues <= BATCH_RESIDUES
            };
            let end = first + (first..self.data.len()).take_while(fits).count().max(1);
            let path = |record| {
                let (log_probability, arcs) =
                    kernel.viterbi(e_step.tape(record)).ok_or_else(|| e_step.impossible(record))?;
                Ok(Path { record, log_probability, arcs, machine, generator })
            };
            parallel::try_map(first..end, path)?.into_iter().try_for_each(&mut *visit)?;
            first = end;
        }
        Ok(())
    }

    /// Visits the posteriors of some sets of states, record by record, and returns the log-likelihoods.
    pub(crate) fn each_posterior(&self, sets: &[&[usize]], visit: &mut Visit<'_>) -> Result<Vec<f64>> {
        let e_step = self.e_step()?;
        let machine = &e_step.machine(&self.weights, Routes::Summed)?;
        let (kernel, emitting) = (e_step.kernel(machine, &self.weights), &machine.cell_graph().emitting);
        let slot = |&state: &usize| emitting.partition_point(|&earlier| (earlier as usize) < state);
        let sets: Vec<Vec<usize>> = sets.iter().map(|states| states.iter().map(slot).collect()).collect();
        let mut sums = vec![0.0; sets.len()];
        let decode = |record| {
            let mut outcome = Ok(());
            let log_likelihood = kernel.posteriors(e_step.tape(record), &mut |row| {
                for (sum, slots) in sums.iter_mut().zip(&sets) {
                    *sum = slots.iter().map(|&slot| row[slot]).sum::<f64>().min(1.0);
                }
                outcome = visit(record, Some(&sums));
                outcome.is_ok()
            });
            let log_likelihood = log_likelihood.ok_or_else(|| e_step.impossible(record))?;
            outcome.and_then(|()| visit(record, None)).map(|()| log_likelihood)
        };
        (0..self.data.len()).map(decode).collect()
    }

    fn each_group_posterior(&self, groups: &[usize], visit: &mut Visit<'_>) -> Result<Vec<f64>> {
        let sets: Vec<&[usize]> = groups.iter().map(|&group| &self.generator().groups[group][..]).collect();
        self.each_posterior(&sets, visit)
    }

    /// Visits the record, the residues and the group of each interval that is to be reported.
    fn each_interval(&self, visit: &mut dyn FnMut(usize, Range<usize>, usize) -> Result<()>) -> Result<()> {
        let (generator, mut runs) = (self.generator(), Runs::new());
        let mut add = |record, group: Option<usize>| {
            let ended = if let Some(group) = group { runs.push(group) } else { runs.finish() };
            let reported = ended.filter(|(_, group)| self.chosen.contains(group));
            reported.map_or(Ok(()), |(range, group)| visit(record, range, group))
        };
        if self.options.rule == Rule::Viterbi {
            return self.each_path(&mut |path| {
                path.emitters().try_for_each(|state| add(path.record, generator.group_of[state]))?;
                add(path.record, None)
            });
        }
        let best = |posteriors: &[f64]| choose_or_best(posteriors.iter().copied(), None);
        let all: Vec<usize> = (0..generator.groups.len()).collect();
        self.each_group_posterior(&all, &mut |record, posteriors| add(record, posteriors.map(best))).map(drop)
    }
}
