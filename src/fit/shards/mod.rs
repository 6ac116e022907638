//! A fit whose E-steps run elsewhere. Each round is given shards of counts, and returns the model to count with next.
//!
//! A pair's or a tree's unknown branch lengths are estimated wherever it is counted, so only the values are fitted here.

mod em;
mod information;
mod optimiser;
mod replay;
mod state;

use self::state::State;
use super::{Fit, Method, Options};
use crate::counts::{Counts, Shard, ShardOptions};
use crate::model::format::Stage;
use crate::{Dataset, Model, Result};

/// Counts the data, or one part of them, for the next round of [`train_from_shards`]. If `model` asks for the
/// observed information, which costs an E-step for each free number, the shard holds that too.
pub fn count_shard(model: &Model, data: &Dataset, options: &ShardOptions) -> Result<(Shard, Counts)> {
    let state = model.file.training.as_ref().and_then(|record| record.steps.as_ref()?.optimiser.as_ref());
    match state.filter(|state| matches!(state.stage, Stage::Newton | Stage::Errors)) {
        Some(state) => Shard::count_and_measure(
            model,
            data,
            options,
            Some(&|counting| information::measure(counting, state.scale_rate)),
        ),
        None => Shard::count(model, data, options),
    }
}

/// Runs the optimiser of [`train`](super::train()) until it needs an E-step that these shards, which were counted with
/// `model`, do not give. Count with the model of the result and call this again, until [`Fit::converged`]. That last
/// result has standard errors. An earlier one's model is only a point to try, and may be worse than those before it.
///
/// Of the options, the method, the prior's weight, the tolerance and the knots apply, and [`Errors::None`](super::Errors).
/// The result has no records. A shard that is missing, repeated or of another model is an error that names it.
///
/// ```
/// use branchhmm::{Dataset, Model, fit};
///
/// let parts = [">a\nAC-GT\n>b t=0.2\nACTGT\n", ">c\nGGATC\n>d t=0.2\nGC-TC\n"];
/// let mut model = Model::load("tkf91")?;
/// let fit = loop {
///     let count = |text| Ok(fit::count_shard(&model, &Dataset::from_text(text, &Default::default())?, &Default::default())?.0);
///     let shards = parts.map(count).into_iter().collect::<branchhmm::Result<Vec<_>>>()?;
///     let fit = fit::train_from_shards(&model, &shards, &Default::default())?;
///     if fit.converged {
///         break fit;
///     }
///     model = fit.model;
/// };
/// assert!(fit.trace.is_sorted() && fit.estimate("mu").unwrap().std_error.is_some());
/// # Ok::<(), branchhmm::Error>(())
/// ```
pub fn train_from_shards(model: &Model, shards: &[Shard], options: &Options) -> Result<Fit> {
    optimise(model, State::new(model, shards, options)?, options)
}

fn optimise(model: &Model, mut state: State, options: &Options) -> Result<Fit> {
    let next = optimiser::round(&mut state, options)?;
    state.conclude(model, next, &options.method.to_string(), options)
}

/// Like [`train_from_shards`], but each round is one step of EM, so each model is better than the last. That takes many
/// more rounds, and gives no standard errors. The option `extrapolate` applies, and the method does not.
///
/// Sampled counts, and a fit that [`train_from_shards`] has begun, are handed to that function.
pub fn step(model: &Model, shards: &[Shard], options: &Options) -> Result<Fit> {
    let mut state = State::new(model, shards, options)?;
    if state.steps.optimiser.is_some() || state.sum.monte_carlo_error.is_some() {
        return optimise(model, state, options);
    }
    let next = em::step(&mut state, options)?;
    state.conclude(model, next, &Method::Em.to_string(), options)
}
