//! The steps of Felsenstein's pruning, which sums over the residues that are not observed.
//!
//! A `table` holds P(child | parent), with a row for each residue of the parent. A step costs one pass over it.

use crate::seq::Codes;

/// A weight for each residue, for each of several symbols or positions in turn.
pub(crate) type Symbols = Vec<f64>;

impl Codes {
    /// Each code, as 1 for the residues that it stands for.
    pub fn symbols(&self) -> Symbols {
        let row =
            |code| (0..self.residues()).map(move |residue| f64::from(self.members(code).contains(&residue)));
        (0..self.len()).flat_map(row).collect()
    }
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The likelihood of a child's subtree for each residue of the parent, from that for each residue of the child.
pub(crate) fn to_parent(table: &[f64], child: &[f64]) -> impl Iterator<Item = f64> {
    table.chunks(child.len()).map(|row| dot(row, child))
}

/// The reverse step, which adds to the weight of each residue of the child.
pub(crate) fn add_to_child(table: &[f64], parent: &[f64], child: &mut [f64]) {
    for (row, weight) in table.chunks(parent.len()).zip(parent) {
        child.iter_mut().zip(row).for_each(|(total, entry)| *total += weight * entry);
    }
}

/// Combines independent evidence on the same residues.
#[inline]
pub(crate) fn multiply(weights: &mut [f64], evidence: &[f64]) {
    weights.iter_mut().zip(evidence).for_each(|(weight, factor)| *weight *= factor);
}

/// Scales each position's weights to sum to 1, and returns the logarithm of the product of their sums.
pub(crate) fn normalise(positions: &mut [f64], residues: usize) -> f64 {
    let scale = |weights: &mut [f64]| {
        let total: f64 = weights.iter().sum();
        weights.iter_mut().filter(|_| total > 0.0).for_each(|weight| *weight /= total);
        total.ln()
    };
    positions.chunks_mut(residues).map(scale).sum()
}
