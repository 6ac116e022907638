//! Runs a scenario: draws each pair or family, and writes it as gapped FASTA.

use super::format::Ancestor;
use super::generator::{Drawn, GeneratorSampler};
use super::model_sampler::ModelSampler;
use super::process::Process;
use super::{Branch, LONGEST, Scenario, Site, reads, too_long};
use crate::io::alignment::fasta;
use crate::io::ron_file::Entries;
use crate::random::{Random, stream};
use crate::seq::{Alphabet, Column, Spelling};
use crate::text::counted;
use crate::tree::Tree;
use crate::{Error, Model, Result, parallel};

/// The most events that one pair or family may expect.
const MOST_EVENTS: f64 = 1e10;

/// The most residues and gaps in one family's alignment, which is held in memory.
const MOST_CELLS: usize = 2_000_000_000;

/// About how many residues are simulated between writes.
const BATCH_RESIDUES: f64 = 4e6;

/// About how long a Generator's sequences are taken to be, in sizing batches.
const GENERATED_LENGTH: f64 = 1000.0;

enum Sampler {
    Branches(Evolution),
    Generator(Box<GeneratorSampler>),
}

/// What makes a descendant from an ancestor.
enum Evolution {
    Process(Box<Process>),
    Model(Box<ModelSampler>),
}

impl Evolution {
    fn evolve(&self, ancestor: &[Site], time: f64, random: &mut Random) -> Result<Branch> {
        match self {
            Self::Process(process) => process.evolve(ancestor, time, random),
            Self::Model(model) => model.evolve(ancestor, time, random),
        }
    }
}

pub(super) struct Simulator<'a> {
    scenario: &'a Scenario,
    alphabet: Alphabet,
    spelling: Spelling,
    sampler: Sampler,
    /// The mean length of the first sequence, roughly.
    mean_length: f64,
    /// The true value of each parameter and free transition, by its label.
    pub truth: Entries<f64>,
    pub f81: bool,
}

impl<'a> Simulator<'a> {
    pub fn new(scenario: &'a Scenario) -> Result<Self> {
        let alphabet = scenario.alphabet();
        alphabet.validate().map_err(|error| scenario.source.at(&["alphabet"], error))?;
        if scenario.count() == 0 {
            return Err(Error::options("there is nothing to simulate: the number of pairs or families is 0"));
        }
        let is_generator = scenario.model.as_ref().is_some_and(|model| model.sequences().is_some());
        if scenario.makes_reads() && (scenario.tree.is_some() || is_generator || !alphabet.is_nucleotide()) {
            return Err(Error::options("reads need a process or a Branch model for DNA or RNA, and no tree"));
        }
        let times = scenario.branch_lengths();
        let ((sampler, mean_length), truth, f81) = if let Some(model) = &scenario.model {
            let length = model.sequences().map(|_| generated_length(scenario, model)).transpose()?;
            let model = model.compile_any_kind(&alphabet, false)?;
            let model = if scenario.tree.is_some() { model.keeping_site_classes()? } else { model };
            let labels = model.blocks.iter().flat_map(|block| block.labels.iter().cloned());
            let truth = labels.zip(model.values.iter().copied()).collect();
            let f81 = model.processes().any(|process| process.is_f81());
            let sampler = match length {
                None => {
                    let sampler = Box::new(ModelSampler::new(&model, scenario.ancestor(), &times)?);
                    let mean_length = sampler.mean_length;
                    (Sampler::Branches(Evolution::Model(sampler)), mean_length)
                }
                Some(length) => (
                    Sampler::Generator(Box::new(GeneratorSampler::new(model, &times, length)?)),
                    length.map_or(GENERATED_LENGTH, |length| length as f64),
                ),
            };
            (sampler, truth, f81)
        } else {
            let process = Process::new(&scenario.file, &scenario.source, &alphabet)?;
            let (truth, f81) = (process.truth.clone(), process.f81);
            (process_sampler(process, scenario.ancestor(), &times)?, truth, f81)
        };
        if mean_length > LONGEST as f64 {
            return Err(too_long());
        }
        // Reads are taken to be at t = 1, where the rates of another time are not true.
        let truth = if scenario.makes_reads() && times != [1.0] { Entries::default() } else { truth };
        Ok(Self { scenario, spelling: Spelling::new(&alphabet), alphabet, sampler, mean_length, truth, f81 })
    }

    /// The sequences in each record.
    pub fn rows(&self) -> usize {
        match &self.sampler {
            Sampler::Generator(generator) => generator.sequences(),
            Sampler::Branches(_) if self.scenario.makes_reads() => 1,
            Sampler::Branches(_) => self.scenario.tree.as_ref().map_or(2, |tree| tree.leaves().count()),
        }
    }

    /// About how large the FASTA will be.
    pub fn bytes(&self) -> f64 {
        self.scenario.count() as f64
            * self.rows() as f64
            * (self.spelling.span as f64 * self.mean_length + 30.0)
    }

    pub fn summary(&self) -> String {
        let (scenario, file) = (self.scenario, &self.scenario.file);
        let times = file.times.iter().map(f64::to_string).collect::<Vec<_>>().join(", ");
        let length = if let Ancestor::Length(length) = file.ancestor {
            Some(counted(length, if self.spelling.span > 1 { "codon" } else { "residue" }))
        } else {
            None
        };
        let (count, name, seed, alphabet) = (scenario.count(), &file.name, file.seed, &self.alphabet);
        let what = match (&self.sampler, &scenario.tree) {
            (Sampler::Generator(generator), _) => {
                let what = counted(count, &format!("{alphabet} {}", generator.record_name()));
                let length = length.map_or(String::new(), |length| format!(" of {length}"));
                let times = if generator.is_timed { format!(" at t = {times}") } else { String::new() };
                return format!("{what}{length}{times} from {name}, seed {seed}");
            }
            (_, Some(_)) => {
                format!("{} of {} {alphabet} sequences on a tree", counted(count, "set"), self.rows())
            }
            (_, None) => match &scenario.reference {
                Some(reference) => format!("{} of {} at t = {times}", counted(count, "read"), reference.file),
                None => format!("{} at t = {times}", counted(count, &format!("{alphabet} pair"))),
            },
        };
        let length = length.as_deref().unwrap_or("equilibrium length");
        let bound = match (&scenario.reference, &file.ancestor) {
            (Some(reference), &Ancestor::Length(asked)) if reference.shortest() < asked => "up to ",
            _ => "",
        };
        format!("{what} from {name}, ancestors of {bound}{length}, seed {seed}")
    }

    /// Hands `write` the number and the text of each record, in order.
    pub fn run(&self, write: &mut dyn FnMut(usize, Drawn) -> Result<()>) -> Result<()> {
        let (count, tree) = (self.scenario.count(), self.scenario.tree.as_ref());
        let sequences = tree.map_or(2, |tree| tree.nodes.len());
        let batch = ((BATCH_RESIDUES / (self.mean_length + 100.0)) as usize / sequences)
            .max(rayon::current_num_threads());
        for first in (0..count).step_by(batch) {
            let draw = |index| {
                let random = &mut stream(self.scenario.file.seed, index);
                let time = self.scenario.file.times[index % self.scenario.file.times.len()];
                let fasta = match (&self.sampler, tree) {
                    (Sampler::Generator(generator), _) => return generator.draw(index, time, random),
                    (Sampler::Branches(evolution), Some(tree)) => self.family(evolution, tree, random)?,
                    (Sampler::Branches(evolution), None) => self.pair(evolution, index, time, random)?,
                };
                Ok(Drawn { fasta, ..Drawn::default() })
            };
            let drawn = parallel::map(first..count.min(first.saturating_add(batch)), draw);
            (first..).zip(drawn).try_for_each(|(index, record)| write(index, record?))?;
        }
        Ok(())
    }

    fn root(&self, evolution: &Evolution, random: &mut Random) -> Result<Vec<Site>> {
        let length = match (self.scenario.file.ancestor, evolution) {
            (Ancestor::Length(length), _) => length,
            (Ancestor::Equilibrium, Evolution::Process(process)) => process.indels.equilibrium_length(random),
            (Ancestor::Equilibrium, Evolution::Model(model)) => model.equilibrium_length(random),
        };
        match evolution {
            _ if length > LONGEST => Err(too_long()),
            Evolution::Process(process) => Ok((0..length).map(|_| process.draw_site(random)).collect()),
            Evolution::Model(model) => Ok(model.root(length, random)),
        }
    }

    fn letters(&self, sites: &[Site]) -> Vec<u8> {
        sites.iter().flat_map(|site| self.spelling.letters_of(site.residue.into())).collect()
    }

    fn pair(&self, evolution: &Evolution, index: usize, time: f64, random: &mut Random) -> Result<String> {
        let mut ancestor = self.root(evolution, random)?;
        let piece =
            self.scenario.reference.as_ref().map(|reference| reference.copy_piece(&mut ancestor, random));
        let branch = evolution.evolve(&ancestor, time, random)?;
        if let Some(piece) = piece {
            let header = format!("read{} {piece}", index + 1);
            return Ok(reads::fastq(&header, &ancestor, &branch, &self.letters(&branch.descendant)));
        }
        let [above, below] = [&ancestor, &branch.descendant].map(|sites| self.letters(sites));
        let [above, below] = self.spelling.gapped_rows(&branch.columns, &above, &below);
        let mut out = String::new();
        fasta::write(&mut out, &format!("pair{}/ancestor", index + 1), &above);
        fasta::write(&mut out, &format!("pair{}/descendant t={time}", index + 1), &below);
        Ok(out)
    }

    /// The leaves, aligned. Columns form a linked list, so that an insertion can go in anywhere.
    fn family(&self, evolution: &Evolution, tree: &Tree, random: &mut Random) -> Result<String> {
        let root = self.root(evolution, random)?;
        // Column 0 stands before the first residue, and also marks the end of the list.
        let mut next: Vec<usize> = (1..=root.len()).chain([0]).collect();
        let mut sequences = vec![((1..=root.len()).collect::<Vec<_>>(), root)];
        for node in &tree.nodes[1..] {
            let (above, ancestor) = &sequences[node.parent.unwrap_or(0)];
            let branch = evolution.evolve(ancestor, node.length.unwrap_or(0.0), random)?;
            let (mut places, mut position, mut last) = (Vec::new(), 0, 0);
            for column in branch.columns {
                if column == Column::Insert {
                    next.push(next[last]);
                    next[last] = next.len() - 1;
                    last = next.len() - 1;
                } else {
                    last = above[position];
                    position += 1;
                }
                places.extend((column != Column::Delete).then_some(last));
            }
            sequences.push((places, branch.descendant));
        }

        let mut occupied = vec![false; next.len()];
        tree.leaves().flat_map(|(leaf, _)| &sequences[leaf].0).for_each(|&place| occupied[place] = true);
        let order =
            std::iter::successors(Some(next[0]), |&place| Some(next[place])).take_while(|&place| place != 0);
        let order: Vec<usize> = order.filter(|&place| occupied[place]).collect();
        let (rows, columns, mut out) = (self.rows(), order.len(), String::new());
        if rows.saturating_mul(columns) > MOST_CELLS {
            let cause = format!(
                "an alignment of {rows} rows and {columns} columns is past the limit of {MOST_CELLS} cells"
            );
            return Err(Error::limit(cause)
                .with_help("use fewer leaves, shorter sequences or a lower insertion rate"));
        }
        let mut column_of = vec![0; next.len()];
        order.iter().enumerate().for_each(|(column, &place)| column_of[place] = column);
        for (leaf, node) in tree.leaves() {
            let (places, sites) = &sequences[leaf];
            let places = Vec::from_iter(places.iter().map(|&place| column_of[place]));
            fasta::write(
                &mut out,
                &node.name,
                &self.spelling.row_of_places(&self.letters(sites), &places, columns),
            );
        }
        Ok(out)
    }
}

/// The sampler and the mean length of an ancestor, unless a branch would take too much work.
fn process_sampler(process: Process, ancestor: Ancestor, times: &[f64]) -> Result<(Sampler, f64)> {
    let (mean_length, burn_in) = match ancestor {
        Ancestor::Length(length) => (length as f64, 0.0),
        Ancestor::Equilibrium => process.indels.equilibrium_cost()?,
    };
    let time = times.iter().copied().fold(0.0, f64::max);
    let longest = (mean_length + 1.0) * (process.indels.growth() * time).exp().max(1.0);
    if longest > LONGEST as f64 {
        return Err(too_long());
    }
    let events = burn_in + longest * process.event_rate() * time;
    if events > MOST_EVENTS {
        let cause =
            format!("each branch would take about {events:.0e} events, and the limit is {MOST_EVENTS:.0e}");
        return Err(
            Error::limit(cause).with_help("lower the rates or the time, or give the ancestor a length")
        );
    }
    Ok((Sampler::Branches(Evolution::Process(Box::new(process))), mean_length))
}

/// The length of a Generator's sequences, or `None` if the model chooses it.
fn generated_length(scenario: &Scenario, model: &Model) -> Result<Option<usize>> {
    let (fault, help) = match (scenario.ancestor(), model.ends()) {
        _ if scenario.tree.is_some() => ("is a Generator, so it has no branches", "leave out the tree"),
        (Ancestor::Length(length), false) => return Ok(Some(length)),
        (Ancestor::Equilibrium, true) => return Ok(None),
        (Ancestor::Length(_), true) => (
            "has an END, so it chooses its own lengths",
            "leave out [`Scenario::set_ancestor`], or in a scenario write `ancestor: Equilibrium`",
        ),
        (Ancestor::Equilibrium, false) => ("has no END, so it has no length of its own", "give it one"),
    };
    Err(Error::options(format!("`{}` {fault}", model.name())).with_help(help))
}
