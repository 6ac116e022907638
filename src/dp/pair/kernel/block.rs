//! The three semirings that the kernel computes in, eight cells at a time.

use std::f64::consts::LN_2;
use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{f64x8, u64x8};

use crate::dp::pair::floor;
use crate::dp::semiring::{Semiring, exponent_of, power_of_two};

/// The cells in a block.
pub const LANES: usize = 8;

/// Eight doubles on one cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Lanes([f64; LANES]);

impl Lanes {
    const fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn load<S: Simd>(self, simd: S) -> f64x8<S> {
        f64x8::load_array(simd, self.0)
    }

    #[inline(always)]
    fn store<S: Simd>(vector: f64x8<S>) -> Self {
        Self(vector.to_array())
    }

    #[inline(always)]
    fn slide<S: Simd, const BY: usize>(self, simd: S, next: Self) -> Self {
        Self::store(self.load(simd).slide::<BY>(next.load(simd)))
    }
}

/// The weights of eight neighbouring cells.
pub trait Block: Semiring<Value = Self> + Copy + 'static {
    /// This is added to every sum and product, to stand in for whatever underflow could lose.
    const FLOOR: Self = Self::ZERO;

    fn from_weights(weights: [f64; LANES]) -> Self;
    fn weight(&self, lane: usize) -> f64;
    fn log_weight(&self, lane: usize) -> f64;
    fn mul<S: Simd>(self, simd: S, factor: Self) -> Self;
    fn add<S: Simd>(self, simd: S, term: Self) -> Self;
    /// Lanes `BY..BY + 8` of `self` followed by `next`.
    fn slide<S: Simd, const BY: usize>(self, simd: S, next: Self) -> Self;

    /// One lane's reciprocal, in every lane.
    fn reciprocal(&self, lane: usize) -> Self {
        Self::from_probability(self.weight(lane).recip())
    }

    /// `weight` in one lane and zero in the rest.
    fn only(lane: usize, weight: f64) -> Self {
        Self::from_weights(std::array::from_fn(|index| if index == lane { weight } else { 0.0 }))
    }

    fn sum(&self) -> f64 {
        (0..LANES).map(|lane| self.weight(lane)).sum()
    }

    /// A mask that keeps these lanes.
    fn mask(lanes: Range<usize>) -> Self {
        Self::from_weights(std::array::from_fn(|lane| f64::from(lanes.contains(&lane))))
    }

    /// Zero in the lanes that `mask` does not keep. Masking a mask keeps the lanes that both do.
    #[inline(always)]
    fn masked<S: Simd>(self, simd: S, mask: Self) -> Self {
        self.mul(simd, mask)
    }

    /// Whether any lane weighs `least` or more.
    #[inline(always)]
    fn reaches(&self, least: f64) -> bool {
        (0..LANES).fold(false, |any, lane| any | (self.weight(lane) >= least))
    }

    /// `self · factor + term`.
    #[inline(always)]
    fn mul_add<S: Simd>(self, simd: S, factor: Self, term: Self) -> Self {
        self.mul(simd, factor).add(simd, term)
    }

    /// `self · factor + FLOOR`.
    #[inline(always)]
    fn mul_floored<S: Simd>(self, simd: S, factor: Self) -> Self {
        self.mul(simd, factor)
    }

    /// The same value in the form in which it is stored.
    #[inline(always)]
    fn settle<S: Simd>(self, _simd: S) -> Self {
        self
    }

    /// The greater value in each lane, where [`Semiring::SCALED`] needs it.
    #[inline(always)]
    fn larger<S: Simd>(self, _simd: S, _other: Self) -> Self {
        self
    }

    /// The greatest lane, where [`Semiring::SCALED`] needs it.
    #[inline(always)]
    fn peak<S: Simd>(self, _simd: S) -> f64 {
        0.0
    }
}

/// Implements [`Semiring`] for a [`Block`].
macro_rules! semiring {
    ($block:ty, scaled: $scaled:literal, zero: $zero:expr) => {
        impl Semiring for $block {
            type Value = Self;
            const ZERO: Self = $zero;
            const SCALED: bool = $scaled;

            fn from_probability(probability: f64) -> Self {
                Self::from_weights([probability; LANES])
            }
        }
    };
}

semiring!(Scaled, scaled: true, zero: Self(Lanes::splat(0.0)));
semiring!(Wide, scaled: false, zero: Self {
    mantissa: Lanes::splat(1.0),
    exponent: Lanes::splat(ZERO_EXPONENT),
});
semiring!(Tropical, scaled: false, zero: Self(Lanes::splat(f64::NEG_INFINITY)));

/// Plain doubles, with one scale for each row. They are the fastest, but the result must be verified.
#[derive(Clone, Copy)]
pub struct Scaled(Lanes);

impl Block for Scaled {
    const FLOOR: Self = Self(Lanes::splat(floor::FLOOR));

    #[inline(always)]
    fn from_weights(weights: [f64; LANES]) -> Self {
        Self(Lanes(weights))
    }

    #[inline(always)]
    fn weight(&self, lane: usize) -> f64 {
        self.0.0[lane]
    }

    fn log_weight(&self, lane: usize) -> f64 {
        self.weight(lane).ln()
    }

    #[inline(always)]
    fn mul<S: Simd>(self, simd: S, factor: Self) -> Self {
        Self(Lanes::store(self.0.load(simd) * factor.0.load(simd)))
    }

    #[inline(always)]
    fn add<S: Simd>(self, simd: S, term: Self) -> Self {
        Self(Lanes::store(self.0.load(simd) + term.0.load(simd)))
    }

    #[inline(always)]
    fn slide<S: Simd, const BY: usize>(self, simd: S, next: Self) -> Self {
        Self(self.0.slide::<S, BY>(simd, next.0))
    }

    /// The mask is in bits rather than factors, which leaves the multipliers free.
    fn mask(lanes: Range<usize>) -> Self {
        let bits = |lane| if lanes.contains(&lane) { u64::MAX } else { 0 };
        Self(Lanes(std::array::from_fn(|lane| f64::from_bits(bits(lane)))))
    }

    #[inline(always)]
    fn masked<S: Simd>(self, simd: S, mask: Self) -> Self {
        let (bits, mask): (u64x8<S>, u64x8<S>) = (self.0.load(simd).bitcast(), mask.0.load(simd).bitcast());
        Self(Lanes::store((bits & mask).bitcast::<f64x8<S>>()))
    }

    #[inline(always)]
    fn mul_add<S: Simd>(self, simd: S, factor: Self, term: Self) -> Self {
        Self(Lanes::store(self.0.load(simd).mul_add(factor.0.load(simd), term.0.load(simd))))
    }

    #[inline(always)]
    fn mul_floored<S: Simd>(self, simd: S, factor: Self) -> Self {
        self.mul_add(simd, factor, Self::FLOOR)
    }

    #[inline(always)]
    fn larger<S: Simd>(self, simd: S, other: Self) -> Self {
        Self(Lanes::store(self.0.load(simd).max(other.0.load(simd))))
    }

    #[inline(always)]
    fn peak<S: Simd>(self, simd: S) -> f64 {
        self.0.load(simd).reduce_max()
    }
}

/// `mantissa · 2^exponent`, with an exponent for each cell. It can neither underflow nor overflow.
///
/// Mantissas are at least 1, and may exceed 2 until [`Block::settle`]. Zero is a vast negative exponent.
#[derive(Clone, Copy)]
pub struct Wide {
    mantissa: Lanes,
    exponent: Lanes,
}

const ZERO_EXPONENT: f64 = -power_of_two(60);
/// Adding this to a small whole number leaves the number in the low bits of the sum.
const INTEGER_BITS: f64 = power_of_two(52);
const FRACTION_MASK: u64 = (1 << 52) - 1;

/// 2 to a whole power that is at most 0.
#[inline(always)]
fn exp2<S: Simd>(power: f64x8<S>) -> f64x8<S> {
    let biased: u64x8<S> = (power.max(-1023.0) + (INTEGER_BITS + 1023.0)).bitcast();
    (biased << 52).bitcast()
}

impl Block for Wide {
    #[inline(always)]
    fn from_weights(weights: [f64; LANES]) -> Self {
        let mut wide = Self::ZERO;
        for (lane, weight) in weights.into_iter().enumerate().filter(|&(_, weight)| weight > 0.0) {
            let lift = if weight < 1.0 { 64 } else { 0 };
            let lifted = weight * power_of_two(lift);
            wide.mantissa.0[lane] = f64::from_bits(lifted.to_bits() & FRACTION_MASK | 1f64.to_bits());
            wide.exponent.0[lane] = (exponent_of(lifted) - lift) as f64;
        }
        wide
    }

    fn weight(&self, lane: usize) -> f64 {
        self.mantissa.0[lane] * power_of_two(self.exponent.0[lane].min(1023.0) as i64)
    }

    fn log_weight(&self, lane: usize) -> f64 {
        let exponent = self.exponent.0[lane];
        if exponent < ZERO_EXPONENT / 2.0 {
            f64::NEG_INFINITY
        } else {
            self.mantissa.0[lane].ln() + exponent * LN_2
        }
    }

    fn reciprocal(&self, lane: usize) -> Self {
        let mut reciprocal = Self::from_probability(self.mantissa.0[lane].recip());
        reciprocal.exponent = Lanes::splat(reciprocal.exponent.0[0] - self.exponent.0[lane]);
        reciprocal
    }

    #[inline(always)]
    fn mul<S: Simd>(self, simd: S, factor: Self) -> Self {
        Self {
            mantissa: Lanes::store(self.mantissa.load(simd) * factor.mantissa.load(simd)),
            exponent: Lanes::store(self.exponent.load(simd) + factor.exponent.load(simd)),
        }
    }

    #[inline(always)]
    fn add<S: Simd>(self, simd: S, term: Self) -> Self {
        let (left, right) = (self.exponent.load(simd), term.exponent.load(simd));
        let exponent = left.max(right);
        let aligned = term.mantissa.load(simd) * exp2(right - exponent);
        let mantissa = self.mantissa.load(simd).mul_add(exp2(left - exponent), aligned);
        Self { mantissa: Lanes::store(mantissa), exponent: Lanes::store(exponent) }
    }

    #[inline(always)]
    fn slide<S: Simd, const BY: usize>(self, simd: S, next: Self) -> Self {
        Self {
            mantissa: self.mantissa.slide::<S, BY>(simd, next.mantissa),
            exponent: self.exponent.slide::<S, BY>(simd, next.exponent),
        }
    }

    #[inline(always)]
    fn settle<S: Simd>(self, simd: S) -> Self {
        let bits: u64x8<S> = self.mantissa.load(simd).bitcast();
        let excess: f64x8<S> = ((bits >> 52) | INTEGER_BITS.to_bits()).bitcast();
        let exponent = self.exponent.load(simd) + (excess - (INTEGER_BITS + 1023.0));
        Self {
            mantissa: Lanes::store(((bits & FRACTION_MASK) | 1f64.to_bits()).bitcast::<f64x8<S>>()),
            exponent: Lanes::store(exponent.max(ZERO_EXPONENT)),
        }
    }
}

/// Logarithms, with the maximum for a sum. Forward in this semiring is Viterbi.
#[derive(Clone, Copy)]
pub struct Tropical(Lanes);

impl Block for Tropical {
    fn from_weights(weights: [f64; LANES]) -> Self {
        Self(Lanes(weights.map(f64::ln)))
    }

    fn weight(&self, lane: usize) -> f64 {
        self.log_weight(lane).exp()
    }

    fn log_weight(&self, lane: usize) -> f64 {
        self.0.0[lane]
    }

    #[inline(always)]
    fn mul<S: Simd>(self, simd: S, factor: Self) -> Self {
        Self(Lanes::store(self.0.load(simd) + factor.0.load(simd)))
    }

    #[inline(always)]
    fn add<S: Simd>(self, simd: S, term: Self) -> Self {
        Self(Lanes::store(self.0.load(simd).max(term.0.load(simd))))
    }

    #[inline(always)]
    fn slide<S: Simd, const BY: usize>(self, simd: S, next: Self) -> Self {
        Self(self.0.slide::<S, BY>(simd, next.0))
    }
}
