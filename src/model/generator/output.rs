//! What a Generator's states write, and with what probability.

use crate::dp::Symbol;
use crate::model::emitter::Emitter;
use crate::model::format::State;
use crate::random::{Random, choose};
use crate::seq::Codes;
use crate::{Error, Result};

#[derive(Clone)]
pub(crate) enum Output {
    Silent,
    /// This residue, on the first tape.
    Letter(usize),
    Column(Layout),
}

/// Where a column's probabilities are among the weights.
#[derive(Clone)]
pub(crate) struct Layout {
    /// The tapes whose residues are drawn together, and the first slot of their distribution.
    drawn: Vec<usize>,
    distribution: usize,
    /// The tapes whose residues descend from the one drawn, and the first slot of their table.
    descended: Vec<usize>,
    table: usize,
}

impl Output {
    /// `emitter` is the state's first, if it has any.
    pub(super) fn new(state: &State, emitter: Option<&Emitter>, codes: &Codes) -> Result<Self> {
        let mut drawn: Vec<usize> = state.sequences().iter().map(|number| number - 1).collect();
        if let State::Letter(letter) = state {
            let code = if let &[letter] = letter.as_bytes() { codes.code(letter) } else { None };
            let residue = code.map(usize::from).filter(|&code| code < codes.residues());
            let unknown = || Error::model(format!("`{letter}` is not one residue of the alphabet"));
            return residue.map(Self::Letter).ok_or_else(unknown);
        }
        let Some(Emitter { slots, .. }) = emitter.filter(|_| !drawn.is_empty()) else {
            return Ok(Self::Silent);
        };
        let descended = if state.substitution().is_some() { drawn.split_off(1) } else { Vec::new() };
        Ok(Self::Column(Layout { drawn, distribution: slots.start, descended, table: slots.end }))
    }
}

/// The outputs, at given weights. A column holds a code for each tape, which may be ambiguous.
#[derive(Clone, Copy)]
pub(crate) struct Writer<'a> {
    pub outputs: &'a [Output],
    pub codes: &'a Codes,
    pub weights: &'a [f64],
}

impl Writer<'_> {
    pub fn probability(&self, state: usize, column: &[Symbol]) -> f64 {
        match &self.outputs[state] {
            Output::Silent => 0.0,
            Output::Letter(residue) => f64::from(self.codes.members(column[0] as usize).contains(residue)),
            Output::Column(layout) => {
                let mut total = 0.0;
                self.each_draw(layout, column, (0, 0), &mut |_, probability| total += probability);
                total
            }
        }
    }

    /// Shares a state's `count` of a column among the weights that can make it.
    pub fn add_counts(&self, state: usize, column: &[Symbol], count: f64, counts: &mut [f64]) {
        let Output::Column(layout) = &self.outputs[state] else { return };
        let total = self.probability(state, column);
        self.each_draw(layout, column, (0, 0), &mut |entry, probability| {
            if probability > 0.0 {
                let share = count * (probability / total);
                counts[layout.distribution + entry] += share;
                for &tape in &layout.descended {
                    let slots = self.descents(layout, entry, column[tape]);
                    let sum: f64 = slots.clone().map(|slot| self.weights[slot]).sum();
                    slots.for_each(|slot| counts[slot] += share * (self.weights[slot] / sum));
                }
            }
        });
    }

    /// Visits each entry of the distribution that fits `column`, with its part of the column's probability.
    /// The residues on the first `done` tapes are settled, and are the leading digits of `entry`.
    fn each_draw(
        &self,
        layout: &Layout,
        column: &[Symbol],
        (done, entry): (usize, usize),
        visit: &mut impl FnMut(usize, f64),
    ) {
        if let Some(&tape) = layout.drawn.get(done) {
            for residue in self.codes.members(column[tape] as usize) {
                self.each_draw(layout, column, (done + 1, entry * self.codes.residues() + residue), visit);
            }
            return;
        }
        let descent = |&tape: &usize| -> f64 {
            self.descents(layout, entry, column[tape]).map(|slot| self.weights[slot]).sum()
        };
        let descents: f64 = layout.descended.iter().map(descent).product();
        visit(entry, self.weights[layout.distribution + entry] * descents);
    }

    /// The slots of the weights by which `residue` becomes any that `code` stands for.
    fn descents(&self, layout: &Layout, residue: usize, code: Symbol) -> impl Iterator<Item = usize> + Clone {
        let row = layout.table + residue * self.codes.residues();
        self.codes.members(code as usize).iter().map(move |descendant| row + descendant)
    }

    /// Draws a state's column, and tells `write` each tape and its residue.
    pub fn sample(&self, state: usize, random: &mut Random, mut write: impl FnMut(usize, usize)) {
        let size = self.codes.residues();
        let mut draw =
            |start: usize, length: usize| choose(self.weights[start..][..length].iter().copied(), random);
        match &self.outputs[state] {
            Output::Silent => {}
            Output::Letter(residue) => write(0, *residue),
            Output::Column(layout) => {
                let mut entry = draw(layout.distribution, layout.table - layout.distribution);
                layout
                    .descended
                    .iter()
                    .for_each(|&tape| write(tape, draw(layout.table + entry * size, size)));
                for &tape in layout.drawn.iter().rev() {
                    write(tape, entry % size);
                    entry /= size;
                }
            }
        }
    }
}
