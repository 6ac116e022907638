//! How large an inflated machine will be, by counting labellings without listing them.

use super::{Subtree, Transducer};
use crate::seq::Column;

/// About what a state and an edge take from building to dynamic programming, and what each node adds.
const STATE_BYTES: f64 = 500.0;
const EDGE_BYTES: f64 = 200.0;
const NODE_BYTES: f64 = 8.0;

/// The labellings of a node and all below it, or of several such subtrees side by side.
#[derive(Clone, Copy)]
struct Labellings {
    waiting: f64,
    /// The labellings just after a residue has come from above.
    reached: f64,
    /// Those from then until all are waiting, and those from START until then.
    busy: f64,
    starting: f64,
    /// The edges by which a residue comes from above.
    waves: f64,
    /// The edges by which one is inserted within.
    inner_waves: f64,
}

impl Labellings {
    const NOTHING: Self =
        Self { waiting: 1.0, reached: 1.0, busy: 0.0, starting: 0.0, waves: 1.0, inner_waves: 0.0 };

    /// The later subtree runs first, so the earlier one is untouched until that one waits.
    fn beside(self, later: Self) -> Self {
        Self {
            waiting: self.waiting * later.waiting,
            reached: self.reached * later.reached,
            busy: self.reached * later.busy + self.busy * later.waiting,
            starting: later.starting + self.starting * later.waiting,
            waves: self.waves * later.waves,
            inner_waves: self.reached * later.inner_waves + self.inner_waves * later.waiting,
        }
    }

    fn under(self, branch: &Transducer) -> Self {
        let states = &branch.states;
        let count = |column| states.iter().filter(|state| state.column == Some(column)).count() as f64;
        let into = |column| {
            let targets = states.iter().flat_map(|state| &state.next);
            targets.filter(|&&to| states[to].column == Some(column)).count() as f64
        };
        let (matches, deletes, inserts) =
            (count(Column::Match), count(Column::Delete), count(Column::Insert));
        let waits = states.iter().filter(|state| state.waits).count() as f64;
        let after_output = self.busy + self.waiting;
        Self {
            waiting: waits * self.waiting,
            reached: matches * self.reached + deletes * self.waiting,
            busy: (matches + inserts) * after_output + deletes * self.waiting,
            starting: self.starting + self.waiting + inserts * after_output,
            waves: into(Column::Match) * self.waves + into(Column::Delete) * self.waiting,
            inner_waves: into(Column::Insert) * self.waves + (matches + inserts) * self.inner_waves,
        }
    }
}

/// An upper bound on the number of states, and about how many bytes they take.
pub(super) fn estimate(subtree: &Subtree, branches: &[&Transducer]) -> (f64, f64) {
    let mut below = vec![Labellings::NOTHING; subtree.nodes.len()];
    for node in (0..below.len()).rev() {
        let children = subtree.children(node).map(|child| below[child].under(branches[child - 1]));
        below[node] = children.fold(Labellings::NOTHING, Labellings::beside);
    }
    let Labellings { waiting, busy, starting, waves, inner_waves, .. } = below[0];
    let states = 2.0 + waiting + busy + starting;
    (states, bytes(states, states + waves + inner_waves, below.len()))
}

pub(super) fn bytes(states: f64, edges: f64, nodes: usize) -> f64 {
    states * STATE_BYTES + edges * EDGE_BYTES + (states + edges) * NODE_BYTES * nodes as f64
}
