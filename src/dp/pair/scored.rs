//! Forward and Backward when each position has emission scores of its own, and not those of a residue.
//!
//! Scores may differ by any amount, so every value carries its own exponent.

use ndarray::{Array2, Array3, ArrayView2, ArrayView3};

use crate::dp::semiring::{exponent_of, power_of_two};

/// mantissa · 2^exponent. The mantissa is 0, or within a few factors of 2 of 1.
#[derive(Clone, Copy)]
struct Wide {
    mantissa: f64,
    exponent: i64,
}

impl Wide {
    /// A product of a few of these is still far below any other value, and does not overflow.
    const ZERO: Self = Self { mantissa: 0.0, exponent: i64::MIN / 16 };
    const ONE: Self = Self { mantissa: 1.0, exponent: 0 };

    #[inline(always)]
    fn new(value: f64, exponent: i64) -> Self {
        let own = exponent_of(value);
        if value > 0.0 {
            Self { mantissa: value * power_of_two(-own), exponent: exponent + own }
        } else {
            Self::ZERO
        }
    }

    #[inline(always)]
    fn exp(score: f64) -> Self {
        let exponent = (score * std::f64::consts::LOG2_E) as i64;
        match score > f64::NEG_INFINITY {
            true => Self { mantissa: (score - exponent as f64 * std::f64::consts::LN_2).exp(), exponent },
            false => Self::ZERO,
        }
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self { mantissa: self.mantissa * other.mantissa, exponent: self.exponent + other.exponent }
    }

    /// It stops short of the largest double, so that sums of such values stay finite.
    #[inline(always)]
    fn value(self) -> f64 {
        self.mantissa * power_of_two(self.exponent.min(900))
    }

    #[inline(always)]
    fn dot(a: &[Self], b: &[Self]) -> Self {
        let exponent =
            a.iter().zip(b).map(|(a, b)| a.exponent + b.exponent).fold(Self::ZERO.exponent, i64::max);
        let term = |(a, b): (&Self, &Self)| {
            a.mantissa * b.mantissa * power_of_two(a.exponent + b.exponent - exponent)
        };
        Self::new(a.iter().zip(b).map(term).sum(), exponent)
    }
}

/// The logarithms of one pair's emission weights, each with an axis of states first.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ScoredPair<'a> {
    pub matches: ArrayView3<'a, f64>,
    pub deletes: ArrayView2<'a, f64>,
    pub inserts: ArrayView2<'a, f64>,
}

/// The log-likelihood, and its derivatives by the effective transitions and by each score.
pub(crate) struct ScoredDerivatives {
    pub log_likelihood: f64,
    pub transitions: Array2<f64>,
    pub matches: Array3<f64>,
    pub deletes: Array2<f64>,
    pub inserts: Array2<f64>,
}

impl ScoredPair<'_> {
    /// The bytes that [`Self::differentiate`] takes.
    pub fn memory(&self) -> usize {
        let (matches, rows, columns) = self.matches.dim();
        let states = matches + self.deletes.nrows() + self.inserts.nrows() + 1;
        (rows + 1).saturating_mul(columns + 1).saturating_mul((states + 2 * matches) * size_of::<Wide>())
    }

    /// `effective` is over the match, the delete and the insert states, and then START and END. `None` if no path has any weight.
    pub fn differentiate(&self, effective: &Array2<f64>) -> Option<ScoredDerivatives> {
        let ((matches, rows, columns), deletes, inserts) =
            (self.matches.dim(), self.deletes.nrows(), self.inserts.nrows());
        // The last place stands for START as a source, and for END as a target.
        let (readers, last) = (matches + deletes, matches + deletes + inserts);
        let (size, width) = (last + 1, columns + 1);
        let target = |place: usize| place + usize::from(place == last);
        let weight = |from: usize, to: usize| Wide::new(effective[[from, target(to)]], 0);
        let into = Vec::from_iter((0..size * size).map(|at| weight(at % size, at / size)));
        let out_of = Vec::from_iter((0..size * size).map(|at| weight(at / size, at % size)));
        let of_matches =
            Vec::from_iter(self.matches.permuted_axes([1, 2, 0]).iter().map(|&score| Wide::exp(score)));
        let [of_deletes, of_inserts] = [self.deletes.t(), self.inserts.t()]
            .map(|scores| Vec::from_iter(scores.iter().map(|&score| Wide::exp(score))));
        // How far a state moves from a cell, and its weight there, if the sequences allow it.
        let step = |state: usize, row: usize, column: usize| match (row < rows, column < columns) {
            (true, true) if state < matches => {
                Some((width + 1, of_matches[(row * columns + column) * matches + state]))
            }
            (true, _) if (matches..readers).contains(&state) => {
                Some((width, of_deletes[row * deletes + state - matches]))
            }
            (_, true) if state >= readers => Some((1, of_inserts[column * inserts + state - readers])),
            _ => None,
        };

        let mut forward = vec![Wide::ZERO; (rows + 1) * width * size];
        forward[last] = Wide::ONE;
        for (row, column) in (0..=rows).flat_map(|row| (0..=columns).map(move |column| (row, column))) {
            let cell = row * width + column;
            for (state, into) in into.chunks_exact(size).take(last).enumerate() {
                if let Some((ahead, emission)) = step(state, row, column) {
                    let value = Wide::dot(&forward[cell * size..][..size], into).times(emission);
                    forward[(cell + ahead) * size + state] = value;
                }
            }
        }
        let total = Wide::dot(&forward[forward.len() - size..], &into[last * size..]);
        (total.mantissa > 0.0).then_some(())?;

        let mut result = ScoredDerivatives {
            log_likelihood: total.mantissa.ln() + total.exponent as f64 * std::f64::consts::LN_2,
            transitions: Array2::zeros(effective.raw_dim()),
            matches: Array3::zeros(self.matches.raw_dim()),
            deletes: Array2::zeros(self.deletes.raw_dim()),
            inserts: Array2::zeros(self.inserts.raw_dim()),
        };
        // Backward values are divided by the total. Only those of the cells ahead are kept, in a ring.
        let ring = (width + 2).next_power_of_two();
        let (mut backward, mut onward, mut uses) =
            (vec![Wide::ZERO; ring * size], vec![Wide::ZERO; size], vec![0.0; size * size]);
        for (row, column) in
            (0..=rows).rev().flat_map(|row| (0..=columns).rev().map(move |column| (row, column)))
        {
            let (cell, place) = (row * width + column, |cell: usize| (cell & (ring - 1)) * size);
            for (state, onward) in onward[..last].iter_mut().enumerate() {
                let ahead = step(state, row, column);
                *onward = ahead.map_or(Wide::ZERO, |(ahead, emission)| {
                    backward[place(cell + ahead) + state].times(emission)
                });
            }
            let is_corner = (row, column) == (rows, columns);
            onward[last] =
                if is_corner { Wide::new(total.mantissa.recip(), -total.exponent) } else { Wide::ZERO };
            for (state, &here) in forward[cell * size..][..size].iter().enumerate() {
                let value = Wide::dot(&onward, &out_of[state * size..][..size]);
                backward[place(cell) + state] = value;
                if here.mantissa == 0.0 {
                    continue;
                }
                uses[state * size..]
                    .iter_mut()
                    .zip(&onward)
                    .for_each(|(uses, &onward)| *uses += here.times(onward).value());
                let posterior = here.times(value).value();
                match state {
                    _ if state < matches => result.matches[[state, row - 1, column - 1]] = posterior,
                    _ if state < readers => result.deletes[[state - matches, row - 1]] += posterior,
                    _ if state < last => result.inserts[[state - readers, column - 1]] += posterior,
                    _ => {}
                }
            }
        }
        uses.into_iter()
            .enumerate()
            .for_each(|(at, uses)| result.transitions[[at / size, target(at % size)]] = uses);
        Some(result)
    }
}
