//! Profile HMMs (Krogh, Brown, Mian, Sjölander and Haussler 1994): making them, and aligning to them.
//!
//! A profile is an ordinary Generator, which [`fit::train`](crate::fit::train()) trains on unaligned sequences.
//! Its groups `match` and `insert` list its states in the order of its columns.
//!
//! ```
//! use branchhmm::data::{Grouping, ReadOptions};
//! use branchhmm::{Dataset, profile};
//!
//! let mut reading = ReadOptions::default();
//! reading.grouping = Grouping::Families;
//! let family = Dataset::from_text(">a\nMKWCHE\n>b\nMRWC-E\n>c\nMKWCHD\n", &reading)?;
//! let model = profile::from_alignment("example", &family, None)?;
//!
//! let data = Dataset::from_text(">d\nMKWPPCHE\n>e\nMWCHE\n", &ReadOptions::for_model(&model))?;
//! assert_eq!(profile::align(&model, &data, &Default::default())?.rows, ["MKWppCHE", "M-W..CHE"]);
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod align;
mod counts;
mod estimate;

pub use self::align::{Alignment, align, check};
use self::counts::{ProfileCounts, checked_length};
use crate::sort::StableSort;
use crate::{Alphabet, Dataset, Error, Model, Result};

/// A profile of one alignment, read as a [family](crate::data::Grouping::Families).
///
/// Its columns are those in which at least half of the sequences have a residue, or else the `length` fullest.
/// Sequences are weighted by their residues' rarity in each column (Henikoff and Henikoff 1994).
pub fn from_alignment(name: &str, data: &Dataset, length: Option<usize>) -> Result<Model> {
    let Ok([family]) = data.families() else {
        let cause = format!("a profile is made from one alignment, but the data hold {}", data.len());
        return Err(Error::data(cause).with_help("give one file, or use [`profile::from_sequences`]"));
    };
    let observed = ProfileCounts::of_alignment(family, data.alphabet().size(), length)?;
    let origin = format!("from an alignment of {}", family.sequences.len());
    estimate::model(name, &origin, data.alphabet(), &observed)
}

/// A profile for training to start from. It is seeded with the sequence whose length is nearest to `length`,
/// which is the median length unless it is given.
pub fn from_sequences(name: &str, data: &Dataset, length: Option<usize>) -> Result<Model> {
    let mut sequences = data.ancestors().collect::<Result<Vec<_>>>()?;
    sequences.order_by_key(|sequence| sequence.codes.len());
    let length = checked_length(length.unwrap_or(sequences[sequences.len() / 2].codes.len()))?;
    let seed = sequences.iter().min_by_key(|sequence| sequence.codes.len().abs_diff(length));
    let seed = seed.expect("a data set is never empty");
    let observed = ProfileCounts::of_seed(&seed.codes, data.alphabet().size(), length);
    estimate::model(name, &format!("seeded with {}", seed.name), data.alphabet(), &observed)
}

/// A profile whose columns all have the background frequencies.
pub fn flat(name: &str, alphabet: &Alphabet, length: usize) -> Result<Model> {
    alphabet.validate()?;
    let observed = ProfileCounts::of_seed(&[], alphabet.size(), checked_length(length)?);
    estimate::model(name, "all alike", alphabet, &observed)
}
