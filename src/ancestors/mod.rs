//! The sequence at every inner node of a tree, and the insertions and deletions on every branch, with their
//! posterior probabilities. They are sampled, so a family may be of any size.
//!
//! ```
//! use branchhmm::ancestors::reconstruct;
//! use branchhmm::data::{Grouping, ReadOptions};
//! use branchhmm::{Dataset, Model};
//!
//! let mut reading = ReadOptions::default();
//! reading.grouping = Grouping::Families;
//! let text = "# STOCKHOLM 1.0\n#=GF NH ((a:0.1,b:0.1):0.1,c:0.2);\na GCATCCTTG\nb GCAT--TTG\nc GCATCCTAG\n//\n";
//! let result = reconstruct(&Model::load("long-indel")?, &Dataset::from_text(text, &reading)?, &Default::default())?;
//! assert_eq!(result.families[0].ancestors[1].row, "GCATCCTTG");
//! let event = &result.families[0].events[0];
//! assert_eq!((&*event.branch, event.start, event.end), ("b", 5, 6));
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod describe;
mod posterior;
mod result;
mod rootings;
mod write;

use std::borrow::Cow;

use self::describe::describe;
pub use self::result::{Ancestor, Event, EventKind, FamilyAncestors, Reconstruction};
use crate::counts::{AlignmentMode, Inference, Options};
use crate::data::Family;
use crate::fit::{self, Derived, Fit, Progress};
use crate::likelihood::{EStep, SampledEStep, SampledFamily, TimeSearch, mean_time};
use crate::{Dataset, Error, Model, Result, parallel, significant};

fn for_sampling(options: &Options) -> Result<Options> {
    let (cause, help) = if options.inference == Some(Inference::Exact) {
        (
            "the probabilities of ancestors are always sampled",
            "for the exact best history of a few sequences, use [`ehmm::histories`]",
        )
    } else if options.alignment == Some(AlignmentMode::Ignore) {
        ("ancestors are given over the columns of an alignment", "leave out [`alignment`]")
    } else {
        return Ok(Options { inference: Some(Inference::Sampled), ..options.clone() });
    };
    Err(Error::options(cause).with_help(help))
}

/// The built-in model to fit when none is chosen: `long-indel`, whose few rates hold on branches of any length.
pub fn default_model() -> Result<Model> {
    Model::load_built_in("long-indel")
}

/// Fits `model` to the families for [`reconstruct`]. The fit has standard errors, but no likelihood.
pub fn fit_model(
    model: &Model,
    data: &Dataset,
    options: &Options,
    progress: &dyn Fn(Progress),
) -> Result<Fit> {
    let options = fit::Options { likelihood: for_sampling(options)?, ..Default::default() };
    fit::unscored_fit(model, data, &options, progress)
}

/// Reconstructs aligned families on their trees. Branch lengths that the data lack are estimated, and a root whose place
/// is not known is summed over.
pub fn reconstruct(model: &Model, data: &Dataset, options: &Options) -> Result<Reconstruction> {
    let options = for_sampling(options)?;
    let model = options.compile(model, data)?;
    let evaluator = model.at(&model.values)?;
    let mut data = Cow::Borrowed(data);
    let mut warnings = Vec::from_iter(data.missing_warning(options.keep_ends));
    if let Some(factor) = evaluator.substitution_rate(None).and_then(|rate| data.length_factor(rate)) {
        data.to_mut().multiply_lengths(factor);
        let factor = significant(factor, 2);
        warnings.push(format!(
            "the tree's unit is not that of the model's rates, so its lengths were multiplied by {factor}"
        ));
    }

    let e_step = SampledEStep::new(&model, &data, &options)?;
    let groups = e_step.groups(&evaluator, TimeSearch::PRECISE)?;
    let trees = e_step.forest.with_lengths(&groups);
    let on_tree =
        |sampled: &SampledFamily<'_>| rootings::as_shown(&data, sampled.family, &trees[sampled.tree_index]);
    let shown = Vec::from_iter(e_step.families.iter().map(on_tree));
    drop(e_step);
    let (means, disagreements) = rootings::sample(&evaluator, &data, &shown, &options)?;
    warnings.extend(disagreements);

    let described =
        |(family, means): (&Family, &Vec<_>)| describe(family, means, &model.alphabet, options.keep_ends);
    let mut families = parallel::map(shown.iter().zip(&means), described);
    let firsts = Vec::from_iter(shown.iter().map(|family| &family.sequences[0]));
    let lines = firsts
        .chunk_by(|a, b| a.file == b.file)
        .flat_map(|all| all.iter().map(|first| (all.len() > 1).then_some(first.line)));
    for (family, line) in families.iter_mut().zip(lines) {
        family.source.extend(line.map(|line| format!(":{line}")));
    }
    Ok(Reconstruction {
        model: model.file.name.clone(),
        alphabet: model.alphabet.letters().to_owned(),
        derived: Derived::new(&model, &model.values, mean_time(&groups)),
        families,
        warnings,
    })
}
