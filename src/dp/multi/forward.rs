//! Forward and Viterbi on a lattice. A cell stores the value that is about to enter each emitting state.

use std::f64::consts::LN_2;
use std::marker::PhantomData;

use super::lattice::Lattice;
use super::task::{EmissionCache, LatticeTask};
use crate::dp::checkpoint::segment_layers;
use crate::dp::semiring::{Scalar, exponent_of, power_of_two};
use crate::machine::{CellGraph, EliminatedMachine};

/// In doubles, a state's value is rounded if it is below this, in the scale of its cell.
const LEAST_VALUE: f64 = 1e-120;

/// Arcs within the cell may then shrink it by this much, and it is still a normal double.
const LEAST_ROUTE: f64 = 1e-170;

/// The exponent of a cell that no path reaches.
pub(super) const UNREACHED: i64 = i64::MIN / 4;

/// The power of two to take out of a cell whose largest value is this. It is 0 while that is moderate.
pub(super) fn excess_exponent(largest: f64) -> i64 {
    let exponent = exponent_of(largest);
    if (-48..16).contains(&exponent) { 0 } else { exponent.clamp(-1000, 1000) }
}

/// Whether no slot can underflow within a cell, whichever single state has a value.
pub(super) fn suits_doubles(machine: &EliminatedMachine<'_>) -> bool {
    let mut least = vec![1.0f64; machine.cell_graph().slots()];
    for arc in machine.cell_graph().transitions().filter(|arc| machine.weights[arc.index] > 0.0) {
        least[arc.target] = least[arc.target].min(least[arc.source] * machine.weights[arc.index]);
    }
    least.iter().all(|&route| route >= LEAST_ROUTE)
}

#[derive(Clone, Default)]
struct Layer {
    first_cell: usize,
    values: Vec<f64>,
    exponents: Vec<i64>,
}

/// A cell that leads to the current one.
#[derive(Clone, Copy)]
pub(super) struct Predecessor {
    pub row: usize,
    pub cell: usize,
    /// The place in the cache of the column between them.
    pub column: usize,
}

pub(super) struct Table<'a, R> {
    pub task: LatticeTask<'a>,
    pub log_total: f64,
    /// The arcs' weights, in the semiring.
    pub weights: Vec<f64>,
    pub emissions: EmissionCache,
    /// The values in the cell last entered.
    pub slots: Vec<f64>,
    pub predecessors: Vec<Predecessor>,
    /// Those that are not stored are empty.
    layers: Vec<Layer>,
    /// Every so many layers, one is a checkpoint.
    interval: usize,
    /// Whether any value fell below [`LEAST_VALUE`].
    pub rounded: bool,
    semiring: PhantomData<R>,
}

impl Lattice {
    pub(super) fn cell_bytes(graph: &CellGraph) -> usize {
        size_of::<f64>() * (graph.emitting.len() + 1)
    }

    fn checkpoint_interval(&self, graph: &CellGraph) -> usize {
        segment_layers(self.layers(), self.cells().saturating_mul(Self::cell_bytes(graph)))
    }

    /// Estimates the bytes of a table: for a likelihood, or to go `back` for counts and paths.
    pub fn table_bytes(&self, graph: &CellGraph, back: bool) -> usize {
        let sizes: Vec<usize> = (0..self.layers()).map(|layer| self.cells_of(layer).len()).collect();
        let interval = self.checkpoint_interval(graph);
        let largest = sizes.iter().copied().max().unwrap_or(0);
        let segment = sizes.chunks(interval).map(|segment| segment.iter().sum::<usize>()).max().unwrap_or(0);
        let stored = if back { sizes.iter().step_by(interval).sum::<usize>() + segment } else { 0 };
        (stored + 2 * largest).saturating_mul(Self::cell_bytes(graph))
    }
}

impl<'a, R: Scalar> Table<'a, R> {
    /// Checkpoints are stored only if the caller will go `back`.
    pub fn fill(task: LatticeTask<'a>, back: bool) -> Self {
        let (lattice, graph) = (task.lattice, task.machine.cell_graph());
        let mut table = Self {
            task,
            log_total: 0.0,
            weights: task.machine.weights.iter().map(|&weight| R::from_probability(weight)).collect(),
            emissions: EmissionCache::new(task),
            slots: vec![R::ZERO; graph.slots()],
            predecessors: Vec::new(),
            layers: vec![Layer::default(); lattice.layers()],
            interval: lattice.checkpoint_interval(graph),
            rounded: false,
            semiring: PhantomData,
        };
        let mut spare = Layer::default();
        for layer in 0..lattice.layers() {
            table.fill_layer(layer, std::mem::take(&mut spare));
            if layer > 0 && (!back || (layer - 1) % table.interval != 0) {
                spare = std::mem::take(&mut table.layers[layer - 1]);
            }
        }
        let exponent = table.layers[lattice.layers() - 1].exponents.last().copied().unwrap_or(0);
        table.log_total = R::ln(table.slots[graph.end()]) + exponent as f64 * LN_2;
        table
    }

    pub fn with_paths(self) -> Option<Self> {
        self.log_total.is_finite().then_some(self)
    }

    fn fill_layer(&mut self, layer: usize, mut buffer: Layer) {
        let (lattice, graph) = (self.task.lattice, self.task.machine.cell_graph());
        let cells = lattice.cells_of(layer);
        buffer.first_cell = cells.start;
        buffer.values.clear();
        buffer.exponents.clear();
        buffer.values.reserve_exact(cells.len() * graph.emitting.len());
        self.layers[layer] = buffer;
        for row in lattice.rows_of(layer) {
            for position in lattice.rows[row].span.clone() {
                let exponent = self.enter(layer, row, position);
                let Layer { values, exponents, .. } = &mut self.layers[layer];
                values.extend_from_slice(&self.slots[graph.sources()..graph.end()]);
                exponents.push(exponent);
            }
        }
    }

    /// Prepares to enter the cells of `layer` on the way back, and drops the later layers.
    pub fn return_to(&mut self, layer: usize) {
        self.layers.truncate(layer + 1);
        let is_stored = |earlier: &usize| !self.layers[*earlier].exponents.is_empty();
        let stored = (0..layer).rev().find(is_stored).map_or(0, |stored| stored + 1);
        for missing in stored..layer + usize::from(!is_stored(&layer)) {
            self.fill_layer(missing, Layer::default());
        }
    }

    /// Computes one cell into `slots` and `predecessors`, and returns its exponent.
    pub fn enter(&mut self, layer: usize, row: usize, position: u32) -> i64 {
        let (task, graph) = (self.task, self.task.machine.cell_graph());
        let (links, states) = (task.lattice.rows[row].links.clone(), graph.emitting.len());
        let (layers, slots) = (&self.layers, &mut self.slots[..]);
        let source = |cell: usize| {
            let stored = &layers[layer - usize::from(cell < layers[layer].first_cell)];
            (stored, cell - stored.first_cell)
        };
        slots.fill(R::ZERO);
        self.predecessors.clear();
        let mut exponent = UNREACHED;
        for &link in &task.lattice.links[links] {
            if let Some((cell, column)) = task.lattice.follow(link, position) {
                let (stored, place) = source(cell);
                if stored.exponents[place] != UNREACHED {
                    exponent = exponent.max(stored.exponents[place]);
                    let column = self.emissions.place::<R>(task, column);
                    self.predecessors.push(Predecessor { row: link.row as usize, cell, column });
                }
            }
        }

        let mut largest = R::ZERO;
        for from in &self.predecessors {
            let ((stored, place), column) = (source(from.cell), &self.emissions.columns[from.column]);
            let entering = &stored.values[place * states..][column.states.clone()];
            let emissions = &self.emissions.weights[column.weights.clone()];
            let shift = power_of_two(stored.exponents[place] - exponent);
            let targets = &mut slots[column.states.clone()];
            for ((slot, &value), &emission) in targets.iter_mut().zip(entering).zip(emissions) {
                *slot = R::times(value, emission);
                if R::SCALED {
                    *slot *= shift;
                    if *slot < LEAST_VALUE && value > 0.0 && emission > 0.0 {
                        (*slot, self.rounded) = (if R::ROUNDS_UP { LEAST_VALUE } else { 0.0 }, true);
                    }
                }
                largest = if *slot > largest { *slot } else { largest };
            }
        }
        if (row, position) == (0, 0) {
            (slots[graph.start()], exponent) = (R::from_probability(1.0), 0);
        } else if largest == R::ZERO {
            return UNREACHED;
        } else if R::SCALED && excess_exponent(largest) != 0 {
            let excess = excess_exponent(largest);
            slots[..states].iter_mut().for_each(|slot| *slot *= power_of_two(-excess));
            exponent += excess;
        }

        for source in 0..graph.sources() {
            let (value, arcs) = (slots[source], graph.arcs(source));
            if value != R::ZERO {
                for (&target, &weight) in graph.targets[arcs.clone()].iter().zip(&self.weights[arcs]) {
                    slots[target as usize] = R::plus(slots[target as usize], R::times(value, weight));
                }
            }
        }
        exponent
    }
}
