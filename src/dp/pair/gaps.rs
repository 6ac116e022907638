//! Forward and Backward for the gaps between given matches, in one table that all their shapes share.
//!
//! Shapes that begin alike share their cells, so the cost does not grow with the number of gaps.

use ndarray::Array2;

use super::machine::{MATCH, PairMachine};
use crate::dp::semiring::log_sum_and_shares;

/// The cells that gaps begin in.
pub(super) const AFTER_START: usize = 0;
pub(super) const AFTER_MATCH: usize = 1;

/// What ends a gap.
pub(super) const AT_MATCH: usize = 0;
pub(super) const AT_END: usize = 1;

#[derive(Debug, Clone, Default)]
struct Cell {
    /// The cells that lead here by a deletion and by an insertion. They come earlier in the list.
    before: [Option<usize>; 2],
    /// The cells that a deletion and an insertion lead to.
    next: [Option<usize>; 2],
}

#[derive(Debug)]
pub(super) struct GapTable {
    keeps_order: bool,
    cells: Vec<Cell>,
    /// Each shape's last cell, and what ends it.
    ends: Vec<[usize; 2]>,
}

/// A transition into one value of the table from another.
struct Step {
    source: u32,
    target: u32,
    states: [u16; 2],
}

/// A filled table, with what Backward needs of it.
pub(super) struct GapForward {
    /// The logarithms of each cell's states, and then of each shape's weight.
    values: Vec<f64>,
    first_shape: usize,
    steps: Vec<Step>,
    /// Each step's share of its target.
    shares: Vec<f64>,
}

impl GapTable {
    /// Without `keeps_order`, the deletions and insertions of a gap may come in any order.
    pub fn new(keeps_order: bool) -> Self {
        Self { keeps_order, cells: vec![Cell::default(); 2], ends: Vec::new() }
    }

    pub fn cells(&self) -> usize {
        self.cells.len()
    }

    /// Gives a shape the next number. It is its first cell, its end, and then the lengths of its runs of deletions
    /// and insertions in turn.
    pub fn add(&mut self, shape: &[usize]) {
        let (first, end, runs) = (shape[0], shape[1], &shape[2..]);
        let last = if self.keeps_order { self.path(first, runs) } else { self.rectangle(first, runs) };
        self.ends.push([last, end]);
    }

    /// The cell that follows these, which is made if it is new.
    fn after(&mut self, before: [Option<usize>; 2]) -> usize {
        let new = self.cells.len();
        let steps = || (0..2).filter_map(|step| Some((before[step]?, step)));
        steps().find_map(|(cell, step)| self.cells[cell].next[step]).unwrap_or_else(|| {
            steps().for_each(|(cell, step)| self.cells[cell].next[step] = Some(new));
            self.cells.push(Cell { before, ..Cell::default() });
            new
        })
    }

    fn path(&mut self, first: usize, runs: &[usize]) -> usize {
        let deletes =
            runs.iter().enumerate().flat_map(|(run, &length)| std::iter::repeat_n(run % 2 == 0, length));
        deletes.fold(first, |cell, deletes| self.after([deletes.then_some(cell), (!deletes).then_some(cell)]))
    }

    fn rectangle(&mut self, first: usize, sides: &[usize]) -> usize {
        let (mut above, mut last) = (vec![None; sides[1] + 1], first);
        for _ in 0..=sides[0] {
            let mut left = None;
            for up in &mut above {
                last = if up.or(left).is_some() { self.after([*up, left]) } else { first };
                (*up, left) = (Some(last), Some(last));
            }
        }
        last
    }

    /// A table of only these shapes, numbered afresh, to which no more can be added.
    pub fn select(&self, shapes: impl Iterator<Item = usize>) -> Self {
        let ends = Vec::from_iter(shapes.map(|shape| self.ends[shape]));
        let mut is_needed = vec![false; self.cells.len()];
        ends.iter()
            .map(|end| end[0])
            .chain([AFTER_START, AFTER_MATCH])
            .for_each(|cell| is_needed[cell] = true);
        for cell in (0..self.cells.len()).rev() {
            if is_needed[cell] {
                self.cells[cell].before.iter().flatten().for_each(|&before| is_needed[before] = true);
            }
        }
        let (mut numbers, mut cells) = (vec![0; self.cells.len()], Vec::new());
        for cell in (0..self.cells.len()).filter(|&cell| is_needed[cell]) {
            numbers[cell] = cells.len();
            cells.push(Cell {
                before: self.cells[cell].before.map(|before| Some(numbers[before?])),
                next: [None; 2],
            });
        }
        Self { cells, ends: ends.into_iter().map(|[cell, end]| [numbers[cell], end]).collect(), ..*self }
    }

    pub fn forward(&self, machine: &PairMachine) -> GapForward {
        let width = machine.start() + 1;
        let into = |to: usize| {
            let weights = (0..width).map(|from| (from, machine.transition(from, to).ln()));
            weights.filter(|(_, weight)| weight.is_finite()).collect::<Vec<_>>()
        };
        let sources: Vec<_> = (0..=machine.end()).map(into).collect();
        let (first_shape, expected) = (self.cells.len() * width, 4 * self.cells.len() + 2 * self.ends.len());
        let mut values = vec![f64::NEG_INFINITY; first_shape + self.ends.len()];
        let (mut steps, mut shares) = (Vec::with_capacity(expected), Vec::with_capacity(expected));
        values[AFTER_START * width + machine.start()] = 0.0;
        values[AFTER_MATCH * width + MATCH] = 0.0;
        let mut enter = |cell: usize, to: usize, target: usize| {
            let first = shares.len();
            for &(from, weight) in
                sources[to].iter().filter(|(from, _)| values[cell * width + from].is_finite())
            {
                let source = cell * width + from;
                steps.push(Step {
                    source: source as u32,
                    target: target as u32,
                    states: [from as u16, to as u16],
                });
                shares.push(values[source] + weight);
            }
            values[target] = log_sum_and_shares(&mut shares[first..]);
        };
        for (cell, Cell { before, .. }) in self.cells.iter().enumerate() {
            for (before, states) in before.iter().zip([machine.deletes(), machine.inserts()]) {
                before
                    .iter()
                    .for_each(|&before| states.clone().for_each(|to| enter(before, to, cell * width + to)));
            }
        }
        for (shape, &[cell, end]) in self.ends.iter().enumerate() {
            enter(cell, if end == AT_MATCH { MATCH } else { machine.end() }, first_shape + shape);
        }
        GapForward { values, first_shape, steps, shares }
    }
}

impl GapForward {
    /// The logarithm of each shape's weight, the transition that ends it included.
    pub fn log_weights(&self) -> &[f64] {
        &self.values[self.first_shape..]
    }

    /// Sends so many `uses` of each shape back through the table, and adds up the transitions that they take.
    pub fn add_counts(&self, uses: impl Iterator<Item = f64>, transitions: &mut Array2<f64>) {
        let mut flows = vec![0.0; self.first_shape];
        flows.extend(uses);
        for (step, share) in self.steps.iter().zip(&self.shares).rev() {
            let flow = share * flows[step.target as usize];
            flows[step.source as usize] += flow;
            transitions[step.states.map(usize::from)] += flow;
        }
    }
}
