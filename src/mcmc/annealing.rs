//! The likelihood of a family, by annealed importance sampling (Neal 2001) in both directions.
//!
//! A penalty on the distance from one probable history holds the chain there, and the weight of that history is
//! known. The penalty is lifted step by step, and the changes in the logarithm of the weight add up to the rest of
//! the log-likelihood. If the letters depend on the states, the emissions move from the mean ones to the model's own
//! at the same time.
//!
//! A chain lags behind its target. That makes the sum too low on the way out, and too high on the way back by nearly
//! as much, so the estimate is the mean of the two.

use super::chain::Chain;
use super::history::History;
use super::linked::Linked;
use super::metropolis::Penalty;
use super::target::{Conflict, Target};
use crate::model::log_weight_of;
use crate::random::Random;

/// The penalty falls geometrically from about the first of these to about the second, and then straight to 0. A run
/// of k residues comes loose at a strength of about 1 / k.
const STRENGTHS: [f64; 2] = [12.0, 0.05];

/// The search for the reference history: its penalty on hidden residues and on columns out of order, its sweeps at
/// random, and its sweeps uphill.
const SEARCH: (f64, usize, usize) = (50.0, 15, 10);

pub(crate) struct Annealing<'a> {
    target: &'a Target<'a>,
    reference: History,
    /// The logarithm of its weight under the mean emissions.
    pub log_weight: f64,
}

/// The logarithm of the product of the branches' weights.
fn log_weight_of_branches(chain: &mut Chain<'_>) -> f64 {
    (1..chain.state.target.family.nodes.len()).map(|branch| chain.state.fill(Linked::whole(branch))).sum()
}

impl<'a> Annealing<'a> {
    /// `None` if no history was found that has only the alignment's columns, in its order.
    pub fn new(target: &'a Target<'a>, random: Random) -> Result<Option<Self>, Conflict> {
        let (family, (strength, at_random, uphill)) = (target.family, SEARCH);
        let mut chain = Chain::unchecked(target, &History::parsimonious(family, 0), random);
        chain.state.set_penalty(Some(Penalty { strength, reference: None }));
        chain.repair()?;
        for sweep in 0..at_random + uphill {
            chain.state.is_greedy = sweep >= at_random;
            chain.sweep();
        }
        let origins: f64 =
            chain.origins().map(|(node, column)| target.origin_logs[family.origin(column, node)]).sum();
        let length = chain.state.history.sequences[0].length;
        let root = log_weight_of(&[length as f64, 1.0], target.weights.root.of_length());
        let log_weight = root + origins + log_weight_of_branches(&mut chain);
        Ok((chain.state.distance == 0).then(|| Self { target, reference: chain.to_history(), log_weight }))
    }

    /// Two estimates of the log-likelihood, from so many `steps` out and as many back.
    pub fn run(&self, steps: usize, random: Random) -> [f64; 2] {
        let (weights, [first, last]) = (self.target.weights, STRENGTHS);
        let progress = |step: usize| step as f64 / steps as f64;
        let strength = |step: usize| last * ((first / last).ln() * (1.0 - progress(step))).exp_m1();
        let mut chain = Chain::unchecked(self.target, &self.reference, random);
        chain.state.set_penalty(Some(Penalty { strength: strength(0), reference: Some(&self.reference) }));
        if !weights.by_shape {
            chain.state.weights = weights.blended(0.0);
            chain.draw_letters(None);
            chain.state.has_letters = true;
        }
        // Moves the target, sweeps once, and returns what the move added to the logarithm of the history's weight.
        let take = |chain: &mut Chain<'_>, from: usize, to: usize| {
            let mut gain = (strength(from) - strength(to)) * chain.state.distance as f64;
            chain.state.penalty.iter_mut().for_each(|penalty| penalty.strength = strength(to));
            if !weights.by_shape && from != to {
                gain -= log_weight_of_branches(chain);
                // A history may be impossible under the model's own emissions, so those are only approached.
                chain.state.weights = weights.blended(progress(to) * (1.0 - 1e-9));
                gain += log_weight_of_branches(chain);
            }
            chain.sweep();
            gain
        };
        let out: f64 = (0..steps).map(|step| take(&mut chain, step, step + 1)).sum();
        (0..steps / 4).for_each(|_| _ = take(&mut chain, steps, steps));
        let back: f64 = (0..steps).rev().map(|step| take(&mut chain, step + 1, step)).sum();
        [self.log_weight + out, self.log_weight - back]
    }
}
