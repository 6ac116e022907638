//! Traceback through a filled table.

use super::forward::Table;
use crate::dp::semiring::Semiring;
use crate::random::{Random, choose_or_best};

/// A path under construction, which has yet to choose how it came to a slot of a cell.
#[derive(Clone)]
struct Walker {
    row: usize,
    cell: usize,
    slot: usize,
    reversed: Vec<u32>,
}

impl<R: Semiring> Table<'_, R> {
    /// So many paths as the network's edges, drawn with `random`, or the best without it. The table must
    /// hold a path. They go back a layer at a time together, so that it is refilled only once.
    pub fn trace(mut self, paths: usize, mut random: Option<&mut Random>) -> Vec<Vec<usize>> {
        let (lattice, machine, cell_graph) =
            (self.job.lattice, self.job.machine, self.job.machine.cell_graph());
        let (row, cell) = (lattice.rows.len() - 1, lattice.cells() - 1);
        let mut walkers = vec![Walker { row, cell, slot: cell_graph.end(), reversed: Vec::new() }; paths];
        for layer in (0..lattice.layers()).rev() {
            self.return_to(layer);
            for walker in &mut walkers {
                while lattice.rows_of(layer).contains(&walker.row) && walker.slot != cell_graph.start() {
                    self.step_back(layer, walker, random.as_deref_mut());
                }
            }
        }
        let unrolled = |mut walker: Walker| {
            walker.reversed.reverse();
            machine.unroll(&walker.reversed, random.as_deref_mut())
        };
        walkers.into_iter().map(unrolled).collect()
    }

    /// Takes a walker through its cell, and back across the column that led there.
    fn step_back(&mut self, layer: usize, walker: &mut Walker, mut random: Option<&mut Random>) {
        let (row, cell_graph) = (&self.job.lattice.rows[walker.row], self.job.machine.cell_graph());
        self.enter(layer, walker.row, row.span.start + (walker.cell - row.cell) as u32);
        while walker.slot > cell_graph.start() {
            let (feeds, total) = (&cell_graph.feeds[walker.slot], self.slots[walker.slot]);
            let share = |&(source, arc): &(u32, u32)| {
                R::probability(R::over(
                    R::times(self.slots[source as usize], self.weights[arc as usize]),
                    total,
                ))
            };
            let (source, arc) = feeds[choose_or_best(feeds.iter().map(share), random.as_deref_mut())];
            walker.reversed.push(arc);
            walker.slot = source as usize;
        }
        if let Some(way) =
            self.ways.iter().find(|way| self.columns.met[way.met].states.contains(&walker.slot))
        {
            (walker.row, walker.cell, walker.slot) = (way.row, way.cell, cell_graph.sources() + walker.slot);
        }
    }
}
