//! The E-step: likelihoods and expected counts of a data set, behind one interface for every kind of record.

mod batches;
mod e_step;
mod generator;
mod groups;
mod pairs;
mod scores;
mod time_search;
mod trees;

use std::fmt;

use serde::{Deserialize, Serialize};

pub(crate) use self::e_step::{EStep, Expectation, Group, add_scaled, in_order};
pub(crate) use self::generator::GeneratorEStep;
pub(crate) use self::pairs::{PairEStep, PosteriorEnvelopes};
pub use self::scores::{FamilyScore, OnTree, PairScore, Scores};
pub(crate) use self::scores::{RecordScores, times};
pub(crate) use self::time_search::{Probe, TimeSearch};
pub(crate) use self::trees::{PlacedFamily, TreeEStep, TreeMachine};
use crate::data::Weighting;
use crate::dp::{CornerCutting, Engine};
use crate::io::ron_file::Entries;
use crate::model::Compiled;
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
    pub(crate) envelopes: PosteriorEnvelopes,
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
            envelopes: PosteriorEnvelopes::default(),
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
        let rooted = if joint { &with_root_from(model, data)? } else { model };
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
                return Err(crate::Error::options("an adaptive band needs a Branch model")
                    .with_help("give [`band`] a width"));
            }
            return Ok(Box::new(GeneratorEStep::new(model, generator, data, self, weighting)?));
        }
        if !data.holds_pairs() {
            return Ok(Box::new(TreeEStep::new(model, data, self)?));
        }
        let mut work = PairEStep::new(model, data, self)?;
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

/// The model with a root like the data's ancestors, if it has none.
pub(crate) fn with_root_from(model: &Model, data: &Dataset) -> Result<Model> {
    match model.file.root {
        Some(_) => Ok(model.clone()),
        None => Ok(model.with_root(data.mean_length(), data.frequencies()?)),
    }
}
