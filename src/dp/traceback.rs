//! The steps of a traceback (Holmes 2003, "Dynamic programming"). Each draws a predecessor with `random`,
//! or takes the first of the best without it.

use crate::machine::CellGraph;
use crate::random::{Random, choose, choose_or_best};

/// Chooses among predecessors by the logarithms of their weights.
pub(super) fn choose_by_logs(logs: &[f64], random: Option<&mut Random>) -> usize {
    let best = choose_or_best(logs.iter().copied(), None);
    random.map_or(best, |random| choose(logs.iter().map(|log| (log - logs[best]).exp()), random))
}

/// Walks back within a cell from `slot`, and returns the emitting state or START that it reaches. The arcs
/// crossed are added to `arcs`. `weight` is given an arc's source, its number and its target.
pub(super) fn trace_cell(
    graph: &CellGraph,
    mut slot: usize,
    arcs: &mut Vec<u32>,
    mut random: Option<&mut Random>,
    weight: impl Fn(usize, usize, usize) -> f64,
) -> usize {
    while slot > graph.start() {
        let incoming = &graph.incoming[slot];
        let weights = incoming.iter().map(|&(source, arc)| weight(source as usize, arc as usize, slot));
        let (source, arc) = incoming[choose_or_best(weights, random.as_deref_mut())];
        arcs.push(arc);
        slot = source as usize;
    }
    slot
}
