//! The linear recurrence that a group of insert states makes along a row, solved by doubling.
//!
//! Stage k adds to each cell what a run of 2^k insertions brings from 2^k columns away. After three stages a
//! cell holds every run of up to seven insertions, and the fourth adds the finished cell one block away.

use std::array::from_fn;
use std::ops::Range;

use fearless_simd::Simd;

use super::block::Block;
use super::loops::{shift_left, shift_right};
use super::weights::BlockWeights;
use crate::dp::simd::dispatch;

const STAGES: usize = 4;

/// The weights of the runs of insertions in one group, for one direction.
pub struct InsertScan<B> {
    states: Vec<usize>,
    /// `[block][stage][from][to]`, where `from` is the side that the scan comes from.
    runs: Vec<B>,
    /// The distance between blocks. Zero when emissions do not vary along the row, so one block serves all.
    stride: usize,
}

/// `block` as seen from 2^`stage` columns further along the scan.
#[inline(always)]
fn shift<S: Simd, B: Block>(simd: S, reverse: bool, stage: usize, behind: B, block: B) -> B {
    if reverse { shift_left(simd, stage, block, behind) } else { shift_right(simd, stage, behind, block) }
}

impl<B: Block> InsertScan<B> {
    /// A scan for each group of insert states that has a cycle.
    pub fn for_groups(weights: &BlockWeights<'_, B>, reverse: bool) -> Vec<Option<Self>> {
        let groups = weights.task.machine.graph.groups.iter();
        groups.map(|group| group.cyclic.then(|| Self::new(weights, group.states.clone(), reverse))).collect()
    }

    /// `reverse` scans from right to left, for Backward.
    pub fn new(weights: &BlockWeights<'_, B>, states: Vec<usize>, reverse: bool) -> Self {
        let (size, uniform) = (states.len(), weights.inserts_alike);
        let (width, blocks) = (STAGES * size * size, if uniform { 1 } else { weights.layout.columns.len() });
        let at = |block: usize, stage: usize, from: usize, to: usize| {
            block * width + (stage * size + from) * size + to
        };
        let mut runs = vec![B::ZERO; blocks * width];
        dispatch!(weights.level, simd => for step in 0..blocks {
            // Runs that would start outside the row multiply only zeros, so any weight serves for them.
            let order = |step: usize| if reverse { blocks - 1 - step } else { step };
            let (block, behind) = (order(step), order(step.saturating_sub(1)));
            for pair in 0..size * size {
                let (from, to) = (pair / size, pair % size);
                let [source, target] = if reverse { [to, from] } else { [from, to] }.map(|at| states[at]);
                let emission = match &weights.emissions[target] {
                    _ if uniform => B::from_probability(1.0),
                    plane if reverse => shift_left(simd, 0, plane[block], plane[behind]),
                    plane => plane[block],
                };
                let transition = B::from_probability(weights.task.machine.transition(source, target));
                runs[at(block, 0, from, to)] = transition.mul(simd, emission).settle(simd);
            }
            for stage in 1..STAGES {
                for pair in 0..size * size {
                    let (from, to, mut sum) = (pair / size, pair % size, B::ZERO);
                    for via in 0..size {
                        let halves = [behind, block].map(|block| runs[at(block, stage - 1, from, via)]);
                        let first = shift(simd, reverse, stage - 1, halves[0], halves[1]);
                        sum = first.mul_add(simd, runs[at(block, stage - 1, via, to)], sum);
                    }
                    runs[at(block, stage, from, to)] = sum.settle(simd);
                }
            }
        });
        Self { states, runs, stride: if uniform { 0 } else { width } }
    }

    /// Adds every run of insertions to the planes in `row`, which lie `stride` apart and hold `blocks`.
    #[inline(never)]
    pub fn run<S: Simd, const REVERSE: bool>(
        &self,
        simd: S,
        row: &mut [B],
        stride: usize,
        blocks: Range<usize>,
    ) {
        simd.vectorize(
            #[inline(always)]
            || match self.states.len() {
                1 => self.scan_small::<S, 1, REVERSE>(simd, row, stride, blocks),
                // The slower semirings gain little from one loop for each size, which is costly to compile.
                2 if B::SCALED => self.scan_small::<S, 2, REVERSE>(simd, row, stride, blocks),
                3 if B::SCALED => self.scan_small::<S, 3, REVERSE>(simd, row, stride, blocks),
                4 if B::SCALED => self.scan_small::<S, 4, REVERSE>(simd, row, stride, blocks),
                _ => self.scan_large::<S, REVERSE>(simd, row, stride, blocks),
            },
        );
    }

    /// Takes a block at a time, with the whole group in registers.
    #[inline(always)]
    fn scan_small<S: Simd, const SIZE: usize, const REVERSE: bool>(
        &self,
        simd: S,
        row: &mut [B],
        stride: usize,
        blocks: Range<usize>,
    ) {
        let (length, width) = (blocks.len(), STAGES * SIZE * SIZE);
        let starts: [usize; SIZE] = from_fn(|state| self.states[state] * stride);
        assert!(starts.iter().all(|start| start + length <= row.len()));
        let mut scan = ScanState::<B, SIZE, REVERSE>::new();
        let mut step = std::convert::identity(
            #[inline(always)]
            |count: usize, runs: &Runs<B, SIZE>| {
                let block = if REVERSE { length - 1 - count } else { count };
                // SAFETY, twice: `block` is below `length`, and every plane was checked to be that long.
                let inflow = from_fn(
                    #[inline(always)]
                    |state| unsafe { *row.get_unchecked(starts[state] + block) },
                );
                for (start, value) in starts.into_iter().zip(scan.next(simd, runs, inflow)) {
                    unsafe { *row.get_unchecked_mut(start + block) = value };
                }
            },
        );
        if self.stride == 0 {
            // The copy stays in registers across the stores.
            let runs = *self.uniform();
            for count in 0..length {
                step(count, &runs);
            }
        } else {
            let all = by_block(&self.runs[blocks.start * width..blocks.end * width]);
            for count in 0..length {
                step(count, &all[if REVERSE { length - 1 - count } else { count }]);
            }
        }
    }

    #[inline(always)]
    fn scan_large<S: Simd, const REVERSE: bool>(
        &self,
        simd: S,
        row: &mut [B],
        stride: usize,
        blocks: Range<usize>,
    ) {
        let size = self.states.len();
        let mut scratch = vec![B::ZERO; size * (STAGES + 2)];
        let (cell, scratch) = scratch.split_at_mut(size);
        let (shifted, behind) = scratch.split_at_mut(size);
        for step in 0..blocks.len() {
            let block = if REVERSE { blocks.len() - 1 - step } else { step };
            let runs = &self.runs[(blocks.start + block) * self.stride..][..STAGES * size * size];
            for (value, state) in cell.iter_mut().zip(&self.states) {
                *value = row[state * stride + block];
            }
            scan_block::<S, B, REVERSE>(simd, runs, cell, shifted, behind);
            for (value, state) in cell.iter().zip(&self.states) {
                row[state * stride + block] = *value;
            }
        }
    }

    /// The runs of a group of `SIZE` states whose emissions do not vary along the row.
    #[inline(always)]
    pub fn uniform<const SIZE: usize>(&self) -> &Runs<B, SIZE> {
        &by_block(&self.runs)[0]
    }
}

/// `[stage][from][to]`.
type Runs<B, const SIZE: usize> = [[[B; SIZE]; SIZE]; STAGES];

#[inline(always)]
fn by_block<B, const SIZE: usize>(runs: &[B]) -> &[Runs<B, SIZE>] {
    runs.as_chunks().0.as_chunks().0.as_chunks().0
}

/// A scan in progress along a group of `SIZE` states.
pub struct ScanState<B, const SIZE: usize, const REVERSE: bool> {
    behind: [[B; SIZE]; STAGES],
}

impl<B: Block, const SIZE: usize, const REVERSE: bool> ScanState<B, SIZE, REVERSE> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { behind: [[B::ZERO; SIZE]; STAGES] }
    }

    /// The values of the next block, given what flows into it from outside the group.
    #[inline(always)]
    pub fn next<S: Simd>(&mut self, simd: S, runs: &Runs<B, SIZE>, mut cell: [B; SIZE]) -> [B; SIZE] {
        let (runs, behind) = (runs.as_flattened().as_flattened(), self.behind.as_flattened_mut());
        scan_block::<S, B, REVERSE>(simd, runs, &mut cell, &mut [B::ZERO; SIZE], behind);
        cell
    }
}

/// One block of the scan, with `shifted` as working space.
///
/// `behind`, `[stage][state]`, keeps what the block before had on entering each stage.
#[inline(always)]
fn scan_block<S: Simd, B: Block, const REVERSE: bool>(
    simd: S,
    runs: &[B],
    cell: &mut [B],
    shifted: &mut [B],
    behind: &mut [B],
) {
    stage::<S, B, REVERSE, 0>(simd, runs, cell, shifted, behind);
    stage::<S, B, REVERSE, 1>(simd, runs, cell, shifted, behind);
    stage::<S, B, REVERSE, 2>(simd, runs, cell, shifted, behind);
    stage::<S, B, REVERSE, 3>(simd, runs, cell, shifted, behind);
    let finished = &mut behind[(STAGES - 1) * cell.len()..];
    for state in 0..cell.len() {
        cell[state] = cell[state].settle(simd);
        finished[state] = cell[state];
    }
}

#[inline(always)]
fn stage<S: Simd, B: Block, const REVERSE: bool, const STAGE: usize>(
    simd: S,
    runs: &[B],
    cell: &mut [B],
    shifted: &mut [B],
    behind: &mut [B],
) {
    let size = cell.len();
    for from in 0..size {
        let before = std::mem::replace(&mut behind[STAGE * size + from], cell[from]);
        shifted[from] = shift(simd, REVERSE, STAGE, before, cell[from]);
    }
    for to in 0..size {
        let mut sum = cell[to];
        for from in 0..size {
            sum = shifted[from].mul_add(simd, runs[(STAGE * size + from) * size + to], sum);
        }
        cell[to] = sum;
    }
}
