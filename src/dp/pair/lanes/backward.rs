//! Backward and the counts, over the steps of each stripe that paths visit.
//!
//! Backward values are derivatives of the log-likelihood by the scaled Forward values, so the product of the two is
//! a posterior probability. Every path that leaves a stripe at its foot entered it at its head. So a sweep starts
//! at the last column where paths leave, and stops when it has found where they all came in.

use std::mem::swap;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::emissions::{StepSums, StepWeights, Sums, Weights};
use super::forward::{Forward, delay};
use super::stripes::{Corner, TILE};
use super::transitions::{Group, State, with_size};
use super::vector::{Cells, ROWS, Vector, by_lane, rows_at_once};
use crate::dp::pair::PairCounts;
use crate::dp::pair::floor::{FLOOR, PEAK, TOLERANCE, above_floor};
use crate::dp::semiring::power_of_two;
use crate::seq::Column;

/// The first row of a stripe, as the stripe above needs it.
struct FirstRow<S: Simd> {
    /// `[column][state]`, for the match and delete states: the value of going on to the cell.
    onward: Vec<Vector<S>>,
    /// The columns that paths enter.
    columns: Range<usize>,
    /// The posterior probability of entering them.
    entered: Vector<S>,
}

struct Backward<'a, S: Simd> {
    forward: Forward<'a, S>,
    /// The reciprocal of each pair's Forward sum.
    per_total: Vector<S>,
    /// The posterior probability that each stripe may drop on each side.
    negligible: f64,
    /// `[step][state]`, for three steps that take turns: the value of going on from a cell to a state.
    onward: Vec<Cells<S>>,
    first_row: FirstRow<S>,
    below: FirstRow<S>,
    /// The uses of each transition over its weight, laid out as the weights of the groups.
    uses: Vec<Vector<S>>,
    sums: Sums<S>,
}

/// Each pair's log-likelihood and counts, if all of its weight proves to begin at START.
pub fn count<S: Simd>(forward: Forward<'_, S>) -> Vec<Option<(f64, PairCounts)>> {
    let (simd, tasks, stripes) = (forward.simd, forward.tasks, forward.stripes.len());
    let (machine, zero) = (tasks[0].machine, by_lane(simd, 0, |_| 0.0));
    let columns = forward.stripes.iter().map(|stripe| stripe.steps.end).max().unwrap_or(0);
    let row =
        || FirstRow { onward: vec![zero; columns * machine.inserts().start], columns: 0..0, entered: zero };
    let mut backward = Backward {
        per_total: by_lane(simd, tasks.len(), |lane| forward.total(lane).recip()),
        negligible: TOLERANCE / (3 * stripes) as f64,
        onward: vec![[zero; ROWS]; 3 * (machine.states() + 1)],
        first_row: row(),
        below: row(),
        uses: vec![Vector::<S>::splat(simd, FLOOR); (machine.states() + 1).pow(2)],
        sums: Sums::new(simd, &forward.layout),
        forward,
    };
    let (mut counts, mut from_start) =
        (Vec::from_iter(tasks.iter().map(|task| task.machine.zero_counts())), zero);
    for index in (0..stripes).rev() {
        backward.forward.weights.set_stripe(&backward.forward.layout, index);
        from_start = backward.sweep(index);
        backward.sums.take_stripe(&backward.forward.layout, index, &mut counts);
        if index <= 1 {
            backward.take_uses(index, &mut counts);
        }
        swap(&mut backward.first_row, &mut backward.below);
    }
    let forward = &backward.forward;
    backward.sums.take_inserts(&forward.layout, &mut counts);
    let verify = |(lane, mut counts): (usize, PairCounts)| {
        for (state, term) in forward.transitions[0].states.iter().zip(&forward.endings[lane]) {
            counts.transitions[[state.number, machine.end()]] = term * backward.per_total[lane];
        }
        let mut is_sound = (from_start[lane] * power_of_two(PEAK) - 1.0).abs() < TOLERANCE;
        for count in counts.transitions.iter_mut().chain(counts.emissions.iter_mut().flatten()) {
            is_sound &= count.is_finite();
            *count = above_floor(*count);
        }
        is_sound.then(|| (forward.log_likelihood(lane), counts))
    };
    counts.into_iter().enumerate().map(verify).collect()
}

impl<S: Simd> Backward<'_, S> {
    /// Moves the uses of the transitions to the counts. They were summed over stripes with the same states as this.
    fn take_uses(&mut self, index: usize, counts: &mut [PairCounts]) {
        let (transitions, mut all) = (&self.forward.transitions[index], self.uses.iter());
        for group in &transitions.backward {
            let ends =
                group.neighbours.iter().flat_map(|&to| group.states.iter().map(move |from| (from, to)));
            for (((from, to), weight), uses) in ends.zip(&group.weights).zip(&mut all) {
                for (lane, counts) in counts.iter_mut().enumerate() {
                    counts.transitions[[from.number, transitions.states[to].number]] +=
                        uses[lane] * weight[lane];
                }
            }
        }
        self.uses.fill(Vector::<S>::splat(self.forward.simd, FLOOR));
    }

    /// Sweeps a stripe from right to left. For the first stripe, it returns the Backward value of START.
    #[inline(never)]
    fn sweep(&mut self, index: usize) -> Vector<S> {
        let simd = self.forward.simd;
        simd.vectorize(
            #[inline(always)]
            || {
                let Self { forward, first_row, below, sums, .. } = self;
                let (zero, floor) = (Vector::<S>::splat(simd, 0.0), Vector::<S>::splat(simd, FLOOR));
                let (readers, corners) =
                    (forward.tasks[0].machine.inserts().start, forward.stripes[index].corners.clone());
                let (steps, size) =
                    (forward.stripes[index].steps.clone(), forward.transitions[index.min(1)].states.len());
                // The stripe below had its first row at the same column eight steps earlier.
                let from_below = |step: usize| match below.columns.contains(&step.wrapping_sub(ROWS)) {
                    true => &below.onward[(step - ROWS) * readers..][..readers],
                    false => &[],
                };

                let (mut leaving, mut end) = (below.entered, below.columns.end + ROWS - 1);
                let mut first_corner = usize::MAX;
                for corner in &corners {
                    leaving[corner.lane] = 1.0;
                    (first_corner, end) = (first_corner.min(corner.step), end.max(corner.step + 1));
                }
                let (mut step, mut dropped, mut last) = (end.min(steps.end), zero, None);
                let scale = forward.reached[index].scale;
                let mut sweep = Sweep { simd, onward: &mut self.onward, floor, scale, entered: zero };
                sweep.onward.fill([floor; ROWS]);
                for state in &forward.transitions[1].states[..readers] {
                    for lead in 0..delay(state.column) {
                        let onward = from_below(step + delay(state.column) - 1 - lead).get(state.place);
                        sweep.onward[lead * size + state.place][ROWS - 1] = onward.copied().unwrap_or(floor);
                    }
                }

                let (mut starts, mut ending) = ([0, size, 2 * size], Vec::new());
                'stripe: while step > steps.start {
                    let tile = steps.start + (step - 1 - steps.start) / TILE * TILE;
                    forward.sweep(index, tile..step, true);
                    let (transitions, layout) = (&forward.transitions[index.min(1)], &forward.layout);
                    while step > tile {
                        step -= 1;
                        ending.clear();
                        if step >= first_corner {
                            end_at(step, &corners, &transitions.to_end, [self.per_total, zero], &mut ending);
                        }
                        let mut flows = Step {
                            starts,
                            forward: &forward.values[(step - tile) * size..][..size],
                            emissions: forward.weights.at(layout, [step; 2], Weights::<S>::FOR_A_TILE),
                            sums: sums.at(layout, step),
                            ending: &ending,
                            from_below: from_below(step),
                            to_above: &mut first_row.onward[step * readers..][..readers],
                        };
                        let mut uses = &mut self.uses[..];
                        for group in &transitions.backward {
                            let own;
                            (own, uses) = uses.split_at_mut(group.weights.len());
                            with_size!(group, SIZE => sweep.retreat::<SIZE>(group, own, &mut flows));
                        }
                        sums.take_column(simd, layout, step + ROWS - 1);
                        starts = [starts[1], starts[2], starts[0]];
                        if last.is_none() {
                            match sweep.entered.simd_gt(self.negligible).any_true() {
                                true => last = Some(step),
                                false => dropped = sweep.entered,
                            }
                        }
                        if index > 0 && !(leaving - sweep.entered).simd_gt(self.negligible).any_true() {
                            break 'stripe;
                        }
                    }
                }
                for shifted in (step..step + ROWS - 1).rev() {
                    sums.take_column(simd, &forward.layout, shifted);
                }
                first_row.columns = last.map_or(0..0, |last| step..last + 1);
                first_row.entered = sweep.entered - dropped;
                sweep.onward[starts[0]..][..size].last().map_or(zero, |cells| cells[0])
            },
        )
    }
}

/// Gives `ending` each state's value of going to END, if any pair ends at this step.
fn end_at<V: Copy + std::ops::IndexMut<usize, Output = f64>>(
    step: usize,
    corners: &[Corner],
    to_end: &[V],
    [per_total, zero]: [V; 2],
    ending: &mut Vec<[V; ROWS]>,
) {
    for &Corner { lane, row, .. } in corners.iter().filter(|corner| corner.step == step) {
        ending.resize(to_end.len(), [zero; ROWS]);
        ending
            .iter_mut()
            .zip(to_end)
            .for_each(|(cells, weight)| cells[row][lane] = weight[lane] * per_total[lane]);
    }
}

struct Sweep<'a, S: Simd> {
    simd: S,
    onward: &'a mut [Cells<S>],
    floor: Vector<S>,
    scale: Vector<S>,
    /// The posterior probability of entering the stripe at the steps so far.
    entered: Vector<S>,
}

struct Step<'a, S: Simd> {
    /// Where this step's onward values are, and those of the two before it.
    starts: [usize; 3],
    forward: &'a [Cells<S>],
    emissions: StepWeights<'a, S>,
    sums: StepSums<'a, S>,
    /// These two are empty if there are none.
    ending: &'a [Cells<S>],
    from_below: &'a [Vector<S>],
    to_above: &'a mut [Vector<S>],
}

impl<S: Simd> Sweep<'_, S> {
    /// Finds a group's Backward values at a step, and adds up the `uses` of its transitions.
    #[inline(always)]
    fn retreat<const SIZE: usize>(
        &mut self,
        group: &Group<S>,
        uses: &mut [Vector<S>],
        step: &mut Step<'_, S>,
    ) {
        let (targets, mut sums) = (&self.onward[step.starts[0]..], [[self.floor; ROWS]; SIZE]);
        let (states, uses) = (&group.states[..SIZE], uses.as_chunks_mut::<SIZE>().0);
        let mut forward = [&step.forward[0]; SIZE];
        for member in 0..SIZE {
            forward[member] = &step.forward[states[member].place];
        }
        for part in 0..ROWS / rows_at_once::<S>() {
            let edges = group.neighbours.iter().zip(group.weights.as_chunks::<SIZE>().0);
            for ((&target, weights), uses) in edges.zip(&mut *uses) {
                let (target, mut used) = (&targets[target], *uses);
                for row in part * rows_at_once::<S>()..(part + 1) * rows_at_once::<S>() {
                    for member in 0..SIZE {
                        sums[member][row] = target[row].mul_add(weights[member], sums[member][row]);
                        used[member] = target[row].mul_add(forward[member][row], used[member]);
                    }
                }
                *uses = used;
            }
        }
        self.leave(states[0], forward[0], sums[0], step);
        if SIZE > 1 {
            self.leave(states[1 % SIZE], forward[1 % SIZE], sums[1 % SIZE], step);
        }
        if SIZE > 2 {
            self.leave(states[2 % SIZE], forward[2 % SIZE], sums[2 % SIZE], step);
        }
    }

    /// Counts a state's emissions, and stores the value of going on to it in the cells that lead there.
    #[inline(always)]
    fn leave(&mut self, state: State, forward: &Cells<S>, mut cells: Cells<S>, step: &mut Step<'_, S>) {
        if let Some(ending) = step.ending.get(state.place) {
            for row in 0..ROWS {
                cells[row] += ending[row];
            }
        }
        step.sums.add(state, forward, &cells);
        let in_first_row = cells[0];
        step.emissions.apply(self.simd, state, &mut cells);
        let Some(to_above) = step.to_above.get_mut(state.place) else {
            self.onward[step.starts[1] + state.place] = cells;
            return;
        };
        // Reading a residue moves a row down.
        self.entered = forward[0].mul_add(in_first_row, self.entered);
        *to_above = cells[0].mul_add(self.scale, self.floor);
        let [_, a, b, c, d, e, f, g] = cells;
        let moved = [a, b, c, d, e, f, g, step.from_below.get(state.place).copied().unwrap_or(self.floor)];
        let start = if state.column == Column::Match { step.starts[2] } else { step.starts[1] };
        self.onward[start + state.place] = moved;
    }
}
