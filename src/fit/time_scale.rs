//! The scale of time, when no pair's branch length is known.
//!
//! Halving every rate and doubling every time then changes nothing, so the data cannot choose between
//! them. One rate is held during the fit, and the result is put in units of one substitution per site.

use super::objective::{is_trainable, trainable_rates};
use crate::Result;
use crate::model::format::ModelFile;
use crate::model::{Compiled, Domain};

/// The model with times `factor` times as long, and its trainable rates that much slower.
pub(super) fn rescaled(model: &Compiled, values: &[f64], factor: f64) -> ModelFile {
    let mut values = values.to_vec();
    for block in model.blocks.iter().filter(|block| block.domain == Domain::Rate && !block.fixed) {
        values[block.range.start] /= factor;
    }
    let mut file = model.file_with(&values);
    file.knots.iter_mut().for_each(|knot| *knot *= factor);
    file
}

/// What to multiply the times by when a fit ends at this substitution `rate`, so that they count substitutions
/// for each site.
pub(super) fn unit_factor(start: &Compiled, scale_rate: Option<usize>, rate: Option<f64>) -> f64 {
    // A rate with a declared prior was fitted on the scale that training began with.
    let has_prior = start.blocks.iter().any(|block| {
        let is_trained = is_trainable(block, &start.values) && Some(block.range.start) != scale_rate;
        block.domain == Domain::Rate && block.prior.is_some() && is_trained
    });
    rate.filter(|_| scale_rate.is_some() && !has_prior).unwrap_or(1.0)
}

/// The rate to hold, by its index in the values, if the model's weights are the same on every scale.
pub(super) fn rate_to_hold(model: &Compiled) -> Result<Option<usize>> {
    let slower = model.like(rescaled(model, &model.values, 2.0))?;
    let weights =
        |model: &Compiled, time| model.at(&model.values).and_then(|evaluator| evaluator.weights(time)).ok();
    let both = |time: f64| weights(model, time).zip(weights(&slower, 2.0 * time));
    let probes: Vec<_> = [0.003, 0.3].into_iter().filter_map(both).collect();
    if probes.is_empty()
        || !probes.iter().flat_map(|(a, b)| a.iter().zip(b)).all(|(a, b)| (a - b).abs() < 1e-9)
    {
        return Ok(None);
    }
    Ok(trainable_rates(model).first().map(|&(index, _)| index))
}
