//! The E-step: likelihoods and expected counts of a data set, behind one interface for every kind of record.
//!
//! ```text
//! Dataset ─┐            ┌─ pairs::PairEStep ─────────┐
//! Compiled ┼─ e_step() ─┼─ trees::TreeEStep ─────────┼─ dyn EStep → Scores, Expectation → counts, fit
//! Options ─┘            ├─ sampled::SampledEStep ────┤
//!                       └─ generator::GeneratorEStep ┘
//! ```
//!
//! [`e_step()`] is the one place that chooses among them. Each sorts its records into [`Group`]s by branch
//! length, evaluates the model for each group, runs the recursions of [`dp`](crate::dp), and restores the counts
//! to the weights as written. Pairs and Generators have independent records, and so share [`batches`].
//! The exact and the sampled E-step on trees share [`forest`] and [`tree_lengths`].

mod batches;
mod chebyshev;
mod forest;
mod generator;
mod interface;
mod options;
mod pairs;
mod pooling;
mod rates;
mod sampled;
mod scores;
mod time_search;
mod tree_lengths;
mod trees;

pub(crate) use self::generator::GeneratorEStep;
pub(crate) use self::interface::{
    Draw, EStep, Expectation, Group, Sampler, Spread, StoredChains, add_scaled, mean_time, sourced_times,
    times_of, total_of,
};
pub use self::options::{AlignmentMode, Inference, Options, Recursion};
pub(crate) use self::options::{given_settings, with_root_from};
pub(crate) use self::pairs::{Branch, PairEStep, PosteriorEnvelopes};
pub(crate) use self::pooling::pooled;
pub(crate) use self::rates::{EventRates, substitutions_per_unit};
pub(crate) use self::sampled::{FamilyRun, SampledEStep, SampledFamily};
pub use self::scores::{FamilyScore, OnTree, PairScore, Scores, TimeSource};
pub(crate) use self::scores::{RecordScores, used_times};
pub(crate) use self::time_search::{Probe, TimeSearch};
pub(crate) use self::trees::{PlacedFamily, TreeEStep, TreeMachine};
use crate::data::{Family, Records, Weighting};
use crate::model::Compiled;
use crate::{Dataset, Error, Model, Result};

/// The E-step that suits the model and the data. Training keeps the `envelopes` from one E-step to the next.
pub(crate) fn e_step<'a>(
    model: &'a Compiled,
    data: &'a Dataset,
    options: &Options,
    weighting: Weighting,
    envelopes: PosteriorEnvelopes,
) -> Result<Box<dyn EStep + 'a>> {
    Ok(match (&model.generator, &data.records) {
        (Some(generator), _) => Box::new(GeneratorEStep::new(model, generator, data, options, weighting)?),
        (None, Records::Pairs(_)) => {
            let mut e_step = PairEStep::of_observed(model, data, options)?;
            (e_step.weights, e_step.envelopes) = (data.weights(weighting), envelopes);
            Box::new(e_step)
        }
        (None, _) if options.is_sampled() => Box::new(SampledEStep::new(model, data, options)?),
        (None, _) if prefers_sampling(model, data, options)? => {
            // The caller turns to the sampler, as it does at any other limit.
            return Err(Error::limit("exact inference would take much longer than sampling"));
        }
        (None, _) => Box::new(TreeEStep::new(model, data, options)?),
    })
}

/// Whether the choice of engine is open, and the sampler is much the quicker or alone can sum over a profile's
/// insertions.
fn prefers_sampling(model: &Compiled, data: &Dataset, options: &Options) -> Result<bool> {
    let is_open = options.inference.is_none() && options.check_sampling(data).is_ok();
    if !is_open || options.alignment_for(data) != AlignmentMode::Homology {
        return Ok(false);
    }
    Ok(data.families()?.iter().any(Family::has_unaligned_insertions) || TreeEStep::is_slow(model, data)?)
}

/// The options with sampled inference if training needs it, so that all the stages of a long task use one engine.
pub(crate) fn settle_inference(model: &Model, data: &Dataset, options: &Options) -> Result<Options> {
    if (data.holds_pairs() || model.sequences().is_some()) && !options.is_sampled() {
        return Ok(options.clone());
    }
    let model = options.compile_any_kind(model, data)?;
    options.or_sampled(&model, data, &|settled| {
        let e_step = e_step(&model, data, settled, Weighting::Pairs, Default::default())?;
        e_step.check_limits(&model.at(&model.values)?).map(|()| settled.clone())
    })
}
