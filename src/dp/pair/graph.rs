//! The transitions of a pair machine as lists, and its insert states in an order that a row can follow.

use ndarray::Array2;

use crate::machine::reachable;

/// One end of a transition, as an index into the row's planes and into the table of weights.
#[derive(Debug, Clone, Copy)]
pub(super) struct Edge {
    pub state: usize,
    pub weight: usize,
}

/// Insert states that can all reach each other without reading the ancestor.
#[derive(Debug, Clone)]
pub(super) struct Chain {
    pub members: Vec<usize>,
    /// False for a lone state with no loop.
    pub cyclic: bool,
    /// Whether only START leads to it, so that it is empty below row 0.
    pub leading: bool,
}

/// The number after the last emitting state stands for START as a source, and for END as a target. It
/// comes last in every list. A transition within a [`Chain`] is a *link*, and any other is *direct*.
#[derive(Debug, Clone, Default)]
pub(super) struct Graph {
    /// The weight of every transition, with its source and target.
    pub transitions: Vec<(usize, usize, f64)>,
    /// The direct transitions into each state.
    pub sources: Vec<Vec<Edge>>,
    /// The direct transitions out of each state.
    pub targets: Vec<Vec<Edge>>,
    /// The transitions out of each state, links included.
    pub all_targets: Vec<Vec<Edge>>,
    /// Each comes after those that lead to it.
    pub chains: Vec<Chain>,
}

impl Graph {
    /// `effective` is over the emitting states, of which those from `first_insert` on insert, then START and END.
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

        let mut graph = Self::default();
        for state in inserts.clone() {
            let members: Vec<usize> = inserts.clone().filter(|&other| together(state, other)).collect();
            if members[0] == state {
                let cyclic = members.len() > 1 || effective[[state, state]] > 0.0;
                let enters = |from: usize| members.iter().any(|&to| effective[[from, to]] > 0.0);
                let leading = !(0..states).any(|from| !members.contains(&from) && enters(from));
                graph.chains.push(Chain { members, cyclic, leading });
            }
        }
        graph
            .chains
            .sort_by_key(|chain| inserts.clone().filter(|&other| leads(other, chain.members[0])).count());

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
