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
//! let aligned = align_families(&default_model(data.alphabet(), Default::default())?, &data, &Options::default())?;
//! assert_eq!(aligned[0].rows, ["MKWVC-HDEF", "MKWVCPHDEF", "-KWIC-HDEF"]);
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod accuracy;
mod addition;
mod ancestral;
mod column_counts;
mod column_profile;
mod comparison;
mod composition;
mod consistency;
mod distance;
mod family;
mod for_training;
mod guide_tree;
mod heaviest_chain;
mod large_family;
mod masked;
mod msa;
mod pair;
mod pair_selection;
mod placement;
mod progress;
mod row_order;
mod sparse_matrix;

pub use crate::io::alignment::Format;
use crate::{Alphabet, Dataset, Model, Result, counts};
pub use addition::{ExtendedAlignment, add_to_alignment};
pub use consistency::Confidence;
pub use family::{FamilyAlignment, align_families, align_families_with_progress, family_warning};
pub use for_training::{align_dataset, needs_alignment};
pub use pair::{PairAlignment, align_pairs};
pub use progress::{Progress, Stage};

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
    /// From the leaves of the guide tree up, matching each pair of siblings and giving them their most probable parent.
    Progressive,
    /// The same, and then by Viterbi on each branch and around each node until nothing improves.
    Refined,
    /// The same, and then by Gibbs sampling, with a refinement every ten sweeps. The best history is kept.
    Resampled,
}

/// How the strategies that reconstruct ancestors treat their residues.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum AncestralResidues {
    /// They are summed over, by Felsenstein's pruning.
    #[default]
    Marginalised,
    /// Each has one letter, which is drawn, or is the most probable one in a Viterbi step.
    Sampled,
}

/// How to align.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// Which alignments are allowed. Unless it names a mode, any gaps in the input are ignored.
    pub likelihood: counts::Options,
    /// For pairs.
    pub decoding: Decoding,
    /// For families.
    pub strategy: Strategy,
    /// For `Consistency`: a family with more sequences aligns this many first, and places the rest into their alignment.
    /// By default that is 100, and only for a family of more than 200.
    pub representatives: Option<usize>,
    /// For families, under a model with several match states: whether the residues of both sequences of a pair favour
    /// the state whose composition suits them, and not only the descendant's. A model with the states of the
    /// [`default_model`] always does so, since they were made for it.
    pub composition: bool,
    /// Whether to fill whole tables for long, related sequences, which otherwise get an adaptive band.
    pub full_matrix: bool,
    /// For [`add_to_alignment`]: whether to drop the new residues that would need new columns.
    pub keep_length: bool,
    /// For every strategy but `Consistency`.
    pub ancestral_residues: AncestralResidues,
    /// For `Resampled`: the sweeps over the tree.
    pub sweeps: usize,
    /// For `Resampled`: how many of their histories to keep, evenly spaced.
    pub samples: usize,
    /// For samples.
    pub seed: u64,
}

impl Default for Options {
    fn default() -> Self {
        let (likelihood, decoding, strategy, ancestral_residues) = Default::default();
        Self {
            likelihood,
            decoding,
            strategy,
            representatives: None,
            composition: false,
            full_matrix: false,
            keep_length: false,
            ancestral_residues,
            sweeps: 20,
            samples: 0,
            seed: 0,
        }
    }
}

impl Options {
    fn likelihood_options(&self) -> counts::Options {
        let mut options = self.likelihood.clone();
        options.alignment.get_or_insert(counts::AlignmentMode::Ignore);
        options.bands_long_pairs = !self.full_matrix;
        options.keeps_whole_reads = true;
        options
    }
}

/// The built-in model to align with when none is chosen: a trained one for proteins or nucleotides, and `affine`
/// for codons or a custom alphabet. Pairs take the one for [`Strategy::Consistency`].
pub fn default_model(alphabet: &Alphabet, strategy: Strategy) -> Result<Model> {
    let name = match alphabet {
        Alphabet::Protein if strategy == Strategy::Consistency => "protein",
        // With ragged ends on every branch, the most probable history of distant proteins aligns little.
        Alphabet::Protein => "protein-global",
        _ if alphabet.is_nucleotide() => "nucleotide",
        _ => "affine",
    };
    Model::load_built_in(name)
}

/// The same for these data. Reads take the model of sequencing errors.
pub fn default_model_for(data: &Dataset, strategy: Strategy) -> Result<Model> {
    if data.is_placed && data.alphabet().is_nucleotide() {
        return Model::load_built_in("reads");
    }
    default_model(data.alphabet(), strategy)
}
