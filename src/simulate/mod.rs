//! Simulates evolution and keeps the true alignment.
//!
//! TKF91 and the long-indel process run event by event in continuous time, substitutions included, so
//! they owe nothing to the formulas that they are used to test. Any Branch model or Generator can be sampled too.
//! Each pair or family has a separate random stream, so a seed gives the same bytes on any number of threads.
//!
//! ```
//! use branchhmm::simulate::Scenario;
//!
//! let mut scenario = Scenario::load("long-indel")?;
//! scenario.set("x", &[0.8])?;
//! scenario.set_count(2);
//! assert!(scenario.to_fasta()?.starts_with(">pair1/ancestor\n"));
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod branch_model;
mod format;
mod generator;
mod indels;
mod lengths;
mod model_sampler;
mod output;
mod process;
mod reads;
mod scenario;
mod simulator;

pub(crate) use self::branch_model::sample_columns;
pub use self::format::Ancestor;
pub use self::scenario::Scenario;

/// A simulated residue, with the class of site that its descendants inherit.
#[derive(Clone, Copy)]
struct Site {
    residue: u8,
    class: u8,
}

impl Site {
    /// The machine's residue with this number, if each class of site has so many `letters`.
    fn numbered(number: usize, letters: usize) -> Self {
        Self { residue: (number % letters) as u8, class: (number / letters) as u8 }
    }
}

/// What one branch made of its ancestor.
struct Branch {
    descendant: Vec<Site>,
    columns: Vec<crate::seq::Column>,
}

/// The longest sequence that is simulated.
const LONGEST: usize = 100_000_000;

fn too_long() -> crate::Error {
    crate::Error::limit(format!("a simulated sequence would be longer than the limit of {LONGEST} residues"))
        .with_help("shorten the ancestor or the branch, or make insertions rarer")
}
