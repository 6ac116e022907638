//! Backward, as the flow of posterior probability from END to START.
//!
//! What reaches a slot is shared among the arcs into it, as their Forward terms are. Flows are
//! probabilities, so they need no scaling, and a cell that next to nothing reaches can be passed over.

use super::forward::Table;
use super::lattice::Symbol;
use crate::dp::semiring::Semiring;

/// Even in a table of 10¹⁰ cells, passing over these loses less than 10⁻¹² of a count.
pub(crate) const LEAST_VISIT: f64 = 1e-22;

/// The expected emissions of one column.
#[derive(Debug, Clone)]
pub(crate) struct ColumnCounts {
    pub symbols: Vec<Symbol>,
    /// For states as the network numbers them.
    pub counts: Vec<(u32, f64)>,
}

impl ColumnCounts {
    pub fn total(&self) -> f64 {
        self.counts.iter().map(|&(_, count)| count).sum()
    }
}

#[derive(Debug, Clone)]
pub(crate) struct LatticeCounts {
    pub log_likelihood: f64,
    /// For the circuit's arcs.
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

impl<R: Semiring> Table<'_, R> {
    fn no_flows(&self, layer: Option<usize>) -> Flows {
        let cells = layer.map_or(0..0, |layer| self.job.lattice.cells_of(layer));
        let states = self.job.machine.cell_graph().emitting.len();
        Flows {
            first_cell: cells.start,
            by_state: vec![0.0; cells.len() * states],
            total: vec![0.0; cells.len()],
        }
    }

    /// The table must hold a path. `visit` is told each cell that matters, and its probability.
    pub fn backward(mut self, visit: &mut dyn FnMut(usize, f64)) -> LatticeCounts {
        let (lattice, cell_graph) = (self.job.lattice, self.job.machine.cell_graph());
        let (states, last_cell) = (cell_graph.emitting.len(), lattice.cells() - 1);
        let (mut arcs, mut emitted) = (vec![0.0; self.weights.len()], vec![0.0; self.columns.weights.len()]);
        // A slot's probability over its Forward value.
        let mut ratios = vec![R::ZERO; cell_graph.slots()];
        let mut flows = [self.no_flows(Some(lattice.layers() - 1)), Flows::default()];
        for layer in (0..lattice.layers()).rev() {
            self.return_to(layer);
            flows[1] = self.no_flows(layer.checked_sub(1));
            for row in lattice.rows_of(layer).rev() {
                let own = &lattice.rows[row];
                for (offset, position) in own.span.clone().enumerate().rev() {
                    let (cell, place) = (own.cell + offset, own.cell + offset - flows[0].first_cell);
                    let ending = f64::from(cell == last_cell);
                    if flows[0].total[place] + ending < LEAST_VISIT {
                        continue;
                    }
                    visit(cell, flows[0].total[place] + ending);
                    self.enter(layer, row, position);
                    let leaving = flows[0].by_state[place * states..][..states].iter().chain([&ending]);
                    for (slot, &flow) in (cell_graph.sources()..).zip(leaving) {
                        ratios[slot] =
                            if flow > 0.0 { R::over(R::of(flow), self.slots[slot]) } else { R::ZERO };
                    }
                    self.share_among_arcs(&mut ratios, &mut arcs);
                    for way in &self.ways {
                        let before = usize::from(way.cell < flows[0].first_cell);
                        let (met, into) = (&self.columns.met[way.met], &mut flows[before]);
                        let place = way.cell - into.first_cell;
                        for (state, emitted) in met.states.clone().zip(&mut emitted[met.weights.clone()]) {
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

        let columns = self.columns.met.iter().filter_map(|met| {
            let states = cell_graph.emitting[met.states.clone()].iter().copied();
            let counts: Vec<_> = states
                .zip(emitted[met.weights.clone()].iter().copied())
                .filter(|&(_, count)| count > 0.0)
                .collect();
            (!counts.is_empty()).then(|| ColumnCounts { symbols: lattice.column(met.column).1, counts })
        });
        LatticeCounts { log_likelihood: self.log_total, arcs, columns: columns.collect() }
    }

    fn share_among_arcs(&self, ratios: &mut [f64], counts: &mut [f64]) {
        let cell_graph = self.job.machine.cell_graph();
        for source in (0..cell_graph.sources()).rev() {
            let (value, arcs, mut ratio) = (self.slots[source], cell_graph.arcs(source), R::ZERO);
            if value != R::ZERO {
                let onward = cell_graph.targets[arcs.clone()].iter().zip(&self.weights[arcs.clone()]);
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
