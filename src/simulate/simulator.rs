//! Runs a scenario: draws each pair or family, and writes it as gapped FASTA.

use std::collections::HashMap;

use rayon::prelude::*;

use super::format::Ancestor;
use super::lengths::extensions;
use super::process::Process;
use super::{Branch, LONGEST, Scenario, Site, sampler, too_long};
use crate::error::counted;
use crate::hmm::Machine;
use crate::io::alignment::fasta;
use crate::io::ron_file::Entries;
use crate::random::{Random, choose, stream};
use crate::seq::{Alphabet, Column, gapped_rows};
use crate::tree::Tree;
use crate::{Error, Model, Result};

/// The most events that one pair or family may expect.
const MOST_EVENTS: f64 = 1e10;

/// About how many residues are simulated between writes.
const BATCH_RESIDUES: f64 = 4e6;

enum Source {
    Process(Box<Process>),
    Model { machines: HashMap<u64, Machine>, composition: Vec<f64>, root_extend: f64 },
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
            return Err(Error::new("there is nothing to simulate: the number of pairs or families is 0"));
        }
        let times = scenario.branch_lengths();
        let simulator = match &scenario.model {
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
            return Err(Error::new(format!(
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
            source: Source::Process(Box::new(process)),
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
        let source = Source::Model {
            machines,
            composition: evaluator.composition(),
            root_extend: mean_length / (1.0 + mean_length),
        };
        let truth = model
            .blocks
            .iter()
            .flat_map(|block| {
                block.labels.iter().cloned().zip(model.values[block.range.clone()].iter().copied())
            })
            .collect();
        Ok(Self {
            scenario,
            alphabet,
            source,
            mean_length,
            truth,
            f81: model.processes().any(|process| process.is_f81()),
        })
    }

    /// About how large the FASTA will be.
    pub fn bytes(&self) -> f64 {
        let rows = self.scenario.tree.as_ref().map_or(2, |tree| tree.leaves().count());
        self.scenario.count() as f64 * rows as f64 * (self.mean_length + 30.0)
    }

    pub fn summary(&self) -> String {
        let (scenario, file) = (self.scenario, &self.scenario.file);
        let what = match &scenario.tree {
            Some(tree) => format!(
                "{} of {} {} sequences on a tree",
                counted(file.families, "set"),
                tree.leaves().count(),
                self.alphabet
            ),
            None => {
                let times: Vec<String> = file.times.iter().map(f64::to_string).collect();
                format!(
                    "{} at t = {}",
                    counted(file.pairs, &format!("{} pair", self.alphabet)),
                    times.join(", ")
                )
            }
        };
        let length = match file.ancestor {
            Ancestor::Length(length) => format!("ancestors of {}", counted(length, "residue")),
            Ancestor::Equilibrium => "ancestors of equilibrium length".to_owned(),
        };
        format!("{what} from {}, {length}, seed {}", file.name, file.seed)
    }

    /// Hands `write` the number and the FASTA of each pair or family, in order.
    pub fn run(&self, mut write: impl FnMut(usize, &str) -> Result<()>) -> Result<()> {
        let (count, tree) = (self.scenario.count(), self.scenario.tree.as_ref());
        let sequences = tree.map_or(2, |tree| tree.nodes.len());
        let batch = ((BATCH_RESIDUES / (self.mean_length + 100.0)) as usize / sequences)
            .max(rayon::current_num_threads());
        for first in (0..count).step_by(batch) {
            let draw = |index| {
                let random = &mut stream(self.scenario.file.seed, index);
                match tree {
                    Some(tree) => self.family(tree, random),
                    None => self.pair(index, random),
                }
            };
            let drawn: Vec<Result<String>> =
                (first..count.min(first.saturating_add(batch))).into_par_iter().map(draw).collect();
            drawn.into_iter().enumerate().try_for_each(|(offset, fasta)| write(first + offset, &fasta?))?;
        }
        Ok(())
    }

    fn root(&self, random: &mut Random) -> Result<Vec<Site>> {
        let length = match (self.scenario.file.ancestor, &self.source) {
            (Ancestor::Length(length), _) => length,
            (Ancestor::Equilibrium, Source::Process(process)) => process.indels.equilibrium_length(random),
            (Ancestor::Equilibrium, Source::Model { root_extend, .. }) => extensions(*root_extend, random),
        };
        let site = |_| match &self.source {
            Source::Process(process) => process.fresh(random),
            Source::Model { composition, .. } => {
                Site { residue: choose(composition.iter().copied(), random) as u8, class: 0 }
            }
        };
        if length > LONGEST { Err(too_long()) } else { Ok((0..length).map(site).collect()) }
    }

    fn evolve(&self, ancestor: &[Site], time: f64, random: &mut Random) -> Result<Branch> {
        match &self.source {
            Source::Process(process) => process.evolve(ancestor, time, random),
            Source::Model { machines, .. } => {
                sampler::sample(&machines[&time.to_bits()], self.alphabet.size(), ancestor, random)
            }
        }
    }

    fn letter(&self, site: &Site) -> u8 {
        self.alphabet.letters().as_bytes()[usize::from(site.residue)]
    }

    fn pair(&self, index: usize, random: &mut Random) -> Result<String> {
        let times = &self.scenario.file.times;
        let (time, ancestor) = (times[index % times.len()], self.root(random)?);
        let branch = self.evolve(&ancestor, time, random)?;
        let [above, below] = [&ancestor, &branch.descendant]
            .map(|sites| sites.iter().map(|site| self.letter(site)).collect::<Vec<_>>());
        let [above, below] = gapped_rows(&branch.columns, &above, &below);
        let mut out = String::new();
        fasta::write(&mut out, &format!("pair{}/ancestor", index + 1), &above);
        fasta::write(&mut out, &format!("pair{}/descendant t={time}", index + 1), &below);
        Ok(out)
    }

    /// The leaves, aligned. Columns form a linked list, so that an insertion can go in anywhere.
    fn family(&self, tree: &Tree, random: &mut Random) -> Result<String> {
        let root = self.root(random)?;
        // Column 0 stands before the first residue, and also marks the end of the list.
        let mut next: Vec<usize> = (1..=root.len()).chain([0]).collect();
        let mut sequences = vec![((1..=root.len()).collect::<Vec<_>>(), root)];
        for node in &tree.nodes[1..] {
            let (above, ancestor) = &sequences[node.parent.unwrap_or(0)];
            let branch = self.evolve(ancestor, node.length.unwrap_or(0.0), random)?;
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
