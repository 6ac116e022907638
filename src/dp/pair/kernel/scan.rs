//! The linear recurrence that a chain of insert states makes along a row, solved by doubling.
//!
//! Stage k adds to each cell what a run of 2^k links brings from 2^k columns away. After three stages a
//! cell holds every run of up to seven links, and the fourth adds the finished cell one block away.

use std::array::from_fn;
use std::ops::Range;

use fearless_simd::Simd;

use super::number::Number;
use super::passes::{shift_left, shift_right};

const STAGES: usize = 4;

/// The weights of the runs of links in one chain, for one direction.
pub struct Links<N> {
    members: Vec<usize>,
    /// `[block][stage][from][to]`, where `from` is the side that the scan comes from.
    runs: Vec<N>,
    /// The distance between blocks. Zero when emissions do not vary along the row, so one block serves all.
    stride: usize,
}

/// `block` as seen from 2^`stage` columns further along the scan.
#[inline(always)]
fn shift<S: Simd, N: Number, const REVERSE: bool>(simd: S, stage: usize, behind: N, block: N) -> N {
    if REVERSE { shift_left(simd, stage, block, behind) } else { shift_right(simd, stage, behind, block) }
}

impl<N: Number> Links<N> {
    /// `link` gives the transition between two states. `emissions` gives a state's plane over all
    /// `blocks`, and is `None` if every emission is 1.
    #[inline(always)]
    pub fn new<'a, S: Simd, const REVERSE: bool>(
        simd: S,
        members: &[usize],
        link: impl Fn(usize, usize) -> f64,
        emissions: Option<impl Fn(usize) -> &'a [N]>,
        blocks: usize,
    ) -> Self {
        let size = members.len();
        let (width, blocks) = (STAGES * size * size, if emissions.is_some() { blocks } else { 1 });
        let at = |block: usize, stage: usize, from: usize, to: usize| {
            block * width + (stage * size + from) * size + to
        };
        let mut runs = vec![N::ZERO; blocks * width];
        for step in 0..blocks {
            // Runs that would start outside the row multiply only zeros, so any weight serves for them.
            let order = |step: usize| if REVERSE { blocks - 1 - step } else { step };
            let (block, behind) = (order(step), order(step.saturating_sub(1)));
            for pair in 0..size * size {
                let (from, to) = (pair / size, pair % size);
                let (source, target) =
                    if REVERSE { (members[to], members[from]) } else { (members[from], members[to]) };
                let emission = match &emissions {
                    None => N::splat(1.0),
                    Some(plane) if REVERSE => {
                        shift_left(simd, 0, plane(target)[block], plane(target)[behind])
                    }
                    Some(plane) => plane(target)[block],
                };
                runs[at(block, 0, from, to)] =
                    N::splat(link(source, target)).mul(simd, emission).settle(simd);
            }
            for stage in 1..STAGES {
                for pair in 0..size * size {
                    let (from, to) = (pair / size, pair % size);
                    let mut sum = N::ZERO;
                    for via in 0..size {
                        let halves = [behind, block].map(|block| runs[at(block, stage - 1, from, via)]);
                        let first = shift::<S, N, REVERSE>(simd, stage - 1, halves[0], halves[1]);
                        sum = first.mul_add(simd, runs[at(block, stage - 1, via, to)], sum);
                    }
                    runs[at(block, stage, from, to)] = sum.settle(simd);
                }
            }
        }
        Self { members: members.to_vec(), runs, stride: if emissions.is_some() { width } else { 0 } }
    }

    /// Adds every run of links to the members' planes in `row`, which lie `stride` apart and start with
    /// `blocks`.
    #[inline(never)]
    pub fn scan<S: Simd, const REVERSE: bool>(
        &self,
        simd: S,
        row: &mut [N],
        stride: usize,
        blocks: Range<usize>,
    ) {
        simd.vectorize(
            #[inline(always)]
            || match self.members.len() {
                1 => self.scan_small::<S, 1, REVERSE>(simd, row, stride, blocks),
                // The slower numbers gain little from one loop for each size, which is costly to compile.
                2 if N::SCALED => self.scan_small::<S, 2, REVERSE>(simd, row, stride, blocks),
                3 if N::SCALED => self.scan_small::<S, 3, REVERSE>(simd, row, stride, blocks),
                4 if N::SCALED => self.scan_small::<S, 4, REVERSE>(simd, row, stride, blocks),
                _ => self.scan_large::<S, REVERSE>(simd, row, stride, blocks),
            },
        );
    }

    /// A block at a time, with the chain in registers.
    #[inline(always)]
    fn scan_small<S: Simd, const SIZE: usize, const REVERSE: bool>(
        &self,
        simd: S,
        row: &mut [N],
        stride: usize,
        blocks: Range<usize>,
    ) {
        let (length, width) = (blocks.len(), STAGES * SIZE * SIZE);
        let starts: [usize; SIZE] = from_fn(|member| self.members[member] * stride);
        assert!(starts.iter().all(|start| start + length <= row.len()));
        let mut scan = Scan::<N, SIZE, REVERSE>::new();
        let mut step = std::convert::identity(
            #[inline(always)]
            |count: usize, runs: &Runs<N, SIZE>| {
                let block = if REVERSE { length - 1 - count } else { count };
                // SAFETY, twice: `block` is below `length`, and every plane was checked to be that long.
                let inflow = from_fn(
                    #[inline(always)]
                    |member| unsafe { *row.get_unchecked(starts[member] + block) },
                );
                for (start, value) in starts.into_iter().zip(scan.next(simd, runs, inflow)) {
                    unsafe { *row.get_unchecked_mut(start + block) = value };
                }
            },
        );
        if self.stride == 0 {
            // Copied, so that they stay in registers across the stores.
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
        row: &mut [N],
        stride: usize,
        blocks: Range<usize>,
    ) {
        let size = self.members.len();
        let mut scratch = vec![N::ZERO; size * (STAGES + 2)];
        let (cell, scratch) = scratch.split_at_mut(size);
        let (shifted, behind) = scratch.split_at_mut(size);
        for step in 0..blocks.len() {
            let block = if REVERSE { blocks.len() - 1 - step } else { step };
            let runs = &self.runs[(blocks.start + block) * self.stride..][..STAGES * size * size];
            for (value, state) in cell.iter_mut().zip(&self.members) {
                *value = row[state * stride + block];
            }
            scan_block::<S, N, REVERSE>(simd, runs, cell, shifted, behind);
            for (value, state) in cell.iter().zip(&self.members) {
                row[state * stride + block] = *value;
            }
        }
    }

    /// The runs of a chain of `SIZE` states whose emissions do not vary along the row.
    #[inline(always)]
    pub fn uniform<const SIZE: usize>(&self) -> &Runs<N, SIZE> {
        &by_block(&self.runs)[0]
    }
}

/// `[stage][from][to]`.
type Runs<N, const SIZE: usize> = [[[N; SIZE]; SIZE]; STAGES];

#[inline(always)]
fn by_block<N, const SIZE: usize>(runs: &[N]) -> &[Runs<N, SIZE>] {
    runs.as_chunks().0.as_chunks().0.as_chunks().0
}

/// A scan in progress along a chain of `SIZE` states.
pub struct Scan<N, const SIZE: usize, const REVERSE: bool> {
    behind: [[N; SIZE]; STAGES],
}

impl<N: Number, const SIZE: usize, const REVERSE: bool> Scan<N, SIZE, REVERSE> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { behind: [[N::ZERO; SIZE]; STAGES] }
    }

    /// The values of the next block, given what flows into it from outside the chain.
    #[inline(always)]
    pub fn next<S: Simd>(&mut self, simd: S, runs: &Runs<N, SIZE>, mut cell: [N; SIZE]) -> [N; SIZE] {
        let (runs, behind) = (runs.as_flattened().as_flattened(), self.behind.as_flattened_mut());
        scan_block::<S, N, REVERSE>(simd, runs, &mut cell, &mut [N::ZERO; SIZE], behind);
        cell
    }
}

/// One block of the scan, with `shifted` as working space.
///
/// `behind`, `[stage][member]`, keeps what the block before held on entering each stage.
#[inline(always)]
fn scan_block<S: Simd, N: Number, const REVERSE: bool>(
    simd: S,
    runs: &[N],
    cell: &mut [N],
    shifted: &mut [N],
    behind: &mut [N],
) {
    stage::<S, N, REVERSE, 0>(simd, runs, cell, shifted, behind);
    stage::<S, N, REVERSE, 1>(simd, runs, cell, shifted, behind);
    stage::<S, N, REVERSE, 2>(simd, runs, cell, shifted, behind);
    stage::<S, N, REVERSE, 3>(simd, runs, cell, shifted, behind);
    let finished = &mut behind[(STAGES - 1) * cell.len()..];
    for member in 0..cell.len() {
        cell[member] = cell[member].settle(simd);
        finished[member] = cell[member];
    }
}

#[inline(always)]
fn stage<S: Simd, N: Number, const REVERSE: bool, const STAGE: usize>(
    simd: S,
    runs: &[N],
    cell: &mut [N],
    shifted: &mut [N],
    behind: &mut [N],
) {
    let size = cell.len();
    for from in 0..size {
        let before = std::mem::replace(&mut behind[STAGE * size + from], cell[from]);
        shifted[from] = shift::<S, N, REVERSE>(simd, STAGE, before, cell[from]);
    }
    for to in 0..size {
        let mut sum = cell[to];
        for from in 0..size {
            sum = shifted[from].mul_add(simd, runs[(STAGE * size + from) * size + to], sum);
        }
        cell[to] = sum;
    }
}
