//! The weight of a column, summed over the residues that are not observed, and those residues' posteriors.

use super::WeightedComposition;
use super::build::Part;
use super::subtree::SubtreeNode;
use crate::dp::{Emissions, Symbol};
use crate::seq::Codes;

/// What a tape's symbols stand for: for each in turn, a weight for each residue.
pub(crate) type Symbols = Vec<f64>;

/// The emissions of a weighted composition, for given meanings of its tapes' symbols.
pub(crate) struct Pruning<'a> {
    pub machine: &'a WeightedComposition<'a>,
    symbols: Vec<&'a Symbols>,
    /// For each observed leaf and each match state, what each symbol tells of the parent's residue.
    leaf_messages: Vec<Vec<Symbols>>,
}

/// What lies at and below each part of a wave, and what each tells of its parent, for each residue.
#[derive(Default)]
pub(super) struct Sweep {
    below: Vec<f64>,
    messages: Vec<f64>,
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Codes {
    /// Each code, as 1 for the residues that it stands for.
    pub fn symbols(&self) -> Symbols {
        let row =
            |code| (0..self.residues()).map(move |residue| f64::from(self.members(code).contains(&residue)));
        (0..self.len()).flat_map(row).collect()
    }
}

impl<'a> Pruning<'a> {
    pub fn new(machine: &'a WeightedComposition<'a>, symbols: Vec<&'a Symbols>) -> Self {
        let size = machine.residues();
        let of_joint = |(index, joint): (usize, &SubtreeNode)| {
            let Some(tape) = joint.tape.filter(|_| index > 0 && joint.end == index + 1) else {
                return Vec::new();
            };
            let of_state = |table: &[f64]| {
                let rows =
                    symbols[tape].chunks(size).flat_map(|leaf| table.chunks(size).map(|row| dot(row, leaf)));
                if table.len() == size * size { rows.collect() } else { Vec::new() }
            };
            machine.branch(index).machine.states.iter().map(|state| of_state(&state.emission)).collect()
        };
        let leaf_messages = machine.composition.subtree.nodes.iter().enumerate().map(of_joint).collect();
        Self { machine, symbols, leaf_messages }
    }

    /// The weight of a wave with these symbols on its tapes.
    pub(super) fn sweep_up(&self, wave: &[Part], symbols: &[Symbol], sweep: &mut Sweep) -> f64 {
        let (size, nodes) = (self.machine.residues(), &self.machine.composition.subtree.nodes);
        let of_symbol = |all: &'_ Symbols, tape: usize, into: &mut [f64]| {
            into.copy_from_slice(&all[symbols[tape] as usize * size..][..size]);
        };
        sweep.below.resize(wave.len() * size, 0.0);
        sweep.messages.resize(wave.len() * size, 0.0);
        for (part, below) in wave.iter().zip(sweep.below.chunks_mut(size)) {
            match nodes[part.joint].tape.filter(|_| !part.deletes) {
                Some(tape) => of_symbol(self.symbols[tape], tape, below),
                None => below.fill(1.0),
            }
        }
        for (index, part) in wave.iter().enumerate().skip(1).rev() {
            let (table, message) = (self.machine.emission(part), &mut sweep.messages[index * size..][..size]);
            match (nodes[part.joint].tape, self.leaf_messages[part.joint].get(part.state)) {
                _ if part.deletes => message.copy_from_slice(table),
                (Some(tape), Some(known)) => of_symbol(known, tape, message),
                _ => {
                    let below = &sweep.below[index * size..][..size];
                    message.iter_mut().zip(table.chunks(size)).for_each(|(own, row)| *own = dot(row, below));
                }
            }
            sweep.below[part.above * size..].iter_mut().zip(message).for_each(|(above, own)| *above *= *own);
        }
        dot(self.machine.emission(&wave[0]), &sweep.below)
    }

    /// The posterior of each part's residue, times `uses`. `count` is told the expected uses of each entry of
    /// each part's emissions.
    pub(super) fn sweep_down(
        &self,
        (wave, symbols, uses): (&[Part], &[Symbol], f64),
        sweep: &mut Sweep,
        mut count: impl FnMut(&Part, usize, f64),
    ) -> Vec<f64> {
        let (size, total) = (self.machine.residues(), self.sweep_up(wave, symbols, sweep));
        let mut posteriors = vec![0.0; wave.len() * size];
        for (index, part) in wave.iter().enumerate().filter(|(_, part)| !part.deletes) {
            let (table, first) = (self.machine.emission(part), index * size);
            for (residue, &below) in
                sweep.below[first..][..size].iter().enumerate().filter(|own| *own.1 > 0.0)
            {
                for parent in 0..if index == 0 { 1 } else { size } {
                    let (share, of) = match index {
                        0 => (uses, total),
                        _ => (posteriors[part.above * size + parent], sweep.messages[first + parent]),
                    };
                    if share > 0.0 {
                        let own = share * (table[parent * size + residue] * below / of);
                        posteriors[first + residue] += own;
                        count(part, parent * size + residue, own);
                    }
                }
            }
        }
        posteriors
    }

    /// The weight with which a state writes these symbols.
    pub fn weight(&self, state: usize, symbols: &[Symbol]) -> f64 {
        self.sweep_up(self.machine.composition.wave(state), symbols, &mut Sweep::default())
    }

    /// Each joint that gains a residue as `state` writes these symbols, with that residue's posterior.
    pub fn posteriors(&self, state: usize, symbols: &[Symbol]) -> Vec<(usize, Vec<f64>)> {
        let wave = self.machine.composition.wave(state);
        let all = self.sweep_down((wave, symbols, 1.0), &mut Sweep::default(), |_, _, _| {});
        let parts = wave.iter().zip(all.chunks(self.machine.residues())).filter(|(part, _)| !part.deletes);
        parts.map(|(part, own)| (part.joint, own.to_vec())).collect()
    }
}

impl Emissions for Pruning<'_> {
    fn fill(&self, states: &[u32], symbols: &[Symbol], weights: &mut [f64]) {
        let (composition, mut sweep) = (self.machine.composition, Sweep::default());
        for (index, &state) in states.iter().enumerate() {
            // States that differ only outside their wave emit alike.
            let twin = composition.wave_of[state as usize]
                .map_or(state, |wave| composition.first_state[wave as usize]);
            weights[index] = match states[..index].binary_search(&twin) {
                Ok(earlier) => weights[earlier],
                Err(_) => self.sweep_up(composition.wave(state as usize), symbols, &mut sweep),
            };
        }
    }
}
