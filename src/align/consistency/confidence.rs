//! How well the posteriors of the pairs support an alignment.

use crate::align::Confidence;
use crate::align::comparison::Comparison;
use crate::align::layout::Layout;

/// Sums over a residue's partners.
#[derive(Clone, Copy, Default)]
struct Support {
    /// How many have a residue in its column, and the probability of matching that one.
    beside: f32,
    matches_beside: f32,
    /// How many there are, and the probability of matching any residue.
    all: f32,
    matches_any: f32,
}

impl Support {
    fn confidence(&self) -> f32 {
        let share = |part: f32, whole: f32| (whole > 0.0).then(|| (part / whole).min(1.0));
        share(self.matches_beside, self.beside)
            .unwrap_or(1.0 - share(self.matches_any, self.all).unwrap_or(0.0))
    }
}

/// `layout` must hold the whole family.
pub(super) fn of(layout: &Layout, comparisons: &[Comparison]) -> Confidence {
    let columns_of = |sequence: usize| &layout.rows[sequence].1;
    let mut supports: Vec<_> =
        layout.rows.iter().map(|(_, own)| vec![Support::default(); own.len()]).collect();
    for &Comparison { pair: [a, b], ref posteriors, .. } in comparisons {
        for (own, other) in [(a, b), (b, a)] {
            let mut others = columns_of(other).iter().peekable();
            for (support, column) in supports[own].iter_mut().zip(columns_of(own)) {
                while others.next_if(|&other| other < column).is_some() {}
                support.beside += f32::from(others.peek() == Some(&column));
                support.all += 1.0;
            }
        }
        for (i, j, probability) in posteriors.entries() {
            let is_aligned = columns_of(a)[i] == columns_of(b)[j];
            for (own, residue) in [(a, i), (b, j)] {
                let support = &mut supports[own][residue];
                support.matches_beside += if is_aligned { probability } else { 0.0 };
                support.matches_any += probability;
            }
        }
    }
    let residues: Vec<Vec<f32>> =
        supports.iter().map(|own| own.iter().map(Support::confidence).collect()).collect();

    let mut sums = vec![(0.0, 0.0); layout.width];
    for (sequence, own) in residues.iter().enumerate() {
        for (&column, &confidence) in columns_of(sequence).iter().zip(own) {
            sums[column] = (sums[column].0 + f64::from(confidence), sums[column].1 + 1.0);
        }
    }
    let mean = |(total, count): (f64, f64)| if count > 0.0 { (total / count) as f32 } else { 1.0 };
    Confidence {
        expected_accuracy: mean(sums.iter().fold((0.0, 0.0), |all, own| (all.0 + own.0, all.1 + own.1))),
        columns: sums.into_iter().map(mean).collect(),
        residues,
    }
}
