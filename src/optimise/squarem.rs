//! SQUAREM (Varadhan and Roland 2008): extrapolates from two steps of a fixed-point iteration, such as EM.
//!
//! With r = x₁ − x₀ and v = (x₂ − x₁) − r, the next point is x₀ + 2αr + α²v, where the step length α is |r| / |v|.
//! A length of 1 gives x₂.

pub(crate) const FIRST_LIMIT: f64 = 4.0;

/// The limit on the next step length, after a step of this `length` that did or did not raise the objective.
pub(crate) fn next_limit(limit: f64, length: f64, has_risen: bool) -> f64 {
    match has_risen {
        true if length == limit => 4.0 * limit,
        true => limit,
        false => (length / 2.0).max(2.0),
    }
}

/// The step length, and the extrapolated point if it is finite and beyond x₂. `metric` weighs each coordinate in
/// the norms.
pub(crate) fn extrapolate(
    [x0, x1, x2]: &[Vec<f64>; 3],
    metric: &[f64],
    limit: f64,
) -> (f64, Option<Vec<f64>>) {
    let r: Vec<f64> = x1.iter().zip(x0).map(|(x1, x0)| x1 - x0).collect();
    let v: Vec<f64> = x2.iter().zip(x1).zip(&r).map(|((x2, x1), r)| x2 - x1 - r).collect();
    let norm = |x: &[f64]| x.iter().zip(metric).map(|(x, weight)| weight * x * x).sum::<f64>().sqrt();
    let length = (norm(&r) / norm(&v)).min(limit);
    let next: Vec<f64> =
        (0..x0.len()).map(|i| x0[i] + 2.0 * length * r[i] + length * length * v[i]).collect();
    (length, (length > 1.0 && next.iter().all(|x| x.is_finite())).then_some(next))
}
