//! The likelihood of a data set, and its expected counts: the E-step.
//!
//! An expected count is a derivative, ∂ log F / ∂ log(weight). Counts are gathered on the machine with
//! its null states eliminated, and then restored to the transitions as the model file writes them.
//!
//! ```
//! use branchhmm::counts::{Options, counts};
//! use branchhmm::{Dataset, Model};
//!
//! let data = Dataset::from_text(">a\nAC-GT\n>b t=0.2\nACTGT\n", &Default::default())?;
//! let expected = counts(&Model::load("affine")?, &data, &Options::default())?;
//! assert!((expected.transitions["M"]["I"] - 1.0).abs() < 1e-12);
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod by_name;
mod shard;

pub use self::by_name::{BranchCounts, Counts};
pub(crate) use self::shard::ShardSum;
pub use self::shard::{Shard, ShardOptions};
use crate::data::Weighting;
pub use crate::dp::{CornerCutting, Engine};
pub use crate::likelihood::{
    AlignmentMode, FamilyScore, OnTree, Options, PairScore, Recursion, Scores, TimeSource,
};
use crate::likelihood::{EStep, Group, TimeSearch, e_step, times_of};
use crate::model::Evaluator;
use crate::{Dataset, Model, Result};

/// The log-likelihood of each record. One with no branch length gets its most likely one.
///
/// A pair that the model cannot produce is an error that names it.
pub fn score(model: &Model, data: &Dataset, options: &Options) -> Result<Scores> {
    at_model_values(model, data, options, |e_step, evaluator, groups| {
        let scores = e_step.score(evaluator, groups)?;
        Ok(Scores { warnings: e_step.warnings(), ..scores })
    })
}

/// The expected counts over all records, at the branch lengths that [`score`] uses.
pub fn counts(model: &Model, data: &Dataset, options: &Options) -> Result<Counts> {
    at_model_values(model, data, options, |e_step, evaluator, groups| {
        Ok(Counts::new(
            evaluator.model,
            e_step,
            groups,
            &e_step.expect(evaluator, groups, &times_of(groups))?,
        ))
    })
}

/// Runs `task` once the unknown branch lengths are estimated.
fn at_model_values<T>(
    model: &Model,
    data: &Dataset,
    options: &Options,
    task: fn(&dyn EStep, &Evaluator<'_>, &[Group]) -> Result<T>,
) -> Result<T> {
    let model = options.compile_any_kind(model, data)?;
    let e_step = e_step(&model, data, options, Weighting::Pairs, Default::default())?;
    let evaluator = model.at(&model.values)?;
    task(&*e_step, &evaluator, &e_step.groups(&evaluator, TimeSearch::PRECISE)?)
}
