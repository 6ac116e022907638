//! One aligned pair's uses of the [factors](super::factors).
//!
//! With one match state they are known. With several, each match has a factor for each state, and each gap has one
//! for each two. Forward and Backward along the chain of links then give the expected uses.

use std::f64::consts::LN_2;

use crate::dp::semiring::{exponent_of, power_of_two};

/// No weight or share may lie between 0 and this, so that no product of three can underflow.
const LEAST: f64 = 1e-100;

pub(crate) struct PairFactors {
    /// The factors whose uses are known, each with how many.
    pub(super) known: Box<[(u32, u32)]>,
    /// The others, in blocks: `[from][to]` for a gap, and `[state]` for a match.
    pub(super) hidden: Box<[u32]>,
    /// Where each link's gap and match have their blocks. The last link has no match.
    pub(super) links: Box<[[u32; 2]]>,
    pub(super) matches: usize,
    pub(super) gaps: Box<[u32]>,
}

/// The expected uses of a pair's hidden factors. It is kept from pair to pair, to save allocating.
#[derive(Default)]
pub(crate) struct Posterior {
    uses: Vec<f64>,
    logs: Vec<f64>,
    weights: Vec<f64>,
    /// `[link][state]`: the Forward values before each link, and then two steps of Backward.
    values: Vec<f64>,
    scales: Vec<f64>,
}

impl PairFactors {
    /// The numbers of its gaps.
    pub fn gaps(&self) -> impl Iterator<Item = usize> {
        self.gaps.iter().map(|&factor| factor as usize)
    }

    /// Visits each factor that is used, with how often.
    #[inline(always)]
    pub fn for_each_use(&self, posterior: &Posterior, mut visit: impl FnMut(usize, f64)) {
        for &(factor, uses) in &self.known {
            visit(factor as usize, uses.into());
        }
        for (&factor, &uses) in self.hidden.iter().zip(&posterior.uses) {
            if uses > 0.0 {
                visit(factor as usize, uses);
            }
        }
    }

    /// Finds the `posterior`, and returns its entropy. That plus Σ uses · log(weight) is the log-likelihood.
    /// `None` if the pair is impossible, or is beyond the range of plain doubles.
    #[inline(always)]
    pub fn infer(&self, log_weight: impl Fn(usize) -> f64, posterior: &mut Posterior) -> Option<f64> {
        if self.hidden.is_empty() {
            return Some(0.0);
        }
        posterior.logs.clear();
        for &factor in &self.hidden {
            posterior.logs.push(log_weight(factor as usize));
        }
        self.sum_over_states(posterior)
    }

    fn sum_over_states(&self, posterior: &mut Posterior) -> Option<f64> {
        let least = LEAST.ln();
        if !posterior.logs.iter().all(|&log| log.abs() < -least || log == f64::NEG_INFINITY) {
            return None;
        }
        posterior.weights.clear();
        posterior.weights.extend(posterior.logs.iter().map(|log| log.exp()));
        // The loops for a few states are much faster if the compiler knows their lengths.
        let log_total = match self.matches {
            2 => self.forward_backward(2, posterior),
            3 => self.forward_backward(3, posterior),
            4 => self.forward_backward(4, posterior),
            states => self.forward_backward(states, posterior),
        }?;
        let used = posterior.uses.iter().zip(&posterior.logs).filter(|(uses, _)| **uses > 0.0);
        Some(log_total - used.map(|(uses, log)| uses * log).sum::<f64>())
    }

    /// START and END stand in the place of the first match state. Returns the log-likelihood.
    #[inline(always)]
    fn forward_backward(&self, states: usize, posterior: &mut Posterior) -> Option<f64> {
        let Posterior { uses, weights, values, scales, .. } = posterior;
        let (&[last_gap, _], links) = self.links.split_last()?;
        let gap = |start: u32| &weights[start as usize..][..states * states];
        let matched = |start: u32| &weights[start as usize..][..states];
        values.clear();
        values.resize((links.len() + 3) * states, 0.0);
        scales.clear();
        let (forward, backward) = values.split_at_mut((links.len() + 1) * states);
        forward[0] = 1.0;
        let mut shift = 0;
        for (link, &[at_gap, at_match]) in links.iter().enumerate() {
            let (before, after) = forward[link * states..][..2 * states].split_at_mut(states);
            let (gap, matched) = (gap(at_gap), matched(at_match));
            for to in 0..states {
                after[to] =
                    matched[to] * (0..states).map(|from| before[from] * gap[from * states + to]).sum::<f64>();
            }
            let exponent = exponent_of(after.iter().sum());
            let scale = power_of_two(-exponent);
            after.iter_mut().for_each(|value| *value *= scale);
            if after.iter().any(|&value| value > 0.0 && value < LEAST) {
                return None;
            }
            scales.push(scale);
            shift += exponent;
        }
        let (last, ending) = (&forward[links.len() * states..], gap(last_gap));
        let total: f64 = (0..states).map(|from| last[from] * ending[from * states]).sum();
        if total == 0.0 {
            return None;
        }

        uses.clear();
        uses.resize(weights.len(), 0.0);
        let (here, onward) = backward.split_at_mut(states);
        for from in 0..states {
            here[from] = ending[from * states] / total;
            uses[last_gap as usize + from * states] = last[from] * here[from];
        }
        for (link, &[at_gap, at_match]) in links.iter().enumerate().rev() {
            let (before, after) = forward[link * states..][..2 * states].split_at(states);
            let (gap, matched) = (gap(at_gap), matched(at_match));
            for to in 0..states {
                // A state that Forward cannot reach has no bound on its Backward value.
                let value = if after[to] > 0.0 { here[to] } else { 0.0 };
                uses[at_match as usize + to] += after[to] * value;
                onward[to] = value * matched[to] * scales[link];
            }
            let uses = &mut uses[at_gap as usize..][..states * states];
            for from in 0..states {
                here[from] = 0.0;
                for to in 0..states {
                    let term = gap[from * states + to] * onward[to];
                    here[from] += term;
                    uses[from * states + to] += before[from] * term;
                }
            }
        }
        Some(total.ln() + shift as f64 * LN_2)
    }
}
