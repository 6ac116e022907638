//! The arithmetic that argmin needs. Its feature for `Vec` would build a second copy of the `rand` crates.

use argmin_math::*;

#[derive(Clone)]
pub(super) struct Vector(pub Vec<f64>);

impl Vector {
    fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        Self(self.0.iter().map(|&x| change(x)).collect())
    }

    fn zip(&self, second: &Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self(self.0.iter().zip(&second.0).map(|(&x, &y)| combine(x, y)).collect())
    }
}

macro_rules! implement {
    ($($trait:ty { $($method:tt)* })*) => { $(impl $trait for Vector { $($method)* })* };
}

implement! {
    ArgminAdd<Self, Self> { fn add(&self, second: &Self) -> Self { self.zip(second, |x, y| x + y) } }
    ArgminSub<Self, Self> { fn sub(&self, second: &Self) -> Self { self.zip(second, |x, y| x - y) } }
    ArgminMul<Self, Self> { fn mul(&self, second: &Self) -> Self { self.zip(second, |x, y| x * y) } }
    ArgminAdd<f64, Self> { fn add(&self, y: &f64) -> Self { self.map(|x| x + y) } }
    ArgminSub<f64, Self> { fn sub(&self, y: &f64) -> Self { self.map(|x| x - y) } }
    ArgminMul<f64, Self> { fn mul(&self, y: &f64) -> Self { self.map(|x| x * y) } }
    ArgminDot<Self, f64> { fn dot(&self, second: &Self) -> f64 { self.mul(second).0.iter().sum() } }
    ArgminL1Norm<f64> { fn l1_norm(&self) -> f64 { self.0.iter().map(|x| x.abs()).sum() } }
    ArgminL2Norm<f64> { fn l2_norm(&self) -> f64 { self.dot(self).sqrt() } }
    ArgminSignum { fn signum(self) -> Self { self.map(f64::signum) } }
    ArgminZeroLike { fn zero_like(&self) -> Self { self.map(|_| 0.0) } }
    ArgminMinMax {
        fn min(first: &Self, second: &Self) -> Self { first.zip(second, f64::min) }
        fn max(first: &Self, second: &Self) -> Self { first.zip(second, f64::max) }
    }
}

impl ArgminMul<Vector, Vector> for f64 {
    fn mul(&self, vector: &Vector) -> Vector {
        vector.mul(self)
    }
}
