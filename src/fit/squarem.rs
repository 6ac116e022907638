//! SQUAREM (Varadhan and Roland 2008): two EM steps set a direction and a length to leap by.

use super::optimise::Coordinates;
use super::problem::{Point, Problem, Visited};
use crate::Result;

/// How far the first leap may go, in EM steps.
pub(super) const FIRST_LONGEST: f64 = 4.0;

/// How far the next leap may go, after one of this `length` that did or did not rise.
pub(super) fn next_longest(longest: f64, length: f64, has_risen: bool) -> f64 {
    match has_risen {
        true if length == longest => 4.0 * longest,
        true => longest,
        false => (length / 2.0).max(2.0),
    }
}

impl Problem<'_> {
    /// The length of the leap from three points that EM gave in turn, and where it lands if that is past the third.
    pub fn leap(
        &self,
        (first, second, third): (&Point, &Visited, &Point),
        longest: f64,
    ) -> Result<(f64, Option<Point>)> {
        let space = Coordinates::new(self, third);
        let [x0, x1, x2] = [first, &second.point, third].map(|point| space.encode(point));
        let change: Vec<f64> = x1.iter().zip(&x0).map(|(b, a)| b - a).collect();
        let bend: Vec<f64> = x2.iter().zip(&x1).zip(&change).map(|((c, b), change)| c - b - change).collect();
        // Measured in information, so that a rare transition's wandering logarithm does not set the length.
        let information = self.information_diagonal(&space.transform, second)?;
        let scales = self.time_scales(&space.moving, &second.point, &second.expectation.counts)?;
        let weights: Vec<f64> =
            information.into_iter().chain(scales.iter().map(|scale| scale.powi(-2))).collect();
        let norm = |vector: &[f64]| {
            vector.iter().zip(&weights).map(|(entry, weight)| weight * entry * entry).sum::<f64>().sqrt()
        };
        let length = (norm(&change) / norm(&bend)).min(longest);
        let leap: Vec<f64> = (0..x0.len())
            .map(|axis| x0[axis] + 2.0 * length * change[axis] + length * length * bend[axis])
            .collect();
        Ok((
            length,
            (length > 1.0 && leap.iter().all(|entry| entry.is_finite())).then(|| space.decode(&leap)),
        ))
    }
}
