//! The reference recursions: equations 2 to 5 of Holmes (2003), in logarithms, one cell at a time.
//!
//! Forward values include the state's own emission, and Backward values do not.

use std::ops::{Index, IndexMut};

use super::PairCounts;
use super::task::{Cells, LEAST_POSTERIOR, MatchPosterior, PairTask, Table};
use crate::dp::envelope::Span;
use crate::dp::semiring::{LogSum, Scalar};
use crate::seq::Column;

/// A row and a column.
type Cell = (usize, usize);

/// A value for START and for each emitting state, in each cell of the envelope.
struct Matrix<'a> {
    spans: &'a [Span],
    states: usize,
    rows: Vec<Vec<f64>>,
}

impl<'a> Matrix<'a> {
    fn new(task: PairTask<'a>) -> Self {
        let (spans, states) = (task.envelope.spans(), task.machine.states() + 1);
        let rows = spans.iter().map(|span| vec![f64::NEG_INFINITY; span.width() * states]).collect();
        Self { spans, states, rows }
    }
}

impl Index<Cell> for Matrix<'_> {
    type Output = [f64];

    fn index(&self, (row, column): Cell) -> &[f64] {
        &self.rows[row][(column - self.spans[row].first) * self.states..]
    }
}

impl IndexMut<Cell> for Matrix<'_> {
    fn index_mut(&mut self, (row, column): Cell) -> &mut [f64] {
        &mut self.rows[row][(column - self.spans[row].first) * self.states..]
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
            let emission_index = task.emission_index(state, row, column);
            let log_emission = machine.emission(state)[emission_index].ln();
            Entry { cell: (row, column), state, source, emission_index, log_emission }
        })
    };
    let cells_of = |(row, span): (usize, &Span)| (span.first..=span.last).map(move |column| (row, column));
    let cells = spans.iter().enumerate().flat_map(cells_of);
    cells.flat_map(move |cell| (0..machine.states()).filter_map(move |state| entry(cell, state)))
}

pub(super) struct Forward<'a> {
    task: PairTask<'a>,
    values: Matrix<'a>,
    corner: Cell,
    log_total: f64,
}

impl<'a> Forward<'a> {
    /// Runs Forward or Viterbi, as the semiring of logarithms decides.
    pub fn fill<R: Scalar>(task: PairTask<'a>) -> Self {
        let (machine, corner) = (task.machine, (task.ancestor.len(), task.descendant.len()));
        let inflow = |cell: &[f64], to: usize| {
            let terms = (0..=machine.start()).map(|from| cell[from] + machine.transition(from, to).ln());
            terms.fold(R::ZERO, R::plus)
        };
        let mut values = Matrix::new(task);
        values[(0, 0)][machine.start()] = 0.0;
        for Entry { cell, state, source, log_emission, .. } in entries(task) {
            values[cell][state] = inflow(&values[source], state) + log_emission;
        }
        Self { task, log_total: inflow(&values[corner], machine.end()), values, corner }
    }

    fn backward(&mut self) -> Option<Matrix<'a>> {
        self.verify()?;
        let (machine, mut values) = (self.task.machine, Matrix::new(self.task));
        for state in 0..=machine.start() {
            values[self.corner][state] = machine.transition(state, machine.end()).ln();
        }
        for entry in entries(self.task).rev() {
            let onward = entry.log_emission + values[entry.cell][entry.state];
            for from in 0..=machine.start() {
                let value = &mut values[entry.source][from];
                *value = LogSum::plus(*value, machine.transition(from, entry.state).ln() + onward);
            }
        }
        Some(values)
    }

    /// The posterior probability of visiting a cell in one of the first so many `states`.
    fn posterior(&self, backward: &Matrix<'_>, cell: Cell, states: usize) -> f64 {
        (0..states)
            .map(|state| (self.values[cell][state] + backward[cell][state] - self.log_total).exp())
            .sum()
    }
}

impl Cells for Forward<'_> {
    fn log_total(&self) -> f64 {
        self.log_total
    }

    fn log_values(&mut self, row: usize, column: usize, values: &mut [f64]) {
        values.copy_from_slice(&self.values[(row, column)][..values.len()]);
    }
}

impl Table for Forward<'_> {
    fn verify(&mut self) -> Option<f64> {
        (self.log_total > f64::NEG_INFINITY).then_some(self.log_total)
    }

    fn add_counts(&mut self, counts: &mut PairCounts) -> Option<f64> {
        let (machine, backward) = (self.task.machine, self.backward()?);
        let uses = |cell: Cell, from: usize, to: usize, onward: f64| {
            (self.values[cell][from] + machine.transition(from, to).ln() + onward - self.log_total).exp()
        };
        for entry in entries(self.task) {
            let onward = entry.log_emission + backward[entry.cell][entry.state];
            for from in 0..=machine.start() {
                let count = uses(entry.source, from, entry.state, onward);
                counts.transitions[[from, entry.state]] += count;
                counts.emissions[entry.state][entry.emission_index] += count;
            }
        }
        for from in 0..=machine.start() {
            counts.transitions[[from, machine.end()]] += uses(self.corner, from, machine.end(), 0.0);
        }
        Some(self.log_total)
    }

    fn posteriors(&mut self) -> Option<(f64, Vec<MatchPosterior>)> {
        let (backward, mut posteriors) = (self.backward()?, Vec::new());
        for Entry { cell, source, .. } in entries(self.task).filter(|entry| entry.state == 0) {
            let probability = self.posterior(&backward, cell, self.task.machine.matches().end);
            if probability >= LEAST_POSTERIOR {
                posteriors.push(MatchPosterior { ancestor: source.0, descendant: source.1, probability });
            }
        }
        Some((self.log_total, posteriors))
    }

    fn visited(&mut self, least: f64) -> Option<Vec<(usize, usize)>> {
        let backward = self.backward()?;
        let ends = |(row, &Span { first, last, .. }): (usize, &Span)| {
            let likely = |&column: &usize| self.posterior(&backward, (row, column), backward.states) >= least;
            ((first..=last).find(likely).unwrap_or(first), (first..=last).rfind(likely).unwrap_or(last))
        };
        Some(backward.spans.iter().enumerate().map(ends).collect())
    }
}
