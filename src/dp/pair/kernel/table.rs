//! The kernel's Forward table, with [checkpoints](crate::dp::checkpoint).
//!
//! One segment is loaded at a time. A walk from the last row to the first refills each segment once, as far
//! right as it still needs.

use std::f64::consts::LN_2;
use std::ops::Range;

use super::block::{Block, LANES};
use super::forward::{Forward, start_value};
use super::weights::BlockWeights;
use crate::dp::checkpoint;
use crate::dp::pair::buffer::Buffer;
use crate::dp::pair::floor::PEAK;
use crate::dp::pair::graph::edges_in_row;
use crate::dp::pair::task::Cells;

pub struct BlockTable<'a, B: Block> {
    pub weights: BlockWeights<'a, B>,
    pub forward: Forward<B>,
    /// Where each row would start if the whole table were stored, and where the last would end.
    offsets: Vec<usize>,
    segments: Vec<Range<usize>>,
    /// Where the row above each segment starts in `values`, and then where the loaded rows start.
    checkpoints: Vec<usize>,
    loaded: Range<usize>,
    /// Every row is written before it is read.
    values: Buffer<B>,
    /// The sum over all paths, in the last column's lane and the last row's scale.
    total: B,
}

impl<'a, B: Block> BlockTable<'a, B> {
    /// Runs Forward. Without `load_last`, no segment is stored until one is asked for.
    pub fn fill(weights: BlockWeights<'a, B>, segment_bytes: usize, load_last: bool) -> Self {
        let (rows, states) = (weights.layout.rows.len(), weights.task.machine.states());
        let (mut offsets, mut widest) = (vec![0; rows + 1], 0);
        for (index, row) in weights.layout.rows.iter().enumerate() {
            let size = row.blocks.len() * (states + usize::from(index == 0));
            (offsets[index + 1], widest) = (offsets[index] + size, widest.max(size));
        }
        let segments = checkpoint::segments(&offsets, segment_bytes / size_of::<B>());
        let mut checkpoints = vec![0, 0];
        for Range { start, .. } in &segments[1..] {
            checkpoints.push(checkpoints[checkpoints.len() - 1] + offsets[*start] - offsets[start - 1]);
        }
        let largest = segments.iter().map(|rows| offsets[rows.end] - offsets[rows.start]).max();
        let room = largest.unwrap_or(0).max(2 * widest);
        let (forward, values) =
            (Forward::new(&weights), Buffer::with_room(checkpoints[segments.len()] + room));
        let mut table =
            Self { forward, weights, offsets, segments, checkpoints, loaded: 0..0, values, total: B::ZERO };

        let mut last_row = table.fill_checkpoints(table.segments.len() - usize::from(load_last), widest);
        if load_last {
            table.load(rows - 1, usize::MAX);
            last_row = table.place(rows - 1).start;
        }
        let (task, blocks) = (table.weights.task, &table.weights.layout.rows[rows - 1].blocks);
        let corner = &table.values[last_row + task.descendant.len() / LANES - blocks.start..];
        for edge in edges_in_row(&task.machine.graph.sources[states], states, rows == 1) {
            let (value, weight) = (corner[edge.state * blocks.len()], table.weights.transitions[edge.weight]);
            table.total = table.weights.mul_add(value, weight, table.total);
        }
        table
    }

    /// Fills the first `count` segments in two rows that take turns, and so stay in cache. It keeps only
    /// the checkpoints. Returns where the last row starts in `values`.
    fn fill_checkpoints(&mut self, count: usize, widest: usize) -> usize {
        let room = self.checkpoints[self.segments.len()];
        self.values.grow(room + 2 * widest, B::ZERO);
        let (saved, free) = self.values.split_at_mut(room);
        let (mut out, mut above) = free.split_at_mut(widest);
        let mut last_row = 0;
        for (segment, rows) in self.segments[..count].iter().enumerate() {
            for index in rows.clone() {
                let size = self.offsets[index + 1] - self.offsets[index];
                self.forward.fill(&self.weights, index, above, &mut out[..size], usize::MAX);
                std::mem::swap(&mut above, &mut out);
                last_row = room + index % 2 * widest;
            }
            if let Some(&[start, end]) = self.checkpoints.get(segment + 1..segment + 3) {
                saved[start..end].copy_from_slice(&above[..end - start]);
            }
        }
        last_row
    }

    /// Loads the segment with `row`, if it is not loaded, by filling it up to block `end`.
    #[inline(always)]
    pub fn load(&mut self, row: usize, end: usize) {
        if !self.loaded.contains(&row) {
            self.fill_segment(self.segments.partition_point(|segment| segment.end <= row), end);
        }
    }

    fn fill_segment(&mut self, segment: usize, end: usize) {
        self.loaded = self.segments[segment].clone();
        let blocks = self.place(self.loaded.end - 1).end;
        self.values.grow(blocks, B::ZERO);
        let mut above = self.checkpoints[segment];
        for index in self.loaded.clone() {
            let place = self.place(index);
            let (earlier, out) = self.values[..place.end].split_at_mut(place.start);
            self.forward.fill(&self.weights, index, &earlier[above..], out, end);
            above = place.start;
        }
    }

    #[inline(always)]
    fn place(&self, row: usize) -> Range<usize> {
        let (room, base) = (self.checkpoints[self.segments.len()], self.offsets[self.loaded.start]);
        room + self.offsets[row] - base..room + self.offsets[row + 1] - base
    }

    /// A row of the loaded segment.
    #[inline(always)]
    pub fn row(&self, row: usize) -> &[B] {
        &self.values[self.place(row)]
    }

    fn last_lane(&self) -> usize {
        self.weights.task.descendant.len() % LANES
    }

    /// The reciprocal of the sum over all paths, in the last row's scale.
    pub fn per_total(&self) -> B {
        self.total.reciprocal(self.last_lane())
    }
}

impl<B: Block> Cells for BlockTable<'_, B> {
    fn log_total(&self) -> f64 {
        let mut shift: i64 = self.forward.shifts.iter().map(|&shift| i64::from(shift)).sum();
        let mut total = self.total;
        // Dividing by START's value keeps the most digits, unless it would take the total out of range.
        if B::SCALED && total.weight(self.last_lane()) < 1.0 {
            shift += PEAK;
        } else {
            total = self.weights.mul_add(total, B::from_probability(start_value::<B>().recip()), B::ZERO);
        }
        total.log_weight(self.last_lane()) - shift as f64 * LN_2 + self.weights.log_background
    }

    fn log_values(&mut self, row: usize, column: usize, values: &mut [f64]) {
        self.load(row, usize::MAX);
        let blocks = &self.weights.layout.rows[row].blocks;
        let cell = &self.row(row)[column / LANES - blocks.start..];
        for (state, value) in values.iter_mut().enumerate() {
            *value = cell[state * blocks.len()].log_weight(column % LANES);
        }
    }
}
