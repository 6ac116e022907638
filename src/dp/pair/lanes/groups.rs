//! The sources of each state, as small dense blocks.
//!
//! A processor multiplies faster than it loads. So Forward sums states with much the same sources as a *group*, and loads
//! each source's cells once for all of them.

use fearless_simd::prelude::*;

use super::state::{Edge, State};
use super::vector::Vector;
use crate::seq::Column;

/// The sums of this many states fit in the registers.
const LARGEST: usize = 3;

pub struct Member<S: Simd> {
    pub state: State,
    /// The sources that it has alone in its group.
    pub sources: Vec<Edge<S>>,
}

pub struct SharedSource<S: Simd> {
    pub place: usize,
    pub weights: [Vector<S>; LARGEST],
}

pub struct Group<S: Simd> {
    pub members: Vec<Member<S>>,
    /// The place of a source whose weights are all 1, so that the sums can start from its cells.
    pub pivot: Option<usize>,
    pub shared: Vec<SharedSource<S>>,
}

/// The transitions between some states. Both functions take the number of a source, and then that of a target.
pub struct Grouper<'a, S: Simd> {
    pub states: &'a [State],
    pub joins: &'a dyn Fn(usize, usize) -> bool,
    pub weight: &'a dyn Fn(usize, usize) -> Vector<S>,
    /// The number of the pivot, and the states that it leads to with weight 1.
    pub pivot: (usize, &'a [bool]),
}

impl<S: Simd> Grouper<'_, S> {
    /// Puts states together, greedily, while that saves time.
    pub fn groups(&self) -> Vec<Group<S>> {
        let (mut left, mut groups) = (self.states.to_vec(), Vec::new());
        while !left.is_empty() {
            let (mut group, mut size) = ([left.remove(0); LARGEST], 1);
            while size < LARGEST {
                let so_far = self.cost(&group[..size]);
                let saving = |(index, &state): (usize, &State)| {
                    let mut larger = group;
                    larger[size] = state;
                    Some(((so_far + self.cost(&[state])).checked_sub(self.cost(&larger[..=size]))?, index))
                };
                let Some((_, best)) = left.iter().enumerate().filter_map(saving).max() else { break };
                group[size] = left.remove(best);
                size += 1;
            }
            // The next step needs a gap state's cells at once, so they are stored first.
            group[..size].sort_unstable_by_key(|state| (state.column == Column::Match, state.place));
            groups.push(self.group(group, size));
        }
        groups
    }

    fn has_pivot(&self, group: &[State]) -> bool {
        group.iter().all(|state| self.pivot.1[state.number])
    }

    /// Each state other than the group's pivot, and how many of the group it leads to.
    fn sources(&self, group: &[State]) -> impl Iterator<Item = (&State, usize)> {
        let pivot = self.has_pivot(group).then_some(self.pivot.0);
        let others = self.states.iter().filter(move |source| Some(source.number) != pivot);
        others.map(move |source| {
            (source, group.iter().filter(|state| (self.joins)(source.number, state.number)).count())
        })
    }

    /// In halves of a multiplication. A source that serves one state waits for its loads.
    fn cost(&self, group: &[State]) -> usize {
        2 + self
            .sources(group)
            .map(|(_, targets)| if targets > 1 { 2 * group.len() } else { 3 * targets })
            .sum::<usize>()
    }

    fn group(&self, states: [State; LARGEST], size: usize) -> Group<S> {
        let (group, weight) =
            (&states[..size], |from: &State, to: State| (self.weight)(from.number, to.number));
        let member = |&state: &State| {
            let own = self
                .sources(group)
                .filter(|(from, targets)| *targets == 1 && (self.joins)(from.number, state.number));
            Member {
                state,
                sources: own
                    .map(|(from, _)| Edge { place: from.place, weight: weight(from, state) })
                    .collect(),
            }
        };
        let shared = self.sources(group).filter(|&(_, targets)| targets > 1);
        Group {
            members: group.iter().map(member).collect(),
            // A match state's place is its number.
            pivot: self.has_pivot(group).then_some(self.pivot.0),
            shared: shared
                .map(|(from, _)| SharedSource {
                    place: from.place,
                    weights: states.map(|to| weight(from, to)),
                })
                .collect(),
        }
    }
}
