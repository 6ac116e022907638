//! The semirings that tables are filled in, and arithmetic on logarithms and powers of two.

/// A way to represent the weight of a set of paths.
///
/// Its sum and product are in [`Scalar`] for single values, and in the pair kernel's `Block` for vectors,
/// whose operations need a token for the instruction set.
pub(super) trait Semiring {
    type Value: Copy;
    const ZERO: Self::Value;
    /// Whether values are plain doubles, which must be rescaled to stay in range.
    const SCALED: bool = false;

    fn from_probability(probability: f64) -> Self::Value;
}

pub(super) trait Scalar: Semiring<Value = f64> {
    /// Whether a value that is too small to keep is rounded up, or else down to zero.
    const ROUNDS_UP: bool = false;

    fn probability(value: f64) -> f64;
    fn ln(value: f64) -> f64;
    fn plus(a: f64, b: f64) -> f64;
    fn times(a: f64, b: f64) -> f64;
    fn over(a: f64, b: f64) -> f64;
}

/// Scaled probabilities, whose Forward sum is an upper or a lower bound.
pub(super) struct Probability<const UP: bool>;
pub(super) type LowerBound = Probability<false>;
pub(super) type UpperBound = Probability<true>;

impl<const UP: bool> Semiring for Probability<UP> {
    type Value = f64;
    const ZERO: f64 = 0.0;
    const SCALED: bool = true;

    fn from_probability(probability: f64) -> f64 {
        probability
    }
}

impl<const UP: bool> Scalar for Probability<UP> {
    const ROUNDS_UP: bool = UP;

    fn probability(value: f64) -> f64 {
        value
    }

    fn ln(value: f64) -> f64 {
        value.ln()
    }

    fn plus(a: f64, b: f64) -> f64 {
        a + b
    }

    fn times(a: f64, b: f64) -> f64 {
        a * b
    }

    fn over(a: f64, b: f64) -> f64 {
        a / b
    }
}

/// The logarithm of the sum over paths (Forward), or of the best path (Viterbi).
pub(super) struct Log<const SUMS: bool>;
pub(super) type LogSum = Log<true>;
pub(super) type LogMax = Log<false>;

impl<const SUMS: bool> Semiring for Log<SUMS> {
    type Value = f64;
    const ZERO: f64 = f64::NEG_INFINITY;

    fn from_probability(probability: f64) -> f64 {
        probability.ln()
    }
}

impl<const SUMS: bool> Scalar for Log<SUMS> {
    fn probability(value: f64) -> f64 {
        value.exp()
    }

    fn ln(value: f64) -> f64 {
        value
    }

    fn plus(a: f64, b: f64) -> f64 {
        let (low, high) = if a < b { (a, b) } else { (b, a) };
        if SUMS && low > Self::ZERO { high + (low - high).exp().ln_1p() } else { high }
    }

    fn times(a: f64, b: f64) -> f64 {
        a + b
    }

    fn over(a: f64, b: f64) -> f64 {
        a - b
    }
}

/// 2 to a power of at most 1023, or 0 if that is too small for a normal double.
#[inline(always)]
pub(super) const fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits(if exponent > -1023 { (exponent + 1023) as u64 } else { 0 } << 52)
}

/// The exponent of a double that is not negative.
#[inline(always)]
pub(super) fn exponent_of(value: f64) -> i64 {
    (value.to_bits() >> 52) as i64 - 1023
}
