//! Traceback through a lattice's table.

use super::forward::Table;
use super::task::LatticeTask;
use crate::dp::semiring::Scalar;
use crate::dp::traceback::trace_cell;
use crate::random::Random;

/// A path under construction, which has yet to choose how it came to a slot of a cell.
#[derive(Clone)]
struct Trace {
    row: usize,
    cell: usize,
    slot: usize,
    reversed: Vec<u32>,
}

impl<R: Scalar> Table<'_, R> {
    /// So many paths as edges of the state graph, drawn with `random`, or the best without it. The table must
    /// hold a path. They go back a layer at a time together, so that it is refilled only once.
    pub fn trace(mut self, paths: usize, mut random: Option<&mut Random>) -> Vec<Vec<usize>> {
        let LatticeTask { lattice, machine, .. } = self.task;
        let (row, cell, graph) = (lattice.rows.len() - 1, lattice.cells() - 1, machine.cell_graph());
        let mut traces = vec![Trace { row, cell, slot: graph.end(), reversed: Vec::new() }; paths];
        for layer in (0..lattice.layers()).rev() {
            self.return_to(layer);
            for Trace { row, cell, slot, reversed } in &mut traces {
                while lattice.rows_of(layer).contains(row) && *slot != graph.start() {
                    let position = lattice.rows[*row].span.start + (*cell - lattice.rows[*row].cell) as u32;
                    self.enter(layer, *row, position);
                    *slot = trace_cell(graph, *slot, reversed, random.as_deref_mut(), |from, arc, to| {
                        R::probability(R::over(R::times(self.slots[from], self.weights[arc]), self.slots[to]))
                    });
                    let writes = |column: usize| self.emissions.columns[column].states.contains(slot);
                    if let Some(before) = self.predecessors.iter().find(|before| writes(before.column)) {
                        (*row, *cell, *slot) = (before.row, before.cell, graph.sources() + *slot);
                    }
                }
            }
        }
        let unrolled = |mut trace: Trace| {
            trace.reversed.reverse();
            machine.unroll(&trace.reversed, random.as_deref_mut())
        };
        traces.into_iter().map(unrolled).collect()
    }
}
