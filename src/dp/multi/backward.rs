//! Backward, as the flow of posterior probability from END to START.
//!
//! What reaches a slot is shared among the arcs into it, in proportion to their Forward terms. Flows are
//! probabilities, so they need no scaling, and a cell with a negligible flow can be skipped.

use super::forward::Table;
use super::lattice::{Row, Symbol};
use crate::dp::semiring::Scalar;

/// Even in a table of 10¹⁰ cells, skipping cells with less flow than this loses less than 10⁻¹² of a count.
pub(crate) const LEAST_VISIT: f64 = 1e-22;

/// The expected emissions of one column.
pub(crate) struct ColumnCounts {
    pub symbols: Vec<Symbol>,
    /// Each state, numbered as in the state graph, with its count.
    pub counts: Vec<(u32, f64)>,
}

impl ColumnCounts {
    pub fn total(&self) -> f64 {
        self.counts.iter().map(|&(_, count)| count).sum()
    }
}

pub(crate) struct LatticeCounts {
    pub log_likelihood: f64,
    pub arcs: Vec<f64>,
    pub columns: Vec<ColumnCounts>,
}

/// For each cell of a layer, the probability of leaving it by each emitting state, and by any.
#[derive(Default)]
struct Flows {
    first_cell: usize,
    by_state: Vec<f64>,
    total: Vec<f64>,
}

impl<R: Scalar> Table<'_, R> {
    fn zero_flows(&self, layer: Option<usize>) -> Flows {
        let cells = layer.map_or(0..0, |layer| self.task.lattice.cells_of(layer));
        let states = self.task.machine.cell_graph().emitting.len();
        let (by_state, total) = (vec![0.0; cells.len() * states], vec![0.0; cells.len()]);
        Flows { first_cell: cells.start, by_state, total }
    }

    /// The table must hold a path. `visit` is told each cell that matters, and its probability.
    pub fn backward(mut self, visit: &mut dyn FnMut(usize, f64)) -> LatticeCounts {
        let (lattice, graph) = (self.task.lattice, self.task.machine.cell_graph());
        let (states, last_cell) = (graph.emitting.len(), lattice.cells() - 1);
        let (mut arcs, mut emitted) =
            (vec![0.0; self.weights.len()], vec![0.0; self.emissions.weights.len()]);
        // A ratio is a slot's probability over its Forward value.
        let mut ratios = vec![R::ZERO; graph.slots()];
        let mut flows = [self.zero_flows(Some(lattice.layers() - 1)), Flows::default()];
        for layer in (0..lattice.layers()).rev() {
            self.return_to(layer);
            flows[1] = self.zero_flows(layer.checked_sub(1));
            for row in lattice.rows_of(layer).rev() {
                let Row { span, cell: first_cell, .. } = &lattice.rows[row];
                for (offset, position) in span.clone().enumerate().rev() {
                    let (cell, place) = (first_cell + offset, first_cell + offset - flows[0].first_cell);
                    let ending = f64::from(cell == last_cell);
                    if flows[0].total[place] + ending < LEAST_VISIT {
                        continue;
                    }
                    visit(cell, flows[0].total[place] + ending);
                    self.enter(layer, row, position);
                    let leaving = flows[0].by_state[place * states..][..states].iter().chain([&ending]);
                    for (slot, &flow) in (graph.sources()..).zip(leaving) {
                        let ratio = || R::over(R::from_probability(flow), self.slots[slot]);
                        ratios[slot] = if flow > 0.0 { ratio() } else { R::ZERO };
                    }
                    self.share_among_arcs(&mut ratios, &mut arcs);
                    for from in &self.predecessors {
                        let before = usize::from(from.cell < flows[0].first_cell);
                        let (cached, into) = (&self.emissions.columns[from.column], &mut flows[before]);
                        let place = from.cell - into.first_cell;
                        let emitted = &mut emitted[cached.weights.clone()];
                        for (state, emitted) in cached.states.clone().zip(emitted) {
                            let flow = R::probability(R::times(self.slots[state], ratios[state]));
                            into.by_state[place * states + state] = flow;
                            into.total[place] += flow;
                            *emitted += flow;
                        }
                    }
                }
            }
            flows.swap(0, 1);
        }

        let columns = self.emissions.columns.iter().filter_map(|cached| {
            let states = graph.emitting[cached.states.clone()].iter().copied();
            let counts = states.zip(emitted[cached.weights.clone()].iter().copied());
            let counts: Vec<_> = counts.filter(|&(_, count)| count > 0.0).collect();
            (!counts.is_empty()).then(|| ColumnCounts { symbols: lattice.column(cached.column).1, counts })
        });
        LatticeCounts { log_likelihood: self.log_total, arcs, columns: columns.collect() }
    }

    fn share_among_arcs(&self, ratios: &mut [f64], counts: &mut [f64]) {
        let graph = self.task.machine.cell_graph();
        for source in (0..graph.sources()).rev() {
            let (value, arcs, mut ratio) = (self.slots[source], graph.arcs(source), R::ZERO);
            if value != R::ZERO {
                let onward = graph.targets[arcs.clone()].iter().zip(&self.weights[arcs.clone()]);
                for ((&target, &weight), count) in onward.zip(&mut counts[arcs]) {
                    let share = R::times(weight, ratios[target as usize]);
                    *count += R::probability(R::times(value, share));
                    ratio = R::plus(ratio, share);
                }
            }
            ratios[source] = ratio;
        }
    }
}
