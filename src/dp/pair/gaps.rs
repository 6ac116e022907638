//! Forward and Backward for the gaps between given matches, in one table that all their shapes share.
//!
//! Shapes that begin alike share their cells, so the cost does not grow with the number of gaps.

use std::array::from_fn;
use std::f64::consts::LN_2;

use super::links::{AFTER_START, AT_MATCH};
use super::machine::{PairCounts, PairMachine};
use crate::dp::semiring::{exponent_of, power_of_two};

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
    matches: usize,
    /// Gaps begin in the first few: after START, and then after each match state.
    cells: Vec<Cell>,
    /// Each gap's last cell, and the match state that ends it unless END does.
    ends: Vec<(usize, Option<usize>)>,
}

/// A weight under each of `N` machines. They share an exponent, so none is lost unless the machines differ by
/// more than the range of a double.
#[derive(Clone, Copy)]
struct Weight<const N: usize> {
    mantissas: [f64; N],
    exponent: i64,
}

impl<const N: usize> Weight<N> {
    /// `None` for zero.
    fn new(values: [f64; N], exponent: i64) -> Option<Self> {
        let largest =
            values.iter().fold(0.0, |largest: f64, &value| if value > largest { value } else { largest });
        let shift = exponent_of(largest).min(1022);
        (largest > 0.0).then(|| Self {
            mantissas: values.map(|value| value * power_of_two(-shift)),
            exponent: exponent + shift,
        })
    }
}

/// A transition into one value of the table from another.
struct Step<const N: usize> {
    source: u32,
    target: u32,
    states: [u16; 2],
    /// Its share of the target.
    shares: [f64; N],
}

/// A table filled under `N` machines, with what Backward needs of it.
pub(super) struct GapForward<const N: usize> {
    /// Each cell's states, and then each gap's weight.
    values: Vec<Option<Weight<N>>>,
    first_gap: usize,
    steps: Vec<Step<N>>,
}

impl GapTable {
    /// Without `keeps_order`, the deletions and insertions of a gap may come in any order.
    pub fn new(keeps_order: bool, matches: usize) -> Self {
        Self { keeps_order, matches, cells: vec![Cell::default(); 1 + matches], ends: Vec::new() }
    }

    pub fn cells(&self) -> usize {
        self.cells.len()
    }

    /// Gives the next numbers to a [shape](super::links::Link::shape)'s gaps, `[from][to]` over the match states.
    pub fn add(&mut self, shape: &[usize]) {
        for from in 0..self.matches {
            let (first, runs) = (if shape[0] == AFTER_START { 0 } else { 1 + from }, &shape[2..]);
            let last = if self.keeps_order { self.path(first, runs) } else { self.rectangle(first, runs) };
            self.ends.extend((0..self.matches).map(|to| (last, (shape[1] == AT_MATCH).then_some(to))));
        }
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

    /// A table of only these gaps, numbered afresh, to which no more can be added.
    pub fn select(&self, gaps: impl Iterator<Item = usize>) -> Self {
        let ends = Vec::from_iter(gaps.map(|gap| self.ends[gap]));
        let mut is_needed = vec![false; self.cells.len()];
        ends.iter().map(|end| end.0).chain(0..=self.matches).for_each(|cell| is_needed[cell] = true);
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
        Self { cells, ends: ends.into_iter().map(|(cell, end)| (numbers[cell], end)).collect(), ..*self }
    }

    pub fn forward<const N: usize>(&self, machines: &[PairMachine; N]) -> GapForward<N> {
        let (machine, width) = (&machines[0], machines[0].start() + 1);
        let into = |to: usize| {
            let weight = |from| Weight::new(from_fn(|index| machines[index].transition(from, to)), 0);
            Vec::from_iter((0..width).filter_map(|from| Some((from, weight(from)?))))
        };
        let sources: Vec<Vec<(usize, Weight<N>)>> = (0..=machine.end()).map(into).collect();
        let first_gap = self.cells.len() * width;
        let mut values = vec![None; first_gap + self.ends.len()];
        let mut steps = Vec::with_capacity(4 * self.cells.len() + 2 * self.ends.len());
        for (cell, state) in [machine.start()].into_iter().chain(machine.matches()).enumerate() {
            values[cell * width + state] = Weight::new([1.0; N], 0);
        }
        let mut enter = |cell: usize, to: usize, target: usize| {
            let terms = || {
                let all =
                    sources[to].iter().map(|(from, weight)| (*from, &values[cell * width + from], weight));
                all.filter_map(|(from, value, weight)| Some((from, value.as_ref()?, weight)))
            };
            let Some(exponent) = terms().map(|(_, value, weight)| value.exponent + weight.exponent).max()
            else {
                return;
            };
            let (first, mut total) = (steps.len(), [0.0; N]);
            for (from, value, weight) in terms() {
                let scale = power_of_two(value.exponent + weight.exponent - exponent);
                let shares: [f64; N] =
                    from_fn(|index| value.mantissas[index] * weight.mantissas[index] * scale);
                total = from_fn(|index| total[index] + shares[index]);
                let (source, states) = ((cell * width + from) as u32, [from as u16, to as u16]);
                steps.push(Step { source, target: target as u32, states, shares });
            }
            let per_total = total.map(|total| 1.0 / total.max(f64::MIN_POSITIVE));
            for step in &mut steps[first..] {
                step.shares = from_fn(|index| step.shares[index] * per_total[index]);
            }
            values[target] = Weight::new(total, exponent);
        };
        for (cell, Cell { before, .. }) in self.cells.iter().enumerate() {
            for (before, states) in before.iter().zip([machine.deletes(), machine.inserts()]) {
                before
                    .iter()
                    .for_each(|&before| states.clone().for_each(|to| enter(before, to, cell * width + to)));
            }
        }
        for (gap, &(cell, end)) in self.ends.iter().enumerate() {
            enter(cell, end.unwrap_or(machine.end()), first_gap + gap);
        }
        GapForward { values, first_gap, steps }
    }
}

impl<const N: usize> GapForward<N> {
    /// The logarithm of each gap's weight, the transition that ends it included.
    pub fn log_weights(&self) -> impl Iterator<Item = [f64; N]> {
        let log = |weight: Weight<N>| {
            weight.mantissas.map(|mantissa| mantissa.ln() + weight.exponent as f64 * LN_2)
        };
        self.values[self.first_gap..].iter().map(move |weight| weight.map_or([f64::NEG_INFINITY; N], log))
    }

    /// Sends so many `uses` of each gap back through the table, and adds up the transitions that they take.
    pub fn add_counts(&self, uses: impl Iterator<Item = [f64; N]>, counts: &mut [PairCounts; N]) {
        let mut flows = vec![[0.0; N]; self.first_gap];
        flows.extend(uses);
        let width = counts[0].transitions.ncols();
        let mut taken = vec![[0.0; N]; width * width];
        for Step { source, target, states: [from, to], shares } in self.steps.iter().rev() {
            let flow: [f64; N] = from_fn(|index| shares[index] * flows[*target as usize][index]);
            for total in
                [&mut flows[*source as usize], &mut taken[usize::from(*from) * width + usize::from(*to)]]
            {
                *total = from_fn(|index| total[index] + flow[index]);
            }
        }
        for (index, counts) in counts.iter_mut().enumerate() {
            counts.transitions.iter_mut().zip(&taken).for_each(|(count, taken)| *count += taken[index]);
        }
    }
}
