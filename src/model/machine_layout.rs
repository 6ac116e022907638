//! From a Branch model's weights to its machine, and from the machine's counts back.
//!
//! Mostly a state's emissions are a run of the weights. With contexts or kept classes of site, the machine tells more
//! residues apart than the weights do, and each of its emissions is then looked up by its slot.

use ndarray::Array2;

use super::classes::Classes;
use super::compiled::Compiled;
use super::emitter::Emitter;
use super::substitution::{Emission, base_by_base};
use crate::machine::{self, Machine, MachineCounts};
use crate::seq::{Column, Context, Reading, Side};

impl Compiled {
    /// The residues that the machine reads or writes, each with its class of site.
    fn machine_residues(&self, side: Side) -> impl Iterator<Item = (usize, Reading)> {
        let readings = self.codes.readings(side);
        (0..self.site_classes.in_machine())
            .flat_map(move |class| readings.iter().map(move |&reading| (class, reading)))
    }

    /// By state: the slot of each of its emissions in the machine. It is empty if no state needs any.
    pub(super) fn lay_out_emissions(&self, classes: &Classes) -> Vec<Vec<u32>> {
        if !self.codes.has_contexts() && self.site_classes.kept.is_none() && self.file.emissions.is_empty() {
            return Vec::new();
        }
        let size = self.alphabet.size();
        let of_match =
            |emitter: &Emitter, (class, above): (usize, Reading), below: Reading| match &emitter.emission {
                emission if emission.frame().is_some() => base_by_base::slot(above, below),
                Emission::Mixture(_) => (class * size + above.residue) * size + below.residue,
                _ => above.residue * size + below.residue,
            };
        let of_insert = |emitter: &Emitter, below: Reading| match (&emitter.emission, below.context) {
            (Emission::AfterResidue(_), Context::After { residues, .. }) => {
                size * (1 + residues % size) + below.residue
            }
            _ => below.residue,
        };
        let of_state = |state: usize| -> Vec<usize> {
            let emitter =
                |class| self.emitters.iter().find(|emitter| (emitter.state, emitter.class) == (state, class));
            let Some(usual) = emitter(None) else { return Vec::new() };
            if self.file.state(state).and_then(|state| state.column()) == Some(Column::Insert) {
                let written = self.machine_residues(Side::Descendant);
                return written.map(|(_, below)| usual.slots.start + of_insert(usual, below)).collect();
            }
            let row = |above: (usize, Reading)| {
                let emitter = emitter(classes.of(above.1)).unwrap_or(usual);
                let written = self.codes.readings(Side::Descendant).iter();
                written.map(move |&below| emitter.slots.start + of_match(emitter, above, below))
            };
            self.machine_residues(Side::Ancestor).flat_map(row).collect()
        };
        let narrowed = |state| of_state(state).into_iter().map(|slot| slot as u32).collect();
        (0..self.topology.names.len()).map(narrowed).collect()
    }

    fn emitter_of(&self, state: usize) -> Option<&Emitter> {
        self.emitters.iter().find(|emitter| emitter.state == state)
    }

    /// The machine with these weights.
    pub fn machine(&self, weights: &[f64]) -> Machine {
        let read = self.site_classes.in_machine() * self.codes.readings(Side::Ancestor).len();
        let states = self.topology.copies.iter().zip(self.columns()).map(|(copy, column)| {
            let Some(kind) = column else { return machine::State::NULL };
            let mut emission = match (self.emitter_of(copy.state), self.emission_slots.get(copy.state)) {
                (None, _) => vec![1.0; read],
                (Some(emitter), None) => weights[emitter.slots.clone()].to_vec(),
                (Some(_), Some(slots)) => slots.iter().map(|&slot| weights[slot as usize]).collect(),
            };
            if kind == Column::Insert {
                self.multiply_by_classes(&mut emission, weights);
            }
            if let Some(reads) = &copy.reads {
                let width = emission.len() / read;
                let rows = emission.chunks_mut(width).zip(reads.iter().cycle());
                rows.filter(|(_, reads)| !**reads).for_each(|(row, _)| row.fill(0.0));
            }
            machine::State { column, emission }
        });
        let mut transitions = Array2::zeros([self.topology.copies.len(); 2]);
        for &(from, to, slot) in &self.topology.edges {
            transitions[[from, to]] = weights[slot];
        }
        Machine { states: states.collect(), transitions }
    }

    /// A machine's counts, laid out as the weights.
    pub fn counts_by_slot(&self, machine: &MachineCounts) -> Vec<f64> {
        let mut counts = vec![0.0; self.slots];
        for &(from, to, slot) in &self.topology.edges {
            counts[slot] += machine.transitions[[from, to]];
        }
        for ((copy, column), emitted) in
            self.topology.copies.iter().zip(self.columns()).zip(&machine.emissions)
        {
            match (self.emitter_of(copy.state), self.emission_slots.get(copy.state)) {
                (None, _) => {}
                (Some(emitter), None) => add(&mut counts[emitter.slots.clone()], emitted),
                (Some(_), Some(slots)) => {
                    slots.iter().zip(emitted).for_each(|(&slot, count)| counts[slot as usize] += count)
                }
            }
            if let (Some(Column::Insert), Some(first)) = (column, self.site_classes.kept) {
                add(&mut counts[first..], emitted);
            }
        }
        counts
    }

    /// A residue that arises also draws its class, if classes are kept.
    fn multiply_by_classes(&self, by_residue: &mut [f64], weights: &[f64]) {
        let of_classes = self.site_classes.kept.map_or(&[][..], |first| &weights[first..]);
        by_residue.iter_mut().zip(of_classes).for_each(|(weight, share)| *weight *= share);
    }

    /// From a distribution over the letters, one over the machine's residues.
    pub fn with_site_classes(&self, by_letter: &[f64], weights: &[f64]) -> Vec<f64> {
        let mut by_residue = by_letter.repeat(self.site_classes.in_machine());
        self.multiply_by_classes(&mut by_residue, weights);
        by_residue
    }

    /// Adds the root's uses of extending and stopping, and then of each of the machine's residues, to the `counts` of a
    /// joint likelihood.
    pub fn add_root_counts(&self, uses: &[f64], counts: &mut [f64]) {
        let (size, (lengths, residues)) = (self.alphabet.size(), uses.split_at(2));
        add(&mut counts[self.slots - size - 2..], lengths);
        residues.chunks(size).for_each(|letters| add(&mut counts[self.slots - size..], letters));
        self.site_classes.kept.into_iter().for_each(|first| add(&mut counts[first..], residues));
    }
}

fn add(totals: &mut [f64], counts: &[f64]) {
    totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
}
