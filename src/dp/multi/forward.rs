//! Fills a table. A cell holds what is about to enter each emitting state, and END.

use std::f64::consts::LN_2;
use std::marker::PhantomData;

use super::columns::Columns;
use super::{Lattice, LatticeTask};
use crate::dp::semiring::{LEAST, Semiring, UNREACHED, excess_exponent, power_of_two};
use crate::machine::CellGraph;

/// A table no larger than this is kept whole, which spares filling it twice.
const WHOLE_BYTES: usize = if cfg!(test) { 1 << 12 } else { 128 << 20 };

/// Which layers to hold on to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Keep {
    Nothing,
    /// Enough to refill any other quickly.
    Checkpoints,
}

#[derive(Debug, Clone, Default)]
struct Layer {
    first_cell: usize,
    values: Vec<f64>,
    exponents: Vec<i64>,
}

/// A way into the cell that is being worked on.
#[derive(Debug, Clone, Copy)]
pub(super) struct Way {
    /// The row and the cell that it comes from.
    pub row: usize,
    pub cell: usize,
    /// Its column's place among those met.
    pub met: usize,
}

pub(super) struct Table<'a, R> {
    pub job: LatticeTask<'a>,
    pub log_total: f64,
    /// The arcs' weights, in the ring.
    pub weights: Vec<f64>,
    pub columns: Columns,
    /// The circuit's values in the cell last entered, and the ways into that cell.
    pub slots: Vec<f64>,
    pub ways: Vec<Way>,
    /// Those that are not held are empty.
    layers: Vec<Layer>,
    /// Every so many layers, one is a checkpoint.
    interval: usize,
    rounded: bool,
    ring: PhantomData<R>,
}

impl Lattice {
    pub(super) fn cell_bytes(cell_graph: &CellGraph) -> usize {
        size_of::<f64>() * (cell_graph.emitting.len() + 1)
    }

    fn checkpoint_interval(&self, cell_graph: &CellGraph) -> usize {
        if self.cells().saturating_mul(Self::cell_bytes(cell_graph)) <= WHOLE_BYTES {
            1
        } else {
            self.layers().isqrt()
        }
    }

    /// About the most that a table takes: for a likelihood, or with the way `back` for counts and paths.
    pub fn table_bytes(&self, cell_graph: &CellGraph, back: bool) -> usize {
        let sizes: Vec<usize> = (0..self.layers()).map(|layer| self.cells_of(layer).len()).collect();
        let (interval, largest) =
            (self.checkpoint_interval(cell_graph), sizes.iter().copied().max().unwrap_or(0));
        let segment = sizes.chunks(interval).map(|segment| segment.iter().sum::<usize>()).max().unwrap_or(0);
        let held = if back { sizes.iter().step_by(interval).sum::<usize>() + segment } else { 0 };
        (held + 2 * largest).saturating_mul(Self::cell_bytes(cell_graph))
    }
}

impl<'a, R: Semiring> Table<'a, R> {
    pub fn fill(job: LatticeTask<'a>, keep: Keep) -> Self {
        let (lattice, cell_graph) = (job.lattice, job.machine.cell_graph());
        let mut table = Self {
            job,
            log_total: 0.0,
            weights: job.machine.weights.iter().map(|&weight| R::of(weight)).collect(),
            columns: Columns::new(job),
            slots: vec![R::ZERO; cell_graph.slots()],
            ways: Vec::new(),
            layers: vec![Layer::default(); lattice.layers()],
            interval: lattice.checkpoint_interval(cell_graph),
            rounded: false,
            ring: PhantomData,
        };
        let mut spare = Layer::default();
        for layer in 0..lattice.layers() {
            table.fill_layer(layer, std::mem::take(&mut spare));
            if layer > 0 && (keep == Keep::Nothing || (layer - 1) % table.interval != 0) {
                spare = std::mem::take(&mut table.layers[layer - 1]);
            }
        }
        let exponent = table.layers[lattice.layers() - 1].exponents.last().copied().unwrap_or(0);
        table.log_total = R::ln(table.slots[cell_graph.end()]) + exponent as f64 * LN_2;
        table
    }

    pub fn with_paths(self) -> Option<Self> {
        self.log_total.is_finite().then_some(self)
    }

    /// Whether any value was too small to keep as it was.
    pub fn rounded(&self) -> bool {
        self.rounded
    }

    fn fill_layer(&mut self, layer: usize, mut room: Layer) {
        let (lattice, cell_graph) = (self.job.lattice, self.job.machine.cell_graph());
        let cells = lattice.cells_of(layer);
        room.first_cell = cells.start;
        room.values.clear();
        room.exponents.clear();
        room.values.reserve_exact(cells.len() * cell_graph.emitting.len());
        self.layers[layer] = room;
        for row in lattice.rows_of(layer) {
            for position in lattice.rows[row].span.clone() {
                let exponent = self.enter(layer, row, position);
                self.layers[layer]
                    .values
                    .extend_from_slice(&self.slots[cell_graph.sources()..cell_graph.end()]);
                self.layers[layer].exponents.push(exponent);
            }
        }
    }

    /// Makes ready to enter the cells of `layer`, on the way back. Later layers are dropped.
    pub fn return_to(&mut self, layer: usize) {
        self.layers.truncate(layer + 1);
        let is_held = |earlier: &usize| !self.layers[*earlier].exponents.is_empty();
        let held = (0..layer).rev().find(is_held).map_or(0, |held| held + 1);
        for missing in held..layer + usize::from(!is_held(&layer)) {
            self.fill_layer(missing, Layer::default());
        }
    }

    /// Works out one cell into `slots` and `ways`, and returns its exponent.
    pub fn enter(&mut self, layer: usize, row: usize, position: u32) -> i64 {
        let (job, cell_graph) = (self.job, self.job.machine.cell_graph());
        let (own, states) = (&job.lattice.rows[row], cell_graph.emitting.len());
        let (layers, slots) = (&self.layers, &mut self.slots[..]);
        let source = |cell: usize| {
            let holder = &layers[layer - usize::from(cell < layers[layer].first_cell)];
            (holder, cell - holder.first_cell)
        };
        slots.fill(R::ZERO);
        self.ways.clear();
        let mut exponent = UNREACHED;
        for &link in &job.lattice.links[own.links.clone()] {
            if let Some((cell, column)) = job.lattice.follow(link, position) {
                let (holder, place) = source(cell);
                if holder.exponents[place] != UNREACHED {
                    exponent = exponent.max(holder.exponents[place]);
                    self.ways.push(Way {
                        row: link.row as usize,
                        cell,
                        met: self.columns.meet::<R>(job, column),
                    });
                }
            }
        }

        let mut largest = R::ZERO;
        for way in &self.ways {
            let ((holder, place), met) = (source(way.cell), &self.columns.met[way.met]);
            let entering = &holder.values[place * states..][met.states.clone()];
            let emissions = &self.columns.weights[met.weights.clone()];
            let shift = power_of_two(holder.exponents[place] - exponent);
            for ((slot, &value), &emission) in
                slots[met.states.clone()].iter_mut().zip(entering).zip(emissions)
            {
                *slot = R::times(value, emission);
                if let Some(rounded) = R::ROUNDS_TO {
                    *slot *= shift;
                    if *slot < LEAST && value > 0.0 && emission > 0.0 {
                        (*slot, self.rounded) = (rounded, true);
                    }
                }
                largest = if *slot > largest { *slot } else { largest };
            }
        }
        if (row, position) == (0, 0) {
            (slots[cell_graph.start()], exponent) = (R::of(1.0), 0);
        } else if largest == R::ZERO {
            return UNREACHED;
        } else if R::ROUNDS_TO.is_some() && excess_exponent(largest) != 0 {
            let excess = excess_exponent(largest);
            slots[..states].iter_mut().for_each(|slot| *slot *= power_of_two(-excess));
            exponent += excess;
        }

        for source in 0..cell_graph.sources() {
            let (value, arcs) = (slots[source], cell_graph.arcs(source));
            if value != R::ZERO {
                for (&target, &weight) in cell_graph.targets[arcs.clone()].iter().zip(&self.weights[arcs]) {
                    slots[target as usize] = R::plus(slots[target as usize], R::times(value, weight));
                }
            }
        }
        exponent
    }
}
