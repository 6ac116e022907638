//! The reference recursions: equations 2 to 5 of Holmes (2003), in logarithms, one cell at a time.
//!
//! Forward values include the state's own emission, and Backward values do not.

use super::traceback::{Cells, trace};
use super::{Envelope, LEAST_POSTERIOR, MatchPosterior, PairCounts, PairTask, Path};
use crate::dp::envelope::Span;
use crate::random::Random;
use crate::seq::Column;

const IMPOSSIBLE: f64 = f64::NEG_INFINITY;

type Cell = (usize, usize);

fn log_add(a: f64, b: f64) -> f64 {
    let (low, high) = if a < b { (a, b) } else { (b, a) };
    if low == IMPOSSIBLE { high } else { high + (low - high).exp().ln_1p() }
}

/// A value for START and for each emitting state, in each cell of the envelope.
struct Table<'a> {
    spans: &'a [Span],
    states: usize,
    rows: Vec<Vec<f64>>,
}

impl<'a> Table<'a> {
    fn new(task: PairTask<'a>) -> Self {
        let (spans, states) = (task.envelope.spans(), task.machine.states() + 1);
        Self {
            spans,
            states,
            rows: spans.iter().map(|span| vec![IMPOSSIBLE; span.width() * states]).collect(),
        }
    }

    fn get(&self, (row, column): Cell, state: usize) -> f64 {
        self.rows[row][(column - self.spans[row].first) * self.states + state]
    }

    fn get_mut(&mut self, (row, column): Cell, state: usize) -> &mut f64 {
        &mut self.rows[row][(column - self.spans[row].first) * self.states + state]
    }
}

impl Cells for Table<'_> {
    fn log_values(&mut self, row: usize, column: usize, values: &mut [f64]) {
        for (state, value) in values.iter_mut().enumerate() {
            *value = self.get((row, column), state);
        }
    }
}

/// A way into a state in a cell.
struct Entry {
    cell: Cell,
    state: usize,
    source: Cell,
    emission_index: usize,
    log_emission: f64,
}

/// Every entry that the envelope allows, each after those that can lead to it.
fn entries(task: PairTask<'_>) -> impl DoubleEndedIterator<Item = Entry> {
    let (machine, spans) = (task.machine, task.envelope.spans());
    let entry = move |(row, column): Cell, state: usize| {
        let (up, left) = machine.column(state).advance();
        let source = (row.checked_sub(up)?, column.checked_sub(left)?);
        let allowed = spans[source.0].contains(source.1)
            && (spans[row].may_match || machine.column(state) != Column::Match);
        allowed.then(|| {
            let emission_index = machine.emission_index(state, (task.ancestor, task.descendant), row, column);
            let log_emission = machine.emission(state)[emission_index].ln();
            Entry { cell: (row, column), state, source, emission_index, log_emission }
        })
    };
    let cells = spans
        .iter()
        .enumerate()
        .flat_map(|(row, span)| (span.first..=span.last).map(move |column| (row, column)));
    cells.flat_map(move |cell| (0..machine.states()).filter_map(move |state| entry(cell, state)))
}

fn corner(task: PairTask<'_>) -> Cell {
    (task.ancestor.len(), task.descendant.len())
}

/// Forward with [`log_add`], or Viterbi with `max`. Returns the table and its total.
fn fill(task: PairTask<'_>, combine: fn(f64, f64) -> f64) -> (Table<'_>, f64) {
    let machine = task.machine;
    let inflow = |table: &Table<'_>, cell: Cell, to: usize| {
        (0..=machine.start())
            .map(|from| table.get(cell, from) + machine.transition(from, to).ln())
            .fold(IMPOSSIBLE, combine)
    };
    let mut table = Table::new(task);
    *table.get_mut((0, 0), machine.start()) = 0.0;
    for entry in entries(task) {
        *table.get_mut(entry.cell, entry.state) =
            inflow(&table, entry.source, entry.state) + entry.log_emission;
    }
    let total = inflow(&table, corner(task), machine.end());
    (table, total)
}

fn backward(task: PairTask<'_>) -> Table<'_> {
    let machine = task.machine;
    let mut table = Table::new(task);
    for state in 0..=machine.start() {
        *table.get_mut(corner(task), state) = machine.transition(state, machine.end()).ln();
    }
    for entry in entries(task).rev() {
        let onward = entry.log_emission + table.get(entry.cell, entry.state);
        for from in 0..=machine.start() {
            let value = table.get_mut(entry.source, from);
            *value = log_add(*value, machine.transition(from, entry.state).ln() + onward);
        }
    }
    table
}

pub fn log_likelihood(task: PairTask<'_>) -> f64 {
    fill(task, log_add).1
}

pub fn add_counts(task: PairTask<'_>, counts: &mut PairCounts) -> f64 {
    let (forward, total) = fill(task, log_add);
    if total == IMPOSSIBLE {
        return total;
    }
    let (machine, backward) = (task.machine, backward(task));
    let uses = |cell: Cell, from: usize, to: usize, onward: f64| {
        (forward.get(cell, from) + machine.transition(from, to).ln() + onward - total).exp()
    };
    for entry in entries(task) {
        let onward = entry.log_emission + backward.get(entry.cell, entry.state);
        for from in 0..=machine.start() {
            let count = uses(entry.source, from, entry.state, onward);
            counts.transitions[[from, entry.state]] += count;
            counts.emissions[entry.state][entry.emission_index] += count;
        }
    }
    for from in 0..=machine.start() {
        counts.transitions[[from, machine.end()]] += uses(corner(task), from, machine.end(), 0.0);
    }
    total
}

pub fn posteriors(task: PairTask<'_>) -> (f64, Vec<MatchPosterior>) {
    let (forward, total) = fill(task, log_add);
    let backward = backward(task);
    let mut posteriors = Vec::new();
    for Entry { cell, source, .. } in entries(task).filter(|entry| entry.state == 0) {
        let through = |state| (forward.get(cell, state) + backward.get(cell, state) - total).exp();
        let probability = task.machine.matches().map(through).sum();
        if probability >= LEAST_POSTERIOR {
            posteriors.push(MatchPosterior { ancestor: source.0, descendant: source.1, probability });
        }
    }
    (total, posteriors)
}

/// The envelope of the cells that paths visit with `least` probability. A row with
/// no such cell keeps its whole span.
pub fn visited(task: PairTask<'_>, least: f64) -> Option<Envelope> {
    let (forward, total) = fill(task, log_add);
    let backward = (total > IMPOSSIBLE).then(|| backward(task))?;
    let posterior = |cell: Cell| -> f64 {
        let through = |state| (forward.get(cell, state) + backward.get(cell, state) - total).exp();
        (0..=task.machine.start()).map(through).sum()
    };
    let ends = |(row, span): (usize, &Span)| {
        let (columns, likely) = (span.first..=span.last, |&column: &usize| posterior((row, column)) >= least);
        (columns.clone().find(likely).unwrap_or(span.first), columns.rev().find(likely).unwrap_or(span.last))
    };
    let rows: Vec<_> = task.envelope.spans().iter().enumerate().map(ends).collect();
    Some(Envelope::covering(&rows, task.descendant.len()))
}

pub fn viterbi(task: PairTask<'_>) -> Option<Path> {
    let (mut table, best) = fill(task, f64::max);
    (best > IMPOSSIBLE).then(|| trace(task, &mut table, 1, None).remove(0))
}

pub fn sample(task: PairTask<'_>, samples: usize, random: &mut Random) -> Option<Vec<Path>> {
    let (mut table, total) = fill(task, log_add);
    (total > IMPOSSIBLE).then(|| trace(task, &mut table, samples, Some(random)))
}
