//! Aligns families.

use serde::Serialize;

use super::ancestral::{self, Effort, Neighbourhoods, Setting};
use super::comparison::Comparer;
use super::guide::guide_tree;
use super::{AncestralResidues, Format, Options, Strategy, consistency};
use crate::counts::{self, AlignmentMode};
use crate::data::Family;
use crate::ehmm::History;
use crate::random::stream;
use crate::{Dataset, Error, Model, Result};

/// The sequences of a family, aligned.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct FamilyAlignment {
    /// In the input's order.
    pub names: Vec<String>,
    /// The input's letters, with `-` for gaps.
    pub rows: Vec<String>,
    /// The guide tree, in Newick.
    pub tree: String,
    /// If the strategy gives one.
    #[serde(flatten)]
    pub confidence: Option<Confidence>,
    /// From the other strategies: the same alignment with its ancestors, and its probability.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<History>,
    /// The log-probability of the progressive history, and then after each sweep.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub trace: Vec<f64>,
    /// The histories that resampling kept.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub samples: Vec<History>,
    #[serde(skip)]
    headers: Vec<String>,
}

/// How far each part of an alignment can be trusted, from 0 to 1.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Confidence {
    /// The mean over all residues.
    pub expected_accuracy: f32,
    /// For each column, the mean over its residues.
    #[serde(rename = "column_confidence")]
    pub columns: Vec<f32>,
    /// For each residue of each sequence: its mean posterior probability of matching the others in its
    /// column, or of matching nothing if it stands alone.
    #[serde(rename = "residue_confidence")]
    pub residues: Vec<Vec<f32>>,
}

impl FamilyAlignment {
    /// The alignment as a file's text. Stockholm also holds the confidence.
    pub fn to_text(&self, format: Format) -> String {
        match &self.confidence {
            Some(Confidence { columns, residues, .. }) if format == Format::Stockholm => {
                crate::io::alignment::stockholm_with_confidence(&self.headers, &self.rows, residues, columns)
            }
            _ => format.write(&self.headers, &self.rows),
        }
    }
}

/// Aligns each family of data that were read as [families](crate::data::Grouping::Families).
pub fn align_families(model: &Model, data: &Dataset, options: &Options) -> Result<Vec<FamilyAlignment>> {
    let families = data
        .families()
        .map_err(|error| error.with_help("use `align_pairs`, or read them with `Grouping::Families`"))?;
    let mut likelihood = options.likelihood.clone();
    likelihood.alignment.get_or_insert(AlignmentMode::Ignore);
    check(options, &likelihood)?;
    // The root matters only to histories, which can do without one that has no finite length.
    let model = crate::likelihood::with_root_from(model, data)?.compile(data.alphabet(), false)?;
    let evaluator = model.at(&model.values)?;
    let comparer = Comparer::new(&evaluator, data, &likelihood)?;
    let machines = Neighbourhoods::new(&evaluator, data.mean_length(), &likelihood);

    let align_family = |(index, family): (usize, &Family)| {
        let mut aligned = FamilyAlignment {
            names: family.names(),
            rows: Vec::new(),
            tree: String::new(),
            confidence: None,
            history: None,
            trace: Vec::new(),
            samples: Vec::new(),
            headers: family.sequences.iter().map(|sequence| sequence.header.clone()).collect(),
        };
        let Options { sweeps, samples, seed, .. } = *options;
        let effort = match options.strategy {
            Strategy::Progressive => Effort::None,
            Strategy::Refined => Effort::Refine,
            Strategy::Resampled => {
                Effort::Resample { sweeps, samples, random: Box::new(stream(seed, index)) }
            }
            Strategy::Consistency => {
                let comparisons = comparer.compare(family)?;
                let guide = guide_tree(&comparer, family, || Ok(comparer.distances(family, &comparisons)))?;
                let (layout, confidence) = consistency::align(family, &comparisons, &guide);
                (aligned.rows, aligned.tree) = (layout.gapped_rows(family), guide.tree.to_string());
                return Ok(FamilyAlignment { confidence: Some(confidence), ..aligned });
            }
        };
        let guide =
            guide_tree(&comparer, family, || Ok(comparer.distances(family, &comparer.compare(family)?)))?;
        let keeps_residues = options.ancestral_residues == AncestralResidues::Sampled;
        let found = ancestral::align(&Setting::new(&machines, family, &guide, keeps_residues)?, effort)?;
        (aligned.rows, aligned.tree) = (found.best.alignment(), guide.tree.to_string());
        Ok(FamilyAlignment {
            history: Some(found.best),
            trace: found.trace,
            samples: found.samples,
            ..aligned
        })
    };
    // One family at a time, so that the limit on memory holds. Its pairs are spread over the threads.
    families.iter().enumerate().map(align_family).collect()
}

fn check(options: &Options, likelihood: &counts::Options) -> Result<()> {
    let keeps_input = likelihood.alignment != Some(AlignmentMode::Ignore)
        || likelihood.band.is_some()
        || likelihood.adaptive_band;
    if keeps_input && options.strategy != Strategy::Consistency {
        return Err(Error::options(
            "this strategy aligns afresh, so it cannot keep to a given alignment or a band",
        )
        .with_help(
            "use [`strategy = consistency`], or find the ancestors of a given alignment with [`ehmm::histories`]",
        ));
    }
    if options.strategy == Strategy::Resampled && options.samples > options.sweeps {
        let cause = format!(
            "{} samples need at least as many sweeps, and there are {}",
            options.samples, options.sweeps
        );
        return Err(Error::options(cause).with_help("raise [`iterations`]"));
    }
    Ok(())
}
