//! Where each state keeps a value for each of its emissions in a tile: their weights, or their expected counts.
//!
//! A delete state has one for each row of the stripe, and an insert state one for each column. A match state has
//! eight for each column of the tile. Those come from a table that each pair has of the stripe's eight rows for
//! each code: a transposition turns one line of each table into a vector for each row. Counts take the same way back.

use std::array::from_fn;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::stripes::TILE;
use super::vector::{Cells, MOST_LANES, ROWS, Vector};
use crate::dp::pair::PairTask;
use crate::seq::Column;

/// The columns that a tile reaches. Forward looks two steps ahead.
const TILE_COLUMNS: usize = TILE + 2 + ROWS - 1;

/// One pair's values for the rows of a stripe, on one cache line.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Line(pub [f64; ROWS]);

pub struct Layout<'a> {
    pub tasks: &'a [PairTask<'a>],
    /// The codes that the descendants use are below this, which itself stands for no residue.
    pub blank: usize,
    /// For each column from −7: the doubles before each lane's line in a match state's table.
    columns: Vec<[u16; MOST_LANES]>,
    /// Where each state's part of the buffer starts, by its number, and where the last ends.
    pub starts: Vec<usize>,
    /// The lines in each match state's table.
    pub lines: usize,
    pub matches: usize,
}

impl<'a> Layout<'a> {
    pub fn new(tasks: &'a [PairTask<'a>]) -> Self {
        let codes = tasks.iter().filter_map(|task| task.descendant.iter().max());
        let blank = codes.max().map_or(0, |&code| usize::from(code) + 1);
        let line = |lane: usize, code: usize| ((lane * (blank + 1) + code) * ROWS) as u16;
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
                Column::Match => TILE_COLUMNS * ROWS,
                Column::Delete => ROWS,
                Column::Insert => columns.len(),
            };
            starts.push(starts[state] + size);
        }
        let (lines, matches) = (MOST_LANES * (blank + 1), machine.matches().len());
        Self { tasks, blank, columns, starts, lines, matches }
    }

    /// Where an insert state keeps the descendants' residues at this position.
    pub fn place_of_insert(&self, state: usize, position: usize) -> usize {
        self.starts[state] + ROWS + position
    }

    /// The residue of a pair's ancestor that a row reads, if there is one.
    pub fn code_in_row(&self, lane: usize, stripe: usize, row: usize) -> Option<usize> {
        self.tasks[lane].ancestor.get((stripe * ROWS + row).checked_sub(1)?).map(|&code| code.into())
    }

    /// The lines of a pair in the `tables` of all match states.
    pub fn lines_of(&self, state: usize, lane: usize) -> Range<usize> {
        let first = state * self.lines + lane * (self.blank + 1);
        first..first + self.blank
    }

    /// Gives `visit` the cells of a match state in each column that some `steps` reach, and their lines in its table.
    #[inline(always)]
    pub fn for_each_column<S: Simd>(
        &self,
        (state, steps): (usize, Range<usize>),
        (values, tables): (&mut [Vector<S>], &mut [Line]),
        mut visit: impl FnMut(&mut Cells<S>, Lines<'_>),
    ) {
        let table = &mut tables[state * self.lines..][..self.lines];
        let columns = &self.columns[steps.start..steps.end + ROWS - 1];
        let cells = &mut values[self.starts[state]..].as_chunks_mut().0[..columns.len()];
        for (cells, places) in cells.iter_mut().zip(columns) {
            visit(cells, Lines { table, places });
        }
    }
}

/// Each lane's line for one column.
pub struct Lines<'a> {
    table: &'a mut [Line],
    places: &'a [u16; MOST_LANES],
}

impl Lines<'_> {
    /// One of the eight vectors that the lines fill, lane after lane.
    #[inline(always)]
    pub fn part<S: Simd>(&mut self, index: usize) -> &mut [f64] {
        let width = Vector::<S>::LEN;
        let place = usize::from(self.places[index * width / ROWS]) + index * width % ROWS;
        // SAFETY: `Layout::new` made every place the start of one of `lines` lines, which is the table's length.
        unsafe { std::slice::from_raw_parts_mut(self.table.as_mut_ptr().cast::<f64>().add(place), width) }
    }
}

/// A step of a stripe, and the first step of its tile.
#[derive(Clone, Copy)]
pub struct Position {
    pub step: usize,
    pub tile: usize,
}

impl Position {
    /// The values that hold a step's cells, for a state whose part of the buffer has this `start`.
    #[inline(always)]
    pub fn window(self, column: Column, start: usize) -> Range<usize> {
        let (offset, length) = match column {
            Column::Match => ((self.step - self.tile) * ROWS + ROWS - 1, (ROWS - 1) * (ROWS - 1) + 1),
            Column::Delete => (0, ROWS),
            Column::Insert => (self.step, ROWS),
        };
        start + offset..start + offset + length
    }

    #[inline(always)]
    pub fn ahead(self, steps: usize) -> Self {
        Self { step: self.step + steps, ..self }
    }
}

/// Where a row is in a [`Position::window`]. Each row is one column to the left of the row above.
#[inline(always)]
pub const fn in_window(column: Column, row: usize) -> usize {
    match column {
        Column::Match => (ROWS - 1 - row) * (ROWS - 1),
        Column::Delete => row,
        Column::Insert => ROWS - 1 - row,
    }
}

/// Turns eight rows for each lane into a vector for each row, or back. It is a perfect shuffle for each bit of
/// a lane's number.
#[inline(always)]
pub fn transpose<S: Simd, const TO_ROWS: bool>(mut cells: Cells<S>) -> Cells<S> {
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
