//! The options that choose a likelihood, and the model that they make for a data set.

use serde::Serialize;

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

crate::text::display_in_lower_case!(AlignmentMode);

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

crate::text::display_in_lower_case!(Recursion);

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
    /// Use P(ancestor, descendant) instead of P(descendant | ancestor). On a tree it is always joint.
    pub joint: bool,
    /// On a tree, for unaligned sequences. `None` means `Band` if there is a band, and otherwise `Sum` unless
    /// the table is small or of two sequences.
    pub corner_cutting: Option<CornerCutting>,
    /// The posterior probability below which corners are cut. The default is 1e-6.
    pub epsilon: f64,
    /// On a tree. `None` means the reduced one where it holds and is accurate.
    pub recursion: Option<Recursion>,
    /// The implementation of the recursions.
    pub engine: Engine,
    /// The bytes that one table, or all the counts, may take. The default is [`MEMORY_LIMIT`](crate::MEMORY_LIMIT).
    pub memory_limit: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            alignment: None,
            band: None,
            adaptive_band: false,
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

    /// The Branch model or Generator for these data.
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
        given_settings(&[
            ("likelihood", Some(if is_joint { "joint" } else { "conditional" }.to_owned())),
            ("alignment", (model.sequences() != Some(1)).then(|| self.alignment_for(data).to_string())),
            ("band", band),
            ("corner_cutting", self.corner_cutting.filter(|_| is_on_tree).map(|way| way.to_string())),
            ("epsilon", is_on_tree.then(|| self.epsilon.to_string())),
        ])
    }
}

/// The model with a root like the data's ancestors, if it has none.
pub(crate) fn with_root_from(model: &Model, data: &Dataset) -> Result<Model> {
    match model.file.root {
        Some(_) => Ok(model.clone()),
        None => Ok(model.with_root(data.mean_length(), data.frequencies()?)),
    }
}

/// The settings that have a value, as a stored file lists them.
pub(crate) fn given_settings(settings: &[(&str, Option<String>)]) -> Entries<String> {
    settings.iter().filter_map(|(name, value)| Some(((*name).to_owned(), value.clone()?))).collect()
}
