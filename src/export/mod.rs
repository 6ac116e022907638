//! Writes a model, at one branch length, for another tool.
//!
//! ```
//! use branchhmm::export::{Format, export};
//!
//! let graph = export(&branchhmm::Model::load("affine")?, Format::Dot, 0.5)?;
//! assert!(graph.text.contains("digraph"));
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod dot;
mod exported;
mod last_statistics;
mod machine_boss;
mod scores;

pub(crate) use self::dot::colour;
pub use self::exported::Exported;
use self::scores::Scores;
use crate::dp::PairMachine;
use crate::{Model, Result};

/// What to write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A Graphviz graph of the machine as written.
    Dot,
    /// A Machine Boss transducer with the same likelihood.
    MachineBoss,
    /// A score matrix with gap costs, for `lastal -p`.
    Last,
    /// A score matrix in the layout of EMBOSS and NCBI, with gap costs in its comments.
    Emboss,
}

/// `model` at `time`. One that takes its alphabet from the data is written for DNA.
pub fn export(model: &Model, format: Format, time: f64) -> Result<Exported> {
    crate::tree::check_time(time)?;
    let compiled = match format {
        Format::Dot => model.compile_for_any()?,
        _ => model.compile(&model.likely_alphabet(), false)?,
    };
    let evaluator = compiled.at(&compiled.values)?;
    let weights = evaluator.weights(time)?;
    let effective = || PairMachine::new(compiled.machine(&weights), &compiled.codes);
    let title =
        format!("{} at t = {time}, from {}", model.name().replace(char::is_control, " "), crate::PROGRAM);
    let scores = || Scores::new(&compiled, &effective()?, &evaluator.frequencies());
    Ok(match format {
        Format::Dot => dot::write(&compiled, &weights, &title),
        Format::MachineBoss => machine_boss::write(&compiled, &effective()?),
        Format::Last => scores()?.to_last(&title),
        Format::Emboss => scores()?.to_emboss(&title),
    })
}
