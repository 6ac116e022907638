//! Whether LAST can give E-values for a score matrix.
//!
//! It looks for a scale λ and positive frequencies p and q under which the scores are log-odds: each
//! p(x)·q(y)·exp(λ·S(x, y)) is then a joint probability with those margins (Yu, Wootton and Altschul 2003). The
//! frequencies are the row and column sums of the inverse of exp(λS). At long branch lengths that matrix is
//! nearly singular, so rounding the scores can make them negative.

use ndarray::{Array2, Axis};

use crate::linalg::inverse;

/// LAST finds λ only roughly, so a smaller frequency than this might come out negative.
const LEAST_FREQUENCY: f64 = 1e-4;

const STEPS: usize = 200;

/// `lambda` is the scale at which the scores were made. The one that fits them after rounding is near it.
pub(super) fn are_log_odds(scores: &Array2<f64>, lambda: f64) -> bool {
    let inverse_at = |lambda: f64| inverse(&scores.mapv(|score| (lambda * score).exp()));
    let is_above = |lambda: f64| inverse_at(lambda).is_some_and(|inverse| inverse.sum() > 1.0);
    let grid = |step: usize| lambda * (0.5 + 2.0 * step as f64 / STEPS as f64);
    (0..STEPS).filter(|&step| is_above(grid(step)) != is_above(grid(step + 1))).any(|step| {
        let (mut low, mut high) = (grid(step), grid(step + 1));
        for _ in 0..40 {
            let middle = low.midpoint(high);
            (low, high) = if is_above(middle) == is_above(low) { (middle, high) } else { (low, middle) };
        }
        inverse_at(low).is_some_and(|inverse| {
            let is_positive = |axis| inverse.sum_axis(Axis(axis)).iter().all(|&sum| sum > LEAST_FREQUENCY);
            (inverse.sum() - 1.0).abs() < 1e-6 && is_positive(0) && is_positive(1)
        })
    })
}

#[test]
fn match_and_mismatch_scores_are_log_odds_only_if_a_mismatch_costs_enough() {
    let scores = |matched: f64| Array2::from_shape_fn([4, 4], |(x, y)| if x == y { matched } else { -1.0 });
    // With scores of 1 and -1, exp(λ) + 3·exp(-λ) = 4 gives λ = ln 3. With 4 and -1, the mean score is positive.
    assert!(are_log_odds(&scores(1.0), 1.0));
    assert!(!are_log_odds(&scores(4.0), 0.3));
}
