//! The three kinds of number that the kernel computes in, eight cells at a time.

use std::f64::consts::LN_2;
use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{f64x8, u64x8};

/// The cells in a block.
pub const LANES: usize = 8;

/// Eight doubles on one cache line.
#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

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

/// A block of weights in some semiring.
pub trait Number: Copy + 'static {
    const ZERO: Self;
    /// Added to every sum and product, to stand in for whatever underflow could lose.
    const FLOOR: Self = Self::ZERO;
    /// Whether rows must be rescaled to stay in range.
    const SCALED: bool = false;

    fn from_weights(weights: [f64; LANES]) -> Self;
    fn weight(&self, lane: usize) -> f64;
    fn log_weight(&self, lane: usize) -> f64;
    fn mul<S: Simd>(self, simd: S, factor: Self) -> Self;
    fn add<S: Simd>(self, simd: S, term: Self) -> Self;
    /// Lanes `BY..BY + 8` of `self` followed by `next`.
    fn slide<S: Simd, const BY: usize>(self, simd: S, next: Self) -> Self;

    /// One lane's reciprocal, in every lane.
    fn reciprocal(&self, lane: usize) -> Self {
        Self::splat(self.weight(lane).recip())
    }

    fn splat(weight: f64) -> Self {
        Self::from_weights([weight; LANES])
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

    /// The same value in the form in which it is kept.
    #[inline(always)]
    fn settle<S: Simd>(self, _simd: S) -> Self {
        self
    }

    /// The greater value in each lane, where [`Self::SCALED`] needs it.
    #[inline(always)]
    fn larger<S: Simd>(self, _simd: S, _other: Self) -> Self {
        self
    }

    /// The greatest lane, where [`Self::SCALED`] needs it.
    #[inline(always)]
    fn peak<S: Simd>(self, _simd: S) -> f64 {
        0.0
    }
}

pub const fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

/// Plain doubles, with one scale for each row. The fast one, whose result must be verified.
#[derive(Debug, Clone, Copy)]
pub struct Scaled(Lanes);

impl Number for Scaled {
    const ZERO: Self = Self(Lanes::splat(0.0));
    const FLOOR: Self = Self(Lanes::splat(power_of_two(-950)));
    const SCALED: bool = true;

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

    /// Bits rather than factors, which leaves the multipliers free.
    fn mask(lanes: Range<usize>) -> Self {
        let bits = |lane| if lanes.contains(&lane) { u64::MAX } else { 0 };
        Self(Lanes(std::array::from_fn(|lane| f64::from_bits(bits(lane)))))
    }

    #[inline(always)]
    fn masked<S: Simd>(self, simd: S, mask: Self) -> Self {
        let (own, mask): (u64x8<S>, u64x8<S>) = (self.0.load(simd).bitcast(), mask.0.load(simd).bitcast());
        Self(Lanes::store((own & mask).bitcast::<f64x8<S>>()))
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
/// Mantissas are at least 1, and may exceed 2 until [`Number::settle`]. Zero is a vast negative exponent.
#[derive(Debug, Clone, Copy)]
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

impl Number for Wide {
    const ZERO: Self = Self { mantissa: Lanes::splat(1.0), exponent: Lanes::splat(ZERO_EXPONENT) };

    #[inline(always)]
    fn from_weights(weights: [f64; LANES]) -> Self {
        let mut wide = Self::ZERO;
        for (lane, weight) in weights.into_iter().enumerate().filter(|&(_, weight)| weight > 0.0) {
            let lift = if weight < 1.0 { 64 } else { 0 };
            let bits = (weight * power_of_two(lift)).to_bits();
            wide.mantissa.0[lane] = f64::from_bits(bits & FRACTION_MASK | 1f64.to_bits());
            wide.exponent.0[lane] = f64::from((bits >> 52) as i32 - 1023 - lift);
        }
        wide
    }

    fn weight(&self, lane: usize) -> f64 {
        let exponent = self.exponent.0[lane];
        if exponent < -1022.0 {
            0.0
        } else {
            self.mantissa.0[lane] * power_of_two(exponent.min(1023.0) as i32)
        }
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
        let mut reciprocal = Self::splat(self.mantissa.0[lane].recip());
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
        let (own, other) = (self.exponent.load(simd), term.exponent.load(simd));
        let exponent = own.max(other);
        let aligned = term.mantissa.load(simd) * exp2(other - exponent);
        let mantissa = self.mantissa.load(simd).mul_add(exp2(own - exponent), aligned);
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

/// Logarithms, with the maximum for a sum. Forward in these numbers is Viterbi.
#[derive(Debug, Clone, Copy)]
pub struct Tropical(Lanes);

impl Number for Tropical {
    const ZERO: Self = Self(Lanes::splat(f64::NEG_INFINITY));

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
