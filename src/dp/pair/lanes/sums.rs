//! Posterior probabilities of emissions, on their way to each pair's counts or likely matches.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::layout::{Layout, Line, Position, in_window, transpose};
use super::vector::{ROWS, Vector};
use crate::dp::pair::buffer::Buffer;
use crate::dp::pair::floor::FLOOR;
use crate::dp::pair::{MatchPosterior, PairCounts};
use crate::seq::Column;

pub struct Sums<S: Simd> {
    /// They start at the floor, to avoid denormals.
    pub values: Buffer<Vector<S>>,
    tables: Vec<Line>,
}

impl<S: Simd> Sums<S> {
    pub fn new(simd: S, layout: &Layout<'_>) -> Self {
        Self {
            values: Buffer::filled(Vector::<S>::splat(simd, FLOOR), layout.starts[layout.starts.len() - 1]),
            tables: vec![Line([0.0; ROWS]); layout.matches * layout.lines],
        }
    }

    /// Takes the match posteriors of some `steps`, from the start of a tile.
    #[inline(never)]
    pub fn take_tile(&mut self, simd: S, layout: &Layout<'_>, steps: Range<usize>) {
        simd.vectorize(
            #[inline(always)]
            || {
                for state in 0..layout.matches {
                    layout.for_each_column::<S>(
                        (state, steps.clone()),
                        (&mut self.values, &mut self.tables),
                        #[inline(always)]
                        |cells, mut lines| {
                            let taken = std::mem::replace(cells, [Vector::<S>::splat(simd, FLOOR); ROWS]);
                            for (index, part) in transpose::<S, false>(taken).into_iter().enumerate() {
                                let line = lines.part::<S>(index);
                                (Vector::<S>::from_slice(simd, line) + part).store_slice(line);
                            }
                        },
                    );
                }
            },
        );
    }

    /// Adds to each pair's `matches` those that reach `least` at some `steps` of a tile.
    #[inline(never)]
    pub fn find_matches(
        &self,
        simd: S,
        layout: &Layout<'_>,
        (stripe, tile, steps): (usize, usize, Range<usize>),
        least: f64,
        matches: &mut [Vec<MatchPosterior>],
    ) {
        simd.vectorize(
            #[inline(always)]
            || {
                for step in steps {
                    let mut cells = [Vector::<S>::splat(simd, 0.0); ROWS];
                    for &start in &layout.starts[..layout.matches] {
                        let window = &self.values[Position { step, tile }.window(Column::Match, start)];
                        for (row, cell) in cells.iter_mut().enumerate() {
                            *cell += window[in_window(Column::Match, row)];
                        }
                    }
                    for (row, cell) in cells.into_iter().enumerate() {
                        let mut lanes = cell.simd_ge(least).to_bitmask();
                        while lanes != 0 {
                            let lane = lanes.trailing_zeros() as usize;
                            lanes &= lanes - 1;
                            // Only a lane that will fail has weight outside its table.
                            let (ancestor, descendant) =
                                ((stripe * ROWS + row).wrapping_sub(1), step.wrapping_sub(row + 1));
                            let found = MatchPosterior { ancestor, descendant, probability: cell[lane] };
                            matches.get_mut(lane).into_iter().for_each(|matches| matches.push(found));
                        }
                    }
                }
            },
        );
    }

    /// Moves a finished stripe's matches to the counts.
    pub fn take_stripe(&mut self, layout: &Layout<'_>, stripe: usize, counts: &mut [PairCounts]) {
        let codes = layout.tasks[0].machine.codes();
        for (lane, counts) in counts.iter_mut().enumerate() {
            for (state, counts) in counts.emissions[..layout.matches].iter_mut().enumerate() {
                let lines = &self.tables[layout.lines_of(state, lane)];
                for row in 0..ROWS {
                    let Some(code) = layout.code_in_row(lane, stripe, row) else { continue };
                    let counts = &mut counts[code * codes..][..lines.len()];
                    counts.iter_mut().zip(lines).for_each(|(count, line)| *count += line.0[row]);
                }
            }
        }
        self.tables.fill(Line([0.0; ROWS]));
    }

    /// Moves the insertions to the counts, when all stripes are finished.
    pub fn take_inserts(&self, layout: &Layout<'_>, counts: &mut [PairCounts]) {
        for (lane, (task, counts)) in layout.tasks.iter().zip(counts).enumerate() {
            for state in task.machine.inserts() {
                let counts = &mut counts.emissions[state];
                for (sum, &code) in
                    self.values[layout.place_of_insert(state, 0)..].iter().zip(task.descendant)
                {
                    counts[usize::from(code)] += sum[lane];
                }
            }
        }
    }
}
