//! What a Generator's states write, and with what probability.

use crate::dp::Symbol;
use crate::model::compile::Emitter;
use crate::model::format::State;
use crate::random::{Random, choose};
use crate::seq::Codes;
use crate::{Error, Result};

#[derive(Debug, Clone)]
pub(super) enum Output {
    Silent,
    /// This residue, on the first tape.
    Letter(usize),
    Column(Column),
}

#[derive(Debug, Clone)]
pub(super) struct Column {
    /// The tapes whose residues are drawn together, and the place of their distribution in the weights.
    drawn: Vec<usize>,
    distribution: usize,
    /// The tapes whose residues descend from the one drawn, and the place of their table.
    descended: Vec<usize>,
    table: usize,
}

impl Output {
    /// `emitters` begins with the state's own.
    pub(super) fn new(state: &State, emitters: &[Emitter], codes: &Codes) -> Result<Self> {
        let mut drawn: Vec<usize> = state.sequences().iter().map(|number| number - 1).collect();
        if let State::Letter(letter) = state {
            let code = if let &[letter] = letter.as_bytes() { codes.code(letter) } else { None };
            let residue = code.map(usize::from).filter(|&code| code < codes.residues());
            let unknown = || Error::model(format!("`{letter}` is not one residue of the alphabet"));
            return residue.map(Self::Letter).ok_or_else(unknown);
        }
        if drawn.is_empty() {
            return Ok(Self::Silent);
        }
        let descended = if state.substitution().is_some() { drawn.split_off(1) } else { Vec::new() };
        let slots = &emitters[0].slots;
        Ok(Self::Column(Column { drawn, distribution: slots.start, descended, table: slots.end }))
    }
}

/// The outputs, at given weights. A column holds a code for each tape, which may be ambiguous.
#[derive(Clone, Copy)]
pub(crate) struct Writer<'a> {
    pub(super) outputs: &'a [Output],
    pub(super) codes: &'a Codes,
    pub(super) weights: &'a [f64],
}

impl Writer<'_> {
    pub fn probability(&self, state: usize, column: &[Symbol]) -> f64 {
        match &self.outputs[state] {
            Output::Silent => 0.0,
            Output::Letter(residue) => f64::from(self.codes.members(column[0] as usize).contains(residue)),
            Output::Column(own) => {
                let mut total = 0.0;
                self.each_draw(own, column, (0, 0), &mut |_, probability| total += probability);
                total
            }
        }
    }

    /// Shares a state's `count` of a column among the weights that can make it.
    pub fn add_counts(&self, state: usize, column: &[Symbol], count: f64, counts: &mut [f64]) {
        let Output::Column(own) = &self.outputs[state] else { return };
        let total = self.probability(state, column);
        self.each_draw(own, column, (0, 0), &mut |entry, probability| {
            if probability > 0.0 {
                let share = count * (probability / total);
                counts[own.distribution + entry] += share;
                for &tape in &own.descended {
                    let slots = self.descents(own, entry, column[tape]);
                    let sum: f64 = slots.clone().map(|slot| self.weights[slot]).sum();
                    slots.for_each(|slot| counts[slot] += share * (self.weights[slot] / sum));
                }
            }
        });
    }

    /// Visits each entry of the distribution that fits `column`, with its part of the column's probability.
    /// The residues on the first `done` tapes are settled, and number the `entry` so far.
    fn each_draw(
        &self,
        own: &Column,
        column: &[Symbol],
        (done, entry): (usize, usize),
        visit: &mut impl FnMut(usize, f64),
    ) {
        if let Some(&tape) = own.drawn.get(done) {
            for residue in self.codes.members(column[tape] as usize) {
                self.each_draw(own, column, (done + 1, entry * self.codes.residues() + residue), visit);
            }
            return;
        }
        let descent = |&tape: &usize| {
            self.descents(own, entry, column[tape]).map(|slot| self.weights[slot]).sum::<f64>()
        };
        visit(
            entry,
            self.weights[own.distribution + entry] * own.descended.iter().map(descent).product::<f64>(),
        );
    }

    /// The weights by which `residue` becomes any that `code` stands for.
    fn descents(&self, own: &Column, residue: usize, code: Symbol) -> impl Iterator<Item = usize> + Clone {
        let row = own.table + residue * self.codes.residues();
        self.codes.members(code as usize).iter().map(move |member| row + member)
    }

    /// Draws a state's column, and tells `write` each tape and its residue.
    pub fn sample(&self, state: usize, random: &mut Random, mut write: impl FnMut(usize, usize)) {
        let size = self.codes.residues();
        let mut draw =
            |start: usize, length: usize| choose(self.weights[start..][..length].iter().copied(), random);
        match &self.outputs[state] {
            Output::Silent => {}
            Output::Letter(residue) => write(0, *residue),
            Output::Column(own) => {
                let mut entry = draw(own.distribution, own.table - own.distribution);
                own.descended.iter().for_each(|&tape| write(tape, draw(own.table + entry * size, size)));
                for &tape in own.drawn.iter().rev() {
                    write(tape, entry % size);
                    entry /= size;
                }
            }
        }
    }
}
