//! One row of Backward, over the blocks that paths visit.
//!
//! Backward values are derivatives of the log-likelihood by the scaled Forward values. They need no
//! scales of their own, and the product of the two is a posterior probability. Forward is complete by now,
//! so each row tells exactly how much the paths through a cell weigh. The blocks at its ends where that
//! is [`NEGLIGIBLE`] are dropped, which leaves a few blocks however long the row is.

use std::ops::Range;

use fearless_simd::Simd;

use super::forward::among;
use super::fused::Fused;
use super::layout::overlap;
use super::number::{LANES, Number, power_of_two};
use super::passes::{Planes, Streams, Sum, add_products, shift_left};
use super::profile::BlockWeights;
use super::scan::Links;
use super::sums::Sums;

/// The posterior probability of a cell that may be dropped: 1/2048 of the rounding error of a sum near 1.
pub const NEGLIGIBLE: f64 = power_of_two(-64);

/// The row that Backward has reached. Its planes are over all columns.
pub struct Front<N> {
    /// The blocks that paths visit.
    pub blocks: Range<usize>,
    /// For each state and for END: the value of going on to it. For match and delete states, it is zero
    /// left of `blocks`.
    pub onward: Vec<N>,
    /// The posterior probability that a cell is entered by a match.
    pub matched: Vec<N>,
    /// The posterior probability that a cell is entered at all.
    pub visited: Vec<N>,
}

pub struct Backward<N> {
    links: Vec<Option<Links<N>>>,
    fused: Option<Fused<N>>,
    /// The Backward values of the front's blocks, a plane for each state.
    values: Vec<N>,
    partial: Vec<N>,
    pub front: Front<N>,
    pub sums: Sums<N>,
}

impl<N: Number> Backward<N> {
    /// `per_total` is the reciprocal of the Forward sum. Emission sums are kept only with `count`.
    pub fn new(profile: &BlockWeights<'_, N>, per_total: N, count: bool) -> Self {
        let (states, stride) = (profile.task.machine.states(), profile.layout.columns.len());
        let planes = |count: usize| vec![N::ZERO; count * stride];
        let (last, mut onward) = (profile.task.descendant.len(), planes(states + 1));
        onward[states * stride + last / LANES] =
            profile.mul_add(N::only(last % LANES, 1.0), per_total, N::ZERO);
        let blocks = last / LANES..last / LANES + 1;
        Self {
            links: profile.links::<true>(),
            fused: Fused::new::<true>(profile),
            values: Vec::new(),
            partial: planes(1),
            front: Front { blocks, onward, matched: planes(1), visited: planes(1) },
            sums: Sums::new(profile, count),
        }
    }

    /// Takes in row `index`, given that row of Forward as far as the front's last block.
    pub fn step<const COUNT: bool>(&mut self, profile: &BlockWeights<'_, N>, index: usize, forward: &[N]) {
        match &self.fused {
            Some(fused) if index > 0 && index < profile.task.ancestor.len() => {
                fused.backward::<COUNT>(profile, index, forward, &mut self.front, &mut self.sums)
            }
            _ => self.step_by_passes(profile, index, forward, COUNT),
        }
    }

    /// Moves the front from row `index`, which Forward multiplied by `scale` if by anything, to the row
    /// above. `None` if no path leads there.
    pub fn rise(&mut self, profile: &BlockWeights<'_, N>, index: usize, scale: Option<f64>) -> Option<()> {
        let Front { blocks, onward, visited, .. } = &mut self.front;
        let matters = |block: &usize| visited[*block].reaches(NEGLIGIBLE);
        let (first, last) = (blocks.clone().find(matters)?, blocks.clone().rfind(matters)?);
        // Matches come from one column further left.
        let kept = overlap(&profile.layout.rows[index - 1].blocks, &(first.saturating_sub(1)..last + 1));
        if scale.is_some() || blocks.start < kept.start {
            let planes = onward.chunks_exact_mut(profile.layout.columns.len());
            for plane in planes.take(profile.task.machine.inserts().start) {
                plane[blocks.start.min(kept.start)..kept.start].fill(N::ZERO);
                if let Some(scale) = scale {
                    profile.rescale(&mut plane[kept.clone()], scale);
                }
            }
        }
        *blocks = kept;
        (blocks.start < blocks.end).then_some(())
    }

    #[inline(never)]
    fn step_by_passes(&mut self, profile: &BlockWeights<'_, N>, index: usize, forward: &[N], count: bool) {
        let (machine, row) = (profile.task.machine, &profile.layout.rows[index]);
        dispatch!(profile.level, simd => {
            // An insertion can come from any distance, so the row is redone until its first column is clear.
            let mut reach = 2;
            let forward = loop {
                let Range { start, end } = self.front.blocks;
                let within = start - row.blocks.start..end - row.blocks.start;
                let forward = Planes::new(forward, row.blocks.len(), within);
                self.fill(simd, profile, index);
                self.weigh(simd, profile, forward);
                if start == row.blocks.start || self.front.visited[start].weight(0) < NEGLIGIBLE {
                    break forward;
                }
                self.front.blocks.start = start.saturating_sub(reach).max(row.blocks.start);
                reach *= 4;
            };
            let values = Planes::new(&self.values, forward.blocks(), 0..forward.blocks());
            self.sums.add_row(simd, profile, index, [forward, values], &self.front, count);
            for state in 0..machine.inserts().start {
                self.emit(simd, profile, index, state);
            }
        });
    }

    /// The values of the insert states, last chain first, and then of the others.
    #[inline(always)]
    fn fill<S: Simd>(&mut self, simd: S, profile: &BlockWeights<'_, N>, index: usize) {
        let (machine, blocks) = (profile.task.machine, self.front.blocks.clone());
        self.values.resize(self.values.len().max(machine.states() * blocks.len()), N::ZERO);
        for (at, chain) in machine.graph().chains.iter().enumerate().rev() {
            // Its stale values will meet only the zeros of Forward.
            if chain.leading && index > 0 {
                continue;
            }
            self.leave(simd, profile, index, chain.members.iter().copied());
            if let Some(links) = &self.links[at] {
                links.scan::<S, true>(simd, &mut self.values, blocks.len(), blocks.clone());
            }
            for &state in &chain.members {
                self.emit(simd, profile, index, state);
            }
        }
        self.leave(simd, profile, index, 0..machine.inserts().start);
    }

    /// Sums the direct transitions out of `states`. A scan then spreads values left of the span, but
    /// only cells outside the span read them.
    #[inline(always)]
    fn leave<S: Simd>(
        &mut self,
        simd: S,
        profile: &BlockWeights<'_, N>,
        index: usize,
        states: impl Iterator<Item = usize>,
    ) {
        let (machine, blocks) = (profile.task.machine, &self.front.blocks);
        let planes = Planes::new(&self.front.onward, profile.layout.columns.len(), blocks.clone());
        let ends = profile.ends(&profile.layout.rows[index], blocks);
        let is_last = index == profile.task.ancestor.len();
        for state in states {
            let edges = among(&machine.graph().targets[state], machine.states(), is_last);
            let outflow = Sum { planes, edges, weights: &profile.transitions, partial: &mut self.partial };
            let plane = &mut self.values[state * blocks.len()..][..blocks.len()];
            outflow.pass(
                simd,
                Streams { read: [], write: [plane] },
                (),
                #[inline(always)]
                move |(), sum, [], [cell]| *cell = sum.settle(simd),
            );
            ends.clear(simd, plane);
        }
    }

    /// From a state's values to the value of going on to it: in this row for an insert, and else in the
    /// row above.
    #[inline(always)]
    fn emit<S: Simd>(&mut self, simd: S, profile: &BlockWeights<'_, N>, index: usize, state: usize) {
        let (row, blocks) = (&profile.layout.rows[index], &self.front.blocks);
        let values = &self.values[state * blocks.len()..][..blocks.len()];
        let onward = &mut self.front.onward[state * profile.layout.columns.len()..][blocks.clone()];
        let emissions = &profile.emissions[state][profile.place(state, row, blocks)];
        if profile.task.machine.deletes().contains(&state) {
            let emission = emissions[0];
            for (onward, value) in onward.iter_mut().zip(values) {
                *onward = value.mul_floored(simd, emission).settle(simd);
            }
        } else {
            let mut after = N::ZERO;
            for ((onward, value), emission) in onward.iter_mut().zip(values).zip(emissions).rev() {
                let emitted = value.mul_floored(simd, *emission).settle(simd);
                (*onward, after) = (shift_left(simd, 0, emitted, after), emitted);
            }
        }
    }

    /// The front's posterior probabilities.
    #[inline(always)]
    fn weigh<S: Simd>(&mut self, simd: S, profile: &BlockWeights<'_, N>, forward: Planes<'_, N>) {
        let (machine, blocks) = (profile.task.machine, self.front.blocks.clone());
        let values = Planes::new(&self.values, blocks.len(), 0..blocks.len());
        let (matched, visited) = (&mut self.front.matched[blocks.clone()], &mut self.front.visited[blocks]);
        matched.fill(N::FLOOR);
        for state in machine.matches() {
            add_products(simd, matched, forward.plane(state), values.plane(state));
        }
        visited.copy_from_slice(matched);
        for state in machine.matches().end..machine.states() {
            add_products(simd, visited, forward.plane(state), values.plane(state));
        }
    }
}
