//! Forward, which keeps only what leaves each stripe, and a checkpoint at the start of each tile.

use std::f64::consts::LN_2;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::emissions::{Layout, Weights};
use super::stripes::{Stripe, TILE, stripes};
use super::transitions::{Group, State, Transitions, with_size};
use super::vector::{Cells, ROWS, Vector, by_lane, rows_at_once};
use crate::dp::pair::PairTask;
use crate::dp::pair::buffer::Buffer;
use crate::dp::pair::floor::{FLOOR, PEAK};
use crate::dp::semiring::{exponent_of, power_of_two};
use crate::seq::Column;

/// What is known of a stripe once Forward has reached it.
pub struct Reached<S: Simd> {
    /// Where its part of the outflows starts, and its part of the checkpoints.
    outflows: usize,
    checkpoints: usize,
    /// What flows in from above is multiplied by this, to bring its peak to [`PEAK`].
    pub scale: Vector<S>,
}

pub struct Forward<'a, S: Simd> {
    pub simd: S,
    pub tasks: &'a [PairTask<'a>],
    pub stripes: Vec<Stripe>,
    /// For the first stripe, and for the rest.
    pub transitions: [Transitions<S>; 2],
    pub layout: Layout<'a>,
    pub weights: Weights<S>,
    pub reached: Vec<Reached<S>>,
    /// `[stripe][step][state]`: what flows from a stripe's last row into each match and delete state below.
    outflows: Buffer<Vector<S>>,
    /// For each tile after a stripe's first: its first step, and the match states of its second.
    checkpoints: Buffer<Cells<S>>,
    /// `[step][state]`: three steps that take turns, or a whole tile.
    pub values: Buffer<Cells<S>>,
    /// For each pair, the terms of its sum by the state that goes to END, in the scale of its last stripe.
    pub endings: Vec<Vec<f64>>,
}

impl<'a, S: Simd> Forward<'a, S> {
    pub fn fill(simd: S, tasks: &'a [PairTask<'a>]) -> Self {
        let (stripes, layout, machine) = (stripes(tasks), Layout::new(tasks), tasks[0].machine);
        let (states, readers) = (machine.states() + 1, machine.inserts().start);
        let steps: usize = stripes.iter().map(|stripe| stripe.steps.len()).sum();
        let zero = by_lane(simd, 0, |_| 0.0);
        let mut forward = Self {
            simd,
            tasks,
            transitions: Transitions::first_and_later(simd, tasks),
            weights: Weights::new(simd, &layout),
            reached: Vec::with_capacity(stripes.len()),
            outflows: Buffer::with_room(steps * readers),
            checkpoints: Buffer::with_room(steps / TILE * (states + machine.matches().len())),
            values: Buffer::filled([zero; ROWS], (TILE + 2) * states),
            endings: vec![Vec::new(); tasks.len()],
            stripes,
            layout,
        };
        forward.outflows.grow(steps * readers, zero);
        forward.checkpoints.clear();
        let (mut scale, mut outflows) = (by_lane(simd, tasks.len(), |_| 1.0), 0);
        for index in 0..forward.stripes.len() {
            let steps = forward.stripes[index].steps.clone();
            forward.reached.push(Reached { outflows, checkpoints: forward.checkpoints.len(), scale });
            outflows += steps.len() * readers;
            forward.weights.set_stripe(&forward.layout, index);
            let peak = forward.sweep(index, steps, false);
            scale =
                by_lane(simd, tasks.len(), |lane| power_of_two((PEAK - exponent_of(peak[lane])).min(1000)));
        }
        forward
    }

    /// The sum over a pair's paths, in the scale of its last stripe.
    pub fn total(&self, lane: usize) -> f64 {
        self.endings[lane].iter().sum()
    }

    pub fn log_likelihood(&self, lane: usize) -> f64 {
        let stripes = &self.reached[..=self.tasks[lane].ancestor.len() / ROWS];
        let shift = PEAK + stripes.iter().map(|stripe| exponent_of(stripe.scale[lane])).sum::<i64>();
        // Taking out the exponent first keeps the most digits.
        let (total, exponent) = (self.total(lane), exponent_of(self.total(lane)));
        (total / power_of_two(exponent)).ln()
            + (exponent - shift) as f64 * LN_2
            + self.weights.log_background(&self.layout, lane)
    }

    /// Fills some `steps` of a stripe, from the start of a tile. The first sweep takes the whole stripe, keeps its
    /// checkpoints, and returns the peak of its outflows. A `refill` leaves one tile in `values`.
    #[inline(never)]
    pub fn sweep(&mut self, index: usize, steps: Range<usize>, refill: bool) -> Vector<S> {
        let simd = self.simd;
        simd.vectorize(
            #[inline(always)]
            || {
                let Self { layout, weights, checkpoints, endings, .. } = self;
                let (stripe, reached) = (&self.stripes[index], &self.reached[index]);
                let (transitions, machine) = (&self.transitions[index.min(1)], self.tasks[0].machine);
                let (size, matches, readers) =
                    (transitions.states.len(), machine.matches().len(), machine.inserts().start);
                let ring = if refill { Weights::<S>::FOR_A_TILE } else { Weights::<S>::FOR_ONE_STEP };
                let (above, outflows) = self.outflows.split_at_mut(reached.outflows);
                let (above, above_steps) = match index.checked_sub(1) {
                    Some(upper) => {
                        (&above[self.reached[upper].outflows..], self.stripes[upper].steps.clone())
                    }
                    None => (&above[..], 0..0),
                };
                // The stripe above had its last row at the same column eight steps later.
                let inflows = |step: usize| match above_steps.contains(&step) {
                    true => &above[(step - above_steps.start) * readers..][..readers],
                    false => &[],
                };
                let floor = Vector::<S>::splat(simd, FLOOR);
                let mut sweep =
                    Sweep { simd, values: &mut self.values, floor, scale: reached.scale, peak: floor };

                for shifted in steps.start..steps.start + ROWS - 1 {
                    weights.add_column(simd, layout, shifted, ring);
                }
                sweep.values[..2 * size].fill([floor; ROWS]);
                for lead in 0..2 {
                    weights.add_column(simd, layout, steps.start + lead + ROWS - 1, ring);
                    for &state in &transitions.states[..[readers, matches][lead]] {
                        let inflow =
                            inflows(steps.start + lead + ROWS - delay(state.column)).get(state.place);
                        let mut cells = [floor; ROWS];
                        cells[0] = inflow.map_or(
                            floor,
                            #[inline(always)]
                            |inflow| inflow.mul_add(reached.scale, floor),
                        );
                        weights.at(layout, [steps.start + lead; 2], ring).apply(simd, state, &mut cells);
                        sweep.values[lead * size + state.place] = cells;
                    }
                }
                if let Some(tile) = ((steps.start - stripe.steps.start) / TILE).checked_sub(1) {
                    let saved =
                        &checkpoints[reached.checkpoints + tile * (size + matches)..][..size + matches];
                    sweep.values[..saved.len()].copy_from_slice(saved);
                } else if index == 0 {
                    sweep.values[size - 1][0] = Vector::<S>::splat(simd, power_of_two(PEAK));
                }

                let mut starts = [0, size, 2 * size];
                let first_corner =
                    stripe.corners.iter().map(|corner| corner.step).min().unwrap_or(usize::MAX);
                for step in steps.clone() {
                    if !refill && step > steps.start && (step - steps.start).is_multiple_of(TILE) {
                        checkpoints.extend_from_slice(&sweep.values[starts[0]..][..size]);
                        checkpoints.extend_from_slice(&sweep.values[starts[1]..][..matches]);
                    }
                    if !refill && step >= first_corner {
                        for corner in stripe.corners.iter().filter(|corner| corner.step == step) {
                            let terms = transitions.to_end.iter().zip(&sweep.values[starts[0]..]);
                            endings[corner.lane] = terms
                                .map(|(weight, cells)| cells[corner.row][corner.lane] * weight[corner.lane])
                                .collect();
                        }
                    }
                    weights.add_column(simd, layout, step + 2 + ROWS - 1, ring);
                    let mut flows = Step {
                        starts,
                        emissions: weights.at(layout, [step + 2, step + 1], ring),
                        inflows: inflows(step + ROWS),
                        outflows: if refill {
                            &mut []
                        } else {
                            &mut outflows[(step - steps.start) * readers..][..readers]
                        },
                    };
                    for group in &transitions.forward {
                        with_size!(group, SIZE => sweep.advance::<SIZE>(group, &mut flows));
                    }
                    starts = [starts[1], starts[2], if refill { starts[2] + size } else { starts[0] }];
                }
                sweep.peak
            },
        )
    }
}

/// The steps that entering a state takes.
#[inline(always)]
pub fn delay(column: Column) -> usize {
    1 + usize::from(column == Column::Match)
}

struct Sweep<'a, S: Simd> {
    simd: S,
    values: &'a mut [Cells<S>],
    floor: Vector<S>,
    scale: Vector<S>,
    peak: Vector<S>,
}

struct Step<'a, S: Simd> {
    /// Where this step's values are, and those of the next two.
    starts: [usize; 3],
    emissions: super::emissions::StepWeights<'a, S>,
    /// Either is empty if there are none, or none to keep.
    inflows: &'a [Vector<S>],
    outflows: &'a mut [Vector<S>],
}

impl<S: Simd> Sweep<'_, S> {
    /// Sums what flows from a step's cells into the states of a group, and stores it in the cells that it enters.
    #[inline(always)]
    fn advance<const SIZE: usize>(&mut self, group: &Group<S>, step: &mut Step<'_, S>) {
        let (sources, mut sums) = (&self.values[step.starts[0]..], [[self.floor; ROWS]; SIZE]);
        for part in 0..ROWS / rows_at_once::<S>() {
            for (&source, weights) in group.neighbours.iter().zip(group.weights.as_chunks::<SIZE>().0) {
                let source = &sources[source];
                for row in part * rows_at_once::<S>()..(part + 1) * rows_at_once::<S>() {
                    for member in 0..SIZE {
                        sums[member][row] = source[row].mul_add(weights[member], sums[member][row]);
                    }
                }
            }
        }
        let states = &group.states[..SIZE];
        self.enter(states[0], sums[0], step);
        if SIZE > 1 {
            self.enter(states[1 % SIZE], sums[1 % SIZE], step);
        }
        if SIZE > 2 {
            self.enter(states[2 % SIZE], sums[2 % SIZE], step);
        }
    }

    #[inline(always)]
    fn enter(&mut self, state: State, mut cells: Cells<S>, step: &mut Step<'_, S>) {
        if state.column == Column::Insert {
            step.emissions.apply(self.simd, state, &mut cells);
            self.values[step.starts[1] + state.place] = cells;
            return;
        }
        // Reading a residue moves a row down.
        if let Some(outflow) = step.outflows.get_mut(state.place) {
            (*outflow, self.peak) = (cells[ROWS - 1], self.peak.max(cells[ROWS - 1]));
        }
        let first = match step.inflows.get(state.place) {
            Some(inflow) => inflow.mul_add(self.scale, self.floor),
            None => self.floor,
        };
        let [a, b, c, d, e, f, g, _] = cells;
        let mut moved = [first, a, b, c, d, e, f, g];
        step.emissions.apply(self.simd, state, &mut moved);
        let start = if state.column == Column::Match { step.starts[2] } else { step.starts[1] };
        self.values[start + state.place] = moved;
    }
}
