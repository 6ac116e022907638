//! A machine with no silent cycle, laid out for the work within one cell of a table.

use std::ops::Range;

use crate::machine::TapeSet;

/// Values flow along *arcs* from lower *slots* to higher ones. The slots are: each emitting state once it
/// has emitted; START; the silent states; each emitting state about to emit; and END.
#[derive(Debug, Default)]
pub(crate) struct CellGraph {
    /// The emitting states, numbered as in the state graph and sorted by pattern.
    pub emitting: Vec<u32>,
    /// Their patterns.
    pub tape_sets: Vec<TapeSet>,
    /// Where each slot's arcs begin, for the slots that have any, and where the last one's end.
    pub(super) first_arc: Vec<u32>,
    /// The slot that each arc leads to.
    pub targets: Vec<u32>,
    /// Each arc's edge in the plan.
    pub(super) edges: Vec<u32>,
    /// For each slot, the arcs into it, as (source, arc).
    pub incoming: Vec<Vec<(u32, u32)>>,
}

/// An arc with its two slots.
#[derive(Clone, Copy)]
pub(crate) struct Transition {
    pub source: usize,
    pub target: usize,
    pub index: usize,
}

impl CellGraph {
    /// The slot of START, which is also the number of emitting states.
    pub fn start(&self) -> usize {
        self.emitting.len()
    }

    /// The number of slots that arcs leave. The first state about to emit comes next.
    pub fn sources(&self) -> usize {
        self.first_arc.len() - 1
    }

    pub fn end(&self) -> usize {
        self.sources() + self.emitting.len()
    }

    pub fn slots(&self) -> usize {
        self.end() + 1
    }

    pub fn arcs(&self, source: usize) -> Range<usize> {
        self.first_arc[source] as usize..self.first_arc[source + 1] as usize
    }

    pub fn transitions(&self) -> impl Iterator<Item = Transition> {
        (0..self.sources()).flat_map(move |source| {
            self.arcs(source).map(move |index| Transition {
                source,
                target: self.targets[index] as usize,
                index,
            })
        })
    }

    /// The emitting states with this pattern.
    pub fn states_with(&self, pattern: TapeSet) -> Range<usize> {
        self.tape_sets.partition_point(|&set| set < pattern)
            ..self.tape_sets.partition_point(|&set| set <= pattern)
    }
}
