//! Gives families what a likelihood on a tree needs and they lack: an alignment, a tree and a root.
//!
//! The program does this before it trains, scores or reconstructs.
//!
#![doc = concat!("```\n# mod example {\n", include_str!("../examples/rates_and_ancestors.rs"), "# pub fn run() { main().unwrap() }\n# }\n# example::run();\n```")]

use std::fmt;

use crate::counts::{AlignmentMode, Options};
use crate::data::Rooting;
use crate::{Dataset, Model, Result, align};

/// What is being done to the data, or has been.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Step {
    /// The families are about to be aligned, which may take a while.
    Aligning,
    /// They have been, and their likelihood will have this mode.
    Aligned(AlignmentMode),
    /// Some branch lengths were dropped. The text is a warning that says why.
    DroppedLengths(String),
    /// Some trees were built.
    BuiltTrees,
    /// Some trees were rooted. The text says how.
    Rooted(String),
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Aligning => f.write_str("aligning the families"),
            Self::Aligned(mode) => write!(f, "aligned the families first; alignment: {mode}"),
            Self::BuiltTrees => f.write_str(
                "built a tree by neighbour joining for each family that had none, and rooted it at its midpoint",
            ),
            Self::DroppedLengths(text) | Self::Rooted(text) => f.write_str(text),
        }
    }
}

/// Prepares the data for the likelihood that these `options` choose, under each of the `models`, and tells `report` of
/// each step. Pairs, and the records of a Generator, are left as they are.
pub fn families(
    models: &[Model],
    data: &mut Dataset,
    options: &Options,
    rooting: &Rooting,
    report: &dyn Fn(Step),
) -> Result<()> {
    if data.holds_pairs() || models.iter().any(|model| model.sequences().is_some()) {
        return Ok(());
    }
    if models.iter().any(|model| align::needs_alignment(model, data, options)) {
        report(Step::Aligning);
        *data = align::align_dataset(data, options)?;
        report(Step::Aligned(options.alignment_for(data)));
    }
    if let Some(warning) = data.drop_false_lengths() {
        report(Step::DroppedLengths(warning));
    }
    data.estimate_trees()?;
    if data.has_estimated_trees() {
        report(Step::BuiltTrees);
    }
    if let Some(note) = data.root_trees(rooting)? {
        report(Step::Rooted(note));
    }
    Ok(())
}
