//! The options that say how files become records, and how much each record counts.

use std::path::PathBuf;

use super::pairing::Pairing;
use crate::io::alignment::mapped::Strand;
use crate::seq::Alphabet;

/// Where the pairs' branch lengths come from.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub enum Times {
    /// From `t=` in the descendant's header, or else from a tree, or else estimated.
    #[default]
    Recorded,
    /// Estimated for each pair.
    Estimated,
    /// The same for every pair.
    Fixed(f64),
}

/// What the sequences of a file become.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Grouping {
    /// Pairs, by [`ReadOptions::pairing`].
    #[default]
    Pairs,
    /// One family for each alignment, or for each file of unaligned sequences.
    Families,
    /// Pairs if a pairing is set or every file plainly holds pairs, and otherwise families.
    PairsOrFamilies,
    /// Each sequence by itself.
    Sequences,
    /// Each run of this many consecutive rows, as a family.
    Sets(usize),
}

/// How to read data.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The model's alphabet, if it has one. Otherwise it is detected from the data.
    pub alphabet: Option<Alphabet>,
    /// Whether to make pairs, families or single sequences.
    pub grouping: Grouping,
    /// How each file becomes pairs. Otherwise it is detected from the file.
    pub pairing: Option<Pairing>,
    /// Whether a file of three or more sequences, not marked as pairs, is an error unless `pairing` is set.
    pub refuse_families: bool,
    /// Where branch lengths come from.
    pub times: Times,
    /// Replaces the seed of any scenario. By default, a scenario keeps its seed.
    pub seed: Option<u64>,
    /// A Newick or NEXUS file whose leaves are the rows. Families evolve on it. For pairs, it chooses the cherries
    /// and gives branch lengths. It may also be a folder with a tree named after each data file; `embedded`,
    /// which requires each alignment to have its own; or `estimate`, which [builds](super::Dataset::estimate_trees) one.
    pub tree: Option<PathBuf>,
    /// The FASTA file that the reads of SAM, BAM and PAF files are aligned to. Reads in FASTQ or FASTA are placed on it,
    /// unless `pairing` is set.
    pub reference: Option<PathBuf>,
    /// The FASTA or FASTQ file of the reads, for PAF that has no `cs` tags.
    pub reads: Option<PathBuf>,
    /// The strand on which mapped reads are written.
    pub strand: Strand,
    /// Whether to leave out the reads that are marked as duplicates.
    pub skip_duplicates: bool,
    /// Whether to leave out supplementary alignments, which are the further parts of split reads.
    pub skip_supplementary: bool,
    /// Reads with a lower mapping quality are left out.
    pub min_mapping_quality: u8,
    /// Whether a sequence with no known residue was really lost whole. Otherwise it is left out as missing
    /// data, unless its relatives are very short or it was simulated.
    pub keep_empty: bool,
    /// Whether the `*` that ends a protein is kept, as an unknown residue, so that rows can be written as they came.
    pub keep_stops: bool,
    /// Whether the input's alignment will go unused. In the codon alphabet, a gap may then lie inside a codon.
    pub ignore_alignment: bool,
    /// If not empty, the rows to keep and their order: species for MAF, and whole names otherwise.
    pub species: Vec<String>,
    /// Roughly how many bytes the data may take, by default [`MEMORY_LIMIT`](crate::MEMORY_LIMIT). Pairs
    /// beyond a small share of that go to a temporary file.
    pub memory_limit: usize,
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            alphabet: None,
            grouping: Grouping::default(),
            pairing: None,
            refuse_families: false,
            times: Times::default(),
            seed: None,
            tree: None,
            reference: None,
            reads: None,
            strand: Strand::default(),
            skip_duplicates: false,
            skip_supplementary: false,
            min_mapping_quality: 0,
            keep_empty: false,
            keep_stops: false,
            ignore_alignment: false,
            species: Vec::new(),
            memory_limit: crate::MEMORY_LIMIT,
        }
    }
}

/// How much each pair counts in training.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Weighting {
    /// Each sequence counts once, however many pairs it is in. A family of n weighs as n / 2 pairs.
    #[default]
    Sequences,
    /// Each family counts as one pair.
    Families,
    /// Each pair counts as one.
    Pairs,
}

crate::text::display_in_lower_case!(Weighting);
