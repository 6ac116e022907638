//! Runs a scenario: draws each pair or family, and writes it as gapped FASTA.

use std::collections::HashMap;

use rayon::prelude::*;

use super::format::Ancestor;
use super::generator::{Drawn, Walker};
use super::lengths::extensions;
use super::process::Process;
use super::{Branch, LONGEST, Scenario, Site, sampler, too_long};
use crate::io::alignment::fasta;
use crate::io::ron_file::Entries;
use crate::machine::Machine;
use crate::model::Compiled;
use crate::random::{Random, choose, stream};
use crate::seq::{Alphabet, Column, gapped_rows};
use crate::text::counted;
use crate::tree::Tree;
use crate::{Error, Model, Result};

/// The most events that one pair or family may expect.
const MOST_EVENTS: f64 = 1e10;

/// About how many residues are simulated between writes.
const BATCH_RESIDUES: f64 = 4e6;

/// About how long a Generator's own lengths are taken to be, in sizing batches.
const GENERATED_LENGTH: f64 = 1000.0;

enum Source {
    Branches(Branches),
    Generator(Box<Walker>),
}

/// What makes a descendant from an ancestor.
enum Branches {
    Process(Box<Process>),
    Model { machines: HashMap<u64, Machine>, frequencies: Vec<f64>, root_extend: f64 },
}

pub(super) struct Simulator<'a> {
    scenario: &'a Scenario,
    alphabet: Alphabet,
    source: Source,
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
            return Err(Error::model("there is nothing to simulate: the number of pairs or families is 0"));
        }
        let times = scenario.branch_lengths();
        let simulator = match &scenario.model {
            Some(model) if model.sequences().is_some() => {
                Self::of_generator(scenario, model, alphabet, &times)?
            }
            Some(model) => Self::of_model(scenario, model, alphabet, &times)?,
            None => Self::of_process(scenario, alphabet, &times)?,
        };
        if simulator.mean_length > LONGEST as f64 { Err(too_long()) } else { Ok(simulator) }
    }

    fn of_process(scenario: &'a Scenario, alphabet: Alphabet, times: &[f64]) -> Result<Self> {
        let process = Process::new(scenario, &alphabet)?;
        let (mean_length, burn_in) = match scenario.file.ancestor {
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
            return Err(Error::model(format!(
                "each branch would take about {events:.0e} events, and the limit is {MOST_EVENTS:.0e}"
            ))
            .with_help("lower the rates or the time, or give the ancestor a length"));
        }
        Ok(Self {
            scenario,
            alphabet,
            mean_length,
            truth: process.truth.clone(),
            f81: process.f81,
            source: Source::Branches(Branches::Process(Box::new(process))),
        })
    }

    fn of_model(scenario: &'a Scenario, model: &Model, alphabet: Alphabet, times: &[f64]) -> Result<Self> {
        let model = model.compile(&alphabet, false)?;
        if model.file.subnormalised {
            return Err(model.source.error(
                &["subnormalised"],
                "a subnormalised model is not a distribution, so it cannot be sampled",
            ));
        }
        let evaluator = model.at(&model.values)?;
        let mean_length = match (scenario.file.ancestor, evaluator.root_extend(), &model.file.training) {
            (Ancestor::Length(length), ..) => length as f64,
            (Ancestor::Equilibrium, Some(extend), _) => extend.map(|extend| extend / (1.0 - extend))?,
            (Ancestor::Equilibrium, None, Some(training)) => training.mean_length,
            (Ancestor::Equilibrium, None, None) => {
                return Err(model
                    .source
                    .error(&[], "the model has no `root`, so it has no equilibrium length")
                    .with_help("give the ancestor a length"));
            }
        };
        let machines = times
            .iter()
            .map(|&time| Ok((time.to_bits(), model.machine(&evaluator.weights(time)?))))
            .collect::<Result<_>>()?;
        let source = Source::Branches(Branches::Model {
            machines,
            frequencies: evaluator.frequencies(),
            root_extend: mean_length / (1.0 + mean_length),
        });
        let (truth, f81) = truth_of(&model);
        Ok(Self { scenario, alphabet, source, mean_length, truth, f81 })
    }

    fn of_generator(
        scenario: &'a Scenario,
        model: &Model,
        alphabet: Alphabet,
        times: &[f64],
    ) -> Result<Self> {
        let refuse = |cause, help| Err(Error::model(format!("`{}` {cause}", model.name())).with_help(help));
        let length = match (scenario.file.ancestor, model.ends()) {
            _ if scenario.tree.is_some() => {
                return refuse("is a Generator, so it has no branches", "leave out the tree");
            }
            (Ancestor::Length(length), false) => Some(length),
            (Ancestor::Equilibrium, true) => None,
            (Ancestor::Length(_), true) => {
                let help =
                    "leave out [`Scenario::set_ancestor`], or in a scenario write `ancestor: Equilibrium`";
                return refuse("has an END, so it chooses its own lengths", help);
            }
            (Ancestor::Equilibrium, false) => {
                return refuse("has no END, so it has no length of its own", "give it one");
            }
        };
        let model = model.compile_any_kind(&alphabet, false)?;
        let ((truth, f81), mean_length) =
            (truth_of(&model), length.map_or(GENERATED_LENGTH, |length| length as f64));
        let source = Source::Generator(Box::new(Walker::new(model, times, length)?));
        Ok(Self { scenario, alphabet, source, mean_length, truth, f81 })
    }

    /// The sequences in each record.
    pub fn rows(&self) -> usize {
        match &self.source {
            Source::Generator(walker) => walker.sequences(),
            Source::Branches(_) => self.scenario.tree.as_ref().map_or(2, |tree| tree.leaves().count()),
        }
    }

    /// About how large the FASTA will be.
    pub fn bytes(&self) -> f64 {
        self.scenario.count() as f64 * self.rows() as f64 * (self.mean_length + 30.0)
    }

    pub fn summary(&self) -> String {
        let (scenario, file) = (self.scenario, &self.scenario.file);
        let times = file.times.iter().map(f64::to_string).collect::<Vec<_>>().join(", ");
        if let Source::Generator(walker) = &self.source {
            let what = counted(file.pairs, &format!("{} {}", self.alphabet, walker.record_name()));
            let length = if let Ancestor::Length(length) = file.ancestor {
                format!(" of {}", counted(length, "residue"))
            } else {
                String::new()
            };
            let times = if walker.is_timed { format!(" at t = {times}") } else { String::new() };
            return format!("{what}{length}{times} from {}, seed {}", file.name, file.seed);
        }
        let what = match &scenario.tree {
            Some(tree) => format!(
                "{} of {} {} sequences on a tree",
                counted(file.families, "set"),
                tree.leaves().count(),
                self.alphabet
            ),
            None => format!("{} at t = {times}", counted(file.pairs, &format!("{} pair", self.alphabet))),
        };
        let length = match file.ancestor {
            Ancestor::Length(length) => format!("ancestors of {}", counted(length, "residue")),
            Ancestor::Equilibrium => "ancestors of equilibrium length".to_owned(),
        };
        format!("{what} from {}, {length}, seed {}", file.name, file.seed)
    }

    /// Hands `write` the number and the text of each record, in order.
    pub fn run(&self, mut write: impl FnMut(usize, Drawn) -> Result<()>) -> Result<()> {
        let (count, tree) = (self.scenario.count(), self.scenario.tree.as_ref());
        let sequences = tree.map_or(2, |tree| tree.nodes.len());
        let batch = ((BATCH_RESIDUES / (self.mean_length + 100.0)) as usize / sequences)
            .max(rayon::current_num_threads());
        for first in (0..count).step_by(batch) {
            let draw = |index| {
                let random = &mut stream(self.scenario.file.seed, index);
                let time = self.scenario.file.times[index % self.scenario.file.times.len()];
                let fasta = match (&self.source, tree) {
                    (Source::Generator(walker), _) => return walker.draw(index, time, random),
                    (Source::Branches(branches), Some(tree)) => self.family(branches, tree, random)?,
                    (Source::Branches(branches), None) => self.pair(branches, (index, time), random)?,
                };
                Ok(Drawn { fasta, ..Drawn::default() })
            };
            let drawn: Vec<Result<Drawn>> =
                (first..count.min(first.saturating_add(batch))).into_par_iter().map(draw).collect();
            drawn.into_iter().enumerate().try_for_each(|(offset, own)| write(first + offset, own?))?;
        }
        Ok(())
    }

    fn root(&self, branches: &Branches, random: &mut Random) -> Result<Vec<Site>> {
        let length = match (self.scenario.file.ancestor, branches) {
            (Ancestor::Length(length), _) => length,
            (Ancestor::Equilibrium, Branches::Process(process)) => process.indels.equilibrium_length(random),
            (Ancestor::Equilibrium, Branches::Model { root_extend, .. }) => extensions(*root_extend, random),
        };
        let site = |_| match branches {
            Branches::Process(process) => process.fresh(random),
            Branches::Model { frequencies, .. } => {
                Site { residue: choose(frequencies.iter().copied(), random) as u8, class: 0 }
            }
        };
        if length > LONGEST { Err(too_long()) } else { Ok((0..length).map(site).collect()) }
    }

    fn evolve(
        &self,
        branches: &Branches,
        ancestor: &[Site],
        time: f64,
        random: &mut Random,
    ) -> Result<Branch> {
        match branches {
            Branches::Process(process) => process.evolve(ancestor, time, random),
            Branches::Model { machines, .. } => {
                sampler::sample(&machines[&time.to_bits()], self.alphabet.size(), ancestor, random)
            }
        }
    }

    fn letter(&self, site: &Site) -> u8 {
        self.alphabet.letters().as_bytes()[usize::from(site.residue)]
    }

    fn pair(&self, branches: &Branches, (index, time): (usize, f64), random: &mut Random) -> Result<String> {
        let ancestor = self.root(branches, random)?;
        let branch = self.evolve(branches, &ancestor, time, random)?;
        let [above, below] = [&ancestor, &branch.descendant]
            .map(|sites| sites.iter().map(|site| self.letter(site)).collect::<Vec<_>>());
        let [above, below] = gapped_rows(&branch.columns, &above, &below);
        let mut out = String::new();
        fasta::write(&mut out, &format!("pair{}/ancestor", index + 1), &above);
        fasta::write(&mut out, &format!("pair{}/descendant t={time}", index + 1), &below);
        Ok(out)
    }

    /// The leaves, aligned. Columns form a linked list, so that an insertion can go in anywhere.
    fn family(&self, branches: &Branches, tree: &Tree, random: &mut Random) -> Result<String> {
        let root = self.root(branches, random)?;
        // Column 0 stands before the first residue, and also marks the end of the list.
        let mut next: Vec<usize> = (1..=root.len()).chain([0]).collect();
        let mut sequences = vec![((1..=root.len()).collect::<Vec<_>>(), root)];
        for node in &tree.nodes[1..] {
            let (above, ancestor) = &sequences[node.parent.unwrap_or(0)];
            let branch = self.evolve(branches, ancestor, node.length.unwrap_or(0.0), random)?;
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
        let mut out = String::new();
        for (number, (leaf, node)) in tree.leaves().enumerate() {
            let mut residues = sequences[leaf].0.iter().zip(&sequences[leaf].1).peekable();
            let cell = |place| {
                residues
                    .next_if(|&(own, _)| own == place)
                    .map_or('-', |(_, site)| char::from(self.letter(site)))
            };
            let name = if node.name.is_empty() {
                format!("leaf{}", number + 1)
            } else {
                node.name.replace(char::is_whitespace, "_")
            };
            fasta::write(&mut out, &name, &order.iter().map(cell).collect::<String>());
        }
        Ok(out)
    }
}

/// Each of a model's values by its label, and whether its substitution is F81.
fn truth_of(model: &Compiled) -> (Entries<f64>, bool) {
    let labels = model.blocks.iter().flat_map(|block| block.labels.iter().cloned().zip(block.range.clone()));
    let truth = labels.map(|(label, index)| (label, model.values[index])).collect();
    (truth, model.processes().any(|process| process.is_f81()))
}
