//! The derivatives of a log-likelihood, for an optimiser or a sampler that is not ours.

use serde::Serialize;

use crate::Result;
use crate::likelihood::{Draw, EStep, Group, times_of};
use crate::model::Evaluator;

/// The result of [`gradient`](super::gradient()).
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Gradient {
    /// The sum over the records.
    pub log_likelihood: f64,
    /// Its standard error, if it was sampled. The derivatives are then unbiased estimates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub monte_carlo_error: Option<f64>,
    /// Every number in the parameters and then in the free rows, such as `mu`, `pi[A]` or `M->I`.
    pub labels: Vec<String>,
    /// Their values.
    pub values: Vec<f64>,
    /// The derivative by each, with all the others held. The entries of a distribution must keep their sum, so only
    /// the differences between their derivatives have a meaning.
    pub gradient: Vec<f64>,
    /// The branch lengths, as [`Counts::times`](super::Counts::times) lists them, or 1 if the model uses none.
    pub times: Vec<f64>,
    /// The derivative by each of those. It is given as 0 at a length of 0.
    pub time_gradient: Vec<f64>,
    /// What the user should know, such as where the chains disagreed.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

impl Gradient {
    pub(super) fn new(e_step: &dyn EStep, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Self> {
        let (model, times) = (evaluator.model, times_of(groups));
        if let Some(sampler) = e_step.sampler() {
            sampler
                .draw((evaluator, groups, &times), Draw { sweeps: sampler.size().1, ..Draw::default() })?;
        }
        let expectation = e_step.expect(evaluator, groups, &times)?;
        let (mut gradient, mut time_gradient) = (vec![0.0; model.values.len()], Vec::new());
        for (&time, counts) in times.iter().zip(&expectation.counts) {
            let by_time = evaluator.pull_back(time, &evaluator.weights(time)?, counts, Some(&mut gradient));
            time_gradient.push(if time > 0.0 { by_time } else { 0.0 });
        }
        let scores = e_step.sampler().map(|_| e_step.score(evaluator, groups)).transpose()?;
        Ok(Self {
            log_likelihood: scores
                .as_ref()
                .map_or(expectation.log_likelihood, |scores| scores.log_likelihood),
            monte_carlo_error: scores.and_then(|scores| scores.monte_carlo_error),
            labels: model.blocks.iter().flat_map(|block| block.labels.clone()).collect(),
            values: model.values.clone(),
            gradient,
            times,
            time_gradient,
            warnings: e_step.warnings(),
        })
    }
}
