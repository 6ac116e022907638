//! The ancestors' part of the joint likelihood.

use crate::model::Compiled;

/// All that the root's likelihood asks of some ancestors.
#[derive(Debug, Clone)]
pub(super) struct Ancestors {
    sequences: usize,
    by_code: Vec<usize>,
}

impl Ancestors {
    pub fn new(codes: usize) -> Self {
        Self { sequences: 0, by_code: vec![0; codes] }
    }

    pub fn add(&mut self, codes: &[u8]) {
        self.sequences += 1;
        codes.iter().for_each(|&code| self.by_code[usize::from(code)] += 1);
    }

    pub fn merge(&mut self, other: &Self) {
        self.sequences += other.sequences;
        self.by_code.iter_mut().zip(&other.by_code).for_each(|(total, count)| *total += count);
    }

    /// Adds their counts to `counts` and returns their log-likelihood, which is 0 unless it is joint.
    pub fn add_counts(&self, model: &Compiled, weights: &[f64], counts: &mut [f64]) -> f64 {
        let Some(slot) = model.root_slot() else { return 0.0 };
        let (weights, counts) = (&weights[slot..], &mut counts[slot..]);
        let mut total = self.sequences as f64 * weights[1].ln();
        counts[1] += self.sequences as f64;
        for (code, &uses) in self.by_code.iter().enumerate().filter(|(_, uses)| **uses > 0) {
            let (members, uses) = (model.codes.members(code), uses as f64);
            let frequency: f64 = members.iter().map(|residue| weights[2 + residue]).sum();
            total += uses * (weights[0] * frequency).ln();
            counts[0] += uses;
            members.iter().for_each(|residue| counts[2 + residue] += uses * weights[2 + residue] / frequency);
        }
        total
    }
}
