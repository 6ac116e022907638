//! The Forward table, checkpointed so that memory grows as the square root of the number of rows.
//!
//! The rows are cut into segments. Only one segment is held whole, with the last row of each of the
//! others. A walk from the last row to the first refills each segment once, as far right as it still needs.

use std::any::Any;
use std::cell::Cell;
use std::f64::consts::LN_2;
use std::ops::Range;

use super::super::traceback::Cells;
use super::forward::{Forward, LEVEL, among, origin};
use super::number::{LANES, Number};
use super::profile::BlockWeights;

/// The largest buffer, in bytes, that a thread keeps between pairs.
const LARGEST_SPARE: usize = 32 << 20;

thread_local! {
    /// The last table's buffer. Every row is written before it is read, so reusing it saves clearing a new one.
    static SPARE: Cell<Option<Box<dyn Any>>> = const { Cell::new(None) };
}

/// A buffer that can grow to `blocks` without moving. Room that is never written costs no memory.
fn spare_buffer<N: Number>(blocks: usize) -> Vec<N> {
    let spare: Option<Box<Vec<N>>> = SPARE.take().and_then(|spare| spare.downcast().ok());
    spare
        .filter(|spare| spare.capacity() >= blocks)
        .map_or_else(|| Vec::with_capacity(blocks + blocks / 2), |spare| *spare)
}

/// Makes `buffer` at least `blocks` long.
fn grow<N: Number>(buffer: &mut Vec<N>, blocks: usize) {
    buffer.resize(blocks.max(buffer.len()), N::ZERO);
}

impl<N: Number> Drop for Table<'_, N> {
    fn drop(&mut self) {
        if size_of_val(&self.values[..]) <= LARGEST_SPARE {
            SPARE.set(Some(Box::new(std::mem::take(&mut self.values))));
        }
    }
}

pub struct Table<'a, N: Number> {
    pub profile: BlockWeights<'a, N>,
    pub forward: Forward<N>,
    /// Where each row would start if the whole table were stored, and where the last would end.
    offsets: Vec<usize>,
    segments: Vec<Range<usize>>,
    /// Where the row above each segment starts in `values`, and then where the rows held start.
    checkpoints: Vec<usize>,
    held: Range<usize>,
    values: Vec<N>,
    /// The sum over all paths, in the last column's lane and the last row's scale.
    total: N,
}

impl<'a, N: Number> Table<'a, N> {
    /// Runs Forward, with segments of about `segment_bytes` where the square-root rule allows. Without
    /// `hold_last`, no segment is stored until one is asked for.
    pub fn fill(profile: BlockWeights<'a, N>, segment_bytes: usize, hold_last: bool) -> Self {
        let (rows, states) = (profile.layout.rows.len(), profile.task.machine.states());
        let (mut offsets, mut widest) = (vec![0; rows + 1], 0);
        for (index, row) in profile.layout.rows.iter().enumerate() {
            let size = row.blocks.len() * (states + usize::from(index == 0));
            (offsets[index + 1], widest) = (offsets[index] + size, widest.max(size));
        }
        let segments = cut(&offsets, (segment_bytes / size_of::<N>()).max(offsets[rows] / rows.isqrt()));
        let mut checkpoints = vec![0, 0];
        for Range { start, .. } in &segments[1..] {
            checkpoints.push(checkpoints[checkpoints.len() - 1] + offsets[*start] - offsets[start - 1]);
        }
        let largest = segments.iter().map(|rows| offsets[rows.end] - offsets[rows.start]).max();
        let room = largest.unwrap_or(0).max(2 * widest);
        let (forward, values) = (Forward::new(&profile), spare_buffer(checkpoints[segments.len()] + room));
        let mut table =
            Self { forward, profile, offsets, segments, checkpoints, held: 0..0, values, total: N::ZERO };

        let mut last_row = table.pass_over(table.segments.len() - usize::from(hold_last), widest);
        if hold_last {
            table.hold(rows - 1, usize::MAX);
            last_row = table.place(rows - 1).start;
        }
        let (task, blocks) = (table.profile.task, &table.profile.layout.rows[rows - 1].blocks);
        let corner = &table.values[last_row + task.descendant.len() / LANES - blocks.start..];
        for edge in among(&task.machine.graph().sources[states], states, rows == 1) {
            let (value, weight) = (corner[edge.state * blocks.len()], table.profile.transitions[edge.weight]);
            table.total = table.profile.mul_add(value, weight, table.total);
        }
        table
    }

    /// Fills the first `count` segments in two rows that take turns, and so stay in cache. It keeps only
    /// the checkpoints. Returns where the last row starts in `values`.
    fn pass_over(&mut self, count: usize, widest: usize) -> usize {
        let room = self.checkpoints[self.segments.len()];
        grow(&mut self.values, room + 2 * widest);
        let (saved, free) = self.values.split_at_mut(room);
        let (mut out, mut above) = free.split_at_mut(widest);
        let mut last_row = 0;
        for (segment, rows) in self.segments[..count].iter().enumerate() {
            for index in rows.clone() {
                let size = self.offsets[index + 1] - self.offsets[index];
                self.forward.fill(&self.profile, index, above, &mut out[..size], usize::MAX);
                std::mem::swap(&mut above, &mut out);
                last_row = room + index % 2 * widest;
            }
            if let Some(&[start, end]) = self.checkpoints.get(segment + 1..segment + 3) {
                saved[start..end].copy_from_slice(&above[..end - start]);
            }
        }
        last_row
    }

    /// Makes sure that the segment with `row` is the one held. If it was not, it is filled up to block `end`.
    #[inline(always)]
    pub fn hold(&mut self, row: usize, end: usize) {
        if !self.held.contains(&row) {
            self.fill_segment(self.segments.partition_point(|segment| segment.end <= row), end);
        }
    }

    fn fill_segment(&mut self, segment: usize, end: usize) {
        self.held = self.segments[segment].clone();
        let blocks = self.place(self.held.end - 1).end;
        grow(&mut self.values, blocks);
        let mut above = self.checkpoints[segment];
        for index in self.held.clone() {
            let place = self.place(index);
            let (earlier, out) = self.values[..place.end].split_at_mut(place.start);
            self.forward.fill(&self.profile, index, &earlier[above..], out, end);
            above = place.start;
        }
    }

    #[inline(always)]
    fn place(&self, row: usize) -> Range<usize> {
        let (room, base) = (self.checkpoints[self.segments.len()], self.offsets[self.held.start]);
        room + self.offsets[row] - base..room + self.offsets[row + 1] - base
    }

    /// A row of the segment held.
    #[inline(always)]
    pub fn row(&self, row: usize) -> &[N] {
        &self.values[self.place(row)]
    }

    fn last_lane(&self) -> usize {
        self.profile.task.descendant.len() % LANES
    }

    /// The reciprocal of the sum over all paths, in the last row's scale.
    pub fn per_total(&self) -> N {
        self.total.reciprocal(self.last_lane())
    }

    pub fn log_total(&self) -> f64 {
        let mut shift: i64 = self.forward.shifts.iter().map(|&shift| i64::from(shift)).sum();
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
        self.hold(row, usize::MAX);
        let blocks = &self.profile.layout.rows[row].blocks;
        let cell = &self.row(row)[column / LANES - blocks.start..];
        for (state, value) in values.iter_mut().enumerate() {
            *value = cell[state * blocks.len()].log_weight(column % LANES);
        }
    }
}
