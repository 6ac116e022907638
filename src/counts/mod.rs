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

mod batches;
mod e_step;
mod forest;
mod generator;
mod groups;
mod narrowing;
mod root;
mod scores;
mod shard;
mod tallies;
mod time;
mod workload;

use std::fmt;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

pub(crate) use self::e_step::{EStep, Expectation, Group, in_order};
pub(crate) use self::forest::{Forest, Member, Ready};
pub(crate) use self::generator::Generation;
pub(crate) use self::narrowing::Narrowing;
pub use self::scores::{FamilyScore, OnTree, PairScore, Scores};
pub(crate) use self::scores::{Records, times};
pub(crate) use self::shard::Summed;
pub use self::shard::{Shard, ShardOptions};
pub(crate) use self::time::{Probe, TimeSearch};
pub(crate) use self::workload::Workload;
use crate::data::Weighting;
pub use crate::dp::Engine;
use crate::io::ron_file::Entries;
use crate::model::{ByTransition, Compiled, Shaped};
pub use crate::tapes::CornerCutting;
use crate::{Dataset, Model, Result};

/// Which alignments of a pair are summed over.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AlignmentMode {
    /// Those with the given matches, whatever the order of the insertions and deletions between them.
    Homology,
    /// Only the given columns.
    Exact,
    /// All of them.
    Ignore,
}

impl fmt::Display for AlignmentMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Homology => "homology",
            Self::Exact => "exact",
            Self::Ignore => "ignore",
        })
    }
}

/// Which recursion gives a likelihood on a tree. Counts always need the full one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Recursion {
    /// With a value for each state.
    Full,
    /// Song's, with one value for each cell. The machine must pass his condition.
    Reduced,
}

impl fmt::Display for Recursion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Full => "full",
            Self::Reduced => "reduced",
        })
    }
}

/// Which likelihood to compute, and how.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// `None` leaves it to [`Options::alignment_for`].
    pub alignment: Option<AlignmentMode>,
    /// Stay within this many cells of the given alignment, or of the diagonal if the data are unaligned.
    pub band: Option<usize>,
    /// For long pairs under a Branch model: stay within a band that follows each pair's own alignment, and is
    /// widened until the posterior does not touch its edge.
    pub adaptive_band: bool,
    /// Where each pair's posterior envelope is kept from one E-step to the next. Only training makes room.
    pub(crate) narrowing: Narrowing,
    /// Use P(ancestor, descendant) instead of P(descendant | ancestor). On a tree it is always joint.
    pub joint: bool,
    /// On a tree, for unaligned sequences. `None` means `Band` if there is a band, and otherwise `Sum` unless
    /// the table is small or of two sequences.
    pub corner_cutting: Option<CornerCutting>,
    /// The posterior probability below which corners are cut.
    pub epsilon: f64,
    /// On a tree. `None` means the reduced one where it holds and is accurate.
    pub recursion: Option<Recursion>,
    /// The implementation of the recursions.
    pub engine: Engine,
    /// The bytes that one pair's table may take, and that the counts may.
    pub memory_limit: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            alignment: None,
            band: None,
            adaptive_band: false,
            narrowing: Narrowing::default(),
            joint: false,
            corner_cutting: None,
            epsilon: 1e-6,
            recursion: None,
            engine: Engine::default(),
            memory_limit: crate::MEMORY_LIMIT,
        }
    }
}

impl Options {
    /// The mode that applies: the chosen one, or else `Homology` for aligned data without a band, or else `Ignore`.
    pub fn alignment_for(&self, data: &Dataset) -> AlignmentMode {
        let keeps_matches = data.is_aligned() && self.band.is_none() && !self.adaptive_band;
        self.alignment.unwrap_or(if keeps_matches { AlignmentMode::Homology } else { AlignmentMode::Ignore })
    }

    /// The model for these data, of either kind.
    pub(crate) fn compile_any_kind(&self, model: &Model, data: &Dataset) -> Result<Compiled> {
        match model.sequences() {
            Some(_) => model.compile_any_kind(data.alphabet(), true),
            None => self.compile(model, data),
        }
    }

    /// The Branch model for these data. For the joint likelihood, one with no root takes it from them.
    pub(crate) fn compile(&self, model: &Model, data: &Dataset) -> Result<Compiled> {
        let joint = self.is_joint_for(data);
        let rooted = if joint { &data.rooted(model)? } else { model };
        rooted.compile(data.alphabet(), joint)
    }

    pub(crate) fn is_joint_for(&self, data: &Dataset) -> bool {
        self.joint || !data.holds_pairs()
    }

    /// What a stored file says of the likelihood that it was made with.
    pub(crate) fn settings(&self, model: &Model, data: &Dataset) -> Entries<String> {
        let is_joint = self.is_joint_for(data) || model.sequences().is_some();
        let is_on_tree = !data.holds_pairs() && model.sequences().is_none();
        let band = self.band.map(|band| band.to_string()).or(self.adaptive_band.then(|| "auto".to_owned()));
        let settings = [
            ("likelihood", Some(if is_joint { "joint" } else { "conditional" }.to_owned())),
            ("alignment", (model.sequences() != Some(1)).then(|| self.alignment_for(data).to_string())),
            ("band", band),
            ("corner_cutting", self.corner_cutting.filter(|_| is_on_tree).map(|own| own.to_string())),
            ("epsilon", is_on_tree.then(|| self.epsilon.to_string())),
        ];
        settings.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
    }

    /// The E-step that suits the model and the data.
    pub(crate) fn e_step<'a>(
        &self,
        model: &'a Compiled,
        data: &'a Dataset,
        weighting: Weighting,
    ) -> Result<Box<dyn EStep + 'a>> {
        if let Some(generator) = &model.generator {
            if self.adaptive_band {
                return Err(crate::Error::new("an adaptive band needs a Branch model")
                    .with_help("give `--band` a width"));
            }
            return Ok(Box::new(Generation::new(model, generator, data, self, weighting)?));
        }
        if !data.holds_pairs() {
            return Ok(Box::new(Forest::new(model, data, self)?));
        }
        let mut work = Workload::new(model, data, self)?;
        work.weights = data.weights(weighting);
        Ok(Box::new(work))
    }
}

/// Where a pair's branch length came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TimeSource {
    /// From the data or the options.
    Given,
    /// By maximum likelihood.
    Estimated,
    /// The likelihood still rises at the longest time tried, 10 substitutions for each site.
    Saturated,
    /// None was given, and the model does not depend on it. It is reported as 1.
    Unused,
}

impl TimeSource {
    /// Whether the branch length was fitted to the pair.
    pub fn is_estimated(self) -> bool {
        matches!(self, Self::Estimated | Self::Saturated)
    }
}

impl fmt::Display for TimeSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Given => "given",
            Self::Estimated => "estimated",
            Self::Saturated => "saturated",
            Self::Unused => "unused",
        })
    }
}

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
