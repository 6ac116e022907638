//! Multiple alignment: builds a guide tree for each family, and runs the chosen strategy on it.

use serde::Serialize;

use super::ancestral::{self, Machines, Setting};
use super::comparison::Comparer;
use super::guide_tree::guide_tree;
use super::row_order::RowOrder;
use super::{
    AncestralResidues, Confidence, Format, Options, Progress, Strategy, consistency, default_model,
    large_family,
};
use crate::counts::{self, AlignmentMode};
use crate::data::Family;
use crate::ehmm::History;
use crate::io::alignment::{distinct_names, stockholm_with_confidence};
use crate::random::stream;
use crate::seq::Spelling;
use crate::{Dataset, Error, Model, Result};

/// By default, a family with more sequences than the first is aligned through so many as the second.
const MOST_COMPARED: usize = 200;
const REPRESENTATIVES: usize = 100;

/// The sequences of a family, aligned.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct FamilyAlignment {
    /// In the input's order.
    pub names: Vec<String>,
    /// The input's letters, with `-` for gaps.
    pub rows: Vec<String>,
    /// The guide tree, in Newick, which [`Phylogeny`](crate::ehmm::Phylogeny) reads.
    pub tree: String,
    /// From [`Strategy::Consistency`].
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
    /// The sequences' whole header lines.
    #[serde(skip)]
    pub headers: Vec<String>,
}

impl FamilyAlignment {
    /// Changes the headers whose names are not those in the tree, and returns each old name with its new one.
    /// A tree needs a different name for each leaf. Without this, FASTA keeps the headers as they came.
    pub fn rename_as_in_tree(&mut self) -> Vec<[String; 2]> {
        let mut changes = Vec::new();
        for ((header, old), new) in self.headers.iter_mut().zip(&self.names).zip(distinct_names(&self.names))
        {
            if *old != new {
                *header = format!("{new}{}", header.strip_prefix(old.as_str()).unwrap_or_default());
                changes.push([old.clone(), new]);
            }
        }
        self.history
            .iter_mut()
            .chain(&mut self.samples)
            .for_each(|history| history.headers.clone_from(&self.headers));
        changes
    }

    /// The alignment as a file's text. Stockholm also holds the confidence.
    pub fn to_text(&self, format: Format) -> String {
        match &self.confidence {
            Some(Confidence { columns, residues, .. }) if format == Format::Stockholm => {
                stockholm_with_confidence(&self.headers, &self.rows, residues, columns)
            }
            _ => format.write(&self.headers, &self.rows),
        }
    }
}

/// Aligns each family of data that were read as [families](crate::data::Grouping::Families).
pub fn align_families(model: &Model, data: &Dataset, options: &Options) -> Result<Vec<FamilyAlignment>> {
    align_families_with_progress(model, data, options, &|_| {})
}

/// The same as [`align_families`], and tells `progress` how far each family has come.
pub fn align_families_with_progress(
    model: &Model,
    data: &Dataset,
    options: &Options,
    progress: &(dyn Fn(Progress) + Sync),
) -> Result<Vec<FamilyAlignment>> {
    let help = "use `align_pairs`, or read them with `Grouping::Families`";
    let families = data.families().map_err(|error| error.with_help(help))?;
    let likelihood = options.likelihood_options();
    check(options, &likelihood)?;
    let weighs_ancestors = options.composition || has_default_states(model, data)?;
    // The root matters only to histories, which can do without one that has no finite length.
    let model = crate::likelihood::with_root_from(model, data)?.compile(data.alphabet(), false)?;
    let evaluator = model.at(&model.values)?;
    let mut comparer = Comparer::new(&evaluator, data, &likelihood, progress)?;
    if weighs_ancestors {
        comparer.weigh_ancestors()?;
    }
    let machines = Machines::new(&evaluator, data.mean_length(), &likelihood);

    let is_consistency = options.strategy == Strategy::Consistency;
    if !is_consistency {
        let advise = |error: Error| error.with_help("use [`strategy = consistency`]");
        model.require_no_contexts("reconstruct ancestors").map_err(advise)?;
    }
    // Placing keeps to no given alignment, band or reading frame, and cannot fit the lengths of a given tree.
    let may_place = likelihood.alignment == Some(AlignmentMode::Ignore)
        && likelihood.band.is_none()
        && !comparer.reads_frames();
    let is_large = |family: &Family| {
        may_place
            && family.sequences.len() > options.representatives.unwrap_or(MOST_COMPARED)
            && (family.placement.is_none() || comparer.keeps_lengths(family))
    };
    let mut compared = families
        .iter()
        .filter(|family| if is_consistency { !is_large(family) } else { !comparer.keeps_lengths(family) });
    compared.try_for_each(|family| comparer.check_memory(family))?;

    let align_family = |(index, family): (usize, &Family)| {
        let order = RowOrder::new(family);
        let (rows, guide, confidence, history, trace, samples) = if is_consistency {
            let representatives = options.representatives.unwrap_or(REPRESENTATIVES);
            let consistency::Aligned { msa, guide, confidence } = order.restore(match is_large(family) {
                true => large_family::align(&comparer, &order.sorted, representatives)?,
                false => consistency::align(&comparer, &order.sorted)?,
            });
            let spelling = Spelling::new(&model.alphabet);
            let rows = msa
                .spelt(&family.sequences, &spelling, likelihood.memory_limit)
                .map_err(|error| family.at(error))?;
            (rows, guide, Some(Confidence::new(&msa, confidence, &spelling)), None, Vec::new(), Vec::new())
        } else {
            let guide = order.restore_tree(guide_tree(&comparer, &order.sorted, None)?);
            let draws_residues = options.ancestral_residues == AncestralResidues::Sampled;
            let setting = Setting::new(&machines, family, &guide, draws_residues)?;
            let outcome = ancestral::align(&setting, options, &mut stream(options.seed, index))?;
            (
                outcome.best.alignment(),
                guide.clone(),
                None,
                Some(outcome.best),
                outcome.trace,
                outcome.samples,
            )
        };
        let (names, tree) = (family.names(), guide.tree.to_string());
        let headers = family.sequences.iter().map(|sequence| sequence.header.clone()).collect();
        Ok(FamilyAlignment { names, rows, tree, confidence, history, trace, samples, headers })
    };
    // One family at a time, so that the limit on memory holds. Its pairs are spread over the threads.
    families.iter().enumerate().map(align_family).collect()
}

/// What the user should know before these families are aligned with this model: which of them are not intact genes, if
/// it reads them in codons.
pub fn family_warning(model: &Model, data: &Dataset) -> Option<String> {
    data.broken_genes(model.compile(data.alphabet(), false).ok()?.codes.reading_frame()?)
}

/// Whether the model is the default for these data, however it was named, saved or retrained.
fn has_default_states(model: &Model, data: &Dataset) -> Result<bool> {
    let default = default_model(data.alphabet(), Strategy::Consistency)?;
    Ok(model.file.states.keys().eq(default.file.states.keys()))
}

fn check(
    &Options { strategy, samples, sweeps, representatives, .. }: &Options,
    likelihood: &counts::Options,
) -> Result<()> {
    if representatives == Some(0) {
        return Err(Error::options("a family needs at least one representative"));
    }
    let is_banded = likelihood.band.is_some() || likelihood.adaptive_band;
    if strategy != Strategy::Consistency && (is_banded || likelihood.alignment != Some(AlignmentMode::Ignore))
    {
        let cause = "this strategy aligns afresh, so it cannot keep to a given alignment or a band";
        let help = "use [`strategy = consistency`], or find the ancestors of a given alignment with [`ehmm::histories`]";
        return Err(Error::options(cause).with_help(help));
    }
    if strategy == Strategy::Resampled && samples > sweeps {
        let cause = format!("{samples} samples need at least as many sweeps, and there are {sweeps}");
        return Err(Error::options(cause).with_help("raise [`iterations`]"));
    }
    Ok(())
}
