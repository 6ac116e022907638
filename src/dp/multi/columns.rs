//! Each state's weight for emitting a column, worked out when the column is first met.

use std::ops::Range;

use super::LatticeTask;
use super::lattice::{Lattice, Symbol};
use crate::dp::semiring::Semiring;
use crate::machine::CellGraph;

/// What a machine's states emit.
pub(crate) trait Emissions: Sync {
    /// The weight with which each of `states`, which share a pattern and are numbered as in the network,
    /// emits a column. `symbols` has one for every tape, of which only those in the pattern count.
    fn fill(&self, states: &[u32], symbols: &[Symbol], weights: &mut [f64]);
}

/// A column that has been met.
#[derive(Debug, Clone)]
pub(super) struct Met {
    pub column: usize,
    /// The emitting states that can write it.
    pub states: Range<usize>,
    /// Where their weights are.
    pub weights: Range<usize>,
}

impl Lattice {
    /// About what the columns' weights take if no two cells have the same symbols.
    pub fn distinct_column_bytes(&self, cell_graph: &CellGraph) -> usize {
        let shared = cell_graph.tape_sets.iter().filter(|pattern| pattern.count_ones() > 1).count();
        self.cells().saturating_mul(size_of::<Met>() + size_of::<f64>() * shared)
    }
}

pub(super) struct Columns {
    /// One more than each column's place in `met`, or 0.
    places: Vec<u32>,
    pub met: Vec<Met>,
    pub weights: Vec<f64>,
}

impl Columns {
    pub fn new(job: LatticeTask<'_>) -> Self {
        Self { places: vec![0; job.lattice.columns()], met: Vec::new(), weights: Vec::new() }
    }

    /// The column's place in `met`.
    #[inline]
    pub fn meet<R: Semiring>(&mut self, job: LatticeTask<'_>, column: usize) -> usize {
        if self.places[column] == 0 {
            self.add::<R>(job, column);
        }
        self.places[column] as usize - 1
    }

    #[cold]
    fn add<R: Semiring>(&mut self, job: LatticeTask<'_>, column: usize) {
        let (cell_graph, (pattern, symbols)) = (job.machine.cell_graph(), job.lattice.column(column));
        let (states, first) = (cell_graph.states_with(pattern), self.weights.len());
        self.weights.resize(first + states.len(), 0.0);
        job.emissions.fill(&cell_graph.emitting[states.clone()], &symbols, &mut self.weights[first..]);
        self.weights[first..].iter_mut().for_each(|weight| *weight = R::of(*weight));
        self.met.push(Met { column, states, weights: first..self.weights.len() });
        self.places[column] = self.met.len() as u32;
    }
}
