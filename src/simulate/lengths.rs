//! The lengths of insertions and deletions.

use rand::RngExt;

use super::format::LengthKind;
use crate::model::format::Weight;
use crate::model::parameters::normalise;
use crate::random::{Random, choose};
use crate::{Error, Result};

const LONGEST_POWER_LAW: usize = 10_000_000;

pub(super) enum Lengths {
    /// Each component's share, and its probability of extension.
    Geometric(Vec<(f64, f64)>),
    /// The probability of each length up to the longest, or of a shorter one.
    Cumulative(Vec<f64>),
}

impl Lengths {
    pub fn single() -> Self {
        Self::Geometric(vec![(1.0, 0.0)])
    }

    /// `value` evaluates an expression, and `locate` points an error at the file.
    pub fn new(
        kind: &LengthKind,
        value: &mut dyn FnMut(&Weight) -> Result<f64>,
        locate: &dyn Fn(Error) -> Error,
    ) -> Result<Self> {
        let one = Weight::Number(1.0);
        let parts: Vec<(&Weight, &Weight)> = match kind {
            LengthKind::Geometric(extend) => vec![(&one, extend)],
            LengthKind::Mixture(parts) => parts.iter().map(|(share, extend)| (share, extend)).collect(),
            LengthKind::PowerLaw { exponent, longest } => {
                return Self::power_law(value(exponent)?, *longest).map_err(locate);
            }
        };
        let mut shares = parts.iter().map(|(share, _)| value(share)).collect::<Result<Vec<_>>>()?;
        normalise(&mut shares, "the list of shares in the mixture").map_err(locate)?;
        let extends = parts.iter().map(|(_, extend)| value(extend)).collect::<Result<Vec<_>>>()?;
        if let Some(bad) = extends.iter().find(|extend| !(0.0..1.0).contains(*extend)) {
            let cause = format!("a gap is extended with probability {bad}, which must be from 0 to below 1");
            return Err(locate(Error::model(cause)));
        }
        Ok(Self::Geometric(shares.into_iter().zip(extends).collect()))
    }

    fn power_law(exponent: f64, longest: usize) -> Result<Self> {
        if !(exponent.is_finite() && exponent >= 0.0 && (1..=LONGEST_POWER_LAW).contains(&longest)) {
            return Err(Error::model(format!(
                "a power law needs an exponent of 0 or more, and `longest` from 1 to {LONGEST_POWER_LAW}"
            )));
        }
        let mut sums: Vec<f64> = (1..=longest).map(|length| (length as f64).powf(-exponent)).collect();
        (1..longest).for_each(|index| sums[index] += sums[index - 1]);
        Ok(Self::Cumulative(sums.iter().map(|sum| sum / sums[longest - 1]).collect()))
    }

    pub fn mean(&self) -> f64 {
        match self {
            Self::Geometric(parts) => parts.iter().map(|(share, extend)| share / (1.0 - extend)).sum(),
            Self::Cumulative(sums) => 1.0 + sums.iter().map(|sum| 1.0 - sum).sum::<f64>(),
        }
    }

    pub fn sample(&self, random: &mut Random) -> usize {
        match self {
            Self::Geometric(parts) => {
                let (_, extend) = parts[choose(parts.iter().map(|&(share, _)| share), random)];
                extensions(extend, random).saturating_add(1)
            }
            Self::Cumulative(sums) => {
                let draw: f64 = random.random();
                1 + sums.partition_point(|&sum| sum <= draw)
            }
        }
    }
}

/// How many times in a row something of this probability happens.
pub(super) fn extensions(probability: f64, random: &mut Random) -> usize {
    ((1.0 - random.random::<f64>()).ln() / probability.ln()) as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::stream;

    #[test]
    fn samples_have_the_stated_distribution() {
        let harmonic = 1.0 + 1.0 / 4.0 + 1.0 / 9.0;
        let cases = [
            (Lengths::single(), [1.0, 0.0, 0.0]),
            (Lengths::Geometric(vec![(0.7, 0.2), (0.3, 0.9)]), [0.59, 0.139, 0.0467]),
            (Lengths::power_law(2.0, 3).unwrap(), [1.0, 4.0, 9.0].map(|square| 1.0 / square / harmonic)),
        ];
        for (lengths, expected) in cases {
            let (random, draws) = (&mut stream(1, 0), 200_000.0);
            let samples: Vec<usize> = (0..draws as usize).map(|_| lengths.sample(random)).collect();
            for (index, expected) in expected.into_iter().enumerate() {
                let share = samples.iter().filter(|&&length| length == index + 1).count() as f64 / draws;
                assert!((share - expected).abs() < 0.004, "length {}: {share} against {expected}", index + 1);
            }
            assert!((samples.iter().sum::<usize>() as f64 / draws / lengths.mean() - 1.0).abs() < 0.015);
        }
    }
}
