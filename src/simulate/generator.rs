//! Samples sequences from a Generator, by walking its machine as written.

use std::collections::HashMap;

use super::{LONGEST, too_long};
use crate::Result;
use crate::io::alignment::fasta;
use crate::io::bed::{self, Runs};
use crate::machine::{END, START};
use crate::model::{Compiled, Generator};
use crate::random::{Random, choose};

/// One pair, family or sequence.
#[derive(Default)]
pub(super) struct Drawn {
    pub fasta: String,
    /// For a single sequence, the group of each residue's state, as BED.
    pub labels: String,
}

pub(super) struct GeneratorSampler {
    model: Compiled,
    /// By the bits of each time.
    weights: HashMap<u64, Vec<f64>>,
    /// The length, if the model leaves it open.
    length: Option<usize>,
    /// Each state's row.
    rows: Vec<usize>,
    pub is_timed: bool,
}

impl GeneratorSampler {
    pub fn new(model: Compiled, times: &[f64], length: Option<usize>) -> Result<Self> {
        let evaluator = model.at(&model.values)?;
        let weights = times.iter().map(|&time| Ok((time.to_bits(), evaluator.weights(time)?)));
        let weights = weights.collect::<Result<_>>()?;
        let mut rows = vec![0; model.topology.names.len()];
        model.topology.rows.iter().enumerate().for_each(|(place, row)| rows[row.from] = place);
        Ok(Self { is_timed: model.depends_on_time(), model, weights, length, rows })
    }

    fn generator(&self) -> &Generator {
        self.model.generator.as_ref().expect("only a Generator is walked")
    }

    pub fn sequences(&self) -> usize {
        self.generator().sequences
    }

    pub fn record_name(&self) -> &'static str {
        ["sequence", "pair", "set"][self.sequences().min(3) - 1]
    }

    /// The record with this index. Several sequences come aligned.
    pub fn draw(&self, index: usize, time: f64, random: &mut Random) -> Result<Drawn> {
        let (generator, weights) = (self.generator(), &self.weights[&time.to_bits()]);
        let writer = generator.writer(&self.model, weights);
        let letters = self.model.alphabet.letters().as_bytes();
        let name = format!("{}{}", self.record_name(), index + 1);
        let (mut rows, mut drawn, mut runs) =
            (vec![String::new(); generator.sequences], Drawn::default(), Runs::new());
        let mut label = |run: Option<(_, Option<usize>)>| {
            if let Some((range, Some(group))) = run {
                bed::write(&mut drawn.labels, &name, &range, &generator.groups.keys()[group]);
            }
        };
        // Silent steps count too, since a cycle may be very hard to leave.
        let (mut state, mut steps, mut columns) = (START, 0..8 * LONGEST, 0);
        while state != END && Some(columns) != self.length {
            if columns > LONGEST || steps.next().is_none() {
                return Err(too_long().with_help("make END likelier, and silent cycles easier to leave"));
            }
            let row = &self.model.topology.rows[self.rows[state]];
            state = row.targets[choose(weights[row.slots()].iter().copied(), random)];
            if generator.emits(state) {
                writer.sample(state, random, |tape, residue| rows[tape].push(letters[residue].into()));
                columns += 1;
                rows.iter_mut().filter(|row| row.len() < columns).for_each(|row| row.push('-'));
                label(runs.push(generator.group_of[state].filter(|_| generator.sequences == 1)));
            }
        }
        label(runs.finish());
        for (tape, row) in rows.iter().enumerate() {
            let role = match (rows.len(), tape) {
                (1, _) => String::new(),
                (2, _) => ["/ancestor", "/descendant"][tape].to_owned(),
                _ => format!("/{}", tape + 1),
            };
            let is_timed = tape + 1 == rows.len() && self.is_timed;
            let time = if is_timed { format!(" t={time}") } else { String::new() };
            fasta::write(&mut drawn.fasta, &format!("{name}{role}{time}"), row);
        }
        Ok(drawn)
    }
}
