//! Turns files, folders and scenarios into pairs of an ancestor and a descendant.
//!
//! ```
//! use branchhmm::data::{Dataset, ReadOptions};
//!
//! let data = Dataset::from_fasta(">a\nAC-GT\n>b t=0.2\nACTG-\n", &ReadOptions::default())?;
//! assert!(data.is_aligned());
//! assert_eq!(data.len(), 1);
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod build;
mod pair;
mod pairing;
mod sources;

use std::path::Path;

pub(crate) use self::pair::Pair;
pub use self::pairing::Pairing;
use self::sources::Sources;
use crate::Result;
use crate::io::Text;
use crate::seq::Alphabet;
use crate::simulate::{Record, Scenario};

/// Where the pairs' branch lengths come from.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub enum Times {
    /// From `t=` in the descendant's header, or else estimated.
    #[default]
    Recorded,
    /// Estimated for each pair.
    Estimated,
    /// The same for every pair.
    Fixed(f64),
}

/// How to read data.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The model's alphabet, if it has one. Otherwise it is told from the data.
    pub alphabet: Option<Alphabet>,
    /// How each file becomes pairs. Otherwise it is told from the file.
    pub pairing: Option<Pairing>,
    /// Whether a file of three or more sequences, not marked as pairs, is an error unless `pairing` is set.
    pub refuse_families: bool,
    /// Where branch lengths come from.
    pub times: Times,
    /// Replaces the seed of any scenario.
    pub seed: Option<u64>,
}

/// One or more pairs, in one alphabet.
#[derive(Debug, Clone)]
pub struct Dataset {
    alphabet: Alphabet,
    pub(crate) pairs: Vec<Pair>,
    aligned: bool,
    /// The inputs as the user named them.
    pub(crate) inputs: Vec<String>,
    /// How many files there were, and each way in which some became pairs.
    files: usize,
    pub(crate) pairings: Vec<Pairing>,
    warnings: Vec<String>,
    /// The simulation that made all the pairs, if one did.
    pub(crate) simulation: Option<Record>,
}

impl Dataset {
    /// Reads FASTA files, folders of them, standard input (`-`) and scenarios, which are simulated.
    pub fn read(inputs: &[impl AsRef<Path>], options: &ReadOptions) -> Result<Self> {
        let mut sources = Sources::default();
        inputs.iter().try_for_each(|input| sources.add_path(input.as_ref(), options))?;
        build::build(sources, options)
    }

    /// Reads the text of one FASTA file.
    pub fn from_fasta(text: &str, options: &ReadOptions) -> Result<Self> {
        build::build(Sources::of_text(Text::new("FASTA text", text)), options)
    }

    /// Simulates a scenario.
    pub fn simulate(scenario: &Scenario, options: &ReadOptions) -> Result<Self> {
        let mut sources = Sources::default();
        sources.add_scenario(scenario.clone(), scenario.name(), options)?;
        build::build(sources, options)
    }

    /// The number of pairs, which is at least 1.
    #[expect(clippy::len_without_is_empty, reason = "a data set is never empty")]
    pub fn len(&self) -> usize {
        self.pairs.len()
    }

    /// The alphabet that the residues were read in.
    pub fn alphabet(&self) -> &Alphabet {
        &self.alphabet
    }

    /// Whether any sequence had a gap. If so, every pair counts as aligned.
    pub fn is_aligned(&self) -> bool {
        self.aligned
    }

    /// What was left out or looked odd.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// One line on how the input was read.
    pub fn summary(&self) -> String {
        use crate::error::counted;
        let kind = format!("{} {} pair", if self.aligned { "aligned" } else { "unaligned" }, self.alphabet);
        let pairings: Vec<String> = self.pairings.iter().map(Pairing::to_string).collect();
        let known: Vec<f64> = self.pairs.iter().filter_map(|pair| pair.time).collect();
        let range = match time_range(known.iter().copied()) {
            Some((least, most)) if least == most => format!("t = {least}"),
            Some((least, most)) => format!("t from {least} to {most}"),
            None => "t estimated for each pair".to_owned(),
        };
        let rest = if known.is_empty() || known.len() == self.len() {
            String::new()
        } else {
            format!(", and estimated for {}", counted(self.len() - known.len(), "pair"))
        };
        format!(
            "{} from {} (pairing: {}); {range}{rest}",
            counted(self.len(), &kind),
            counted(self.files, "file"),
            pairings.join(", ")
        )
    }

    /// The same data with only the pairs that `keep` accepts, which must be at least one.
    pub(crate) fn filtered(&self, keep: impl Fn(&Pair) -> bool) -> Self {
        let mut subset = self.clone();
        subset.pairs.retain(keep);
        subset
    }

    /// The residues in all the ancestors.
    pub(crate) fn ancestor_residues(&self) -> usize {
        self.pairs.iter().map(|pair| pair.ancestor.codes.len()).sum()
    }

    pub(crate) fn mean_length(&self) -> f64 {
        self.ancestor_residues() as f64 / self.len() as f64
    }

    /// The ancestors' composition, with one more of each residue so that none is impossible.
    pub(crate) fn composition(&self) -> Vec<f64> {
        let mut counts = vec![1.0; self.alphabet.size()];
        for &code in self.pairs.iter().flat_map(|pair| &pair.ancestor.codes) {
            counts.get_mut(usize::from(code)).into_iter().for_each(|count| *count += 1.0);
        }
        let total: f64 = counts.iter().sum();
        counts.iter().map(|count| count / total).collect()
    }
}

/// The least and the greatest of some times.
pub(crate) fn time_range(times: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    times.map(|time| (time, time)).reduce(|(least, most), (time, _)| (least.min(time), most.max(time)))
}
