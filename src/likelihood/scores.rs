//! Likelihoods, record by record.

use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

use super::{Inference, Recursion};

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

crate::text::display_in_lower_case!(TimeSource);

/// One pair's likelihood.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PairScore {
    /// The ancestor's and the descendant's.
    pub names: [String; 2],
    /// The natural logarithm.
    pub log_likelihood: f64,
    /// The branch length.
    pub time: f64,
    /// Where the branch length came from.
    pub time_source: TimeSource,
    /// The branch length in substitutions for each site, if the model's substitutions have a rate.
    pub distance: Option<f64>,
}

/// The likelihood of sequences that were taken together, or of one by itself.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct FamilyScore {
    /// The sequences' names.
    pub names: Vec<String>,
    /// The natural logarithm.
    pub log_likelihood: f64,
    /// Its standard error, if it was sampled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub monte_carlo_error: Option<f64>,
    /// How it was found, if that was on a tree.
    #[serde(flatten)]
    pub on_tree: Option<OnTree>,
}

/// How a family's likelihood was found on a tree.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct OnTree {
    /// Where the family was read from, since all those on one tree have the same names.
    pub file: String,
    /// In Newick, with the lengths that were used.
    pub tree: String,
    /// Whether it is exact. If not, no table was filled, and the fields below say nothing.
    pub inference: Inference,
    /// The cells that were filled.
    pub cells: usize,
    /// The cells of the whole table.
    pub table_cells: f64,
    /// The recursion that filled them.
    pub recursion: Recursion,
}

impl OnTree {
    pub(super) fn sampled(file: String, tree: String) -> Self {
        Self {
            file,
            tree,
            inference: Inference::Sampled,
            cells: 0,
            table_cells: 0.0,
            recursion: Recursion::Full,
        }
    }
}

impl Serialize for OnTree {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("OnTree", 6)?;
        fields.serialize_field("file", &self.file)?;
        fields.serialize_field("tree", &self.tree)?;
        fields.serialize_field("inference", &self.inference)?;
        if self.inference == Inference::Exact {
            fields.serialize_field("cells", &self.cells)?;
            fields.serialize_field("table_cells", &self.table_cells)?;
            fields.serialize_field("recursion", &self.recursion)?;
        }
        fields.end()
    }
}

/// The result of [`score`](crate::counts::score). In its JSON, `records` holds whichever kind of record there is.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Scores {
    /// The sum over the records.
    pub log_likelihood: f64,
    /// Its standard error, if it was sampled.
    pub monte_carlo_error: Option<f64>,
    /// Each pair, in order.
    pub records: Vec<PairScore>,
    /// Each family or single sequence, in order, if the data are not pairs.
    pub families: Vec<FamilyScore>,
    /// What the user should know, such as where corner cutting had to be widened.
    pub warnings: Vec<String>,
    /// Unless the records are pairs: each group's branch length, and where it came from.
    pub(crate) branches: Vec<(f64, TimeSource)>,
}

impl Scores {
    pub(crate) fn new(
        records: Vec<PairScore>,
        families: Vec<FamilyScore>,
        branches: Vec<(f64, TimeSource)>,
    ) -> Self {
        let log_likelihood = RecordScores(&records, &families).log_likelihoods().sum();
        Self { log_likelihood, monte_carlo_error: None, records, families, warnings: Vec::new(), branches }
    }

    /// Every branch length that was used: each pair's, or each branch's of each tree.
    pub fn times(&self) -> impl Iterator<Item = (f64, TimeSource)> {
        used_times(&self.records, &self.branches)
    }
}

pub(crate) fn used_times(
    pairs: &[PairScore],
    branches: &[(f64, TimeSource)],
) -> impl Iterator<Item = (f64, TimeSource)> {
    let all = pairs.iter().map(|pair| (pair.time, pair.time_source)).chain(branches.iter().copied());
    all.filter(|&(_, source)| source != TimeSource::Unused)
}

/// Pairs or families, as one list.
#[derive(Clone, Copy)]
pub(crate) struct RecordScores<'a>(pub &'a [PairScore], pub &'a [FamilyScore]);

impl RecordScores<'_> {
    pub fn log_likelihoods(self) -> impl Iterator<Item = f64> {
        let of_pairs = self.0.iter().map(|pair| pair.log_likelihood);
        of_pairs.chain(self.1.iter().map(|family| family.log_likelihood))
    }
}

impl Serialize for RecordScores<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.1.is_empty() { self.0.serialize(serializer) } else { self.1.serialize(serializer) }
    }
}

impl Serialize for Scores {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Scores", 3)?;
        fields.serialize_field("log_likelihood", &self.log_likelihood)?;
        self.monte_carlo_error
            .iter()
            .try_for_each(|error| fields.serialize_field("monte_carlo_error", error))?;
        fields.serialize_field("records", &RecordScores(&self.records, &self.families))?;
        fields.end()
    }
}
