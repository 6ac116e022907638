//! The scale of time, when no pair's branch length is known.
//!
//! Halving every rate and doubling every time then changes nothing, so the data cannot choose between
//! them. One rate is held during the fit, and the result is put in units of one substitution per site.

use super::problem::trainable_rates;
use crate::Result;
use crate::model::format::ModelFile;
use crate::model::{Compiled, Domain};

/// The model with times `factor` times as long, and its trainable rates that much slower.
pub(super) fn stretched(model: &Compiled, values: &[f64], factor: f64) -> ModelFile {
    let mut values = values.to_vec();
    for block in model.blocks.iter().filter(|block| block.domain == Domain::Rate && !block.fixed) {
        values[block.range.start] /= factor;
    }
    let mut file = model.file_with(&values);
    file.knots.iter_mut().for_each(|knot| *knot *= factor);
    file
}

/// The rate to hold, by its place in the values, if the model's weights are the same on every scale.
pub(super) fn rate_to_hold(model: &Compiled) -> Result<Option<usize>> {
    let joint = model.root.as_ref().is_some_and(|root| root.slot.is_some());
    let slower = Compiled::new(
        stretched(model, &model.values, 2.0),
        model.alphabet.clone(),
        model.source.clone(),
        joint,
    )?;
    let weights =
        |model: &Compiled, time| model.at(&model.values).and_then(|evaluator| evaluator.weights(time)).ok();
    let mut probes = [0.003, 0.3]
        .into_iter()
        .filter_map(|time| weights(model, time).zip(weights(&slower, 2.0 * time)))
        .peekable();
    if probes.peek().is_none()
        || !probes.all(|(own, other)| own.iter().zip(other).all(|(own, other)| (own - other).abs() < 1e-9))
    {
        return Ok(None);
    }
    Ok(trainable_rates(model).first().map(|&(index, _)| index))
}
