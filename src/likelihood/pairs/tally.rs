//! Aligned pairs at one branch length, reduced so that the iterations of a fit need not read them again.

use rayon::prelude::*;

use super::rows::Fetch;
use crate::Result;
use crate::dp::{AlignedPairs, FactorTable, Histogram};
use crate::model::Compiled;

const PAIRS_PER_TASK: usize = 2048;

/// What replaces a group's pairs in an E-step.
pub(crate) struct PairTally {
    pub(super) alignments: AlignedPairs,
    pub(super) ancestors: AncestorCounts,
    /// The pairs that it could not take.
    pub rest: Vec<usize>,
}

impl PairTally {
    /// About the bytes that it takes for each match, if there are several match states. With one, it takes next to none.
    pub(super) const BYTES_PER_MATCH: usize = 16;

    pub(super) fn new(
        fetch: Fetch<'_, '_>,
        records: &[usize],
        model: &Compiled,
        is_exact: bool,
    ) -> Result<Self> {
        if model.match_states() > 1 {
            return Self::of_chains(fetch, records, model, is_exact);
        }
        let codes = model.codes.len();
        let empty = || (Histogram::new(codes, is_exact), AncestorCounts::new(codes), Vec::new());
        let parts = records.par_chunks(PAIRS_PER_TASK).map(|records| {
            let (mut histogram, mut ancestors, mut rest) = empty();
            for &index in records {
                let rows = fetch(index)?;
                let columns = rows.columns.as_deref().unwrap_or_default();
                match histogram.add(&rows.ancestor.codes, &rows.descendant.codes, columns) {
                    true => ancestors.add(&rows.ancestor.codes),
                    false => rest.push(index),
                }
            }
            Ok((histogram, ancestors, rest))
        });
        // Whole numbers add up alike in any order.
        let (histogram, ancestors, rest) = parts.try_reduce(empty, |mut total, part| -> Result<_> {
            total.0.merge(part.0);
            total.1.merge(&part.1);
            total.2.extend(part.2);
            Ok(total)
        })?;
        Ok(Self { alignments: AlignedPairs::new(histogram), ancestors, rest })
    }

    fn of_chains(fetch: Fetch<'_, '_>, records: &[usize], model: &Compiled, is_exact: bool) -> Result<Self> {
        let mut table = FactorTable::new(model.codes.len(), model.match_states(), is_exact);
        let (mut chains, mut ancestors, mut rest) =
            (Vec::new(), AncestorCounts::new(model.codes.len()), Vec::new());
        for &index in records {
            let rows = fetch(index)?;
            let sequences = [&rows.ancestor.codes[..], &rows.descendant.codes];
            match table.add(sequences, rows.columns.as_deref().unwrap_or_default()) {
                Some(chain) => {
                    chains.push((index, chain));
                    ancestors.add(&rows.ancestor.codes);
                }
                None => rest.push(index),
            }
        }
        Ok(Self { alignments: AlignedPairs::of_chains(&table, chains), ancestors, rest })
    }
}

/// The sufficient statistics of some ancestors for the root's part of the joint likelihood.
pub(super) struct AncestorCounts {
    sequences: usize,
    by_code: Vec<usize>,
}

impl AncestorCounts {
    pub fn new(codes: usize) -> Self {
        Self { sequences: 0, by_code: vec![0; codes] }
    }

    pub fn add(&mut self, codes: &[u8]) {
        self.sequences += 1;
        codes.iter().for_each(|&code| self.by_code[usize::from(code)] += 1);
    }

    fn merge(&mut self, part: &Self) {
        self.sequences += part.sequences;
        self.by_code.iter_mut().zip(&part.by_code).for_each(|(total, count)| *total += count);
    }

    /// Adds their counts to `counts` and returns their log-likelihood, which is 0 unless it is joint.
    pub fn add_counts(&self, model: &Compiled, weights: &[f64], counts: &mut [f64]) -> f64 {
        let Some(slot) = model.root_slot() else { return 0.0 };
        let (weights, counts) = (&weights[slot..], &mut counts[slot..]);
        let mut total = self.sequences as f64 * weights[1].ln();
        counts[1] += self.sequences as f64;
        for (code, &uses) in self.by_code.iter().enumerate().filter(|(_, uses)| **uses > 0) {
            let (residues, uses) = (model.codes.residues_of(code), uses as f64);
            let frequency: f64 = residues.clone().map(|residue| weights[2 + residue]).sum();
            total += uses * (weights[0] * frequency).ln();
            counts[0] += uses;
            residues.for_each(|residue| counts[2 + residue] += uses * weights[2 + residue] / frequency);
        }
        total
    }
}
