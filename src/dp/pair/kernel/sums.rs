//! Expected counts, kept lane by lane until the pair is done.

use fearless_simd::Simd;

use super::super::PairCounts;
use super::backward::Front;
use super::forward::among;
use super::number::{LANES, Number};
use super::passes::{Planes, add_products, correlate};
use super::profile::BlockWeights;
use crate::seq::Column;

/// A count below this is what the floor leaves in one that should be zero.
const LEAST_COUNT: f64 = 1e-40;

fn real(count: f64) -> f64 {
    if count > LEAST_COUNT { count } else { 0.0 }
}

pub struct Sums<N> {
    /// Laid out as the profile's, and still to be multiplied by them.
    transitions: Vec<N>,
    /// What the fused loops add to `transitions`, `[from][to]` over the emitting states.
    pub fused: Vec<N>,
    /// Laid out as the profile's.
    pub emissions: Vec<Vec<N>>,
}

impl<N: Number> Sums<N> {
    /// Emission sums are kept only with `count`. Sums start at the floor so that they are never denormal,
    /// which is slow.
    pub fn new(profile: &BlockWeights<'_, N>, count: bool) -> Self {
        let like = |own: &Vec<N>| vec![N::FLOOR; if count { own.len() } else { 0 }];
        Self {
            transitions: vec![N::FLOOR; profile.transitions.len()],
            fused: vec![N::FLOOR; profile.task.machine.states().pow(2)],
            emissions: profile.emissions.iter().map(like).collect(),
        }
    }

    /// Adds the front's blocks of row `index`, given their Forward and Backward values. The transitions
    /// from START are summed even without `count`, since they verify the result.
    #[inline(always)]
    pub fn add_row<S: Simd>(
        &mut self,
        simd: S,
        profile: &BlockWeights<'_, N>,
        index: usize,
        [forward, backward]: [Planes<'_, N>; 2],
        front: &Front<N>,
        count: bool,
    ) {
        let (machine, row) = (profile.task.machine, &profile.layout.rows[index]);
        let (states, is_last) = (machine.states(), index == profile.task.ancestor.len());
        let onward = Planes::new(&front.onward, profile.layout.columns.len(), front.blocks.clone());
        for state in if count { 0 } else { states }..states + usize::from(index == 0) {
            let targets = among(&machine.graph().all_targets[state], states, is_last);
            correlate(simd, forward.plane(state), onward, targets, &mut self.transitions);
        }
        for state in 0..if count { states } else { 0 } {
            let sums = &mut self.emissions[state][profile.place(state, row, &front.blocks)];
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
    pub fn uses(&self, profile: &BlockWeights<'_, N>) -> Vec<f64> {
        let (machine, states) = (profile.task.machine, profile.task.machine.states());
        let uses = |(index, &(from, to, _)): (usize, &(usize, usize, f64))| {
            let weight = profile.transitions[index];
            let in_fused = if from.max(to) < states { self.fused[from * states + to] } else { N::ZERO };
            profile.mul_add(self.transitions[index], weight, profile.mul_add(in_fused, weight, N::ZERO)).sum()
        };
        machine.graph().transitions.iter().enumerate().map(uses).collect()
    }

    pub fn add_to(&self, profile: &BlockWeights<'_, N>, counts: &mut PairCounts) {
        let (machine, layout) = (profile.task.machine, &profile.layout);
        for (&(from, to, _), count) in machine.graph().transitions.iter().zip(self.uses(profile)) {
            counts.transitions[[from, if to == machine.states() { machine.end() } else { to }]] +=
                real(count);
        }
        let by_column = |table: &mut [f64], columns: &[[u8; LANES]], sums: &[N]| {
            for (codes, sum) in columns.iter().zip(sums).filter(|(_, sum)| sum.reaches(LEAST_COUNT)) {
                for (lane, &code) in codes.iter().enumerate() {
                    if let Some(count) = table.get_mut(usize::from(code)) {
                        *count += real(sum.weight(lane));
                    }
                }
            }
        };
        for (state, (table, sums)) in counts.emissions.iter_mut().zip(&self.emissions).enumerate() {
            match machine.column(state) {
                Column::Insert => by_column(table, &layout.columns, sums),
                Column::Delete => {
                    table.iter_mut().zip(sums).for_each(|(count, sum)| *count += real(sum.sum()))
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
