//! The transitions of a pair machine as lists, and its insert states in topological order.

use ndarray::Array2;

use crate::machine::reachable;
use crate::sort::StableSort;

/// The state at the far end of a transition, and the index of its weight.
#[derive(Debug, Clone)]
pub(super) struct Edge {
    pub state: usize,
    pub weight: usize,
}

/// A strongly connected component of the insert states.
#[derive(Debug, Clone)]
pub(super) struct InsertGroup {
    pub states: Vec<usize>,
    /// It is false for a lone state with no loop.
    pub cyclic: bool,
    /// Whether only START leads to it, so that it is empty below row 0.
    pub leading: bool,
}

/// The number after the last emitting state stands for START as a source, and for END as a target. It comes
/// last in every list. A transition is *direct* unless it stays within an [`InsertGroup`].
#[derive(Debug, Clone, Default)]
pub(super) struct Graph {
    /// Every transition, as (source, target, weight).
    pub transitions: Vec<(usize, usize, f64)>,
    /// The direct transitions into each state.
    pub sources: Vec<Vec<Edge>>,
    /// The direct transitions out of each state.
    pub targets: Vec<Vec<Edge>>,
    /// All transitions out of each state.
    pub all_targets: Vec<Vec<Edge>>,
    /// Each group comes after those that lead to it.
    pub groups: Vec<InsertGroup>,
    /// The match and delete states, which read the ancestor.
    pub readers: Vec<usize>,
}

impl Graph {
    /// `effective` is over the emitting states, then START and END.
    pub fn new(effective: &Array2<f64>, first_insert: usize) -> Self {
        let states = effective.nrows() - 2;
        let inserts = first_insert..states;
        let reaches = reachable(effective.slice(ndarray::s![inserts.clone(), inserts.clone()]));
        let leads = |from: usize, to: usize| {
            inserts.contains(&from)
                && inserts.contains(&to)
                && reaches[[from - first_insert, to - first_insert]]
        };
        let together = |a: usize, b: usize| leads(a, b) && leads(b, a);

        let mut graph = Self { readers: (0..first_insert).collect(), ..Self::default() };
        for state in inserts.clone() {
            let group: Vec<usize> = inserts.clone().filter(|&to| together(state, to)).collect();
            if group[0] == state {
                let cyclic = group.len() > 1 || effective[[state, state]] > 0.0;
                let enters = |from: usize| group.iter().any(|&to| effective[[from, to]] > 0.0);
                let leading = !(0..states).any(|from| !group.contains(&from) && enters(from));
                graph.groups.push(InsertGroup { states: group, cyclic, leading });
            }
        }
        let upstream = |state| inserts.clone().filter(|&from| leads(from, state)).count();
        graph.groups.order_by_key(|group| upstream(group.states[0]));

        graph.sources = vec![Vec::new(); states + 1];
        graph.targets = graph.sources.clone();
        graph.all_targets = graph.sources.clone();
        for from in 0..=states {
            for to in 0..=states {
                let value = effective[[from, if to == states { states + 1 } else { to }]];
                if value > 0.0 {
                    let weight = graph.transitions.len();
                    graph.transitions.push((from, to, value));
                    graph.all_targets[from].push(Edge { state: to, weight });
                    if !together(from, to) {
                        graph.targets[from].push(Edge { state: to, weight });
                        graph.sources[to].push(Edge { state: from, weight });
                    }
                }
            }
        }
        graph
    }
}

/// `edges` without the one to or from `boundary` (START or END), unless the row `has_boundary`.
#[inline(always)]
pub(super) fn edges_in_row(edges: &[Edge], boundary: usize, has_boundary: bool) -> &[Edge] {
    match edges.split_last() {
        Some((last, rest)) if last.state == boundary && !has_boundary => rest,
        _ => edges,
    }
}
