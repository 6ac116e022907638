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

mod posterior;
mod result;
mod write;

use std::collections::HashMap;

use self::posterior::Posterior;
pub use self::result::{Ancestor, Event, EventKind, FamilyAncestors, Reconstruction};
use crate::counts::{AlignmentMode, Inference, Options};
use crate::fit::{self, Errors, Progress};
use crate::io::alignment::distinct_names;
use crate::likelihood::{EStep, FamilyRun, SampledEStep, TimeSearch, times_of, with_root_from};
use crate::seq::Spelling;
use crate::tree::Tree;
use crate::{Dataset, Error, Model, Result};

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

/// Fits `model` to the families just well enough for [`reconstruct`]: with no standard errors, and no likelihood.
pub fn fit_model(
    model: &Model,
    data: &Dataset,
    options: &Options,
    progress: &dyn Fn(Progress),
) -> Result<Model> {
    let options =
        fit::Options { likelihood: for_sampling(options)?, errors: Errors::None, ..Default::default() };
    let mut rooted = with_root_from(model, data)?;
    if model.file.root.is_none() {
        // Fitted to a few roots, these would only repeat the roots' own letters back to them.
        rooted.fix("root_frequencies")?;
    }
    Ok(fit::unscored_fit(&rooted, data, &options, progress)?.model)
}

/// Reconstructs aligned families on their trees. Branch lengths that the data lack are estimated.
pub fn reconstruct(model: &Model, data: &Dataset, options: &Options) -> Result<Reconstruction> {
    let options = for_sampling(options)?;
    let model = options.compile(model, data)?;
    let (e_step, evaluator) = (SampledEStep::new(&model, data, &options)?, model.at(&model.values)?);
    let groups = e_step.groups(&evaluator, TimeSearch::PRECISE)?;
    let trees = e_step.forest.with_lengths(&groups);
    let mut families = e_step.by_family((&evaluator, &groups, &times_of(&groups)), |run| {
        let posterior = Posterior::sample(&e_step, run, model.alphabet.size())?;
        Ok(describe(
            run,
            &trees[run.sampled.tree_index],
            &run.sampled.family.spelling(&model.alphabet),
            &posterior,
        ))
    })?;
    let firsts = Vec::from_iter(e_step.families.iter().map(|sampled| &sampled.family.sequences[0]));
    let lines = firsts
        .chunk_by(|a, b| a.file == b.file)
        .flat_map(|all| all.iter().map(|first| (all.len() > 1).then_some(first.line)));
    families
        .iter_mut()
        .zip(lines)
        .for_each(|(family, line)| family.source.extend(line.map(|line| format!(":{line}"))));
    let (name, alphabet) = (model.file.name.clone(), model.alphabet.letters().to_owned());
    Ok(Reconstruction { model: name, alphabet, families, warnings: e_step.warnings() })
}

fn describe(
    run: &FamilyRun<'_>,
    tree: &Tree,
    spelling: &Spelling,
    posterior: &Posterior<'_>,
) -> FamilyAncestors {
    let (family, aligned) = (run.sampled.family, &run.sampled.aligned);
    let (names, mut labels) = (distinct_names(&family.names()), tree.labels());
    let leaves = family.placement.iter().flat_map(|placement| &placement.leaves);
    leaves.zip(&names).for_each(|(&leaf, name)| labels[leaf].clone_from(name));
    let mut named = tree.clone();
    named.nodes.iter_mut().zip(labels).for_each(|(node, label)| node.name = label);
    let mut nodes = Vec::from_iter(aligned.nodes.iter().map(|kept| named.nodes[kept.node].clone()));
    nodes.iter_mut().zip(&aligned.nodes).skip(1).for_each(|(node, kept)| node.parent = Some(kept.parent()));

    let places = family.columns.as_deref().unwrap_or_default();
    let width = places
        .iter()
        .filter_map(|row| row.last())
        .fold(family.sequences[0].width, |width, last| width.max(last + 1));
    let row = |row: usize| spelling.row_of_places(&family.sequences[row].letters, &places[row], width);
    let rows = Vec::from_iter((0..names.len()).map(row));
    let row_by_name = HashMap::<_, _>::from_iter(names.iter().zip(&rows));
    let ancestor = |index: usize| {
        let below = (index + 1..nodes.len())
            .take_while(|&later| aligned.nodes[later].depth > aligned.nodes[index].depth);
        let leaves = below.filter(|&node| nodes[node].is_leaf).map(|leaf| nodes[leaf].name.clone());
        let mut ancestor =
            posterior.ancestor(index, nodes[index].name.clone(), leaves.collect(), spelling, width);
        let below = ancestor.leaves.iter().filter_map(|name| row_by_name.get(name).copied());
        if let Some((column, shares)) = spelling.end_with_stop(&mut ancestor.row, below) {
            let shares = shares.map(|shares| shares.map(|share| share as f32).into());
            ancestor.posteriors[column..][..3].clone_from_slice(&shares);
        }
        ancestor
    };
    FamilyAncestors {
        source: family.sequences[0].file.to_string(),
        tree: named.to_string(),
        ancestors: aligned.inner_nodes().map(ancestor).collect(),
        rows,
        names,
        events: posterior.events(&|branch| nodes[branch].name.clone(), spelling.span),
        nodes: Tree { nodes },
    }
}
