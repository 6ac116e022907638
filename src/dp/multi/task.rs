//! The input of the recursions on a lattice, and a cache of its emission weights.

use std::ops::Range;

use super::lattice::{Lattice, Symbol};
use crate::dp::Engine;
use crate::dp::semiring::Scalar;
use crate::machine::{CellGraph, EliminatedMachine};

/// Some sequences under one machine. Each method reports sequences that it cannot produce as `None`.
#[derive(Clone, Copy)]
pub(crate) struct LatticeTask<'a> {
    pub machine: &'a EliminatedMachine<'a>,
    pub emissions: &'a dyn Emissions,
    pub lattice: &'a Lattice,
    /// [`Engine::Plain`] works in logarithms from the start.
    pub engine: Engine,
}

/// What a machine's states emit.
pub(crate) trait Emissions: Sync {
    /// Gives the weight with which each of `states`, which share a pattern, emits a column. `symbols` has an
    /// entry for every tape, but only those in the pattern count.
    fn fill(&self, states: &[u32], symbols: &[Symbol], weights: &mut [f64]);
}

pub(super) struct CachedColumn {
    pub column: usize,
    /// The emitting states that can write it.
    pub states: Range<usize>,
    /// Their places in [`EmissionCache::weights`].
    pub weights: Range<usize>,
}

impl Lattice {
    /// Estimates the bytes of the cache if no two cells have the same symbols.
    pub fn distinct_column_bytes(&self, graph: &CellGraph) -> usize {
        let shared = graph.tape_sets.iter().filter(|pattern| pattern.count_ones() > 1).count();
        self.cells().saturating_mul(size_of::<CachedColumn>() + size_of::<f64>() * shared)
    }
}

/// The weights of each column, computed when it is first used.
pub(super) struct EmissionCache {
    /// One more than each column's place in `columns`, or 0.
    places: Vec<u32>,
    pub columns: Vec<CachedColumn>,
    pub weights: Vec<f64>,
}

impl EmissionCache {
    pub fn new(task: LatticeTask<'_>) -> Self {
        Self { places: vec![0; task.lattice.columns()], columns: Vec::new(), weights: Vec::new() }
    }

    /// The column's place in `columns`.
    #[inline]
    pub fn place<R: Scalar>(&mut self, task: LatticeTask<'_>, column: usize) -> usize {
        if self.places[column] == 0 {
            self.add::<R>(task, column);
        }
        self.places[column] as usize - 1
    }

    #[cold]
    fn add<R: Scalar>(&mut self, task: LatticeTask<'_>, column: usize) {
        let (graph, (pattern, symbols)) = (task.machine.cell_graph(), task.lattice.column(column));
        let (states, first) = (graph.states_with(pattern), self.weights.len());
        self.weights.resize(first + states.len(), 0.0);
        task.emissions.fill(&graph.emitting[states.clone()], &symbols, &mut self.weights[first..]);
        self.weights[first..].iter_mut().for_each(|weight| *weight = R::from_probability(*weight));
        self.columns.push(CachedColumn { column, states, weights: first..self.weights.len() });
        self.places[column] = self.columns.len() as u32;
    }
}
