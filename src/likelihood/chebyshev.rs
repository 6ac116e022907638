//! Interpolation on [−1, 1] by a polynomial through the Chebyshev nodes of the first kind.

use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::LazyLock;

pub(super) const NODES: usize = 16;

/// One number for each node, or for each degree.
pub(super) type Row = [f64; NODES];

/// Row k holds the coefficients of the polynomial that is 1 at node k, and 0 at the others. The second
/// table is the transpose.
static CARDINALS: LazyLock<[[Row; NODES]; 2]> = LazyLock::new(|| {
    let scale = |degree: usize| if degree == 0 { 1.0 } else { 2.0 } / NODES as f64;
    let entry = |node: usize, degree: usize| scale(degree) * (degree as f64 * angle(node)).cos();
    [
        from_fn(|node| from_fn(|degree| entry(node, degree))),
        from_fn(|degree| from_fn(|node| entry(node, degree))),
    ]
});

fn angle(node: usize) -> f64 {
    PI * (node as f64 + 0.5) / NODES as f64
}

pub(super) fn node(index: usize) -> f64 {
    angle(index).cos()
}

#[inline(always)]
pub(super) fn add_scaled(total: &mut Row, row: &Row, factor: f64) {
    for index in 0..NODES {
        total[index] += factor * row[index];
    }
}

/// It is summed by halves, which the compiler can do with vectors.
#[inline(always)]
pub(super) fn dot(a: &Row, b: &Row) -> f64 {
    let (mut terms, mut half) = (*a, NODES / 2);
    for index in 0..NODES {
        terms[index] *= b[index];
    }
    while half > 0 {
        for index in 0..half {
            terms[index] += terms[index + half];
        }
        half /= 2;
    }
    terms[0]
}

#[inline(always)]
fn combination(rows: &[Row; NODES], factors: &Row) -> Row {
    let mut total = [0.0; NODES];
    for (row, &factor) in rows.iter().zip(factors) {
        add_scaled(&mut total, row, factor);
    }
    total
}

/// A polynomial, by its Chebyshev coefficients.
pub(super) struct Interpolant(Row);

impl Interpolant {
    #[inline(always)]
    pub fn through(values: &Row) -> Self {
        Self(combination(&CARDINALS[0], values))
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
#[inline(always)]
pub(super) fn weights_at(x: f64) -> Row {
    let mut basis = [1.0; NODES];
    basis[1] = x;
    (2..NODES).for_each(|degree| basis[degree] = 2.0 * x * basis[degree - 1] - basis[degree - 2]);
    combination(&CARDINALS[1], &basis)
}

#[test]
fn a_smooth_function_is_met_within_the_stated_error_and_a_steep_one_is_noticed() {
    use crate::testing::assert_close;

    let values = from_fn(|index| (1.4 * node(index)).exp());
    let interpolant = Interpolant::through(&values);
    assert!(interpolant.relative_error() < 1e-10);
    for x in [-1.0, -0.3, 0.0, 0.9] {
        let (exact, [value, slope, curvature]) = ((1.4f64 * x).exp(), interpolant.at(x));
        assert_close(value, exact, interpolant.relative_error());
        assert_close(slope, 1.4 * exact, 1e-10);
        assert_close(curvature, 1.96 * exact, 1e-8);
        assert_close(dot(&weights_at(x), &values), value, 1e-14);
    }
    assert!(
        Interpolant::through(&from_fn(|index| (10.0 * node(index)).exp().ln_1p())).relative_error() > 1e-4
    );
}
