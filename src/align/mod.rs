//! Pairwise and multiple alignment under a Branch model.
//!
//! ```
//! use branchhmm::align::{Options, align_families, align_pairs, default_model};
//! use branchhmm::{Dataset, Model};
//!
//! let data = Dataset::from_text(">a\nGGCATCCTTGAC\n>b t=0.1\nGGCATTTGAC\n", &Default::default())?;
//! let aligned = align_pairs(&Model::load("affine")?, &data, &Options::default())?;
//! assert_eq!(aligned[0].rows[1], "GGCAT--TTGAC");
//!
//! let mut reading = branchhmm::data::ReadOptions::default();
//! reading.grouping = branchhmm::data::Grouping::Families;
//! let data = Dataset::from_text(">a\nMKWVCHDEF\n>b\nMKWVCPHDEF\n>c\nKWICHDEF\n", &reading)?;
//! let aligned = align_families(&default_model(data.alphabet())?, &data, &Options::default())?;
//! assert_eq!(aligned[0].rows, ["MKWVC-HDEF", "MKWVCPHDEF", "-KWIC-HDEF"]);
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod accuracy;
mod chain;
mod clock;
mod comparison;
mod consistency;
mod family;
mod guide;
mod layout;
mod pair;
mod partners;
mod sparse;

pub use self::family::{Confidence, FamilyAlignment, align_families};
pub use self::pair::{PairAlignment, align_pairs};
pub use crate::io::alignment::Format;
use crate::{Alphabet, Model, Result, counts};

/// How the alignment of a pair is chosen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decoding {
    /// The one with the most residues expected to be right: matched to their true partner, or rightly unmatched.
    #[default]
    MaximumAccuracy,
    /// The most probable path of emitting states.
    Viterbi,
    /// This many draws from the posterior.
    Samples(usize),
}

/// How a family is aligned.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// For maximum expected accuracy, from the match posteriors of pairs, made consistent with each other.
    #[default]
    Consistency,
}

/// How to align.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// Which alignments are allowed. Unless it names a mode, any gaps in the input are ignored.
    pub likelihood: counts::Options,
    /// For pairs.
    pub decoding: Decoding,
    /// For families.
    pub strategy: Strategy,
    /// For samples.
    pub seed: u64,
}

/// The built-in model to align with when none is chosen: `protein` or `nucleotide`, which are trained, or
/// `affine` for a custom alphabet.
pub fn default_model(alphabet: &Alphabet) -> Result<Model> {
    let name = match alphabet {
        Alphabet::Protein => "protein",
        _ if alphabet.is_nucleotide() => "nucleotide",
        _ => "affine",
    };
    Model::load_built_in(name)
}
