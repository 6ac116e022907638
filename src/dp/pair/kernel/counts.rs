//! What Backward gathers: the posteriors of its current row, and expected counts.

use std::ops::Range;

use fearless_simd::Simd;

use super::block::{Block, LANES};
use super::loops::{Planes, add_products, correlate};
use super::weights::BlockWeights;
use crate::dp::pair::PairCounts;
use crate::dp::pair::floor::{LEAST_COUNT, above_floor};
use crate::dp::pair::graph::edges_in_row;
use crate::dp::semiring::power_of_two;
use crate::seq::Column;

/// The posterior probability of a cell that may be dropped: 1/2048 of the rounding error of a sum near 1.
pub const NEGLIGIBLE: f64 = power_of_two(-64);

/// The row that Backward has reached. Its planes are over all columns.
pub struct Front<B> {
    /// The blocks that paths visit.
    pub blocks: Range<usize>,
    /// For each state and for END: the value of going on to it. For match and delete states, it is zero
    /// left of `blocks`.
    pub onward: Vec<B>,
    /// The posterior probability that a cell is entered by a match.
    pub matched: Vec<B>,
    /// The posterior probability that a cell is entered at all.
    pub visited: Vec<B>,
}

/// Expected counts, kept lane by lane until the pair is done.
pub struct LaneCounts<B> {
    /// These are laid out as the weights, and have yet to be multiplied by them.
    transitions: Vec<B>,
    /// What the fused loops add to `transitions`, `[from][to]` over the emitting states.
    pub fused: Vec<B>,
    /// These are laid out as the weights.
    pub emissions: Vec<Vec<B>>,
}

impl<B: Block> LaneCounts<B> {
    /// Emission sums are kept only with `count`. Sums start at the floor so that they are never denormal,
    /// which is slow.
    pub fn new(weights: &BlockWeights<'_, B>, count: bool) -> Self {
        let floors = |table: &Vec<B>| vec![B::FLOOR; if count { table.len() } else { 0 }];
        Self {
            transitions: vec![B::FLOOR; weights.transitions.len()],
            fused: vec![B::FLOOR; weights.task.machine.states().pow(2)],
            emissions: weights.emissions.iter().map(floors).collect(),
        }
    }

    /// Adds the front's blocks of row `index`, given their Forward and Backward values. The transitions
    /// from START are summed even without `count`, since they verify the result.
    #[inline(always)]
    pub fn add_row<S: Simd>(
        &mut self,
        simd: S,
        weights: &BlockWeights<'_, B>,
        index: usize,
        [forward, backward]: [Planes<'_, B>; 2],
        front: &Front<B>,
        count: bool,
    ) {
        let (machine, row) = (weights.task.machine, &weights.layout.rows[index]);
        let (states, is_last) = (machine.states(), index == weights.task.ancestor.len());
        let onward = Planes::new(&front.onward, weights.layout.columns.len(), front.blocks.clone());
        for state in if count { 0 } else { states }..states + usize::from(index == 0) {
            let targets = edges_in_row(&machine.graph.all_targets[state], states, is_last);
            correlate(simd, forward.plane(state), onward, targets, &mut self.transitions);
        }
        for state in 0..if count { states } else { 0 } {
            let sums = &mut self.emissions[state][weights.place(state, row, &front.blocks)];
            let (forward, backward) = (forward.plane(state), backward.plane(state));
            if machine.deletes().contains(&state) {
                let mut sum = sums[0];
                for (forward, backward) in forward.iter().zip(backward) {
                    sum = forward.mul_add(simd, *backward, sum);
                }
                sums[0] = sum;
            } else {
                add_products(simd, sums, forward, backward);
            }
        }
    }

    /// The expected uses of the graph's transitions.
    pub fn uses(&self, weights: &BlockWeights<'_, B>) -> Vec<f64> {
        let (machine, states) = (weights.task.machine, weights.task.machine.states());
        let uses = |(index, &(from, to, _)): (usize, &(usize, usize, f64))| {
            let weight = weights.transitions[index];
            let in_fused = if from.max(to) < states { self.fused[from * states + to] } else { B::ZERO };
            weights.mul_add(self.transitions[index], weight, weights.mul_add(in_fused, weight, B::ZERO)).sum()
        };
        machine.graph.transitions.iter().enumerate().map(uses).collect()
    }

    pub fn add_to(&self, weights: &BlockWeights<'_, B>, counts: &mut PairCounts) {
        let (machine, layout) = (weights.task.machine, &weights.layout);
        for (&(from, to, _), count) in machine.graph.transitions.iter().zip(self.uses(weights)) {
            let to = if to == machine.states() { machine.end() } else { to };
            counts.transitions[[from, to]] += above_floor(count);
        }
        let by_column = |table: &mut [f64], columns: &[[u8; LANES]], sums: &[B]| {
            for (codes, sum) in columns.iter().zip(sums).filter(|(_, sum)| sum.reaches(LEAST_COUNT)) {
                for (lane, &code) in codes.iter().enumerate() {
                    if let Some(count) = table.get_mut(usize::from(code)) {
                        *count += above_floor(sum.weight(lane));
                    }
                }
            }
        };
        for (state, (table, sums)) in counts.emissions.iter_mut().zip(&self.emissions).enumerate() {
            match machine.column(state) {
                Column::Insert => by_column(table, &layout.columns, sums),
                Column::Delete => {
                    table.iter_mut().zip(sums).for_each(|(count, sum)| *count += above_floor(sum.sum()))
                }
                Column::Match => {
                    for strip in &layout.strips {
                        let Some(residue) = strip.residue else { continue };
                        let table = &mut table[residue * machine.codes()..][..machine.codes()];
                        by_column(table, &layout.columns[strip.blocks.clone()], &sums[strip.start..]);
                    }
                }
            }
        }
    }
}
