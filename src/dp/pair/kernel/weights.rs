//! One task's weights, in blocks of columns.
//! Emissions are divided by the [`background`] of the descendant's residue.

use std::ops::Range;

use fearless_simd::{Level, Simd};

use super::block::{Block, LANES};
use super::layout::{Layout, RowLayout};
use crate::dp::pair::PairTask;
use crate::dp::pair::floor::background;
use crate::dp::simd::dispatch;
use crate::seq::Column;

/// Masks for the two ends of a plane.
#[derive(Clone, Copy)]
pub struct Ends<B> {
    pub first: B,
    pub last: B,
}

impl<B: Block> Ends<B> {
    /// Clears the columns of `plane` outside the row's span.
    #[inline(always)]
    pub fn clear<S: Simd>(self, simd: S, plane: &mut [B]) {
        let last = plane.len() - 1;
        plane[0] = plane[0].masked(simd, self.first);
        plane[last] = plane[last].masked(simd, self.last);
    }
}

pub struct BlockWeights<'a, B> {
    pub task: PairTask<'a>,
    pub level: Level,
    pub layout: Layout,
    /// The background of each code. It is infinite for a code that the descendant lacks.
    pub backgrounds: Vec<f64>,
    /// The logarithm of the background over the whole descendant.
    pub log_background: f64,
    /// In the order of the graph's transitions.
    pub transitions: Vec<B>,
    /// For each state: the strips for a match, a block for each code for a delete, and all the blocks of
    /// columns for an insert.
    pub emissions: Vec<Vec<B>>,
    /// Whether every insert state emits the background.
    pub inserts_alike: bool,
    /// The weight of the least transition between insert states, with its emission.
    pub least_insert_step: f64,
    /// `[k]` keeps the lanes before `k`.
    lanes_before: [B; LANES + 1],
    /// `[k]` keeps the lanes from `k` on.
    lanes_from: [B; LANES + 1],
}

impl<'a, B: Block> BlockWeights<'a, B> {
    pub fn new(task: PairTask<'a>, level: Level) -> Self {
        let (machine, codes) = (task.machine, task.machine.codes());
        let layout = Layout::new(task);
        let mut occurrences = vec![0usize; codes];
        for &code in task.descendant {
            occurrences[usize::from(code)] += 1;
        }
        let present = || (0..codes).filter(|&code| occurrences[code] > 0);
        let background =
            |code: usize| if occurrences[code] > 0 { background(machine, code) } else { f64::INFINITY };
        let backgrounds: Vec<f64> = (0..codes).map(background).collect();

        let mut emissions: Vec<Vec<B>> =
            machine.matches().map(|state| strips(&layout, machine.emission(state), &backgrounds)).collect();
        let splat = |weight: &f64| B::from_probability(*weight);
        emissions.extend(machine.deletes().map(|state| machine.emission(state).iter().map(splat).collect()));
        let (mut inserts_alike, mut least_insert_step) = (true, 1f64);
        for state in machine.inserts() {
            let odds = odds(machine.emission(state), &backgrounds);
            emissions.push(layout.columns.iter().map(|codes| look_up(&odds, codes)).collect());
            inserts_alike &= present().all(|code| odds[code] == 1.0);
            let least = least_positive(machine.inserts().map(|from| machine.transition(from, state)));
            least_insert_step =
                least_insert_step.min(least * least_positive(present().map(|code| odds[code])));
        }
        Self {
            task,
            level,
            layout,
            log_background: present().map(|code| occurrences[code] as f64 * backgrounds[code].ln()).sum(),
            backgrounds,
            transitions: machine.graph.transitions.iter().map(|(_, _, weight)| splat(weight)).collect(),
            emissions,
            inserts_alike,
            least_insert_step,
            lanes_before: std::array::from_fn(|lane| B::mask(0..lane)),
            lanes_from: std::array::from_fn(|lane| B::mask(lane..LANES)),
        }
    }

    /// The indices of a state's emissions for some `blocks` of a row. A delete state has one for them all.
    #[inline(always)]
    pub fn place(&self, state: usize, row: &RowLayout, blocks: &Range<usize>) -> Range<usize> {
        let start = match self.task.machine.column(state) {
            Column::Match => row.strip_start + blocks.start - row.blocks.start,
            Column::Delete => return row.residue..row.residue + 1,
            Column::Insert => blocks.start,
        };
        start..start + blocks.len()
    }

    /// The masks for the first and last of some `blocks` of a row. Those between lie wholly in its span.
    #[inline(always)]
    pub fn ends(&self, row: &RowLayout, blocks: &Range<usize>) -> Ends<B> {
        let first = if blocks.start == row.blocks.start { row.span.start } else { 0 };
        let last = if blocks.end == row.blocks.end { row.span.end % LANES } else { LANES };
        Ends { first: self.lanes_from[first], last: self.lanes_before[last] }
    }

    /// Multiplies `values` by `factor`, keeping them above the floor.
    pub fn rescale(&self, values: &mut [B], factor: f64) {
        let factor = B::from_probability(factor);
        dispatch!(self.level, simd => for value in values {
            *value = value.mul_floored(simd, factor);
        });
    }

    /// `a · b + term`, for the few operations outside the inner loops.
    pub fn mul_add(&self, a: B, b: B, term: B) -> B {
        dispatch!(self.level, simd => a.mul_add(simd, b, term).settle(simd))
    }
}

/// One match state's emissions along every strip.
fn strips<B: Block>(layout: &Layout, table: &[f64], backgrounds: &[f64]) -> Vec<B> {
    let codes = backgrounds.len();
    let mut by_residue = vec![Vec::new(); codes];
    let mut blocks =
        Vec::with_capacity(layout.strips.last().map_or(0, |last| last.start + last.blocks.len()));
    for strip in &layout.strips {
        let Some(residue) = strip.residue else {
            blocks.extend(strip.blocks.clone().map(|_| B::ZERO));
            continue;
        };
        if by_residue[residue].is_empty() {
            by_residue[residue] = odds(&table[residue * codes..][..codes], backgrounds);
        }
        let columns = &layout.columns[strip.blocks.clone()];
        blocks.extend(columns.iter().map(|codes| look_up::<B>(&by_residue[residue], codes)));
    }
    blocks
}

/// Emissions over their backgrounds, and a last zero for the columns with no residue.
fn odds(emissions: &[f64], backgrounds: &[f64]) -> Vec<f64> {
    let odds = emissions.iter().zip(backgrounds).map(|(emission, background)| emission / background);
    odds.chain([0.0]).collect()
}

#[inline(always)]
fn look_up<B: Block>(odds: &[f64], codes: &[u8; LANES]) -> B {
    B::from_weights(std::array::from_fn(|lane| odds[usize::from(codes[lane])]))
}

fn least_positive(weights: impl Iterator<Item = f64>) -> f64 {
    weights.filter(|&weight| weight > 0.0).fold(1.0, f64::min)
}
