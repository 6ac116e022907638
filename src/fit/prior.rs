//! The logarithm of the prior, up to a constant, and its derivatives.
//!
//! A block for which the model declares no prior gets a weak one, centred on its starting value. It is worth a
//! fraction of one observation, so it matters only where the data say nothing.

use crate::model::format::Prior as Declared;
use crate::model::{Block, Compiled, Domain, Owner};

/// The weak prior treats a smaller starting probability as this, so that it does not shrink with each retraining.
const LEAST_CENTRE: f64 = 1e-3;

/// The weak prior's pull on a curve's slopes, for each unit of its weight. By default a slope in log-odds
/// has a standard deviation of 1.4, where a gap that opens in proportion to time has a slope of 1.
const SLOPE_PULL: f64 = 5.0;

enum Term {
    /// Keeps a row at one knot near the row at the knot before, where the data are too few to tell them apart.
    Slope { width: usize, pull: f64 },
    /// Pseudocounts for each probability.
    Counts(Vec<f64>),
    /// Pseudocounts for a probability and for its complement.
    Odds(f64, f64),
    /// Pseudocounts, half each, for r / (r + centre) and its complement. Its pull is bounded.
    Centred { centre: f64, weight: f64 },
    /// Proportional to x^(shape − 1) · e^(−rate · x).
    Gamma { shape: f64, rate: f64 },
    /// The logarithm is normal.
    LogNormal { median: f64, sigma: f64 },
    /// For a parameter of either sign.
    Normal { mean: f64, sigma: f64 },
}

/// A term for each block that has one, by the block's first value.
pub(super) struct Prior {
    terms: Vec<(usize, Term)>,
    /// The terms at the starting values, so that the prior starts at 0.
    offset: f64,
}

impl Prior {
    /// `weight` is the weak prior's, in observations for each block.
    pub fn new(model: &Compiled, blocks: &[&Block], weight: f64) -> Self {
        let pseudocount = |probability: f64| weight * probability.max(LEAST_CENTRE);
        let term = |block: &Block| {
            let start = &model.values[block.range.clone()];
            Some(match (block.prior.clone(), block.domain) {
                (Some(Declared::Gamma { shape, rate }), _) => Term::Gamma { shape, rate },
                (Some(Declared::LogNormal { median, sigma }), _) => Term::LogNormal { median, sigma },
                (Some(Declared::Normal { mean, sigma }), _) => Term::Normal { mean, sigma },
                (Some(Declared::Beta(a, b)), _) => Term::Odds(a - 1.0, b - 1.0),
                // A zero in the file is a transition that does not exist, whatever the prior says.
                (Some(Declared::Dirichlet(numbers)), _) => {
                    let count = |(number, &value): (&f64, &f64)| if value > 0.0 { number - 1.0 } else { 0.0 };
                    Term::Counts(numbers.iter().zip(start).map(count).collect())
                }
                (None, _) if weight == 0.0 => return None,
                (None, Domain::Real) => return None,
                (None, Domain::Simplex) => Term::Counts(
                    start.iter().map(|&value| if value > 0.0 { pseudocount(value) } else { 0.0 }).collect(),
                ),
                (None, Domain::Probability) => Term::Odds(pseudocount(start[0]), pseudocount(1.0 - start[0])),
                (None, Domain::Rate | Domain::Positive) => Term::Centred { centre: start[0], weight },
            })
        };
        let slope = |block: &Block| match block.owner {
            Owner::Row { knot: Some(knot @ 1..), .. } if weight > 0.0 => {
                let length = (model.file.knots[knot] / model.file.knots[knot - 1]).ln();
                Some(Term::Slope { width: block.range.len(), pull: weight * SLOPE_PULL / (length * length) })
            }
            _ => None,
        };
        let terms = blocks.iter().flat_map(|block| {
            [term(block), slope(block)].into_iter().flatten().map(|term| (block.range.start, term))
        });
        let mut prior = Self { terms: terms.collect(), offset: 0.0 };
        prior.offset = prior.log_density(&model.values, &mut vec![0.0; model.values.len()]);
        prior
    }

    /// Adds its derivatives by the values to `gradient`.
    pub fn log_density(&self, values: &[f64], gradient: &mut [f64]) -> f64 {
        // count · log(x), and its derivative.
        let counted =
            |count: f64, x: f64| if count == 0.0 { (0.0, 0.0) } else { (count * x.ln(), count / x) };
        let mut total = -self.offset;
        for &(start, ref term) in &self.terms {
            let x = values[start];
            let (value, slope) = match *term {
                Term::Counts(ref counts) => {
                    for (index, &count) in (start..).zip(counts) {
                        let (value, slope) = counted(count, values[index]);
                        total += value;
                        gradient[index] += slope;
                    }
                    continue;
                }
                Term::Slope { width, pull } => {
                    let entries: Vec<usize> =
                        (start..start + width).filter(|&index| values[index] > 0.0).collect();
                    let rise = |index: usize| (values[index] / values[index - width]).ln();
                    let mean = entries.iter().map(|&index| rise(index)).sum::<f64>() / entries.len() as f64;
                    for index in entries {
                        let excess = rise(index) - mean;
                        total -= pull * excess * excess;
                        gradient[index] -= 2.0 * pull * excess / values[index];
                        gradient[index - width] += 2.0 * pull * excess / values[index - width];
                    }
                    continue;
                }
                Term::Odds(a, b) => {
                    let (yes, no) = (counted(a, x), counted(b, 1.0 - x));
                    (yes.0 + no.0, yes.1 - no.1)
                }
                Term::Centred { centre, weight } => {
                    (weight * (0.5 * x.ln() - (x + centre).ln()), weight * (0.5 / x - (x + centre).recip()))
                }
                Term::Gamma { shape, rate } => {
                    let (value, slope) = counted(shape - 1.0, x);
                    (value - rate * x, slope - rate)
                }
                Term::LogNormal { median, sigma } => {
                    let score = (x / median).ln() / sigma;
                    (-0.5 * score * score - x.ln(), -(score / sigma + 1.0) / x)
                }
                Term::Normal { mean, sigma } => {
                    (-0.5 * ((x - mean) / sigma).powi(2), (mean - x) / (sigma * sigma))
                }
            };
            total += value;
            gradient[start] += slope;
        }
        total
    }

    /// What the prior adds to the counts of a distribution.
    pub fn counts(&self, block: &Block) -> Vec<f64> {
        match self.terms.get(self.terms.partition_point(|(start, _)| *start < block.range.start)) {
            Some((start, Term::Counts(counts))) if *start == block.range.start => counts.clone(),
            _ => vec![0.0; block.range.len()],
        }
    }
}
