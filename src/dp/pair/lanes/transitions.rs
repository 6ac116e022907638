//! The machines' transitions, as small dense blocks with a weight for each lane.
//!
//! A processor multiplies faster than it loads. So states with much the same neighbours form a *group*, and each
//! neighbour's cells are loaded once for the whole group.

use fearless_simd::prelude::*;

use super::vector::{Vector, by_lane};
use crate::dp::pair::PairTask;
use crate::seq::Column;

/// The sums of this many states fit in the registers.
pub const LARGEST_GROUP: usize = 3;

#[derive(Clone, Copy)]
pub struct State {
    /// Its number in the machines.
    pub number: usize,
    /// Its place among the states of a step.
    pub place: usize,
    pub column: Column,
}

pub struct Group<S: Simd> {
    pub states: Vec<State>,
    /// The places of the states at the other ends of its transitions.
    pub neighbours: Vec<usize>,
    /// `[neighbour][state]`.
    pub weights: Vec<Vector<S>>,
}

/// The states that a stripe has. The match and delete states come first, in the machines' order.
pub struct Transitions<S: Simd> {
    pub states: Vec<State>,
    /// Groups whose neighbours are their sources, and groups whose neighbours are their targets.
    pub forward: Vec<Group<S>>,
    pub backward: Vec<Group<S>>,
    pub to_end: Vec<Vector<S>>,
}

impl<S: Simd> Transitions<S> {
    /// For the first stripe, and for the rest. The first has more states, which come last: the insert states that
    /// only START leads to, and then START, which counts as an insert state.
    pub fn first_and_later(simd: S, tasks: &[PairTask<'_>]) -> [Self; 2] {
        let machine = tasks[0].machine;
        let size = machine.start() + 1;
        let is_present =
            |at: usize| tasks.iter().any(|task| task.machine.transition(at / size, at % size) > 0.0);
        let present = Vec::from_iter((0..size * size).map(is_present));
        let joins = |from: usize, to: usize| present[from * size + to];
        let weight = |from, to| by_lane(simd, tasks.len(), |lane| tasks[lane].machine.transition(from, to));

        let mut order = Vec::from_iter(0..machine.inserts().start);
        let mut leading = Vec::from_iter(machine.inserts());
        while let Some(next) = leading.iter().position(|&to| order.iter().any(|&from| joins(from, to))) {
            order.push(leading.remove(next));
        }
        let later = order.len();
        order.extend(leading.into_iter().chain([machine.start()]));

        [&order[..], &order[..later]].map(|order| {
            let state = |(place, &number)| State { number, place, column: machine.column(number) };
            let states = Vec::from_iter(order.iter().enumerate().map(state));
            Self {
                forward: groups(&states, &|to, from| joins(from, to), &|to, from| weight(from, to)),
                backward: groups(&states, &joins, &weight),
                to_end: order.iter().map(|&from| weight(from, machine.end())).collect(),
                states,
            }
        })
    }
}

/// Puts states together, greedily, while that saves time. Both functions take a state and then a neighbour.
fn groups<S: Simd>(
    states: &[State],
    joins: &dyn Fn(usize, usize) -> bool,
    weight: &dyn Fn(usize, usize) -> Vector<S>,
) -> Vec<Group<S>> {
    let neighbours = |group: &[State]| {
        let is_joined = |other: &&State| group.iter().any(|state| joins(state.number, other.number));
        Vec::from_iter(states.iter().filter(is_joined).copied())
    };
    // In thirds of a multiplication. A lone state waits for its loads.
    let cost = |group: &[State]| 3 + neighbours(group).len() * (3 * group.len()).max(5);
    let (mut left, mut groups) = (states.to_vec(), Vec::new());
    while !left.is_empty() {
        let mut group = vec![left.remove(0)];
        while group.len() < LARGEST_GROUP {
            let saving = |&state: &State| {
                (cost(&group) + cost(&[state])).checked_sub(cost(&[&group[..], &[state]].concat()))
            };
            let savings = left.iter().enumerate().filter_map(|(index, state)| Some((saving(state)?, index)));
            let Some((_, best)) = savings.max() else { break };
            group.push(left.remove(best));
        }
        let ends = neighbours(&group);
        let weights =
            ends.iter().flat_map(|other| group.iter().map(|state| weight(state.number, other.number)));
        groups.push(Group {
            weights: weights.collect(),
            neighbours: ends.iter().map(|other| other.place).collect(),
            states: group,
        });
    }
    groups
}

/// Runs `$work` with `$size` bound to the number of states in a group, as a constant.
macro_rules! with_size {
    ($group:expr, $size:ident => $work:expr) => {
        match $group.states.len() {
            1 => {
                const $size: usize = 1;
                $work
            }
            2 => {
                const $size: usize = 2;
                $work
            }
            _ => {
                const $size: usize = super::transitions::LARGEST_GROUP;
                $work
            }
        }
    };
}
pub(super) use with_size;
