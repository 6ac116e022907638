//! The distribution over the histories of one family, and what the proposals take from it.

use super::family::AlignedFamily;
use super::pruning::Pruning;
use super::weights::FamilyWeights;
use crate::seq::Column;

/// A run spreads along a branch half the time, if gaps open on it this many times as often as on the median branch.
const SHORT: f64 = 0.15;

/// The least and the greatest probability that a run spreads along a branch on which gaps can open.
const SPREADS: [f64; 2] = [0.05, 0.98];

/// A place where the model cannot produce the family.
#[derive(Clone, Copy)]
pub(crate) struct Conflict {
    /// The column's place in the input, if one is to blame.
    pub place: Option<usize>,
    pub branch: usize,
}

pub(crate) struct Target<'a> {
    pub(super) family: &'a AlignedFamily,
    pub(super) weights: &'a FamilyWeights,
    /// The logarithm of each column's weight at each of its origins, under the mean emissions.
    pub(super) origin_logs: Vec<f64>,
    /// By branch: the odds that a gap opens after a match.
    pub(super) openings: Vec<f64>,
    /// By branch: the probability that a proposal which adds a run at one end adds it at the other too. A short
    /// branch would otherwise lock its two nodes together.
    pub(super) spreads: Vec<f64>,
}

impl<'a> Target<'a> {
    pub fn new(family: &'a AlignedFamily, weights: &'a FamilyWeights) -> Result<Self, Conflict> {
        let origin_logs = Pruning::new(family, weights).origin_logs();
        let origin_logs = origin_logs.map_err(|(place, branch)| Conflict { place: Some(place), branch })?;
        let opening = |branch: usize| {
            let into = |column| -> f64 {
                let (matches, targets) =
                    (weights.states.writing(Column::Match), weights.states.writing(column));
                let pairs = matches.iter().flat_map(|&from| targets.iter().map(move |&to| (from, to)));
                pairs.map(|(from, to)| weights.transition(branch, from, to)).sum()
            };
            ((into(Column::Delete) + into(Column::Insert)) / into(Column::Match)).min(1.0)
        };
        let openings: Vec<f64> = std::iter::once(1.0).chain((1..family.nodes.len()).map(opening)).collect();
        let mut positive: Vec<f64> = openings[1..].iter().copied().filter(|&odds| odds > 0.0).collect();
        positive.sort_unstable_by(f64::total_cmp);
        let short = SHORT * positive.get(positive.len() / 2).unwrap_or(&1.0);
        let spread = |&odds: &f64| match odds > 0.0 {
            true => (short / (short + odds)).clamp(SPREADS[0], SPREADS[1]),
            // It stays below 1, so that a chain can leave a history that has a gap here.
            false => 1.0 - 1e-9,
        };
        Ok(Self { family, weights, origin_logs, spreads: openings.iter().map(spread).collect(), openings })
    }
}
