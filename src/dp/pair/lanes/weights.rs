//! The emissions of each step, over the background of the descendant's residue. That keeps values near those of the
//! best path.

use std::array::from_fn;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::layout::{Layout, Line, transpose};
use super::vector::{ROWS, Vector, by_lane};
use crate::dp::pair::PairTask;
use crate::dp::pair::buffer::Buffer;
use crate::dp::pair::floor::background;
use crate::seq::Column;

pub struct Weights<S: Simd> {
    pub values: Buffer<Vector<S>>,
    /// Whether all of a state's weights are 1, so that they are not kept. START comes last.
    pub is_unit: Vec<bool>,
    tables: Vec<Line>,
    /// For each pair, the reciprocal of each code's background.
    per_background: Vec<Vec<f64>>,
}

impl<S: Simd> Weights<S> {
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
        let is_unit = Vec::from_iter((0..machine.states()).map(is_unit).chain([true]));

        let mut values = Buffer::filled(by_lane(simd, 0, |_| 0.0), layout.starts[machine.states()]);
        for state in machine.inserts().filter(|&state| !is_unit[state]) {
            for (lane, task) in tasks.iter().enumerate() {
                let weights = task.machine.emission(state);
                for (cell, &code) in
                    values[layout.place_of_insert(state, 0)..].iter_mut().zip(task.descendant)
                {
                    cell[lane] = weights[usize::from(code)] * per_background[lane][usize::from(code)];
                }
            }
        }
        let tables = vec![Line([0.0; ROWS]); layout.matches * layout.lines];
        Self { values, is_unit, tables, per_background }
    }

    /// The logarithm of the background over a pair's whole descendant.
    pub fn log_background(&self, layout: &Layout<'_>, lane: usize) -> f64 {
        let mut occurrences = vec![0u32; layout.blank];
        layout.tasks[lane].descendant.iter().for_each(|&code| occurrences[usize::from(code)] += 1);
        let terms = occurrences.into_iter().zip(&self.per_background[lane]);
        -terms.map(|(count, per)| f64::from(count) * per.ln()).sum::<f64>()
    }

    /// The weights of a match state are multiplied by its `factors`.
    pub fn set_stripe(&mut self, layout: &Layout<'_>, stripe: usize, factors: &[Vector<S>]) {
        static NOTHING: [f64; 1 << u8::BITS] = [0.0; 1 << u8::BITS];
        for (lane, task) in layout.tasks.iter().enumerate() {
            let (machine, codes) = (task.machine, from_fn(|row| layout.code_in_row(lane, stripe, row)));
            for (state, factors) in factors[..layout.matches].iter().enumerate() {
                let (table, factor) = (machine.emission(state), factors[lane]);
                let of_row =
                    |code: Option<usize>| code.map_or(&NOTHING[..], |code| &table[code * machine.codes()..]);
                let rows: [&[f64]; ROWS] = from_fn(|row| &of_row(codes[row])[..layout.blank]);
                let lines = &mut self.tables[layout.lines_of(state, lane)];
                for ((code, line), per) in (0..layout.blank).zip(lines).zip(&self.per_background[lane]) {
                    line.0 = from_fn(|row| rows[row][code] * (per * factor));
                }
            }
            for state in machine.deletes().filter(|&state| !self.is_unit[state]) {
                let codes: [_; ROWS] = codes;
                for (cells, code) in self.values[layout.starts[state]..].iter_mut().zip(codes) {
                    cells[lane] = code.map_or(0.0, |code| machine.emission(state)[code]);
                }
            }
        }
    }

    /// Makes the match weights of some `steps`, from the start of a tile.
    #[inline(never)]
    pub fn set_tile(&mut self, simd: S, layout: &Layout<'_>, steps: Range<usize>) {
        simd.vectorize(
            #[inline(always)]
            || {
                for state in 0..layout.matches {
                    layout.for_each_column::<S>(
                        (state, steps.clone()),
                        (&mut self.values, &mut self.tables),
                        #[inline(always)]
                        |cells, mut lines| {
                            let mut parts = [Vector::<S>::splat(simd, 0.0); ROWS];
                            for (index, part) in parts.iter_mut().enumerate() {
                                *part = Vector::<S>::from_slice(simd, lines.part::<S>(index));
                            }
                            *cells = transpose::<S, true>(parts);
                        },
                    );
                }
            },
        );
    }
}
