//! Which states wrote a sequence: the Viterbi path and posterior probabilities under a Generator of one sequence.
//!
//! Results are handed over as they are found, so a chromosome's posteriors are never held whole. They are given
//! for *groups* of states: those that the model names, and each other emitting state by itself. Nothing is called in
//! a run of ten or more unknown residues.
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

mod gaps;
mod summary;
mod write;

use std::borrow::Cow;
use std::ops::Range;

use self::gaps::Gaps;
pub use self::summary::{Decoded, Interval};
use crate::data::{Sequence, SingleSequence, Weighting};
use crate::dp::Symbols;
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
    /// For each record.
    gaps: Vec<Gaps>,
}

/// A sequence's most probable path.
pub(crate) struct Path<'a> {
    pub record: usize,
    /// Of the path and the sequence together.
    pub log_probability: f64,
    /// Where each piece starts in the sequence, and its arcs.
    pieces: Vec<(usize, Vec<u32>)>,
    length: usize,
    gaps: &'a Gaps,
    machine: &'a EliminatedMachine<'a>,
    generator: &'a Generator,
}

impl Path<'_> {
    /// Visits the states between START and END, silent ones included, with `None` for each residue in a gap.
    fn each_state(&self, visit: &mut dyn FnMut(Option<usize>) -> Result<()>) -> Result<()> {
        let mut position = 0;
        for (start, arcs) in &self.pieces {
            (position..*start).try_for_each(|_| visit(None))?;
            position = *start;
            let edges = arcs.chunks(1 << 12).flat_map(|arcs| self.machine.unroll(arcs, None));
            for state in edges.map(|edge| self.generator.target(edge)).filter(|&state| state != END) {
                let is_known = !self.gaps.contain(position);
                if self.generator.emits(state) {
                    visit(is_known.then_some(state))?;
                    position += 1;
                } else if is_known {
                    visit(Some(state))?;
                }
            }
        }
        (position..self.length).try_for_each(|_| visit(None))
    }

    /// The state that wrote each residue of the pieces.
    pub fn emitters(&self) -> impl Iterator<Item = usize> {
        let cell_graph = self.machine.cell_graph();
        let arcs = self.pieces.iter().flat_map(|(_, arcs)| arcs);
        arcs.map(|&arc| cell_graph.targets[arc as usize] as usize).filter_map(|slot| {
            Some(*cell_graph.emitting.get(slot.checked_sub(cell_graph.sources())?)? as usize)
        })
    }

    /// The group of each residue, or `None` in a gap.
    fn groups(&self) -> impl Iterator<Item = Option<usize>> {
        let is_whole = matches!(self.pieces[..], [(0, _)]);
        let mut emitters = self.emitters();
        (0..self.length).map(move |position| {
            let is_known = !self.gaps.contain(position);
            let state = if is_known || is_whole { emitters.next() } else { None };
            self.generator.group_of[state.filter(|_| is_known)?]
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
        let gaps = singles.iter().map(|single| Gaps::find(&single.sequence.codes, &model.codes)).collect();
        Ok(Self { model, data, singles, options, weights, chosen, gaps })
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
        self.each_path_in_pieces(false, visit)
    }

    /// The same for calls. The best path through a gap favours whichever state has the likeliest letter, and would draw
    /// the residues beside the gap into that state. So if the model has no END, each piece gets a path of its own.
    fn each_called_path(&self, visit: &mut dyn FnMut(Path<'_>) -> Result<()>) -> Result<()> {
        let has_end = self.model.topology.rows.iter().any(|row| row.targets.contains(&END));
        self.each_path_in_pieces(!has_end, visit)
    }

    fn each_path_in_pieces(
        &self,
        may_cut: bool,
        visit: &mut dyn FnMut(Path<'_>) -> Result<()>,
    ) -> Result<()> {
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
                let (tape, gaps) = (e_step.tape(record), &self.gaps[record]);
                let piece = |range: Range<usize>| {
                    let (log_probability, arcs) = kernel.viterbi(match tape {
                        Symbols::Bytes(bytes) => Symbols::Bytes(&bytes[range.clone()]),
                        Symbols::Symbols(symbols) => Symbols::Symbols(&symbols[range.clone()]),
                    })?;
                    Some((log_probability, (range.start, arcs)))
                };
                // Some models cannot start where a piece does.
                let cut = may_cut.then(|| gaps.pieces(tape.len()).into_iter().map(piece).collect()).flatten();
                let whole = || piece(0..tape.len()).map(|whole| vec![whole]);
                let found: Vec<_> = cut.or_else(whole).ok_or_else(|| e_step.impossible(record))?;
                let log_probability = found.iter().fold(0.0, |sum, piece| sum + piece.0);
                let pieces = found.into_iter().map(|piece| piece.1).collect();
                Ok(Path { record, log_probability, pieces, length: tape.len(), gaps, machine, generator })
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

    /// The same for groups. In a gap there are no posteriors, so the list is empty.
    fn each_group_posterior(&self, groups: &[usize], visit: &mut Visit<'_>) -> Result<Vec<f64>> {
        let sets: Vec<&[usize]> = groups.iter().map(|&group| &self.generator().groups[group][..]).collect();
        let mut position = 0;
        self.each_posterior(&sets, &mut |record, posteriors| {
            let is_unknown = self.gaps[record].contain(position);
            position = if posteriors.is_some() { position + 1 } else { 0 };
            visit(record, posteriors.map(|posteriors| if is_unknown { &[] } else { posteriors }))
        })
    }

    /// Visits the record, the residues and the group of each interval that is to be reported.
    fn each_interval(&self, visit: &mut dyn FnMut(usize, Range<usize>, usize) -> Result<()>) -> Result<()> {
        let mut runs = Runs::new();
        let mut report = |record, ended: Option<(Range<usize>, Option<usize>)>| match ended {
            Some((range, Some(group))) if self.chosen.contains(&group) => visit(record, range, group),
            _ => Ok(()),
        };
        if self.options.rule == Rule::Viterbi {
            return self.each_called_path(&mut |path| {
                path.groups().try_for_each(|group| report(path.record, runs.push(group)))?;
                report(path.record, runs.finish())
            });
        }
        let all: Vec<usize> = (0..self.generator().groups.len()).collect();
        let mut add = |record, posteriors: Option<&[f64]>| {
            let ended = match posteriors {
                None => runs.finish(),
                Some([]) => runs.push(None),
                Some(posteriors) => runs.push(Some(choose_or_best(posteriors.iter().copied(), None))),
            };
            report(record, ended)
        };
        self.each_group_posterior(&all, &mut add).map(drop)
    }

    /// A state's name in a path. A residue in a gap has none.
    fn state_name(&self, state: Option<usize>) -> &str {
        state.map_or("?", |state| &self.model.topology.names[state])
    }
}
