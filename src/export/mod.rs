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
mod phylogenetic;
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
    /// The exchangeabilities and frequencies in PAML's layout, which IQ-TREE and RAxML read too.
    Paml,
    /// The classes of site of a protein model, as a mixture in IQ-TREE's NEXUS.
    IqTree,
    /// The flags that set minimap2's scores, on one line.
    Minimap2,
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
    let (name, program) = (model.name().replace(char::is_control, " "), crate::PROGRAM);
    let (title, timeless) =
        (format!("{name} at t = {time}, from {program}"), format!("{name}, from {program}"));
    let scores = || Scores::new(&evaluator, &effective()?);
    let mut exported = match format {
        Format::Dot => dot::write(&compiled, &weights, &title),
        Format::MachineBoss => {
            compiled.require_no_contexts("be written for Machine Boss")?;
            machine_boss::write(&compiled, &effective()?)
        }
        Format::Paml => phylogenetic::paml(&evaluator, &timeless)?,
        Format::IqTree => phylogenetic::iq_tree(&evaluator, &timeless)?,
        Format::Last => scores()?.to_last(&title),
        Format::Minimap2 => scores()?.to_minimap2()?,
        Format::Emboss => scores()?.to_emboss(&title),
    };
    if compiled.codes.has_contexts() && format != Format::Dot {
        exported.loses.push("all that depends on a residue's neighbours".to_owned());
    }
    Ok(exported)
}
