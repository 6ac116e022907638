//! The emissions of each step, and their expected counts.
//!
//! Every state finds its eight cells side by side in one buffer. A delete state's are set for each stripe, and an
//! insert state's are a window on the descendants, which are stored backwards. A match state's are made column
//! by column: each pair has a table of the stripe's eight rows for each code, and a transposition turns one
//! line from each table into a vector for each row. Counts take the same way back.

use std::array::from_fn;

use fearless_simd::prelude::*;

use super::stripes::TILE;
use super::transitions::State;
use super::vector::{Cells, MOST_LANES, ROWS, Vector, by_lane};
use crate::dp::pair::buffer::Buffer;
use crate::dp::pair::floor::{FLOOR, background};
use crate::dp::pair::{PairCounts, PairTask};
use crate::seq::Column;

/// The steps that a match state has room for: a tile, and those that its last column reaches.
const RING: usize = (TILE + 2 + ROWS).next_power_of_two();

/// One pair's values for the rows of a stripe, on one cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([f64; ROWS]);

/// Where things are, in both the weights and the counts.
pub struct Layout<'a> {
    tasks: &'a [PairTask<'a>],
    /// The codes that the descendants use are below this, which itself stands for no residue.
    blank: usize,
    /// Each lane's line in a match state's table, for each column from −7.
    columns: Vec<[u16; MOST_LANES]>,
    /// Where each state's part of the buffer starts, by its number, and where the last ends.
    starts: Vec<usize>,
    /// The lines in each match state's table.
    lines: usize,
    matches: usize,
}

impl<'a> Layout<'a> {
    pub fn new(tasks: &'a [PairTask<'a>]) -> Self {
        let codes = tasks.iter().filter_map(|task| task.descendant.iter().max());
        let blank = codes.max().map_or(0, |&code| usize::from(code) + 1);
        let line = |lane: usize, code: usize| (lane * (blank + 1) + code) as u16;
        let longest = tasks.iter().map(|task| task.descendant.len()).max().unwrap_or(0);
        let mut columns = vec![from_fn(|lane| line(lane, blank)); longest + 3 * ROWS];
        for (lane, task) in tasks.iter().enumerate() {
            for (lines, &code) in columns[ROWS..].iter_mut().zip(task.descendant) {
                lines[lane] = line(lane, code.into());
            }
        }
        let (machine, mut starts) = (tasks[0].machine, vec![0]);
        for state in 0..=machine.start() {
            let size = match machine.column(state) {
                Column::Match => RING * ROWS,
                Column::Delete => ROWS,
                Column::Insert => columns.len(),
            };
            starts.push(starts[state] + size);
        }
        Self {
            tasks,
            blank,
            columns,
            starts,
            lines: MOST_LANES * (blank + 1),
            matches: machine.matches().len(),
        }
    }

    /// Where the cells of a match, a delete and an insert state are, from the start of its part of the buffer.
    /// A match state keeps the last `ring` steps, which is a power of two.
    #[inline(always)]
    fn offsets(&self, [match_step, insert_step]: [usize; 2], ring: usize) -> [usize; 3] {
        [(match_step & (ring - 1)) * ROWS, 0, self.columns.len() - ROWS - insert_step]
    }

    /// Where an insert state keeps the descendants' residues at this position.
    fn place_of_insert(&self, state: usize, position: usize) -> usize {
        self.starts[state] + self.columns.len() - ROWS - 1 - position
    }

    /// The residue of a pair's ancestor that a row reads, if there is one.
    fn code_in_row(&self, lane: usize, stripe: usize, row: usize) -> Option<usize> {
        self.tasks[lane].ancestor.get((stripe * ROWS + row).checked_sub(1)?).map(|&code| code.into())
    }
}

/// Emissions over the background of the descendant's residue, which keeps values near those of the best path.
pub struct Weights<S: Simd> {
    values: Buffer<Vector<S>>,
    /// Where each state's part starts, unless all its weights are 1.
    starts: Vec<Option<usize>>,
    tables: Vec<Line>,
    /// For each pair, the reciprocal of each code's background.
    per_background: Vec<Vec<f64>>,
}

impl<S: Simd> Weights<S> {
    /// The steps to keep when each is used only once, and when a whole tile is used again.
    pub const FOR_ONE_STEP: usize = ROWS;
    pub const FOR_A_TILE: usize = RING;

    pub fn new(simd: S, layout: &Layout<'_>) -> Self {
        let (tasks, machine) = (layout.tasks, layout.tasks[0].machine);
        let reciprocals = |task: &PairTask<'_>| {
            Vec::from_iter((0..layout.blank).map(|code| background(task.machine, code).recip()))
        };
        let per_background = Vec::from_iter(tasks.iter().map(reciprocals));
        let is_one = |weight: f64| (weight - 1.0).abs() <= 2.0 * f64::EPSILON;
        let is_unit_in = |state: usize, (task, reciprocals): (&PairTask<'_>, &Vec<f64>)| {
            let weights = task.machine.emission(state).iter();
            match machine.column(state) {
                Column::Match => false,
                Column::Delete => weights.copied().all(is_one),
                Column::Insert => weights.zip(reciprocals).all(|(weight, per)| is_one(weight * per)),
            }
        };
        let is_unit = |state| tasks.iter().zip(&per_background).all(|lane| is_unit_in(state, lane));
        let start = |state| (!is_unit(state)).then_some(layout.starts[state]);
        let starts = Vec::from_iter((0..machine.states()).map(start).chain([None]));

        let mut values = Buffer::filled(by_lane(simd, 0, |_| 0.0), layout.starts[machine.states()]);
        for state in machine.inserts().filter(|&state| starts[state].is_some()) {
            for (lane, task) in tasks.iter().enumerate() {
                for (position, code) in task.descendant.iter().map(|&code| usize::from(code)).enumerate() {
                    values[layout.place_of_insert(state, position)][lane] =
                        task.machine.emission(state)[code] * per_background[lane][code];
                }
            }
        }
        let tables = vec![Line([0.0; ROWS]); machine.matches().len() * layout.lines];
        Self { values, starts, tables, per_background }
    }

    /// The logarithm of the background over a pair's whole descendant.
    pub fn log_background(&self, layout: &Layout<'_>, lane: usize) -> f64 {
        let mut occurrences = vec![0.0; layout.blank];
        layout.tasks[lane].descendant.iter().for_each(|&code| occurrences[usize::from(code)] += 1.0);
        -occurrences.iter().zip(&self.per_background[lane]).map(|(count, per)| count * per.ln()).sum::<f64>()
    }

    pub fn set_stripe(&mut self, layout: &Layout<'_>, stripe: usize) {
        let nothing = [0.0; 1 << u8::BITS];
        for (lane, task) in layout.tasks.iter().enumerate() {
            let (machine, codes) = (task.machine, from_fn(|row| layout.code_in_row(lane, stripe, row)));
            for state in 0..layout.matches {
                let of_row = |code: Option<usize>| {
                    code.map_or(&nothing[..], |code| &machine.emission(state)[code * machine.codes()..])
                };
                let rows: [&[f64]; ROWS] = codes.map(|code| &of_row(code)[..layout.blank]);
                let lines = &mut self.tables[state * layout.lines + lane * (layout.blank + 1)..];
                for ((code, line), per) in (0..layout.blank).zip(lines).zip(&self.per_background[lane]) {
                    line.0 = from_fn(|row| rows[row][code] * per);
                }
            }
            for (state, start) in machine.deletes().filter_map(|state| Some((state, self.starts[state]?))) {
                for (cells, code) in self.values[start..].iter_mut().zip(codes) {
                    cells[lane] = code.map_or(0.0, |code| machine.emission(state)[code]);
                }
            }
        }
    }

    /// Makes the match weights of the column that enters the stripe at step `shifted` − 7.
    #[inline(always)]
    pub fn add_column(&mut self, simd: S, layout: &Layout<'_>, shifted: usize, ring: usize) {
        let (lines, width) = (&layout.columns[shifted], Vector::<S>::LEN);
        for state in 0..layout.matches {
            let table = &self.tables[state * layout.lines..][..layout.lines];
            let mut cells = [Vector::<S>::splat(simd, 0.0); ROWS];
            for (index, cell) in cells.iter_mut().enumerate() {
                // SAFETY: `Layout::new` made every entry of `columns` less than `lines`.
                let line = unsafe { &table.get_unchecked(usize::from(lines[index * width / ROWS])).0 };
                *cell = Vector::<S>::from_slice(simd, &line[index * width % ROWS..][..width]);
            }
            let values = &mut self.values[layout.starts[state]..][..RING * ROWS];
            for (row, cell) in transpose::<S, true>(cells).into_iter().enumerate() {
                values[place_in_ring(shifted, row, ring)] = cell;
            }
        }
    }

    /// The weights of the match states at one step, and of the insert states at another.
    #[inline(always)]
    pub fn at(&self, layout: &Layout<'_>, steps: [usize; 2], ring: usize) -> StepWeights<'_, S> {
        StepWeights { values: &self.values, starts: &self.starts, offsets: layout.offsets(steps, ring) }
    }
}

pub struct StepWeights<'a, S: Simd> {
    values: &'a [Vector<S>],
    starts: &'a [Option<usize>],
    offsets: [usize; 3],
}

impl<S: Simd> StepWeights<'_, S> {
    /// Multiplies a state's cells by their weights.
    #[inline(always)]
    pub fn apply(&self, simd: S, state: State, cells: &mut Cells<S>) {
        if let Some(start) = self.starts[state.number] {
            let weights = &self.values[start + offset(self.offsets, state)..][..ROWS];
            for row in 0..ROWS {
                cells[row] = cells[row].mul_add(weights[row], Vector::<S>::splat(simd, FLOOR));
            }
        }
    }
}

#[inline(always)]
fn offset(offsets: [usize; 3], state: State) -> usize {
    match state.column {
        Column::Match => offsets[0],
        Column::Delete => offsets[1],
        Column::Insert => offsets[2],
    }
}

pub struct StepSums<'a, S: Simd> {
    values: &'a mut [Vector<S>],
    starts: &'a [usize],
    offsets: [usize; 3],
}

impl<S: Simd> StepSums<'_, S> {
    /// Adds the products of a state's Forward and Backward values, unless it deletes.
    #[inline(always)]
    pub fn add(&mut self, state: State, forward: &Cells<S>, backward: &Cells<S>) {
        if state.column == Column::Delete {
            return;
        }
        let sums = &mut self.values[self.starts[state.number] + offset(self.offsets, state)..][..ROWS];
        for row in 0..ROWS {
            sums[row] = forward[row].mul_add(backward[row], sums[row]);
        }
    }
}

/// Posterior probabilities, on their way to each pair's counts. They start at the floor, to avoid denormals.
pub struct Sums<S: Simd> {
    values: Buffer<Vector<S>>,
    tables: Vec<Line>,
}

impl<S: Simd> Sums<S> {
    pub fn new(simd: S, layout: &Layout<'_>) -> Self {
        let machine = layout.tasks[0].machine;
        Self {
            values: Buffer::filled(Vector::<S>::splat(simd, FLOOR), layout.starts[machine.start() + 1]),
            tables: vec![Line([0.0; ROWS]); machine.matches().len() * layout.lines],
        }
    }

    #[inline(always)]
    pub fn at<'a>(&'a mut self, layout: &'a Layout<'_>, step: usize) -> StepSums<'a, S> {
        StepSums {
            values: &mut self.values,
            starts: &layout.starts,
            offsets: layout.offsets([step; 2], ROWS),
        }
    }

    /// Takes the match posteriors of the column that Backward leaves at step `shifted` − 7.
    #[inline(always)]
    pub fn take_column(&mut self, simd: S, layout: &Layout<'_>, shifted: usize) {
        let (lines, width) = (&layout.columns[shifted], Vector::<S>::LEN);
        for state in 0..layout.matches {
            let table = &mut self.tables[state * layout.lines..][..layout.lines];
            let values = &mut self.values[layout.starts[state]..][..RING * ROWS];
            let mut cells = [Vector::<S>::splat(simd, FLOOR); ROWS];
            for (row, cell) in cells.iter_mut().enumerate() {
                std::mem::swap(cell, &mut values[place_in_ring(shifted, row, ROWS)]);
            }
            for (index, cell) in transpose::<S, false>(cells).into_iter().enumerate() {
                // SAFETY: as in `add_column`.
                let line = unsafe { table.get_unchecked_mut(usize::from(lines[index * width / ROWS])) };
                let line = &mut line.0[index * width % ROWS..][..width];
                (Vector::<S>::from_slice(simd, line) + cell).store_slice(line);
            }
        }
    }

    /// Moves a finished stripe's matches to the counts.
    pub fn take_stripe(&mut self, layout: &Layout<'_>, stripe: usize, counts: &mut [PairCounts]) {
        let codes = layout.tasks[0].machine.codes();
        for (lane, counts) in counts.iter_mut().enumerate() {
            for (state, counts) in counts.emissions[..layout.matches].iter_mut().enumerate() {
                let lines = &self.tables[state * layout.lines + lane * (layout.blank + 1)..][..layout.blank];
                for (row, code) in
                    (0..ROWS).filter_map(|row| Some((row, layout.code_in_row(lane, stripe, row)?)))
                {
                    counts[code * codes..]
                        .iter_mut()
                        .zip(lines)
                        .for_each(|(count, line)| *count += line.0[row]);
                }
            }
        }
        self.tables.fill(Line([0.0; ROWS]));
    }

    /// Moves the insertions to the counts, when all stripes are finished.
    pub fn take_inserts(&self, layout: &Layout<'_>, counts: &mut [PairCounts]) {
        for (lane, (task, counts)) in layout.tasks.iter().zip(counts).enumerate() {
            for state in task.machine.inserts() {
                for (position, &code) in task.descendant.iter().enumerate() {
                    counts.emissions[state][usize::from(code)] +=
                        self.values[layout.place_of_insert(state, position)][lane];
                }
            }
        }
    }
}

/// Where a match state keeps one row of the column that enters at step `shifted` − 7.
#[inline(always)]
fn place_in_ring(shifted: usize, row: usize, ring: usize) -> usize {
    ((shifted + RING + 1 - ROWS) * ROWS + row * (ROWS + 1)) & (ring * ROWS - 1) & (RING * ROWS - 1)
}

/// Turns eight rows for each lane into a vector for each row, or back. It is a perfect shuffle for each bit of
/// a lane's number.
#[inline(always)]
fn transpose<S: Simd, const TO_ROWS: bool>(mut cells: [Vector<S>; ROWS]) -> [Vector<S>; ROWS] {
    for _ in 0..Vector::<S>::LEN.ilog2() {
        let before = cells;
        for half in 0..ROWS / 2 {
            if TO_ROWS {
                (cells[2 * half], cells[2 * half + 1]) = before[half].interleave(before[half + ROWS / 2]);
            } else {
                (cells[half], cells[half + ROWS / 2]) = before[2 * half].deinterleave(before[2 * half + 1]);
            }
        }
    }
    cells
}
