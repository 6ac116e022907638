//! Backward, with counts or match posteriors, over the steps of each stripe that paths visit.
//!
//! Backward values are derivatives of the log-likelihood by the scaled Forward values, so the product of the two is
//! a posterior probability. Every path that leaves a stripe at its foot entered it at its head. So a sweep starts
//! at the last column where paths leave, and stops when it has found where they all came in.

use std::mem::swap;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::forward::{Boundary, Forward};
use super::layout::{Position, in_window};
use super::state::{Edge, State, by_kind, delay};
use super::stripes::{Corner, TILE};
use super::sums::Sums;
use super::transitions::Region;
use super::vector::{Cells, ROWS, Vector, by_lane};
use crate::dp::pair::floor::{FLOOR, PEAK, TOLERANCE, above_floor};
use crate::dp::pair::{MatchPosterior, PairCounts};
use crate::dp::semiring::power_of_two;
use crate::seq::Column;

/// The first row of a stripe, as the stripe above needs it.
struct FirstRow<S: Simd> {
    /// `[1 + column][state]`, for the match and delete states: the value of going on to the cell.
    onward: Vec<Vector<S>>,
    /// The columns that paths enter.
    columns: Range<usize>,
    /// The posterior probability of entering them.
    entered: Vector<S>,
}

/// How far the sweep of a stripe has come.
struct Front<S: Simd> {
    /// The last step that was taken.
    step: usize,
    /// Where the next step's onward values are, and those of the two before it.
    starts: [usize; 3],
    /// The posterior probabilities of leaving the stripe, of entering it at the steps so far, and of entering it to the
    /// right of `last`.
    leaving: Vector<S>,
    entered: Vector<S>,
    dropped: Vector<S>,
    /// The last step at which paths enter, once that is known.
    last: Option<usize>,
}

struct Backward<'a, S: Simd> {
    forward: Forward<'a, S>,
    /// The reciprocal of each pair's Forward sum.
    per_total: Vector<S>,
    /// The posterior probability that may be dropped in all, and by each stripe on each side.
    tolerance: f64,
    negligible: f64,
    /// `[step][state]`, for three steps that take turns: the value of going on from a cell to a state.
    onward: Vec<Cells<S>>,
    first_row: FirstRow<S>,
    below: FirstRow<S>,
    /// For the transitions of each region: their uses over their weights.
    uses: [Vec<Vector<S>>; 3],
    sums: Sums<S>,
}

/// Each pair's log-likelihood and counts, if all of its weight proves to begin at START.
pub fn count<S: Simd>(forward: Forward<'_, S>) -> Vec<Option<(f64, PairCounts)>> {
    let mut counts = Vec::from_iter(forward.tasks.iter().map(|task| task.machine.zero_counts()));
    let mut backward = Backward::new(forward, TOLERANCE);
    let is_sound = backward.run::<true>(&mut |Backward { forward, sums, .. }, stripe, steps| {
        sums.take_tile(forward.simd, &forward.layout, steps.tile..steps.taken.end);
        if steps.are_last {
            sums.take_stripe(&forward.layout, stripe, &mut counts);
        }
    });
    backward.take_uses(&mut counts);
    let (forward, end) = (&backward.forward, backward.forward.tasks[0].machine.end());
    backward.sums.take_inserts(&forward.layout, &mut counts);
    let verify = |(lane, (mut counts, mut is_sound)): (usize, (PairCounts, bool))| {
        for (state, term) in forward.transitions.states.iter().zip(&forward.endings[lane]) {
            counts.transitions[[state.number, end]] = term * backward.per_total[lane];
        }
        for count in counts.transitions.iter_mut().chain(counts.emissions.iter_mut().flatten()) {
            is_sound &= count.is_finite();
            *count = above_floor(*count);
        }
        is_sound.then(|| (forward.log_likelihood(lane), counts))
    };
    counts.into_iter().zip(is_sound).enumerate().map(verify).collect()
}

/// Each pair's matches with at least this posterior probability, if all but a hundredth of that proves to begin at START.
pub fn likely_matches<S: Simd>(forward: Forward<'_, S>, least: f64) -> Vec<Option<Vec<MatchPosterior>>> {
    let mut matches = vec![Vec::new(); forward.tasks.len()];
    let is_sound = Backward::new(forward, least / 100.0).run::<false>(
        &mut |Backward { forward, sums, .. }, stripe, steps| {
            sums.find_matches(
                forward.simd,
                &forward.layout,
                (stripe, steps.tile, steps.taken),
                least,
                &mut matches,
            );
        },
    );
    matches.into_iter().zip(is_sound).map(|(matches, is_sound)| is_sound.then_some(matches)).collect()
}

/// The steps of a tile that Backward has just taken.
struct Steps {
    tile: usize,
    taken: Range<usize>,
    /// Whether they end the sweep of their stripe.
    are_last: bool,
}

/// Takes the posteriors that some steps of a stripe have left in the sums.
type Gather<'a, 'b, S> = &'b mut dyn FnMut(&mut Backward<'a, S>, usize, Steps);

impl<'a, S: Simd> Backward<'a, S> {
    fn new(forward: Forward<'a, S>, tolerance: f64) -> Self {
        let (simd, machine) = (forward.simd, forward.tasks[0].machine);
        let zero = by_lane(simd, 0, |_| 0.0);
        let columns = 1 + forward.stripes.iter().map(|stripe| stripe.steps.end).max().unwrap_or(0);
        let row = || FirstRow {
            onward: vec![zero; columns * machine.inserts().start],
            columns: 0..0,
            entered: zero,
        };
        let edges = |region: &Region<S>| region.backward.iter().flat_map(|state| &state.1).count();
        Self {
            per_total: by_lane(simd, forward.tasks.len(), |lane| forward.total(lane).recip()),
            tolerance,
            negligible: tolerance / (3 * forward.stripes.len()) as f64,
            onward: vec![[zero; ROWS]; 3 * (machine.states() + 1)],
            first_row: row(),
            below: row(),
            uses: forward
                .transitions
                .regions
                .each_ref()
                .map(|region| vec![Vector::<S>::splat(simd, FLOOR); edges(region)]),
            sums: Sums::new(simd, &forward.layout),
            forward,
        }
    }

    /// Sweeps every stripe, and returns for each pair whether its weight begins at START. Without `COUNT`, only the
    /// posteriors of matches are found.
    fn run<const COUNT: bool>(&mut self, gather: Gather<'a, '_, S>) -> Vec<bool> {
        let mut from_start = self.per_total;
        for index in (0..self.forward.stripes.len()).rev() {
            self.forward.set_stripe(index);
            from_start = self.sweep::<COUNT>(index, gather);
            swap(&mut self.first_row, &mut self.below);
        }
        let is_sound = |lane: usize| (from_start[lane] * power_of_two(PEAK) - 1.0).abs() < self.tolerance;
        (0..self.forward.tasks.len()).map(is_sound).collect()
    }

    /// Moves the uses of the transitions to the counts.
    fn take_uses(&self, counts: &mut [PairCounts]) {
        let transitions = &self.forward.transitions;
        for (region, uses) in transitions.regions.iter().zip(&self.uses) {
            let edges = region
                .backward
                .iter()
                .flat_map(|(from, targets)| targets.iter().map(move |edge| (from, edge)));
            for ((from, edge), uses) in edges.zip(uses) {
                for (lane, counts) in counts.iter_mut().enumerate() {
                    counts.transitions[[from.number, transitions.states[edge.place].number]] +=
                        uses[lane] * edge.weight[lane];
                }
            }
        }
    }

    /// Where the first row of the stripe below is. It was at the same column eight steps earlier.
    fn below(&self) -> Boundary {
        let (Range { start, end }, readers) =
            (self.below.columns.clone(), self.forward.tasks[0].machine.inserts().start);
        Boundary { start: (1 + start) * readers, steps: start + ROWS..end + ROWS, readers }
    }

    /// Sweeps a stripe from right to left. For the first stripe, it returns the Backward value of START.
    #[inline(never)]
    fn sweep<const COUNT: bool>(&mut self, index: usize, gather: Gather<'a, '_, S>) -> Vector<S> {
        let (simd, stripe, below) = (self.forward.simd, &self.forward.stripes[index], self.below());
        let (steps, size, zero) =
            (stripe.steps.clone(), self.forward.transitions.size(index), by_lane(simd, 0, |_| 0.0));
        let (mut leaving, mut end) = (self.below.entered, below.steps.end - 1);
        for corner in &stripe.corners {
            (leaving[corner.lane], end) = (1.0, end.max(corner.step + 1));
        }
        let (step, starts) = (end.min(steps.end), [0, size, 2 * size]);
        let mut front = Front { step, starts, leaving, entered: zero, dropped: zero, last: None };
        self.onward.fill([Vector::<S>::splat(simd, FLOOR); ROWS]);
        for state in &self.forward.transitions.states[..below.readers] {
            for lead in 0..delay(state.column) {
                let onward = self.below.onward[below.at(step + delay(state.column) - 1 - lead) + state.place];
                self.onward[lead * size + state.place][ROWS - 1] = onward;
            }
        }
        let mut goes_on = front.step > steps.start;
        while goes_on {
            let tile = steps.start + (front.step - 1 - steps.start) / TILE * TILE..front.step;
            self.forward.sweep::<true>(index, tile.clone());
            goes_on = self.take_steps::<COUNT>(index, tile.start, &mut front) && front.step > steps.start;
            gather(self, index, Steps { tile: tile.start, taken: front.step..tile.end, are_last: !goes_on });
        }
        self.first_row.columns = front.last.map_or(0..0, |last| front.step..last + 1);
        self.first_row.entered = front.entered - front.dropped;
        self.onward[front.starts[0]..][..size].last().map_or(zero, |cells| cells[0])
    }

    /// Each state's value of going to END, if any pair ends at this step.
    #[inline(never)]
    fn endings(&self, index: usize, step: usize, endings: &mut Vec<Cells<S>>) {
        let (forward, zero) = (&self.forward, by_lane(self.forward.simd, 0, |_| 0.0));
        for &Corner { lane, row, .. } in
            forward.stripes[index].corners.iter().filter(|corner| corner.step == step)
        {
            endings.resize(forward.transitions.to_end.len(), [zero; ROWS]);
            for (cells, weight) in endings.iter_mut().zip(&forward.transitions.to_end) {
                cells[row][lane] = weight[lane] * self.per_total[lane];
            }
        }
    }

    /// Moves the front to the start of its `tile`. Returns false if it has found where all the paths come in.
    #[inline(never)]
    fn take_steps<const COUNT: bool>(&mut self, index: usize, tile: usize, front: &mut Front<S>) -> bool {
        let simd = self.forward.simd;
        simd.vectorize(
            #[inline(always)]
            || {
                let (below, size) = (self.below(), self.forward.transitions.size(index));
                let corners = self.forward.stripes[index].corners.iter().map(|corner| corner.step);
                let (first_corner, mut endings) = (corners.min().unwrap_or(usize::MAX), Vec::new());
                let (floor, scale) = (Vector::<S>::splat(simd, FLOOR), self.forward.reached[index].scale);
                for step in (tile..front.step).rev() {
                    endings.clear();
                    if step >= first_corner {
                        self.endings(index, step, &mut endings);
                    }
                    let (starts, region) = (front.starts, self.forward.transitions.region(index, step));
                    let mut flows = Step {
                        onward: &mut self.onward,
                        forward: &self.forward.values[(step - tile) * size..][..size],
                        weights: &self.forward.weights.values,
                        sums: &mut self.sums.values,
                        endings: &endings,
                        from_below: &self.below.onward[below.at(step)..],
                        to_above: &mut self.first_row.onward[(1 + step) * below.readers..],
                        position: Position { step, tile },
                        starts,
                        floor,
                        scale,
                        entered: front.entered,
                    };
                    let mut uses = &mut self.uses[region][..];
                    for (state, targets) in &self.forward.transitions.regions[region].backward {
                        let own;
                        (own, uses) = uses.split_at_mut(targets.len());
                        flows.retreat::<COUNT>(state, targets, own);
                    }
                    (front.step, front.starts, front.entered) =
                        (step, [starts[1], starts[2], starts[0]], flows.entered);
                    if front.last.is_none() {
                        match front.entered.simd_gt(self.negligible).any_true() {
                            true => front.last = Some(step),
                            false => front.dropped = front.entered,
                        }
                    }
                    if index > 0 && !(front.leaving - front.entered).simd_gt(self.negligible).any_true() {
                        return false;
                    }
                }
                true
            },
        )
    }
}

struct Step<'a, S: Simd> {
    onward: &'a mut [Cells<S>],
    forward: &'a [Cells<S>],
    weights: &'a [Vector<S>],
    sums: &'a mut [Vector<S>],
    /// It is empty if there are none.
    endings: &'a [Cells<S>],
    from_below: &'a [Vector<S>],
    to_above: &'a mut [Vector<S>],
    position: Position,
    starts: [usize; 3],
    floor: Vector<S>,
    scale: Vector<S>,
    entered: Vector<S>,
}

impl<S: Simd> Step<'_, S> {
    /// Finds a state's Backward values, and adds up the `uses` of its transitions.
    #[inline(always)]
    fn retreat<const COUNT: bool>(&mut self, state: &State, targets: &[Edge<S>], uses: &mut [Vector<S>]) {
        let (mut cells, forward) = ([self.floor; ROWS], self.forward[state.place]);
        for (target, uses) in targets.iter().zip(uses) {
            // Two sums halve the wait for each other.
            let (onward, mut used) = (&self.onward[self.starts[0] + target.place], [*uses, self.floor]);
            for row in 0..ROWS {
                cells[row] = onward[row].mul_add(target.weight, cells[row]);
                used[row % 2] = onward[row].mul_add(forward[row], used[row % 2]);
            }
            if COUNT {
                *uses = used[0] + used[1];
            }
        }
        if let Some(ending) = self.endings.get(state.place) {
            for row in 0..ROWS {
                cells[row] += ending[row];
            }
        }
        by_kind!(state, kind => self.store::<COUNT>(kind, state, &forward, cells));
    }

    /// Counts a state's emissions, and stores the value of going on to it in the cells that lead there.
    #[inline(always)]
    fn store<const COUNT: bool>(
        &mut self,
        (column, has_weights): (Column, bool),
        state: &State,
        forward: &Cells<S>,
        mut cells: Cells<S>,
    ) {
        let (floor, place, window) = (self.floor, state.place, self.position.window(column, state.start));
        if column == Column::Match || (COUNT && column == Column::Insert) {
            let sums = &mut self.sums[window.clone()];
            for row in 0..ROWS {
                let sum = &mut sums[in_window(column, row)];
                *sum = forward[row].mul_add(cells[row], if column == Column::Match { floor } else { *sum });
            }
        }
        if column != Column::Insert {
            self.entered = forward[0].mul_add(cells[0], self.entered);
        }
        if has_weights {
            let weights = &self.weights[window];
            for row in 0..ROWS {
                cells[row] = cells[row].mul_add(weights[in_window(column, row)], floor);
            }
        }
        if column != Column::Insert {
            // Reading a residue moves a row down.
            let [first, a, b, c, d, e, f, g] = cells;
            self.to_above[place] = first.mul_add(self.scale, floor);
            cells = [a, b, c, d, e, f, g, self.from_below[place]];
        }
        self.onward[self.starts[delay(column)] + place] = cells;
    }
}
