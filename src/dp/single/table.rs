//! Forward, Backward and traceback over a whole sequence, with [checkpoints](crate::dp::checkpoint).

use std::f64::consts::LN_2;

use super::recursion::{Recursion, SingleCounts, clear_negligible};
use super::segment::{LIFT, PEAK, Segment, Symbols};
use crate::dp::checkpoint::segment_rows;
use crate::dp::semiring::Scalar;
use crate::dp::traceback::trace_cell;
use crate::machine::EliminatedMachine;

pub(super) struct Table<'a, R> {
    steps: &'a Recursion<R>,
    sequence: Symbols<'a>,
    /// The steps in a segment.
    interval: usize,
    /// The first row of each segment, and then the last row.
    checkpoints: Vec<Vec<f64>>,
    /// After Backward, the ratios in the last row of each segment.
    ratios: Vec<Vec<f64>>,
    segment: Segment,
    /// The number of that segment, unless Backward has overwritten it.
    filled: Option<usize>,
    log_total: f64,
}

impl<'a, R: Scalar> Table<'a, R> {
    /// `None` if nothing reaches END.
    pub fn forward(steps: &'a Recursion<R>, sequence: Symbols<'a>) -> Option<Self> {
        let (width, interval) = (steps.width, segment_rows(sequence.len(), size_of::<f64>() * steps.width));
        let (rows, lifted) = (vec![0.0; (interval + 1) * width], vec![false; interval]);
        let segment = Segment { is_first: true, symbols: Vec::new(), width, rows, lifted };
        let (checkpoints, ratios) = (vec![steps.first_row()], Vec::new());
        let mut table =
            Self { steps, sequence, interval, checkpoints, ratios, segment, filled: None, log_total: 0.0 };
        let mut exponent = PEAK;
        for index in 0..table.segments() {
            let length = table.fill(index);
            exponent += LIFT * table.segment.lifted[..length].iter().filter(|&&lifted| lifted).count() as i64;
            table.checkpoints.push(table.row(length).to_vec());
        }
        table.log_total = R::ln(steps.total(table.last_row())) - exponent as f64 * LN_2;
        table.log_total.is_finite().then_some(table)
    }

    fn segments(&self) -> usize {
        self.sequence.len().div_ceil(self.interval)
    }

    fn row(&self, step: usize) -> &[f64] {
        &self.segment.rows[step * self.segment.width..][..self.segment.width]
    }

    fn last_row(&self) -> &[f64] {
        &self.checkpoints[self.segments()]
    }

    /// Fills a segment, unless it is filled, and returns its number of steps.
    fn fill(&mut self, index: usize) -> usize {
        if self.filled.replace(index) != Some(index) {
            let start = index * self.interval;
            self.segment.is_first = index == 0;
            self.segment.symbols = self.sequence.read(start..self.sequence.len().min(start + self.interval));
            self.segment.rows[..self.segment.width].copy_from_slice(&self.checkpoints[index]);
            self.steps.forward(&mut self.segment);
        }
        self.segment.symbols.len()
    }

    /// `None` if the result cannot be proved right.
    pub fn backward(&mut self) -> Option<SingleCounts> {
        let mut sums = self.steps.zero_sums();
        let mut ratios = self.steps.last_ratios(self.last_row(), &mut sums);
        for index in (0..self.segments()).rev() {
            self.fill(index);
            self.ratios.push(ratios.clone());
            self.steps.backward(&mut self.segment, &mut ratios, &mut sums);
            self.filled = None;
        }
        self.ratios.reverse();
        self.steps.counts(sums, self.log_total)
    }

    /// Backward runs twice: once to verify the sum, and then segment by segment to give the rows in order.
    pub fn posteriors(mut self, visit: &mut dyn FnMut(&[f64]) -> bool) -> Option<f64> {
        self.backward()?;
        let (steps, mut unwanted) = (self.steps, self.steps.zero_sums());
        for index in 0..self.segments() {
            if index > 0 {
                self.fill(index);
                steps.backward(&mut self.segment, &mut self.ratios[index], &mut unwanted);
            }
            for row in self.segment.rows.chunks_mut(steps.width).skip(1).take(self.segment.symbols.len()) {
                let row = &mut row[..steps.states];
                clear_negligible(row);
                if !visit(row) {
                    return Some(self.log_total);
                }
            }
        }
        Some(self.log_total)
    }

    /// The logarithm of the best path's weight, and its arcs.
    pub fn trace(mut self, machine: &EliminatedMachine<'_>) -> (f64, Vec<u32>) {
        let graph = machine.cell_graph();
        let weights: Vec<f64> = machine.weights.iter().map(|&weight| R::from_probability(weight)).collect();
        let (mut arcs, mut slot) = (Vec::with_capacity(self.sequence.len() + 1), graph.end());
        // Goes back through one row, to the state that wrote its symbol or to START.
        let mut cross = |row: &[f64]| {
            let weight = |source: usize, arc: usize, _| R::times(row[source], weights[arc]);
            slot = graph.sources() + trace_cell(graph, slot, &mut arcs, None, weight);
        };
        cross(self.last_row());
        for index in (0..self.segments()).rev() {
            (0..self.fill(index)).rev().for_each(|step| cross(self.row(step)));
        }
        arcs.reverse();
        (self.log_total, arcs)
    }
}
