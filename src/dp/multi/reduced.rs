//! The recursion with one state (Song, "A sufficient condition for reducing recursions in hidden Markov
//! models"): P(K) = Σ G(E; K) P(K − E), over the columns E that can end the prefixes K.
//!
//! G is found by requiring that equation for single columns. It then holds everywhere if it also holds for
//! single columns from each state η, in place of START, that writes to one of the column's tapes.

use std::f64::consts::LN_2;

use rustc_hash::FxHashMap;

use super::forward::{UNREACHED, excess_exponent};
use super::lattice::Symbol;
use super::task::{Emissions, LatticeTask};
use crate::dp::semiring::power_of_two;
use crate::machine::{EliminatedMachine, TapeSet, tapes_of};

/// The condition holds if no equation is further off than this, relative to the size of its terms.
const TOLERANCE: f64 = 1e-10;

/// A likelihood is given only if rounding, amplified by cancellation, may change it by less than this share.
const MOST_ERROR: f64 = 1e-9;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    Holds,
    /// The machine cannot write empty sequences, whose probability G is divided by.
    NeverEmpty,
    /// From this state of the state graph, the equation for this column is off by this share.
    Fails {
        state: usize,
        pattern: TapeSet,
        share: f64,
    },
}

/// A signed sum, and the sum of the sizes of the terms that it is made of.
type Difference = [f64; 2];

/// Subtracts a term G(E′) P(E − E′ | η) of the recursion.
fn subtract(remainder: &mut Difference, [value, size]: Difference, rest: f64) {
    *remainder = [remainder[0] - value * rest, remainder[1] + size * rest];
}

/// A column: its symbols, with 0 outside its pattern, and then its pattern.
type Key = Vec<u32>;

fn key(pattern: TapeSet, symbols: &[Symbol]) -> Key {
    let masked = |(tape, &symbol): (usize, &Symbol)| if pattern >> tape & 1 == 1 { symbol } else { 0 };
    symbols.iter().enumerate().map(masked).chain([pattern]).collect()
}

/// The non-empty parts of a pattern, itself first.
fn parts(pattern: TapeSet) -> impl Iterator<Item = TapeSet> {
    std::iter::successors(Some(pattern), move |part| Some(part.wrapping_sub(1) & pattern))
        .take_while(|&part| part > 0)
}

struct Coefficients<'a> {
    machine: &'a EliminatedMachine<'a>,
    emissions: &'a dyn Emissions,
    /// P(E | η) for each slot η that arcs leave, START's included.
    onward: FxHashMap<Key, Vec<f64>>,
    emitted: FxHashMap<Key, Vec<f64>>,
    known: FxHashMap<Key, Difference>,
}

impl<'a> Coefficients<'a> {
    fn new(machine: &'a EliminatedMachine<'a>, emissions: &'a dyn Emissions) -> Self {
        let (onward, emitted, known) = Default::default();
        Self { machine, emissions, onward, emitted, known }
    }

    /// The weights of writing exactly this column's residues, in one step or several, and ending.
    fn onward(&mut self, pattern: TapeSet, symbols: &[Symbol]) -> &[f64] {
        let (column, machine, graph) = (key(pattern, symbols), self.machine, self.machine.cell_graph());
        if !self.onward.contains_key(&column) {
            let mut slots = vec![0.0; graph.slots()];
            slots[graph.end()] = f64::from(pattern == 0);
            for first in parts(pattern) {
                let states = graph.states_with(first);
                let entering = &mut slots[graph.sources()..][states.clone()];
                entering.copy_from_slice(&self.onward(pattern ^ first, symbols)[states.clone()]);
                let emitted = self.emitted.entry(key(first, symbols)).or_insert_with(|| {
                    let mut weights = vec![0.0; states.len()];
                    self.emissions.fill(&graph.emitting[states], symbols, &mut weights);
                    weights
                });
                entering.iter_mut().zip(emitted).for_each(|(slot, emission)| *slot *= *emission);
            }
            for source in (0..graph.sources()).rev() {
                let term = |arc: usize| machine.weights[arc] * slots[graph.targets[arc] as usize];
                slots[source] = graph.arcs(source).map(term).sum();
            }
            slots.truncate(graph.start() + 1);
            self.onward.insert(column.clone(), slots);
        }
        &self.onward[&column]
    }

    /// G(E; E), by Song's equation 12.
    fn coefficient(&mut self, pattern: TapeSet, symbols: &[Symbol]) -> Difference {
        let (column, start) = (key(pattern, symbols), self.machine.cell_graph().start());
        if let Some(&coefficient) = self.known.get(&column) {
            return coefficient;
        }
        let empty = self.onward(0, symbols)[start];
        let mut remainder = [self.onward(pattern, symbols)[start]; 2];
        for last in parts(pattern).skip(1) {
            let coefficient = self.coefficient(last, symbols);
            subtract(&mut remainder, coefficient, self.onward(pattern ^ last, symbols)[start]);
        }
        let coefficient = remainder.map(|part| part / empty);
        // The widest columns are the most numerous, and no other is built on them.
        if tapes_of(pattern).count() == symbols.len().max(3) {
            self.onward.remove(&column);
            self.emitted.remove(&column);
        }
        self.known.insert(column, coefficient);
        coefficient
    }
}

/// Song's G(E; E) for one column.
#[cfg(test)]
pub(crate) fn coefficient(
    machine: &EliminatedMachine<'_>,
    emissions: &dyn Emissions,
    pattern: TapeSet,
    symbols: &[Symbol],
) -> f64 {
    Coefficients::new(machine, emissions).coefficient(pattern, symbols)[0]
}

/// Tests Song's condition on the columns made of each of these `trials`, which have a symbol for each tape.
/// Only columns within the first so many `tapes` are tried.
///
/// Both sides are linear in each tape's residue. So a symbol that stands for a random mixture of residues
/// tests all of them at once.
pub(crate) fn song_condition(
    machine: &EliminatedMachine<'_>,
    emissions: &dyn Emissions,
    trials: &[Vec<Symbol>],
    tapes: usize,
) -> Verdict {
    let (graph, mut coefficients) = (machine.cell_graph(), Coefficients::new(machine, emissions));
    // A state that no path enters has no bearing on the likelihood.
    let mut entered = vec![false; graph.slots()];
    let mut stack = vec![graph.start()];
    while let Some(slot) = stack.pop() {
        for arc in graph.arcs(slot).filter(|&arc| machine.weights[arc] > 0.0) {
            let target = graph.targets[arc] as usize;
            let source = target.checked_sub(graph.sources()).unwrap_or(target);
            if target != graph.end() && !std::mem::replace(&mut entered[source], true) {
                stack.push(source);
            }
        }
    }
    for symbols in trials {
        if !coefficients.onward(0, symbols)[graph.start()].is_normal() {
            return Verdict::NeverEmpty;
        }
        for pattern in 1..=TapeSet::MAX >> (TapeSet::BITS as usize - tapes) {
            let mut remainders: Vec<Difference> =
                coefficients.onward(pattern, symbols).iter().map(|&value| [value; 2]).collect();
            for last in parts(pattern) {
                let coefficient = coefficients.coefficient(last, symbols);
                let terms = remainders.iter_mut().zip(coefficients.onward(pattern ^ last, symbols));
                terms.for_each(|(remainder, &rest)| subtract(remainder, coefficient, rest));
            }
            let constrained =
                (0..graph.start()).filter(|&slot| entered[slot] && graph.tape_sets[slot] & pattern != 0);
            let shares = constrained.map(|slot| (slot, remainders[slot][0].abs() / remainders[slot][1]));
            let worst = shares.filter(|&(_, share)| share > TOLERANCE).max_by(|a, b| a.1.total_cmp(&b.1));
            if let Some((slot, share)) = worst {
                return Verdict::Fails { state: graph.emitting[slot] as usize, pattern, share };
            }
        }
    }
    Verdict::Holds
}

/// The log-likelihood, for a machine that passes [`song_condition`]. `None` if cancellation has spoilt it,
/// or if there is no path.
///
/// Beside each P(K) goes a bound on its error in units of rounding: the sizes of its terms, plus the
/// earlier errors carried by the same recursion. That is exact to first order, since every suffix has a
/// positive probability.
pub(crate) fn reduced_log_likelihood(task: LatticeTask<'_>) -> Option<f64> {
    let (lattice, mut coefficients) = (task.lattice, Coefficients::new(task.machine, task.emissions));
    let mut by_column = vec![[f64::NAN; 2]; lattice.columns()];
    let empty = coefficients.onward(0, &[])[task.machine.cell_graph().start()];
    // The cells of this layer and of the one before, from `first` on: each value, error and exponent.
    let (mut cells, mut first) = (Vec::<(f64, f64, i64)>::new(), 0);
    for layer in 0..lattice.layers() {
        let needed = lattice.cells_of(layer.saturating_sub(1)).start;
        cells.drain(..needed - first);
        first = needed;
        for row in &lattice.rows[lattice.rows_of(layer)] {
            for position in row.span.clone() {
                let is_origin = row.cell == 0 && position == 0;
                let (mut value, mut error, mut exponent) =
                    if is_origin { (empty, empty, 0) } else { (0.0, 0.0, UNREACHED) };
                for &link in &lattice.links[row.links.clone()] {
                    let Some((cell, column)) = lattice.follow(link, position) else { continue };
                    if by_column[column][0].is_nan() {
                        let (pattern, symbols) = lattice.column(column);
                        by_column[column] = coefficients.coefficient(pattern, &symbols);
                    }
                    let [g, size] = by_column[column];
                    let (mut earlier, mut earlier_error, scale) = cells[cell - first];
                    if scale > exponent {
                        let shift = power_of_two(exponent - scale);
                        (value, error, exponent) = (value * shift, error * shift, scale);
                    } else if scale < exponent {
                        let shift = power_of_two(scale - exponent);
                        (earlier, earlier_error) = (earlier * shift, earlier_error * shift);
                    }
                    value += g * earlier;
                    error += g * earlier_error + size * earlier.abs();
                }
                let largest = value.abs().max(error.abs() * f64::EPSILON);
                let excess = excess_exponent(largest);
                let exponent = if largest > 0.0 { exponent + excess } else { UNREACHED };
                cells.push((value * power_of_two(-excess), error * power_of_two(-excess), exponent));
            }
        }
    }
    let (value, error, exponent) = cells.pop()?;
    (value > 0.0 && error.abs() * f64::EPSILON < MOST_ERROR * value)
        .then(|| value.ln() + exponent as f64 * LN_2)
}
