//! A free row that varies with time.
//!
//! The row is stored at a few knots. Its log-odds are linear in log t between them, and the end segments
//! extend outwards. A probability proportional to t is then a straight line.

use std::ops::Range;

/// Shorter branches count as this long, since log t has no floor.
const SHORTEST: f64 = 1e-12;

/// One row's curve at one time.
pub(super) struct Curve {
    /// The values of the row at the two ends of the segment.
    ends: [Range<usize>; 2],
    /// How far along the segment the time lies, and the derivative of that by time.
    fraction: f64,
    fraction_by_time: f64,
}

impl Curve {
    /// The row has `width` entries, and its values at the first knot begin at `start`.
    pub fn new(knots: &[f64], start: usize, width: usize, time: f64) -> Self {
        let segment = knots[1..knots.len() - 1].partition_point(|&knot| knot <= time);
        let length = (knots[segment + 1] / knots[segment]).ln();
        Self {
            ends: [segment, segment + 1].map(|knot| start + knot * width..start + (knot + 1) * width),
            fraction: (time.max(SHORTEST) / knots[segment]).ln() / length,
            fraction_by_time: if time > SHORTEST { (length * time).recip() } else { 0.0 },
        }
    }

    fn entries<'a>(&self, values: &'a [f64]) -> impl Iterator<Item = (f64, f64)> + 'a {
        values[self.ends[0].clone()].iter().copied().zip(values[self.ends[1].clone()].iter().copied())
    }

    pub fn probabilities(&self, values: &[f64], out: &mut [f64]) {
        for (log, (near, far)) in out.iter_mut().zip(self.entries(values)) {
            let is_possible = near > 0.0 && far > 0.0;
            *log =
                if is_possible { near.ln() + self.fraction * (far / near).ln() } else { f64::NEG_INFINITY };
        }
        softmax(out);
    }

    /// The derivative of Σ count · log(probability) by time. Those by the values are added to `gradient`.
    pub fn pull_back(&self, values: &[f64], row: &[f64], counts: &[f64], gradient: &mut [f64]) -> f64 {
        let total: f64 = counts.iter().sum();
        let mut by_fraction = 0.0;
        let entries = self.entries(values).enumerate();
        for (entry, (near, far)) in entries.filter(|&(_, (near, far))| near > 0.0 && far > 0.0) {
            let excess = counts[entry] - total * row[entry];
            gradient[self.ends[0].start + entry] += excess * (1.0 - self.fraction) / near;
            gradient[self.ends[1].start + entry] += excess * self.fraction / far;
            by_fraction += excess * (far / near).ln();
        }
        by_fraction * self.fraction_by_time
    }
}

/// Turns logarithms, known up to a constant, into probabilities.
pub(crate) fn softmax(values: &mut [f64]) {
    let largest = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    values.iter_mut().for_each(|value| *value = (*value - largest).exp());
    let total: f64 = values.iter().sum();
    values.iter_mut().for_each(|value| *value /= total);
}
