//! The machines' transitions, with a weight for each lane.
//!
//! The match state that leads to the most states is the *pivot*. The values of each gap state that it leads to are divided
//! by the weight of that transition, which then has weight 1 and costs no multiplication. A match state takes the weight
//! into its emissions instead. No path's weight changes.

use fearless_simd::prelude::*;

use super::groups::{Group, Grouper};
use super::layout::Layout;
use super::state::{Edge, State};
use super::vector::{Vector, by_lane};
use crate::seq::Column;

/// Dividing by a smaller weight would use up too much of a double's range.
const LEAST_DIVISOR: f64 = 1e-20;

/// The states of some of the steps.
pub struct Region<S: Simd> {
    pub forward: Vec<Group<S>>,
    /// Each state with its targets.
    pub backward: Vec<(State, Vec<Edge<S>>)>,
}

pub struct Transitions<S: Simd> {
    /// The match and delete states come first, in the machines' order. Those that only the first stripe has come last: the
    /// insert states that only START leads to, and then START, which counts as an insert state.
    pub states: Vec<State>,
    pub to_end: Vec<Vector<S>>,
    /// What the weights into each state were divided by, by its number.
    pub divisors: Vec<Vector<S>>,
    /// How many states the later stripes have.
    later: usize,
    /// The places of the delete states that lead only to each other and to END. They matter only in a pair's last column.
    trailing: Vec<usize>,
    /// The first step that leads to any pair's last column.
    near_end: usize,
    /// The first stripe, the ends of the other stripes, and the rest.
    pub regions: [Region<S>; 3],
}

impl<S: Simd> Transitions<S> {
    pub fn new(simd: S, layout: &Layout<'_>, is_unit: &[bool]) -> Self {
        let (tasks, machine) = (layout.tasks, layout.tasks[0].machine);
        let size = machine.start() + 1;
        let lanes = |from, to| tasks.iter().map(move |task| task.machine.transition(from, to));
        let present =
            Vec::from_iter((0..size * size).map(|at| lanes(at / size, at % size).any(|weight| weight > 0.0)));
        let joins = |from: usize, to: usize| present[from * size + to];

        let mut order = Vec::from_iter(0..machine.inserts().start);
        let mut leading = Vec::from_iter(machine.inserts());
        while let Some(next) = leading.iter().position(|&to| order.iter().any(|&from| joins(from, to))) {
            order.push(leading.remove(next));
        }
        let later = order.len();
        order.extend(leading.into_iter().chain([machine.start()]));
        let mut trailing = Vec::from_iter(machine.deletes());
        let leaves = |from: usize, set: &[usize]| (0..size).any(|to| joins(from, to) && !set.contains(&to));
        while let Some(next) = trailing.iter().position(|&from| leaves(from, &trailing)) {
            trailing.remove(next);
        }

        let divides = |from, to| lanes(from, to).all(|weight| weight >= LEAST_DIVISOR);
        let pivot = machine.matches().max_by_key(|&from| (0..size).filter(|&to| divides(from, to)).count());
        let is_divided = Vec::from_iter((0..size).map(|to| pivot.is_some_and(|from| divides(from, to))));
        let pivot = (pivot.unwrap_or(0), &is_divided[..]);
        let divisor = |lane: usize, state: usize| match is_divided.get(state) {
            Some(true) => tasks[lane].machine.transition(pivot.0, state),
            _ => 1.0,
        };
        let weight = |from: usize, to: usize| {
            by_lane(simd, tasks.len(), |lane| {
                let factor = if machine.column(from) == Column::Match { 1.0 } else { divisor(lane, from) };
                tasks[lane].machine.transition(from, to) * (factor / divisor(lane, to))
            })
        };
        let weights = Vec::from_iter((0..size * size).map(|at| weight(at / size, at % size)));
        let to_end = order.iter().map(|&from| weight(from, machine.end())).collect();
        let weight = |from: usize, to: usize| weights[from * size + to];

        let state = |(place, &number): (usize, &usize)| State {
            number,
            place,
            column: machine.column(number),
            start: layout.starts[number],
            has_weights: !is_unit[number],
        };
        let states = Vec::from_iter(order.iter().enumerate().map(state));
        let inner =
            Vec::from_iter(states[..later].iter().filter(|state| !trailing.contains(&state.place)).copied());
        let regions = [&states[..], &states[..later], &inner].map(|states| {
            let targets = |from: &State| {
                let joined = states.iter().filter(|to| joins(from.number, to.number));
                (
                    *from,
                    joined
                        .map(|to| Edge { place: to.place, weight: weight(from.number, to.number) })
                        .collect(),
                )
            };
            let forward = Grouper { states, joins: &joins, weight: &weight, pivot }.groups();
            Region { forward, backward: states.iter().map(targets).collect() }
        });
        let divisors =
            (0..size).map(|state| by_lane(simd, tasks.len(), |lane| divisor(lane, state))).collect();
        let near_end = tasks.iter().map(|task| task.descendant.len().saturating_sub(1)).min().unwrap_or(0);
        Self { states, to_end, divisors, later, trailing, near_end, regions }
    }

    /// How many states a stripe has.
    pub fn size(&self, stripe: usize) -> usize {
        if stripe == 0 { self.states.len() } else { self.later }
    }

    /// Whether a state matters at this step of a later stripe.
    pub fn keeps(&self, state: &State, step: usize) -> bool {
        step >= self.near_end || !self.trailing.contains(&state.place)
    }

    /// Which of the `regions` a step is in.
    #[inline(always)]
    pub fn region(&self, stripe: usize, step: usize) -> usize {
        if stripe == 0 { 0 } else { 1 + usize::from(step < self.near_end) }
    }
}
