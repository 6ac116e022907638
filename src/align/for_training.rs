//! Aligns families that are too large for the exact likelihood on a tree, so that their histories can be sampled.

use super::{Options, Strategy, align_families, default_model};
use crate::data::{Family, Records};
use crate::likelihood::settle_inference;
use crate::seq::is_gap;
use crate::{Dataset, ErrorKind, Model, Result, counts};

/// Exact inference is not even tried here for families of up to this many sequences, which it nearly always serves.
const FEW: usize = 3;

/// Whether these are unaligned families whose likelihood under `model` cannot be had without [`align_dataset`].
pub fn needs_alignment(model: &Model, data: &Dataset, options: &counts::Options) -> bool {
    let Records::Families(families) = &data.records else { return false };
    let ignores_gaps = options.alignment_for(data) == counts::AlignmentMode::Ignore;
    if data.is_aligned() || !ignores_gaps || options.fills_table() || model.sequences().is_some() {
        return false;
    }
    let is_too_large =
        || settle_inference(model, data, options).is_err_and(|error| error.kind() == ErrorKind::Limit);
    !data.is_on_tree()
        || options.is_sampled()
        || (options.inference.is_none()
            && families.iter().any(|family| family.sequences.len() > FEW)
            && is_too_large())
}

/// The same families, aligned by [`Strategy::Refined`] and its [default model](default_model). Of the `likelihood`, only
/// the limit on memory counts. Four or more rows that are equally long and in step are taken to be aligned already.
/// Families with no tree are [given one](Dataset::estimate_trees).
pub fn align_dataset(data: &Dataset, likelihood: &counts::Options) -> Result<Dataset> {
    // `Consistency` puts independent insertions in one column, which then takes many deletions to explain.
    let mut options = Options { strategy: Strategy::Refined, ..Options::default() };
    options.likelihood.memory_limit = likelihood.memory_limit;
    let mut families = data.families()?.to_vec();
    let is_ready = |family: &Family| {
        !data.is_aligned()
            && family.columns.is_some()
            && family.sequences.len() > FEW
            && !family.looks_unaligned(data.alphabet())
    };
    let unaligned = Vec::from_iter((0..families.len()).filter(|&index| !is_ready(&families[index])));
    if !unaligned.is_empty() {
        let model = default_model(data.alphabet(), options.strategy)?;
        let span = data.alphabet().span();
        let places = |row: &String| {
            Vec::from_iter((0..row.len() / span).filter(|&at| !is_gap(row.as_bytes()[at * span])))
        };
        for (&index, alignment) in
            unaligned.iter().zip(align_families(&model, &data.subset(&unaligned), &options)?)
        {
            families[index].columns = Some(alignment.rows.iter().map(places).collect());
        }
    }
    let mut aligned = data.clone();
    (aligned.records, aligned.aligned) = (Records::Families(families), true);
    aligned.estimate_trees()?;
    Ok(aligned)
}
