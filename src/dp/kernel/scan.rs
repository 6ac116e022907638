//! The linear recurrence that a chain of insert states makes along a row, solved by doubling.
//!
//! Stage k adds to each cell what a run of 2^k links brings from 2^k columns away. After three stages a
//! cell holds every run of up to seven links, and the fourth adds the finished cell one block away.

use std::ops::Range;

use fearless_simd::Simd;

use super::number::Number;
use super::passes::{shift_left, shift_right};

pub const STAGES: usize = 4;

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

    /// Adds every run of links to the members' planes in `row`, which cover `blocks`.
    #[inline(never)]
    pub fn scan<S: Simd, const REVERSE: bool>(&self, simd: S, row: &mut [N], blocks: Range<usize>) {
        simd.vectorize(
            #[inline(always)]
            || self.scan_by_size::<S, REVERSE>(simd, row, blocks),
        );
    }

    #[inline(always)]
    fn scan_by_size<S: Simd, const REVERSE: bool>(&self, simd: S, row: &mut [N], blocks: Range<usize>) {
        let length = blocks.len();
        match self.members[..] {
            [only] => {
                let planes = &mut [&mut row[only * length..][..length]];
                self.run::<S, REVERSE>(simd, planes, blocks, &mut [N::ZERO; STAGES + 2]);
            }
            [first, second] => {
                let (low, high) = row.split_at_mut(second * length);
                let planes = &mut [&mut low[first * length..][..length], &mut high[..length]];
                self.run::<S, REVERSE>(simd, planes, blocks, &mut [N::ZERO; 2 * (STAGES + 2)]);
            }
            _ => {
                let all = row.chunks_exact_mut(length).enumerate();
                let mut planes: Vec<_> =
                    all.filter(|(state, _)| self.members.contains(state)).map(|(_, plane)| plane).collect();
                let mut scratch = vec![N::ZERO; planes.len() * (STAGES + 2)];
                self.run::<S, REVERSE>(simd, &mut planes, blocks, &mut scratch);
            }
        }
    }

    #[inline(always)]
    fn run<S: Simd, const REVERSE: bool>(
        &self,
        simd: S,
        planes: &mut [&mut [N]],
        blocks: Range<usize>,
        scratch: &mut [N],
    ) {
        let (size, length) = (planes.len(), blocks.len());
        let (cell, scratch) = scratch.split_at_mut(size);
        let (shifted, behind) = scratch.split_at_mut(size);
        let (all_runs, stride) = (&self.runs[blocks.start * self.stride..], self.stride);
        for step in 0..length {
            let block = if REVERSE { length - 1 - step } else { step };
            let runs = &all_runs[block * stride..][..STAGES * size * size];
            for member in 0..size {
                cell[member] = planes[member][block];
            }
            scan_block::<S, N, REVERSE>(simd, runs, cell, shifted, behind);
            for member in 0..size {
                planes[member][block] = cell[member];
            }
        }
    }

    /// The runs of a chain of `SIZE` states whose emissions do not vary along the row.
    #[inline(always)]
    pub fn uniform<const SIZE: usize>(&self) -> &[[[N; SIZE]; SIZE]] {
        &self.runs.as_chunks().0.as_chunks().0[..STAGES]
    }
}

/// One block of the scan, with `shifted` as working space.
///
/// `behind`, `[stage][member]`, keeps what the block before held on entering each stage.
#[inline(always)]
pub fn scan_block<S: Simd, N: Number, const REVERSE: bool>(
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
