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
//! let found = counts(&Model::load("affine")?, &data, &Options::default())?;
//! assert!((found.transitions["M"]["I"] - 1.0).abs() < 1e-12);
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod shard;

use indexmap::IndexMap;
use serde::Serialize;

pub(crate) use self::shard::Summed;
pub use self::shard::{Shard, ShardOptions};
use crate::data::Weighting;
pub use crate::dp::{CornerCutting, Engine};
pub use crate::likelihood::{
    AlignmentMode, FamilyScore, OnTree, Options, PairScore, Recursion, Scores, TimeSource,
};
use crate::likelihood::{EStep, Expectation, Group, TimeSearch};
use crate::model::{ByTransition, Shaped};
use crate::{Dataset, Model, Result};

/// The result of [`counts`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// The sum over the pairs.
    pub log_likelihood: f64,
    /// The expected uses of each transition as written, null ones included.
    pub transitions: ByTransition<f64>,
    /// The residues, in the order of `emissions`.
    pub alphabet: String,
    /// The expected emissions of each match state (a table) and each insert state (a list).
    pub emissions: IndexMap<String, Shaped<f64>>,
    /// The branch lengths, given or estimated, with one entry for all the pairs that were given the same one.
    pub times: Vec<f64>,
    /// On a tree, each branch's own transitions. `transitions` is their sum.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub branches: Vec<BranchCounts>,
    /// What the user should know, such as where corner cutting had to be widened.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

/// The expected counts on one branch of a tree.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct BranchCounts {
    /// The node below the branch. Inner nodes without a name are numbered in preorder, as in `node2`.
    pub node: String,
    /// The branch length.
    pub time: f64,
    /// The expected uses of each transition as written.
    pub transitions: ByTransition<f64>,
}

/// The log-likelihood of each record. One with no branch length gets its most likely one.
///
/// A pair that the model cannot produce is an error that names it.
pub fn score(model: &Model, data: &Dataset, options: &Options) -> Result<Scores> {
    let model = options.compile_any_kind(model, data)?;
    let (work, evaluator) = (options.e_step(&model, data, Weighting::Pairs)?, model.at(&model.values)?);
    let scores = work.score(&evaluator, &work.groups(&evaluator, TimeSearch::PRECISE)?)?;
    Ok(Scores { warnings: work.warnings(), ..scores })
}

/// The expected counts over all records, at the branch lengths that [`score`] uses.
pub fn counts(model: &Model, data: &Dataset, options: &Options) -> Result<Counts> {
    let model = options.compile_any_kind(model, data)?;
    let (work, evaluator) = (options.e_step(&model, data, Weighting::Pairs)?, model.at(&model.values)?);
    let groups = work.groups(&evaluator, TimeSearch::PRECISE)?;
    let times: Vec<f64> = groups.iter().map(|group| group.time).collect();
    Ok(by_name(&*work, &groups, &work.expect(&evaluator, &groups, &times)?))
}

fn by_name(work: &dyn EStep, groups: &[Group], expectation: &Expectation) -> Counts {
    let model = work.model();
    let mut total = expectation.total();
    total.resize(model.slots, 0.0);
    let of_branch = |((node, group), counts): ((String, &Group), &Vec<f64>)| BranchCounts {
        node,
        time: group.time,
        transitions: model.by_transition(counts),
    };
    Counts {
        branches: work
            .branch_names()
            .into_iter()
            .zip(groups)
            .zip(&expectation.counts)
            .map(of_branch)
            .collect(),
        warnings: work.warnings(),
        log_likelihood: expectation.log_likelihood,
        transitions: model.by_transition(&total),
        alphabet: model.alphabet.letters().to_owned(),
        emissions: model.by_emission(&total),
        times: groups
            .iter()
            .filter(|group| group.source != TimeSource::Unused)
            .map(|group| group.time)
            .collect(),
    }
}
