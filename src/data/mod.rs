//! Turns files, folders and scenarios into pairs of an ancestor and a descendant, or into whole families.
//!
//! ```
//! use branchhmm::data::{Dataset, ReadOptions};
//!
//! let data = Dataset::from_text(">a\nAC-GT\n>b t=0.2\nACTG-\n", &ReadOptions::default())?;
//! assert!(data.is_aligned());
//! assert_eq!(data.len(), 1);
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod build;
mod digest;
mod endings;
mod family;
mod intake;
mod labels;
mod names;
mod pair;
mod pairing;
mod pieces;
mod simulation;
mod spill;

use std::path::PathBuf;
use std::sync::Arc;

use indexmap::IndexSet;

pub use self::endings::may_be_data;
pub(crate) use self::endings::must_be_data;
pub(crate) use self::family::{Family, Placement};
pub(crate) use self::intake::Source;
pub(crate) use self::labels::Labels;
pub(crate) use self::pair::{Pair, Rows, Sequence};
pub use self::pairing::Pairing;
pub(crate) use self::pieces::{Reader, begins_as_data, whole};
pub(crate) use self::simulation::Simulation;
use crate::seq::Alphabet;
use crate::text::counted;
use crate::text::{range, rounded};
use crate::{Error, Result};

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
    /// Each sequence by itself, as a family of one.
    Sequences,
    /// Each so many rows in turn, as a family.
    Sets(usize),
}

/// How to read data.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The model's alphabet, if it has one. Otherwise it is told from the data.
    pub alphabet: Option<Alphabet>,
    /// Whether to make pairs or families.
    pub grouping: Grouping,
    /// How each file becomes pairs. Otherwise it is told from the file.
    pub pairing: Option<Pairing>,
    /// Whether a file of three or more sequences, not marked as pairs, is an error unless `pairing` is set.
    pub refuse_families: bool,
    /// Where branch lengths come from.
    pub times: Times,
    /// Replaces the seed of any scenario.
    pub seed: Option<u64>,
    /// A Newick file whose leaves are the rows. Families evolve on it. For pairs, it chooses the cherries
    /// and gives branch lengths.
    pub tree: Option<PathBuf>,
    /// The FASTA file that the reads of SAM and BAM files are aligned to.
    pub reference: Option<PathBuf>,
    /// If not empty, the rows to keep and their order: species for MAF, and whole names otherwise.
    pub species: Vec<String>,
    /// The bytes that the data may take, about. Pairs beyond a small share of that go to a temporary file.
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

impl std::fmt::Display for Weighting {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Sequences => "sequences",
            Self::Families => "families",
            Self::Pairs => "pairs",
        })
    }
}

/// The records of a data set, which are all of one kind.
#[derive(Debug, Clone)]
pub(crate) enum Records {
    Pairs(Vec<Pair>),
    Families(Vec<Family>),
}

/// One or more *records* in one alphabet: all of them pairs, or all of them families.
#[derive(Debug, Clone)]
pub struct Dataset {
    alphabet: Alphabet,
    pub(crate) records: Records,
    /// Where the branch lengths of the families' trees come from.
    pub(crate) times: Times,
    aligned: bool,
    /// The inputs as the user named them.
    pub(crate) inputs: Vec<String>,
    /// How many files there were, their formats, and each way in which some became pairs.
    files: usize,
    formats: IndexSet<String>,
    pub(crate) pairings: IndexSet<Pairing>,
    warnings: Vec<String>,
    /// The simulation that made all the pairs, if one did.
    pub(crate) simulation: Option<Simulation>,
    pub(crate) labels: Option<Arc<Labels>>,
}

impl Dataset {
    fn empty(alphabet: Alphabet, times: Times) -> Self {
        Self {
            alphabet,
            records: Records::Pairs(Vec::new()),
            times,
            aligned: false,
            inputs: Vec::new(),
            files: 0,
            formats: IndexSet::new(),
            pairings: IndexSet::new(),
            warnings: Vec::new(),
            simulation: None,
            labels: None,
        }
    }

    /// The number of pairs or families, which is at least 1.
    #[expect(clippy::len_without_is_empty, reason = "a data set is never empty")]
    pub fn len(&self) -> usize {
        self.pairs().unwrap_or_default().len() + self.families().unwrap_or_default().len()
    }

    /// Whether the records are pairs.
    pub fn holds_pairs(&self) -> bool {
        matches!(self.records, Records::Pairs(_))
    }

    /// The records, for a task that needs pairs.
    pub(crate) fn pairs(&self) -> Result<&[Pair]> {
        match &self.records {
            Records::Pairs(pairs) => Ok(pairs),
            _ => Err(Error::data("the data are families, not pairs")),
        }
    }

    /// The records, for a task that needs families. A single sequence is a family of one.
    pub(crate) fn families(&self) -> Result<&[Family]> {
        match &self.records {
            Records::Families(families) => Ok(families),
            Records::Pairs(_) => Err(Error::data("the data are pairs, not families")),
        }
    }

    /// A data set of other records, read in the same way as this one.
    pub(crate) fn with_records(&self, records: Records) -> Self {
        Self {
            records,
            aligned: self.aligned,
            labels: self.labels.clone(),
            ..Self::empty(self.alphabet.clone(), self.times)
        }
    }

    /// The alphabet that the residues were read in.
    pub fn alphabet(&self) -> &Alphabet {
        &self.alphabet
    }

    /// Whether any sequence had a gap, or came in a format for alignments. If so, every pair counts as aligned.
    pub fn is_aligned(&self) -> bool {
        self.aligned
    }

    /// What was left out or looked odd.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// One line on how the input was read.
    pub fn summary(&self) -> String {
        let kind = format!("{} {}", if self.aligned { "aligned" } else { "unaligned" }, self.alphabet);
        let formats = self.formats.iter().cloned().collect::<Vec<_>>().join(" or ");
        let files = counted(self.files, &format!("{formats} file"));
        if !self.holds_pairs() {
            let sequences =
                self.families().unwrap_or_default().iter().map(|family| family.sequences.len()).sum();
            let sets = if sequences > self.len() {
                format!(" in {}", counted(self.len(), "family"))
            } else {
                String::new()
            };
            return format!("{}{sets} from {files}", counted(sequences, &format!("{kind} sequence")));
        }
        let pairings: Vec<String> = self.pairings.iter().map(Pairing::to_string).collect();
        let known: Vec<f64> = self.pairs().unwrap_or_default().iter().filter_map(|pair| pair.time).collect();
        let given = match range(known.iter().copied()) {
            Some((least, most)) if least == most => format!("t = {}", rounded(least)),
            Some((least, most)) => format!("t from {} to {}", rounded(least), rounded(most)),
            None => "t estimated for each pair".to_owned(),
        };
        let rest = if known.is_empty() || known.len() == self.len() {
            String::new()
        } else {
            format!(", and estimated for {}", counted(self.len() - known.len(), "pair"))
        };
        format!(
            "{} from {files} (pairing: {}); {given}{rest}",
            counted(self.len(), &format!("{kind} pair")),
            pairings.join(", ")
        )
    }

    /// Each record's weight. A whole family counts as one.
    pub(crate) fn weights(&self, weighting: Weighting) -> Vec<f64> {
        let families = self.pairs().unwrap_or_default().chunk_by(|a, b| a.family == b.family);
        let weight = move |pair: &Pair, pairs: usize| match weighting {
            Weighting::Sequences => pair.share,
            Weighting::Families => 1.0 / pairs as f64,
            Weighting::Pairs => 1.0,
        };
        let of_pairs = families.flat_map(|family| family.iter().map(move |pair| weight(pair, family.len())));
        of_pairs.chain(self.families().unwrap_or_default().iter().map(|_| 1.0)).collect()
    }

    /// The number of each record's family. They start at 0 and never fall.
    pub(crate) fn family_numbers(&self) -> impl Iterator<Item = usize> {
        self.pairs()
            .unwrap_or_default()
            .iter()
            .map(|pair| pair.family)
            .chain(0..self.families().unwrap_or_default().len())
    }

    /// The same data with only the records whose family `keep` accepts. At least one must be left or added.
    pub(crate) fn filtered(&self, keep: impl Fn(usize) -> bool) -> Self {
        let (mut subset, mut numbers) = (self.clone(), 0..);
        match &mut subset.records {
            Records::Pairs(pairs) => pairs.retain(|pair| keep(pair.family)),
            Records::Families(families) => families.retain(|_| numbers.next().is_some_and(&keep)),
        }
        subset
    }

    /// The sequences that show what a root is like: the pairs' ancestors, or every member of a family.
    pub(crate) fn ancestors(&self) -> impl Iterator<Item = Result<Arc<Sequence>>> {
        let members =
            self.families().unwrap_or_default().iter().flat_map(|family| &family.sequences).cloned().map(Ok);
        self.pairs().unwrap_or_default().iter().map(|pair| Ok(pair.rows()?.ancestor.clone())).chain(members)
    }

    fn ancestor_lengths(&self) -> impl Iterator<Item = usize> {
        let members = self.families().unwrap_or_default().iter().flat_map(|family| &family.sequences);
        self.pairs()
            .unwrap_or_default()
            .iter()
            .map(|pair| pair.lengths[0])
            .chain(members.map(|member| member.codes.len()))
    }

    /// The residues in all the ancestors.
    pub(crate) fn ancestor_residues(&self) -> usize {
        self.ancestor_lengths().sum()
    }

    pub(crate) fn mean_length(&self) -> f64 {
        self.ancestor_residues() as f64 / self.ancestor_lengths().count() as f64
    }

    /// Every `parts`-th record from number `first` on, which may be none. By [`Weighting::Sequences`], they have
    /// the weights that `weighting` gives them here.
    pub(crate) fn dealt(&self, first: usize, parts: usize, weighting: Weighting) -> Self {
        let weighted =
            self.pairs().unwrap_or_default().iter().zip(self.weights(weighting)).skip(first).step_by(parts);
        let with_share = |(pair, share): (&Pair, f64)| {
            let mut pair = pair.clone();
            pair.share = share;
            pair
        };
        self.with_records(match &self.records {
            Records::Pairs(_) => Records::Pairs(weighted.map(with_share).collect()),
            Records::Families(families) => {
                Records::Families(families.iter().skip(first).step_by(parts).cloned().collect())
            }
        })
    }

    /// The ancestors' frequencies, with one more of each residue so that none is impossible.
    pub(crate) fn frequencies(&self) -> Result<Vec<f64>> {
        let mut counts = vec![1.0; self.alphabet.size()];
        for ancestor in self.ancestors() {
            for &code in &ancestor?.codes {
                counts.get_mut(usize::from(code)).into_iter().for_each(|count| *count += 1.0);
            }
        }
        let total: f64 = counts.iter().sum();
        Ok(counts.iter().map(|count| count / total).collect())
    }
}
