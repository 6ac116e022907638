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
    /// Just after a residue has come from above.
    fresh: f64,
    /// From then until all are waiting, and the same from START.
    busy: f64,
    starting: f64,
    /// The ways from all waiting to fresh.
    waves: f64,
    /// The same for residues inserted within.
    inner_waves: f64,
}

impl Labellings {
    const NOTHING: Self =
        Self { waiting: 1.0, fresh: 1.0, busy: 0.0, starting: 0.0, waves: 1.0, inner_waves: 0.0 };

    /// The later subtree runs first, so the earlier one is untouched until that one waits.
    fn beside(self, later: Self) -> Self {
        Self {
            waiting: self.waiting * later.waiting,
            fresh: self.fresh * later.fresh,
            busy: self.fresh * later.busy + self.busy * later.waiting,
            starting: later.starting + self.starting * later.waiting,
            waves: self.waves * later.waves,
            inner_waves: self.fresh * later.inner_waves + self.inner_waves * later.waiting,
        }
    }

    fn under(self, branch: &Transducer) -> Self {
        let stations = &branch.stations;
        let of = |column| stations.iter().filter(|station| station.column == Some(column)).count() as f64;
        let into = |column| {
            let targets = stations.iter().flat_map(|station| &station.next);
            targets.filter(|&&to| stations[to].column == Some(column)).count() as f64
        };
        let (matches, deletes, inserts) = (of(Column::Match), of(Column::Delete), of(Column::Insert));
        let waits = stations.iter().filter(|station| station.waits).count() as f64;
        let after_output = self.busy + self.waiting;
        Self {
            waiting: waits * self.waiting,
            fresh: matches * self.fresh + deletes * self.waiting,
            busy: (matches + inserts) * after_output + deletes * self.waiting,
            starting: self.starting + self.waiting + inserts * after_output,
            waves: into(Column::Match) * self.waves + into(Column::Delete) * self.waiting,
            inner_waves: into(Column::Insert) * self.waves + (matches + inserts) * self.inner_waves,
        }
    }
}

/// About how many states there are at most, and how many bytes they take.
pub(super) fn estimate(subtree: &Subtree, branches: &[&Transducer]) -> (f64, f64) {
    let mut below = vec![Labellings::NOTHING; subtree.nodes.len()];
    for joint in (0..below.len()).rev() {
        let children = subtree.children(joint).map(|child| below[child].under(branches[child - 1]));
        below[joint] = children.fold(Labellings::NOTHING, Labellings::beside);
    }
    let Labellings { waiting, busy, starting, waves, inner_waves, .. } = below[0];
    let states = 2.0 + waiting + busy + starting;
    (states, bytes(states, states + waves + inner_waves, below.len()))
}

pub(super) fn bytes(states: f64, edges: f64, nodes: usize) -> f64 {
    states * STATE_BYTES + edges * EDGE_BYTES + (states + edges) * NODE_BYTES * nodes as f64
}
