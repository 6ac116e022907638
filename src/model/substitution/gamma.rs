//! Equally likely classes of rate, each the mean of its slice of a gamma distribution with mean 1.

use statrs::function::gamma::gamma_lr;

/// The shapes that the classes can be computed for. Beyond them the rates hardly change.
const SHAPES: std::ops::RangeInclusive<f64> = 0.01..=1000.0;

/// The point below which a gamma variable of unit scale falls with `probability`, by bisection of its logarithm.
fn quantile(shape: f64, probability: f64) -> f64 {
    let (mut low, mut high) = (-700.0, (10.0 * shape + 50.0).ln());
    for _ in 0..64 {
        let middle: f64 = (low + high) / 2.0;
        if below(shape, middle.exp()) < probability { low = middle } else { high = middle }
    }
    high.exp()
}

/// The distribution function. `statrs` rounds tiny arguments to zero, where one term of the series is exact.
fn below(shape: f64, point: f64) -> f64 {
    const TINY: f64 = 1e-14;
    if point < TINY { gamma_lr(shape, TINY) * (point / TINY).powf(shape) } else { gamma_lr(shape, point) }
}

pub fn class_rates(shape: f64, classes: usize) -> Vec<f64> {
    let shape = shape.clamp(*SHAPES.start(), *SHAPES.end());
    // The share of the mean that lies below a point is the distribution function of the next shape up.
    let mean_below = |class: usize| match class {
        0 => 0.0,
        _ if class == classes => 1.0,
        _ => below(shape + 1.0, quantile(shape, class as f64 / classes as f64)),
    };
    let bounds: Vec<f64> = (0..=classes).map(mean_below).collect();
    bounds.windows(2).map(|pair| (pair[1] - pair[0]) * classes as f64).collect()
}

/// The derivatives of [`class_rates`] by the shape. They have no closed form, so a five-point rule gives
/// them, to about ten digits.
pub fn class_rate_slopes(shape: f64, classes: usize) -> Vec<f64> {
    let step = 2e-3 * shape;
    let at = [-2.0, -1.0, 1.0, 2.0].map(|steps| class_rates(shape + steps * step, classes));
    (0..classes).map(|k| (at[0][k] - 8.0 * at[1][k] + 8.0 * at[2][k] - at[3][k]) / (12.0 * step)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_all_close, assert_close};

    #[test]
    fn shape_one_gives_the_means_of_an_exponential() {
        let mean_above = |survival: f64| if survival == 0.0 { 0.0 } else { survival * (1.0 - survival.ln()) };
        let expected =
            [1.0, 0.75, 0.5, 0.25].map(|survival| 4.0 * (mean_above(survival) - mean_above(survival - 0.25)));
        assert_all_close(&class_rates(1.0, 4), &expected, 1e-12);
    }

    #[test]
    fn rates_rise_and_average_one_at_every_shape() {
        for shape in [1e-9, 0.02, 0.5, 30.0, 1e9] {
            let rates = class_rates(shape, 8);
            assert!(rates[0] >= 0.0 && rates.is_sorted(), "{rates:?}");
            assert_close(rates.iter().sum(), 8.0, 1e-12);
        }
    }
}
