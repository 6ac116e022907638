//! A Branch HMM at one branch length, with every weight a number.

use ndarray::Array2;

use crate::seq::Column;

pub(crate) const START: usize = 0;
pub(crate) const END: usize = 1;

/// A state, and what it emits.
#[derive(Debug, Clone)]
pub(crate) struct State {
    /// The column that the state writes. Null states (START, END, wait and silent states) have none.
    pub column: Option<Column>,
    /// A weight for each residue that the state reads or writes; `[ancestor][descendant]` for a match.
    pub emission: Vec<f64>,
}

impl State {
    pub const NULL: Self = Self { column: None, emission: Vec::new() };
}

/// States, of which the first two are [`START`] and [`END`], and the weights between them.
#[derive(Debug, Clone)]
pub(crate) struct Machine {
    pub states: Vec<State>,
    /// Indexed `[from, to]`.
    pub transitions: Array2<f64>,
}

/// Expected uses of each weight, laid out as in the machine.
#[derive(Debug, Clone)]
pub(crate) struct MachineCounts {
    pub transitions: Array2<f64>,
    pub emissions: Vec<Vec<f64>>,
}
