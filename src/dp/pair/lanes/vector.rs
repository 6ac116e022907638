//! Vectors with one pair in each lane, and the rows of a stripe that they are grouped by.

use fearless_simd::prelude::*;

/// The most lanes that any instruction set has.
pub(crate) const MOST_LANES: usize = 8;

/// The rows in a stripe.
pub const ROWS: usize = 8;

/// One value for each pair.
pub type Vector<S> = <S as Simd>::f64s;

/// A state's values in the rows of a stripe, at one step.
pub type Cells<S> = [Vector<S>; ROWS];

/// A value for each of so many `lanes`, and 0 in those that are left over.
pub fn by_lane<S: Simd>(simd: S, lanes: usize, mut value: impl FnMut(usize) -> f64) -> Vector<S> {
    Vector::<S>::from_fn(simd, |lane| if lane < lanes { value(lane) } else { 0.0 })
}
