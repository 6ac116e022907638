//! How well the posteriors of the pairs support an alignment.

use serde::Serialize;

use crate::align::comparison::Comparison;
use crate::align::msa::Msa;
use crate::seq::Spelling;

/// How far each part of an alignment can be trusted, from 0 to 1.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Confidence {
    /// The mean over all residues.
    pub expected_accuracy: f32,
    /// For each column, the mean over its residues.
    #[serde(rename = "column_confidence")]
    pub columns: Vec<f32>,
    /// For each residue of each sequence: its mean posterior probability of matching the others in its
    /// column, or of matching nothing if it stands alone.
    #[serde(rename = "residue_confidence")]
    pub residues: Vec<Vec<f32>>,
}

/// Sums over a residue's partners.
#[derive(Clone, Copy, Default)]
struct Support {
    /// How many have a residue in its column, and the probability of matching that one.
    aligned: f32,
    matches_aligned: f32,
    /// How many there are, and the probability of matching any residue.
    all: f32,
    matches_any: f32,
}

impl Support {
    fn confidence(&self) -> f32 {
        let share = |part: f32, whole: f32| (whole > 0.0).then(|| (part / whole).min(1.0));
        share(self.matches_aligned, self.aligned)
            .unwrap_or(1.0 - share(self.matches_any, self.all).unwrap_or(0.0))
    }
}

/// The confidence of each residue. `msa` must hold the whole family.
pub(super) fn of_residues(msa: &Msa, comparisons: &[Comparison]) -> Vec<Vec<f32>> {
    let columns_of = |sequence: usize| &msa.rows[sequence].1;
    let mut supports: Vec<_> = msa.rows.iter().map(|row| vec![Support::default(); row.1.len()]).collect();
    for &Comparison { pair: [a, b], ref posteriors, .. } in comparisons {
        for (row, partner) in [(a, b), (b, a)] {
            let mut filled = columns_of(partner).iter().peekable();
            for (support, column) in supports[row].iter_mut().zip(columns_of(row)) {
                while filled.next_if(|&next| next < column).is_some() {}
                support.aligned += f32::from(filled.peek() == Some(&column));
                support.all += 1.0;
            }
        }
        for (i, j, probability) in posteriors.entries() {
            let is_aligned = columns_of(a)[i] == columns_of(b)[j];
            for (row, residue) in [(a, i), (b, j)] {
                let support = &mut supports[row][residue];
                support.matches_aligned += if is_aligned { probability } else { 0.0 };
                support.matches_any += probability;
            }
        }
    }
    supports.iter().map(|row| row.iter().map(Support::confidence).collect()).collect()
}

impl Confidence {
    pub(in crate::align) fn new(msa: &Msa, residues: Vec<Vec<f32>>, spelling: &Spelling) -> Self {
        let mut sums = vec![(0.0, 0.0); msa.width];
        for (&column, &confidence) in msa.rows.iter().flat_map(|row| &row.1).zip(residues.iter().flatten()) {
            sums[column] = (sums[column].0 + f64::from(confidence), sums[column].1 + 1.0);
        }
        let mean = |(total, count): (f64, f64)| if count > 0.0 { (total / count) as f32 } else { 1.0 };
        Self {
            expected_accuracy: mean(sums.iter().fold((0.0, 0.0), |all, sum| (all.0 + sum.0, all.1 + sum.1))),
            columns: spelling.repeated(&Vec::from_iter(sums.into_iter().map(mean))),
            residues: residues.into_iter().map(|row| spelling.repeated(&row)).collect(),
        }
    }
}
