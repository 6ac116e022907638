//! The steps of Felsenstein's pruning, which sums over the residues that are not observed.
//!
//! A `table` holds P(child | parent), with a row for each residue of the parent. A step costs one pass over it.
//! If the residues are in classes of site, which never change, a row covers only the residues of its own class.

use crate::model::Compiled;

/// A weight for each residue, for each of several symbols or positions in turn.
pub(crate) type Symbols = Vec<f64>;

impl Compiled {
    /// Each plain code, as 1 for the machine's residues that it stands for.
    pub fn symbols(&self) -> Symbols {
        let is_member =
            |code, residue: usize| self.codes.members(code).contains(&(residue % self.codes.residues()));
        let row = |code| (0..self.residues()).map(move |residue| f64::from(is_member(code, residue)));
        (0..self.codes.plain()).flat_map(row).collect()
    }
}

/// A weight for each letter, from those of the residues in every class of site.
pub(crate) fn over_classes(weights: &[f64], letters: usize) -> Vec<f64> {
    let mut sums = vec![0.0; letters];
    weights
        .chunks(letters)
        .for_each(|class| sums.iter_mut().zip(class).for_each(|(sum, weight)| *sum += weight));
    sums
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The likelihood of a child's subtree for each residue of the parent, from that for each residue of the child.
pub(crate) fn to_parent(table: &[f64], child: &[f64]) -> impl Iterator<Item = f64> {
    let width = table.len() / child.len();
    let classes = table.chunks(width * width).zip(child.chunks(width));
    classes.flat_map(move |(table, child)| table.chunks(width).map(move |row| dot(row, child)))
}

/// The reverse step, which adds to the weight of each residue of the child.
pub(crate) fn add_to_child(table: &[f64], parent: &[f64], child: &mut [f64]) {
    let width = table.len() / child.len();
    for ((table, parent), child) in
        table.chunks(width * width).zip(parent.chunks(width)).zip(child.chunks_mut(width))
    {
        for (row, &weight) in table.chunks_exact(width).zip(parent).filter(|(_, weight)| **weight != 0.0) {
            child.iter_mut().zip(row).for_each(|(total, entry)| *total += weight * entry);
        }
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
