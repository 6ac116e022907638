//! One row of Backward, over the blocks that paths visit.
//!
//! Backward values are derivatives of the log-likelihood by the scaled Forward values. They need no
//! scales of their own, and the product of the two is a posterior probability. Forward is complete,
//! so each row tells exactly how much the paths through a cell weigh. The blocks at its ends where that
//! is [`NEGLIGIBLE`] are dropped, which leaves a few blocks however long the row is.

use std::ops::Range;

use fearless_simd::Simd;

use super::block::{Block, LANES};
use super::counts::{Front, LaneCounts, NEGLIGIBLE};
use super::fused::{Fused, Shape, by_shape};
use super::insert_scan::InsertScan;
use super::layout::overlap;
use super::loops::{Planes, Sum, add_products, shift_left};
use super::weights::BlockWeights;
use crate::dp::pair::graph::edges_in_row;
use crate::dp::simd::dispatch;

pub struct Backward<B> {
    scans: Vec<Option<InsertScan<B>>>,
    fused: Option<Fused<B>>,
    /// The Backward values of the front's blocks, a plane for each state.
    values: Vec<B>,
    partial: Vec<B>,
    pub front: Front<B>,
    pub sums: LaneCounts<B>,
}

impl<B: Block> Backward<B> {
    /// `per_total` is the reciprocal of the Forward sum. Emission sums are kept only with `count`.
    pub fn new(weights: &BlockWeights<'_, B>, per_total: B, count: bool) -> Self {
        let (states, stride) = (weights.task.machine.states(), weights.layout.columns.len());
        let planes = |count: usize| vec![B::ZERO; count * stride];
        let (last, mut onward) = (weights.task.descendant.len(), planes(states + 1));
        onward[states * stride + last / LANES] =
            weights.mul_add(B::only(last % LANES, 1.0), per_total, B::ZERO);
        let blocks = last / LANES..last / LANES + 1;
        Self {
            scans: InsertScan::for_groups(weights, true),
            fused: Fused::new(weights, true),
            values: Vec::new(),
            partial: planes(1),
            front: Front { blocks, onward, matched: planes(1), visited: planes(1) },
            sums: LaneCounts::new(weights, count),
        }
    }

    /// Computes row `index`, given that row of Forward as far as the front's last block.
    pub fn step<const COUNT: bool>(&mut self, weights: &BlockWeights<'_, B>, index: usize, forward: &[B]) {
        match &self.fused {
            Some(fused) if B::SCALED && index > 0 && index < weights.task.ancestor.len() => {
                by_shape!(weights, fused.backward::<COUNT>(index, forward, &mut self.front, &mut self.sums))
            }
            _ => self.step_by_state(weights, index, forward, COUNT),
        }
    }

    /// Moves the front from row `index`, which Forward may have multiplied by `scale`, to the row
    /// above. `None` if no path leads there.
    pub fn move_up(&mut self, weights: &BlockWeights<'_, B>, index: usize, scale: Option<f64>) -> Option<()> {
        let Front { blocks, onward, visited, .. } = &mut self.front;
        let matters = |block: &usize| visited[*block].reaches(NEGLIGIBLE);
        let (first, last) = (blocks.clone().find(matters)?, blocks.clone().rfind(matters)?);
        // Matches come from one column further left.
        let kept = overlap(&weights.layout.rows[index - 1].blocks, &(first.saturating_sub(1)..last + 1));
        if scale.is_some() || blocks.start < kept.start {
            let planes = onward.chunks_exact_mut(weights.layout.columns.len());
            for plane in planes.take(weights.task.machine.inserts().start) {
                plane[blocks.start.min(kept.start)..kept.start].fill(B::ZERO);
                if let Some(scale) = scale {
                    weights.rescale(&mut plane[kept.clone()], scale);
                }
            }
        }
        *blocks = kept;
        (blocks.start < blocks.end).then_some(())
    }

    #[inline(never)]
    fn step_by_state(&mut self, weights: &BlockWeights<'_, B>, index: usize, forward: &[B], count: bool) {
        let (machine, row) = (weights.task.machine, &weights.layout.rows[index]);
        dispatch!(weights.level, simd => {
            // An insertion can come from any distance, so the row is redone until its first column is clear.
            let mut reach = 2;
            let forward = loop {
                let Range { start, end } = self.front.blocks;
                let within = start - row.blocks.start..end - row.blocks.start;
                let forward = Planes::new(forward, row.blocks.len(), within);
                self.fill(simd, weights, index);
                self.fill_posteriors(simd, weights, forward);
                if start == row.blocks.start || self.front.visited[start].weight(0) < NEGLIGIBLE {
                    break forward;
                }
                self.front.blocks.start = start.saturating_sub(reach).max(row.blocks.start);
                reach *= 4;
            };
            let values = Planes::new(&self.values, forward.blocks, 0..forward.blocks);
            self.sums.add_row(simd, weights, index, [forward, values], &self.front, count);
            for state in 0..machine.inserts().start {
                self.front.emit(simd, weights, index, state, &self.values);
            }
        });
    }

    /// Fills the values of the insert states, last group first, and then those of the match and delete states.
    #[inline(always)]
    fn fill<S: Simd>(&mut self, simd: S, weights: &BlockWeights<'_, B>, index: usize) {
        let Self { scans, values, partial, front, .. } = self;
        let (machine, blocks) = (weights.task.machine, front.blocks.clone());
        let ends = weights.ends(&weights.layout.rows[index], &blocks);
        let is_last = index == weights.task.ancestor.len();
        values.resize(values.len().max(machine.states() * blocks.len()), B::ZERO);
        // The stale values of a leading group will meet only the zeros of Forward.
        let groups =
            machine.graph.groups.iter().zip(&*scans).filter(|(group, _)| index == 0 || !group.leading);
        let groups = groups.rev().map(|(group, scan)| (&group.states, scan));
        for (states, scan) in groups.chain([(&machine.graph.readers, &None)]) {
            let planes = Planes::new(&front.onward, weights.layout.columns.len(), blocks.clone());
            for &state in states {
                let edges = edges_in_row(&machine.graph.targets[state], machine.states(), is_last);
                let plane = &mut values[state * blocks.len()..][..blocks.len()];
                Sum { planes, edges, transitions: &weights.transitions, partial }.each_block(
                    simd,
                    ([], [plane]),
                    (),
                    #[inline(always)]
                    move |(), sum, [], [cell]| *cell = sum.settle(simd),
                );
                ends.clear(simd, plane);
            }
            // The scan spreads values left of the span, but only cells outside the span read them.
            if let Some(scan) = scan {
                scan.run::<S, true>(simd, values, blocks.len(), blocks.clone());
            }
            for &state in states.iter().filter(|state| machine.inserts().contains(state)) {
                front.emit(simd, weights, index, state, values);
            }
        }
    }

    /// Fills the front's posterior probabilities.
    #[inline(always)]
    fn fill_posteriors<S: Simd>(&mut self, simd: S, weights: &BlockWeights<'_, B>, forward: Planes<'_, B>) {
        let (machine, blocks) = (weights.task.machine, self.front.blocks.clone());
        let values = Planes::new(&self.values, blocks.len(), 0..blocks.len());
        let (matched, visited) = (&mut self.front.matched[blocks.clone()], &mut self.front.visited[blocks]);
        matched.fill(B::FLOOR);
        for state in machine.matches() {
            add_products(simd, matched, forward.plane(state), values.plane(state));
        }
        visited.copy_from_slice(matched);
        for state in machine.matches().end..machine.states() {
            add_products(simd, visited, forward.plane(state), values.plane(state));
        }
    }
}

impl<B: Block> Front<B> {
    /// Turns a state's values into the values of going on to it: from this row for an insert state, and else
    /// from the row above.
    #[inline(always)]
    fn emit<S: Simd>(
        &mut self,
        simd: S,
        weights: &BlockWeights<'_, B>,
        index: usize,
        state: usize,
        values: &[B],
    ) {
        let (row, blocks) = (&weights.layout.rows[index], &self.blocks);
        let values = &values[state * blocks.len()..][..blocks.len()];
        let onward = &mut self.onward[state * weights.layout.columns.len()..][blocks.clone()];
        let emissions = &weights.emissions[state][weights.place(state, row, blocks)];
        if weights.task.machine.deletes().contains(&state) {
            let emission = emissions[0];
            for (onward, value) in onward.iter_mut().zip(values) {
                *onward = value.mul_floored(simd, emission).settle(simd);
            }
        } else {
            let mut after = B::ZERO;
            for ((onward, value), emission) in onward.iter_mut().zip(values).zip(emissions).rev() {
                let emitted = value.mul_floored(simd, *emission).settle(simd);
                (*onward, after) = (shift_left(simd, 0, emitted, after), emitted);
            }
        }
    }
}
