//! Aligns families.

use serde::Serialize;

use super::comparison::Comparer;
use super::guide::guide_tree;
use super::{Format, Options, Strategy, consistency};
use crate::counts::AlignmentMode;
use crate::data::Family;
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
    if data.holds_pairs() {
        return Err(Error::new("the data are pairs, not families")
            .with_help("use `align_pairs`, or read them with `Grouping::Families`"));
    }
    let mut likelihood = options.likelihood.clone();
    likelihood.alignment.get_or_insert(AlignmentMode::Ignore);
    let model = likelihood.compile(model, data)?;
    let evaluator = model.at(&model.values)?;
    let comparer = Comparer::new(&evaluator, data, &likelihood)?;
    // One family at a time, so that the limit on memory holds. Its pairs are spread over the threads.
    data.families.iter().map(|family| align_family(&comparer, family, options)).collect()
}

fn align_family(comparer: &Comparer<'_>, family: &Family, options: &Options) -> Result<FamilyAlignment> {
    let (guide, layout, confidence) = match options.strategy {
        Strategy::Consistency => {
            let comparisons = comparer.compare(family)?;
            let guide = guide_tree(comparer, family, || Ok(comparer.distances(family, &comparisons)))?;
            let (layout, confidence) = consistency::align(family, &comparisons, &guide);
            (guide, layout, Some(confidence))
        }
    };
    Ok(FamilyAlignment {
        names: family.names(),
        rows: layout.gapped_rows(family),
        tree: guide.tree.to_string(),
        confidence,
        headers: family.sequences.iter().map(|sequence| sequence.header.clone()).collect(),
    })
}
