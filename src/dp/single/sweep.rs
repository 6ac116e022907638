//! Passes over a whole tape, a segment at a time.

use std::f64::consts::LN_2;

use super::rows::{LIFT, PEAK, Rows, Segment};
use super::{NEGLIGIBLE, Residues, SingleCounts};
use crate::dp::semiring::Semiring;
use crate::machine::EliminatedMachine;
use crate::random::choose_or_best;

/// The size of a segment's rows, unless the square root of the length calls for more. Up to the last-level
/// cache, storing beats refilling.
const SEGMENT_BYTES: usize = if cfg!(test) { 1 << 9 } else { 8 << 20 };

/// A tape after Forward.
pub(super) struct Sweep<'a, R> {
    rows: &'a Rows<R>,
    tape: Residues<'a>,
    /// The steps in a segment.
    interval: usize,
    /// The first row of each segment, and then the last row.
    checkpoints: Vec<Vec<f64>>,
    /// After Backward, the ratios in the last row of each segment.
    ratios: Vec<Vec<f64>>,
    segment: Segment,
    /// Which segment it holds as Forward left it.
    filled: Option<usize>,
    log_total: f64,
}

impl<'a, R: Semiring> Sweep<'a, R> {
    /// `None` if nothing reaches END.
    pub fn forward(rows: &'a Rows<R>, tape: Residues<'a>) -> Option<Self> {
        let interval = (SEGMENT_BYTES / (size_of::<f64>() * rows.width)).max(tape.len().isqrt());
        let interval = interval.min(tape.len()).max(1);
        let segment = Segment {
            is_first: true,
            symbols: Vec::new(),
            rows: vec![0.0; (interval + 1) * rows.width],
            lifted: vec![false; interval],
        };
        let (checkpoints, ratios) = (vec![rows.first_row()], Vec::new());
        let mut sweep =
            Self { rows, tape, interval, checkpoints, ratios, segment, filled: None, log_total: 0.0 };
        let mut exponent = PEAK;
        for index in 0..sweep.segments() {
            let steps = sweep.fill(index);
            exponent += LIFT * sweep.segment.lifted[..steps].iter().filter(|&&lifted| lifted).count() as i64;
            sweep.checkpoints.push(sweep.row(steps).to_vec());
        }
        sweep.log_total = R::ln(rows.total(sweep.last_row())) - exponent as f64 * LN_2;
        sweep.log_total.is_finite().then_some(sweep)
    }

    fn segments(&self) -> usize {
        self.tape.len().div_ceil(self.interval)
    }

    fn row(&self, step: usize) -> &[f64] {
        &self.segment.rows[step * self.rows.width..][..self.rows.width]
    }

    fn last_row(&self) -> &[f64] {
        &self.checkpoints[self.segments()]
    }

    /// Returns the segment's number of steps.
    fn fill(&mut self, index: usize) -> usize {
        if self.filled.replace(index) != Some(index) {
            let start = index * self.interval;
            self.segment.is_first = index == 0;
            self.segment.symbols = self.tape.read(start..self.tape.len().min(start + self.interval));
            self.segment.rows[..self.rows.width].copy_from_slice(&self.checkpoints[index]);
            self.rows.advance(&mut self.segment);
        }
        self.segment.symbols.len()
    }

    /// `None` if the result cannot be proved right.
    pub fn backward(&mut self) -> Option<SingleCounts> {
        let mut tally = self.rows.no_counts();
        let mut ratios = self.rows.last_ratios(self.last_row(), &mut tally);
        for index in (0..self.segments()).rev() {
            self.fill(index);
            self.ratios.push(ratios.clone());
            self.rows.retreat(&mut self.segment, &mut ratios, &mut tally);
            self.filled = None;
        }
        self.ratios.reverse();
        self.rows.counts(tally, self.log_total)
    }

    /// Nothing is visited until the whole is proved right, and by then only the first segment is still held.
    pub fn posteriors(mut self, visit: &mut dyn FnMut(&[f64]) -> bool) -> Option<f64> {
        self.backward()?;
        let (rows, mut unwanted) = (self.rows, self.rows.no_counts());
        for index in 0..self.segments() {
            if index > 0 {
                self.fill(index);
                rows.retreat(&mut self.segment, &mut self.ratios[index], &mut unwanted);
            }
            for row in self.segment.rows.chunks_mut(rows.width).skip(1).take(self.segment.symbols.len()) {
                let row = &mut row[..rows.states];
                row.iter_mut().for_each(|own| *own = if *own < NEGLIGIBLE { 0.0 } else { *own });
                if !visit(row) {
                    return Some(self.log_total);
                }
            }
        }
        Some(self.log_total)
    }

    /// The logarithm of the best path's weight, and its arcs.
    pub fn trace(mut self, machine: &EliminatedMachine<'_>) -> (f64, Vec<u32>) {
        let cell_graph = machine.cell_graph();
        let weights: Vec<f64> = machine.weights.iter().map(|&weight| R::of(weight)).collect();
        let (mut arcs, mut slot) = (Vec::with_capacity(self.tape.len() + 1), cell_graph.end());
        // Goes back through one row, to the state that wrote its symbol or to START.
        let mut cross = |row: &[f64]| {
            while slot > cell_graph.start() {
                let feeds = &cell_graph.feeds[slot];
                let ways =
                    feeds.iter().map(|&(source, arc)| R::times(row[source as usize], weights[arc as usize]));
                let (source, arc) = feeds[choose_or_best(ways, None)];
                arcs.push(arc);
                slot = source as usize;
            }
            slot += cell_graph.sources();
        };
        cross(self.last_row());
        for index in (0..self.segments()).rev() {
            (0..self.fill(index)).rev().for_each(|step| cross(self.row(step)));
        }
        arcs.reverse();
        (self.log_total, arcs)
    }
}
