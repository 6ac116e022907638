//! Forward, which keeps only what leaves each stripe, and a checkpoint at the start of each tile.

use std::f64::consts::LN_2;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::groups::{Group, Member};
use super::layout::{Layout, Position, in_window};
use super::state::{State, by_kind, delay};
use super::stripes::{Corner, Stripe, TILE, stripes};
use super::transitions::Transitions;
use super::vector::{Cells, MOST_LANES, ROWS, Vector, by_lane};
use super::weights::Weights;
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
    pub transitions: Transitions<S>,
    pub layout: Layout<'a>,
    pub weights: Weights<S>,
    pub reached: Vec<Reached<S>>,
    /// `[stripe][step][state]`: what flows from a stripe's last row into each match and delete state below. Two steps come
    /// first: zeros for the steps that a stripe lacks, and room for what a refill does not keep.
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
        let weights = Weights::new(simd, &layout);
        let mut forward = Self {
            simd,
            tasks,
            transitions: Transitions::new(simd, &layout, &weights.is_unit),
            weights,
            reached: Vec::with_capacity(stripes.len()),
            outflows: Buffer::with_room((steps + 2) * readers),
            checkpoints: Buffer::with_room(steps / TILE * (states + machine.matches().len())),
            values: Buffer::filled([zero; ROWS], (TILE + 2) * states),
            endings: vec![Vec::new(); tasks.len()],
            stripes,
            layout,
        };
        forward.outflows.grow((steps + 2) * readers, zero);
        forward.outflows[..readers].fill(zero);
        forward.checkpoints.clear();
        let (mut scale, mut outflows) = (by_lane(simd, tasks.len(), |_| 1.0), 2 * readers);
        for index in 0..forward.stripes.len() {
            let steps = forward.stripes[index].steps.clone();
            forward.reached.push(Reached { outflows, checkpoints: forward.checkpoints.len(), scale });
            outflows += steps.len() * readers;
            forward.set_stripe(index);
            let mut peak = zero;
            for tile in steps.clone().step_by(TILE) {
                peak = peak.max(forward.sweep::<false>(index, tile..steps.end.min(tile + TILE)));
            }
            scale =
                by_lane(simd, tasks.len(), |lane| power_of_two((PEAK - exponent_of(peak[lane])).min(1000)));
        }
        forward
    }

    pub fn set_stripe(&mut self, index: usize) {
        self.weights.set_stripe(&self.layout, index, &self.transitions.divisors);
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

    /// Puts the first two steps of a tile at the start of `values`, as far as earlier steps lead to them.
    #[inline(never)]
    fn begin(&mut self, index: usize, tile: usize) {
        let (simd, machine, reached) = (self.simd, self.tasks[0].machine, &self.reached[index]);
        let (size, matches) = (self.transitions.size(index), machine.matches().len());
        if let Some(earlier) = ((tile - self.stripes[index].steps.start) / TILE).checked_sub(1) {
            let saved = &self.checkpoints[reached.checkpoints + earlier * (size + matches)..];
            return self.values[..size + matches].copy_from_slice(&saved[..size + matches]);
        }
        let (floor, above) = (Vector::<S>::splat(simd, FLOOR), self.above(index));
        self.values[..3 * size].fill([floor; ROWS]);
        let readers = self.transitions.states[..machine.inserts().start].iter();
        for state in readers.filter(|state| self.transitions.keeps(state, tile)) {
            for lead in 0..delay(state.column) {
                let (step, column) = (tile + lead, state.column);
                let inflow = self.outflows[above.at(step + ROWS - delay(column)) + state.place];
                let mut cell = inflow * reached.scale + floor;
                if state.has_weights {
                    let window = &self.weights.values[Position { step, tile }.window(column, state.start)];
                    cell = cell * window[in_window(column, 0)] + floor;
                }
                self.values[lead * size + state.place][0] = cell;
            }
        }
        if index == 0 {
            self.values[size - 1][0] = Vector::<S>::splat(simd, power_of_two(PEAK));
        }
    }

    /// Where the outflows of the stripe above this one are.
    fn above(&self, index: usize) -> Boundary {
        let readers = self.tasks[0].machine.inserts().start;
        let (start, steps) = match index.checked_sub(1) {
            Some(upper) => (self.reached[upper].outflows, self.stripes[upper].steps.clone()),
            None => (0, 0..0),
        };
        Boundary { start, steps, readers }
    }

    /// Notes what goes to END from the pairs' last cells at this step, whose values are at `start`.
    #[inline(never)]
    fn end_at(&mut self, index: usize, step: usize, start: usize) {
        let cells = &self.values[start..][..self.transitions.size(index)];
        for &Corner { lane, row, .. } in
            self.stripes[index].corners.iter().filter(|corner| corner.step == step)
        {
            let terms = cells.iter().zip(&self.transitions.to_end);
            self.endings[lane] = terms.map(|(cells, weight)| cells[row][lane] * weight[lane]).collect();
        }
    }

    /// Fills some `steps` from the start of a tile. The first time, the tiles must come whole and in turn. It then keeps a
    /// checkpoint, and returns the peak of the outflows. A `REFILL` leaves the steps in `values`.
    #[inline(always)]
    pub fn sweep<const REFILL: bool>(&mut self, index: usize, steps: Range<usize>) -> Vector<S> {
        self.weights.set_tile(self.simd, &self.layout, steps.start..steps.end + 2);
        if REFILL || steps.start == self.stripes[index].steps.start {
            self.begin(index, steps.start);
        }
        self.take_steps(index, steps, REFILL)
    }

    #[inline(never)]
    fn take_steps(&mut self, index: usize, steps: Range<usize>, refill: bool) -> Vector<S> {
        let simd = self.simd;
        simd.vectorize(
            #[inline(always)]
            || {
                let (stripe, reached, above) =
                    (&self.stripes[index], &self.reached[index], self.above(index));
                let (size, floor, scale) =
                    (self.transitions.size(index), Vector::<S>::splat(simd, FLOOR), reached.scale);
                let corners = stripe.corners.iter().filter(|_| !refill).map(|corner| corner.step);
                let (first_corner, mut peak) = (corners.min().unwrap_or(usize::MAX), floor);
                let turn = if refill { 0 } else { steps.start - stripe.steps.start };
                let (mut outflows, stride) = if refill {
                    (above.readers, 0)
                } else {
                    (reached.outflows + turn * above.readers, above.readers)
                };
                let mut starts = [turn % 3 * size, (turn + 1) % 3 * size, (turn + 2) % 3 * size];
                if turn > 0 {
                    self.checkpoints.extend_from_slice(&self.values[starts[0]..][..size]);
                    self.checkpoints.extend_from_slice(&self.values[starts[1]..][..self.layout.matches]);
                }
                for step in steps.clone() {
                    if step >= first_corner {
                        self.end_at(index, step, starts[0]);
                    }
                    let mut flows = Step {
                        values: &mut self.values,
                        weights: &self.weights.values,
                        boundaries: &mut self.outflows,
                        position: Position { step, tile: steps.start },
                        starts,
                        // The stripe above had its last row at the same column eight steps later.
                        inflows: above.at(step + ROWS),
                        outflows,
                        floor,
                        scale,
                        peak,
                    };
                    for group in &self.transitions.regions[self.transitions.region(index, step)].forward {
                        match &group.members[..] {
                            [a] => flows.advance(group, [a]),
                            [a, b] => flows.advance(group, [a, b]),
                            [a, b, c, ..] => flows.advance(group, [a, b, c]),
                            [] => {}
                        }
                    }
                    (peak, outflows) = (flows.peak, outflows + stride);
                    starts = [starts[1], starts[2], if refill { starts[2] + size } else { starts[0] }];
                }
                peak
            },
        )
    }
}

/// Where a row of a stripe is in a buffer that has a value for each step and each match or delete state.
pub struct Boundary {
    pub start: usize,
    pub steps: Range<usize>,
    pub readers: usize,
}

impl Boundary {
    /// The start of a step's values, or of the buffer if the row has none there.
    #[inline(always)]
    pub fn at(&self, step: usize) -> usize {
        if self.steps.contains(&step) { self.start + (step - self.steps.start) * self.readers } else { 0 }
    }
}

struct Step<'a, S: Simd> {
    values: &'a mut [Cells<S>],
    weights: &'a [Vector<S>],
    boundaries: &'a mut [Vector<S>],
    position: Position,
    /// Where this step's values are, and those of the next two.
    starts: [usize; 3],
    /// Where these are among the `boundaries`.
    inflows: usize,
    outflows: usize,
    floor: Vector<S>,
    scale: Vector<S>,
    peak: Vector<S>,
}

impl<S: Simd> Step<'_, S> {
    /// Sums what flows into the states of a group, and stores it in the cells that it enters.
    #[inline(always)]
    fn advance<const SIZE: usize>(&mut self, group: &Group<S>, members: [&Member<S>; SIZE]) {
        // Only AVX-512 is sure to have registers for all the rows.
        if const { SIZE == 1 || Vector::<S>::LEN == MOST_LANES } {
            self.advance_rows::<SIZE, ROWS>(group, members, 0);
        } else {
            self.advance_rows::<SIZE, { ROWS / 2 }>(group, members, 0);
            self.advance_rows::<SIZE, { ROWS / 2 }>(group, members, ROWS / 2);
        }
    }

    /// The same, for `PART` rows from the `first`.
    #[inline(always)]
    fn advance_rows<const SIZE: usize, const PART: usize>(
        &mut self,
        group: &Group<S>,
        members: [&Member<S>; SIZE],
        first: usize,
    ) {
        let mut sums = [self.floor; PART];
        if let Some(pivot) = group.pivot {
            sums.copy_from_slice(&self.values[self.starts[0] + pivot][first..][..PART]);
        }
        let mut sums = [sums; SIZE];
        for source in if SIZE > 1 { &group.shared[..] } else { &[] } {
            let cells = &self.values[self.starts[0] + source.place];
            for row in 0..PART {
                for (sums, &weight) in sums.iter_mut().zip(&source.weights) {
                    sums[row] = cells[first + row].mul_add(weight, sums[row]);
                }
            }
        }
        // As a loop, this would not be unrolled, and the sums would leave the registers.
        self.enter(members[0], first, sums[0]);
        if SIZE > 1 {
            self.enter(members[1 % SIZE], first, sums[1 % SIZE]);
        }
        if SIZE > 2 {
            self.enter(members[2 % SIZE], first, sums[2 % SIZE]);
        }
    }

    #[inline(always)]
    fn enter<const PART: usize>(
        &mut self,
        Member { state, sources }: &Member<S>,
        first: usize,
        mut sums: [Vector<S>; PART],
    ) {
        for source in sources {
            let cells = &self.values[self.starts[0] + source.place];
            for row in 0..PART {
                sums[row] = cells[first + row].mul_add(source.weight, sums[row]);
            }
        }
        by_kind!(state, kind => self.store(kind, state, first, sums));
    }

    #[inline(always)]
    fn store<const PART: usize>(
        &mut self,
        (column, has_weights): (Column, bool),
        state: &State,
        first: usize,
        sums: [Vector<S>; PART],
    ) {
        let (floor, place, down) = (self.floor, state.place, usize::from(column != Column::Insert));
        let window = self.position.ahead(delay(column)).window(column, state.start);
        let window = if has_weights { &self.weights[window] } else { &[] };
        let cells = &mut self.values[self.starts[delay(column)] + place];
        let mut emit = |row: usize, value: Vector<S>| {
            cells[row] =
                if has_weights { value.mul_add(window[in_window(column, row)], floor) } else { value };
        };
        // Reading a residue moves a row down.
        if down == 1 && first == 0 {
            emit(0, self.boundaries[self.inflows + place].mul_add(self.scale, floor));
        }
        for (row, &sum) in sums.iter().enumerate() {
            if first + row + down < ROWS {
                emit(first + row + down, sum);
            } else {
                (self.boundaries[self.outflows + place], self.peak) = (sum, self.peak.max(sum));
            }
        }
    }
}
