//! The Forward table, checkpointed so that memory grows as the square root of the number of rows.
//!
//! The rows are cut into segments. Only one segment is held whole, with the last row of each of the
//! others. A walk from the last row to the first refills each segment once.

use std::any::Any;
use std::cell::Cell;
use std::f64::consts::LN_2;
use std::ops::Range;

use super::super::traceback::Cells;
use super::forward::{Forward, LEVEL, among, origin};
use super::number::{LANES, Number, power_of_two};
use super::profile::Profile;

/// How far, in powers of two, a row's peak may drift from [`LEVEL`] before the row is rescaled.
const DRIFT: i32 = 100;

/// The largest buffer, in bytes, that a thread keeps between pairs.
const LARGEST_SPARE: usize = 8 << 20;

thread_local! {
    /// The last table's buffer. Every row is written before it is read, so reusing it saves clearing a new one.
    static SPARE: Cell<Option<Box<dyn Any>>> = const { Cell::new(None) };
}

fn spare_buffer<N: Number>(blocks: usize) -> Vec<N> {
    let mut buffer: Vec<N> =
        SPARE.take().and_then(|spare| spare.downcast().ok()).map_or_else(Vec::new, |spare| *spare);
    buffer.resize(blocks.max(buffer.len()), N::ZERO);
    buffer
}

impl<N: Number> Drop for Table<'_, N> {
    fn drop(&mut self) {
        if size_of_val(&self.values[..]) <= LARGEST_SPARE {
            SPARE.set(Some(Box::new(std::mem::take(&mut self.values))));
        }
    }
}

pub struct Table<'a, N: Number> {
    pub profile: Profile<'a, N>,
    forward: Forward<N>,
    /// Where each row would start if the whole table were stored, and where the last would end.
    offsets: Vec<usize>,
    segments: Vec<Range<usize>>,
    /// The row above each segment.
    checkpoints: Vec<Vec<N>>,
    held: usize,
    values: Vec<N>,
    /// The power of two that each row was multiplied by, beyond the scale of the row above.
    shifts: Vec<i32>,
    /// The sum over all paths, in the last column's lane and the last row's scale.
    total: N,
}

impl<'a, N: Number> Table<'a, N> {
    /// Runs Forward, with segments of about `segment_bytes` where the square-root rule allows.
    pub fn fill(profile: Profile<'a, N>, segment_bytes: usize) -> Self {
        let (rows, states) = (profile.layout.rows.len(), profile.task.machine.states());
        let mut offsets = vec![0; rows + 1];
        for (index, row) in profile.layout.rows.iter().enumerate() {
            offsets[index + 1] = offsets[index] + row.blocks.len() * (states + usize::from(index == 0));
        }
        let segments = cut(&offsets, (segment_bytes / size_of::<N>()).max(offsets[rows] / rows.isqrt()));
        let largest = segments.iter().map(|rows| offsets[rows.end] - offsets[rows.start]).max().unwrap_or(0);
        let mut table = Self {
            forward: Forward::new(&profile),
            profile,
            offsets,
            segments,
            checkpoints: vec![Vec::new()],
            held: 0,
            values: spare_buffer(largest),
            shifts: vec![0; rows],
            total: N::ZERO,
        };
        table.fill_segment(0);
        for segment in 1..table.segments.len() {
            table.checkpoints.push(table.row(table.segments[segment].start - 1).to_vec());
            table.fill_segment(segment);
        }
        let task = table.profile.task;
        for edge in among(&task.machine.graph().sources[states], states, rows == 1) {
            let corner = table.block(rows - 1, task.descendant.len(), edge.state);
            table.total = table.profile.mul_add(corner, table.profile.transitions[edge.weight], table.total);
        }
        table
    }

    fn fill_segment(&mut self, segment: usize) {
        self.held = segment;
        let mut above_start = None;
        for index in self.segments[segment].clone() {
            let place = self.place(index);
            let (earlier, out) = self.values[..place.end].split_at_mut(place.start);
            let above = above_start.map_or(&self.checkpoints[segment][..], |start| &earlier[start..]);
            let peak = self.forward.fill(&self.profile, index, above, out);
            let drift = (peak.to_bits() >> 52) as i32 - 1023 - LEVEL;
            if N::SCALED && index > 0 && drift.abs() > DRIFT {
                self.shifts[index] = (-drift).clamp(-1000, 1000);
                self.profile.rescale(out, power_of_two(self.shifts[index]));
            }
            above_start = Some(place.start);
        }
    }

    fn place(&self, row: usize) -> Range<usize> {
        let base = self.offsets[self.segments[self.held].start];
        self.offsets[row] - base..self.offsets[row + 1] - base
    }

    /// Makes sure that the segment with `row` is the one held.
    pub fn hold(&mut self, row: usize) {
        if !self.segments[self.held].contains(&row) {
            self.fill_segment(self.segments.partition_point(|segment| segment.end <= row));
        }
    }

    /// A row of the segment held.
    pub fn row(&self, row: usize) -> &[N] {
        &self.values[self.place(row)]
    }

    /// Row 0, without refilling its segment.
    pub fn first_row(&mut self) -> Vec<N> {
        let mut row = vec![N::ZERO; self.offsets[1]];
        self.forward.fill(&self.profile, 0, &[], &mut row);
        row
    }

    /// The factor that a row was rescaled by, if it was.
    pub fn scale(&self, row: usize) -> Option<f64> {
        (self.shifts[row] != 0).then(|| power_of_two(self.shifts[row]))
    }

    /// The block of one state that holds a cell of the segment held.
    fn block(&self, row: usize, column: usize, state: usize) -> N {
        let blocks = &self.profile.layout.rows[row].blocks;
        self.row(row)[state * blocks.len() + column / LANES - blocks.start]
    }

    fn last_lane(&self) -> usize {
        self.profile.task.descendant.len() % LANES
    }

    /// The reciprocal of the sum over all paths, in the last row's scale.
    pub fn per_total(&self) -> N {
        self.total.reciprocal(self.last_lane())
    }

    pub fn log_total(&self) -> f64 {
        let mut shift: i64 = self.shifts.iter().map(|&shift| i64::from(shift)).sum();
        let mut total = self.total;
        // Dividing by START's value keeps the most digits, unless it would take the total out of range.
        if N::SCALED && total.weight(self.last_lane()) < 1.0 {
            shift += i64::from(LEVEL);
        } else {
            total = self.profile.mul_add(total, N::splat(origin::<N>().recip()), N::ZERO);
        }
        total.log_weight(self.last_lane()) - shift as f64 * LN_2 + self.profile.log_background
    }
}

/// Cuts the rows into segments of at most `capacity` blocks, or of one row. The last segment is never
/// refilled, so the cuts start from the end to make it a full one.
fn cut(offsets: &[usize], capacity: usize) -> Vec<Range<usize>> {
    let mut segments = Vec::new();
    let mut end = offsets.len() - 1;
    while end > 0 {
        let start = offsets[..end].partition_point(|&offset| offsets[end] - offset > capacity).min(end - 1);
        segments.push(start..end);
        end = start;
    }
    segments.reverse();
    segments
}

impl<N: Number> Cells for Table<'_, N> {
    fn log_values(&mut self, row: usize, column: usize, values: &mut [f64]) {
        self.hold(row);
        for (state, value) in values.iter_mut().enumerate() {
            *value = self.block(row, column, state).log_weight(column % LANES);
        }
    }
}
