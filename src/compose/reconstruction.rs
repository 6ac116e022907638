//! One history of a family, before it is given letters.

use super::Composition;
use crate::dp::Symbol;
use crate::machine::tapes_of;

impl Composition {
    /// Each state on a path in which any node gains a residue, with the symbols that it writes.
    pub fn columns(
        &self,
        path: &[usize],
        tapes: &[Vec<Symbol>],
    ) -> impl Iterator<Item = (usize, Vec<Symbol>)> {
        let mut rest: Vec<_> = tapes.iter().map(|tape| tape.iter().copied()).collect();
        let states = path.iter().map(|&edge| self.graph.edges[edge].1 as usize);
        states.filter(|&state| !self.wave(state).is_empty()).map(move |state| {
            let mut symbols = vec![0; rest.len()];
            tapes_of(self.graph.tape_sets[state])
                .for_each(|tape| symbols[tape] = rest[tape].next().unwrap_or(0));
            (state, symbols)
        })
    }
}

/// The column of each residue of each node. Every column has a residue somewhere.
#[derive(Debug, Clone)]
pub(crate) struct Reconstruction {
    /// In the family's order.
    pub sequences: Vec<Vec<usize>>,
    /// In preorder, as the node, its columns, and the posterior of each of its residues.
    pub ancestors: Vec<(usize, Vec<usize>, Vec<Vec<f64>>)>,
    /// Of the sequences together with this history.
    pub log_probability: f64,
}
