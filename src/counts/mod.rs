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
mod shard_sum;

pub use self::by_name::{BranchCounts, Counts};
pub use self::shard::{Shard, ShardOptions};
pub(crate) use self::shard_sum::ShardSum;
use crate::data::Weighting;
pub use crate::dp::{CornerCutting, Engine};
pub use crate::likelihood::{
    AlignmentMode, FamilyScore, OnTree, Options, PairScore, Recursion, Scores, TimeSource,
};
use crate::likelihood::{TimeSearch, e_step, times_of};
use crate::{Dataset, Model, Result};

/// The log-likelihood of each record. One with no branch length gets its most likely one.
///
/// A pair that the model cannot produce is an error that names it.
pub fn score(model: &Model, data: &Dataset, options: &Options) -> Result<Scores> {
    let model = options.compile_any_kind(model, data)?;
    let (e_step, evaluator) =
        (e_step(&model, data, options, Weighting::Pairs, None)?, model.at(&model.values)?);
    let scores = e_step.score(&evaluator, &e_step.groups(&evaluator, TimeSearch::PRECISE)?)?;
    Ok(Scores { warnings: e_step.warnings(), ..scores })
}

/// The expected counts over all records, at the branch lengths that [`score`] uses.
pub fn counts(model: &Model, data: &Dataset, options: &Options) -> Result<Counts> {
    let model = options.compile_any_kind(model, data)?;
    let (e_step, evaluator) =
        (e_step(&model, data, options, Weighting::Pairs, None)?, model.at(&model.values)?);
    let groups = e_step.groups(&evaluator, TimeSearch::PRECISE)?;
    Ok(Counts::new(&*e_step, &groups, &e_step.expect(&evaluator, &groups, &times_of(&groups))?))
}
