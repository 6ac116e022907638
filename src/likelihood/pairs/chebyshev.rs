//! Interpolation on [−1, 1] by a polynomial through the Chebyshev nodes of the first kind.

use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::LazyLock;

pub(super) const NODES: usize = 12;

/// One number for each node, or for each degree.
pub(super) type Row = [f64; NODES];

/// Row k holds the coefficients of the polynomial that is 1 at node k, and 0 at the others.
static CARDINALS: LazyLock<[Row; NODES]> = LazyLock::new(|| {
    let scale = |degree: usize| if degree == 0 { 1.0 } else { 2.0 } / NODES as f64;
    from_fn(|node| from_fn(|degree| scale(degree) * (degree as f64 * angle(node)).cos()))
});

fn angle(node: usize) -> f64 {
    PI * (node as f64 + 0.5) / NODES as f64
}

pub(super) fn node(index: usize) -> f64 {
    angle(index).cos()
}

#[inline]
pub(super) fn add_scaled(total: &mut Row, row: &Row, factor: f64) {
    (0..NODES).for_each(|index| total[index] += factor * row[index]);
}

fn dot(a: &Row, b: &Row) -> f64 {
    (0..NODES).map(|index| a[index] * b[index]).sum()
}

/// A polynomial, by its Chebyshev coefficients.
pub(super) struct Interpolant(Row);

impl Interpolant {
    pub fn through(values: &Row) -> Self {
        let mut coefficients = [0.0; NODES];
        CARDINALS.iter().zip(values).for_each(|(row, &value)| add_scaled(&mut coefficients, row, value));
        Self(coefficients)
    }

    /// The size of its last two terms, relative to its mean or to 1. The terms of a smooth function fall
    /// geometrically, so the error of the interpolant is smaller still.
    pub fn relative_error(&self) -> f64 {
        (self.0[NODES - 1].abs() + self.0[NODES - 2].abs()) / self.0[0].abs().max(1.0)
    }

    /// Its value, and its first and second derivatives, by Clenshaw's recurrence.
    pub fn at(&self, x: f64) -> [f64; 3] {
        let step = |coefficient: f64, factor: f64, [b, slope, curvature]: [f64; 3], older: [f64; 3]| {
            let next = [
                coefficient + factor * x * b,
                factor * (b + x * slope),
                factor * (2.0 * slope + x * curvature),
            ];
            [next[0] - older[0], next[1] - older[1], next[2] - older[2]]
        };
        let (mut last, mut older) = ([0.0; 3], [0.0; 3]);
        for &coefficient in self.0[1..].iter().rev() {
            (last, older) = (step(coefficient, 2.0, last, older), last);
        }
        step(self.0[0], 1.0, last, older)
    }
}

/// How much the value at each node adds to the interpolant at `x`. Some of these weights are negative.
pub(super) fn weights_at(x: f64) -> Row {
    let mut basis = [1.0; NODES];
    basis[1] = x;
    (2..NODES).for_each(|degree| basis[degree] = 2.0 * x * basis[degree - 1] - basis[degree - 2]);
    from_fn(|node| dot(&CARDINALS[node], &basis))
}

#[test]
fn a_smooth_function_is_met_within_the_stated_error_and_a_steep_one_is_noticed() {
    use crate::testing::assert_close;

    let values = from_fn(|index| (0.7 * node(index)).exp());
    let interpolant = Interpolant::through(&values);
    assert!(interpolant.relative_error() < 1e-10);
    for x in [-1.0, -0.3, 0.0, 0.9] {
        let (exact, [value, slope, curvature]) = ((0.7f64 * x).exp(), interpolant.at(x));
        assert_close(value, exact, interpolant.relative_error());
        assert_close(slope, 0.7 * exact, 1e-10);
        assert_close(curvature, 0.49 * exact, 1e-8);
        assert_close(dot(&weights_at(x), &values), value, 1e-14);
    }
    assert!(
        Interpolant::through(&from_fn(|index| (10.0 * node(index)).exp().ln_1p())).relative_error() > 1e-4
    );
}
