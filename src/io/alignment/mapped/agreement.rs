//! Notices when reads were mapped to another reference, though its sequences have the same names and lengths.

use indexmap::IndexMap;

use super::extension::{UNKNOWN, code, codes};
use super::read::MappedRead;
use super::sequences::WRONG_REFERENCE;
use crate::io::alignment::Record;
use crate::{Error, Result};

/// No mapper reports an alignment with this share of mismatches among this many bases. Unrelated ones have three in four.
const UNRELATED: f64 = 0.55;
const LEAST_COMPARED: usize = 30;

/// Such a read is related after all if this share of its first words lie near their place. Its gaps are then merely wrong.
const LEAST_FOUND: f64 = 0.04;
const WORD: usize = 8;
const WORDS: usize = 200;
const NEAR: usize = 10;

/// The length of minimap2's words, and how many a read needs to be found for sure.
const SEED: i32 = 15;
const ENOUGH_SEEDS: f32 = 40.0;

/// One read in this many may disagree, since a few odd records prove nothing.
const TOLERANCE: usize = 20;

/// What the columns of a read's alignment hold. Those with an ambiguous base are left out.
#[derive(Default)]
pub(super) struct Differences {
    compared: usize,
    mismatches: usize,
    gaps: usize,
    in_gaps: usize,
    is_unrelated: bool,
}

impl Differences {
    pub fn new(pieces: &[[Record; 2]]) -> Self {
        let mut all = Self::default();
        for [reference, read] in pieces {
            let mut was_gap = false;
            for (&above, &below) in reference.row.iter().zip(&read.row) {
                let is_gap = above == b'-' || below == b'-';
                if is_gap {
                    all.in_gaps += 1;
                    all.gaps += usize::from(!was_gap);
                } else if code(above).max(code(below)) < UNKNOWN {
                    all.compared += 1;
                    all.mismatches += usize::from(code(above) != code(below));
                }
                was_gap = is_gap;
            }
        }
        all.is_unrelated =
            all.mismatches as f64 > UNRELATED * all.compared as f64 && !pieces.iter().any(share_words);
        all
    }

    /// Whether a read like this has so few unbroken words of a mapper's length that a slightly worse one would be lost.
    pub fn has_few_seeds(&self) -> bool {
        self.compared as f32 * (1.0 - self.error_rate()).powi(SEED) < ENOUGH_SEEDS
    }

    /// The errors for each base. One is added, so that a short read does not seem perfect.
    pub fn error_rate(&self) -> f32 {
        ((self.mismatches + self.gaps + 1) as f32 / (self.compared + 1) as f32).min(0.25)
    }
}

fn share_words(pair: &[Record; 2]) -> bool {
    let [reference, read] =
        pair.each_ref().map(|record| codes(record.row.iter().filter(|&&base| base != b'-')));
    let is_found = |(start, word): &(usize, &[u8])| {
        reference
            .windows(WORD)
            .take(start + NEAR + 1)
            .skip(start.saturating_sub(NEAR))
            .any(|other| other == *word)
    };
    let words = read.windows(WORD).take(WORDS);
    words.clone().enumerate().filter(is_found).count() as f64 > LEAST_FOUND * words.len() as f64
}

/// Of the reads that could be tested in one way, those that failed.
#[derive(Default)]
struct Test {
    reads: usize,
    failed: usize,
    /// The name of the first.
    first: Option<String>,
}

impl Test {
    fn add(&mut self, read: &str, has_failed: bool) {
        self.reads += 1;
        if has_failed {
            self.failed += 1;
            self.first.get_or_insert_with(|| read.to_owned());
        }
    }
}

/// For each sequence of the reference: the test of its reads' identity, and that of their `NM` tags.
#[derive(Default)]
pub(super) struct Agreement(IndexMap<String, [Test; 2]>);

impl Agreement {
    pub fn add(&mut self, read: &MappedRead, found: &Differences) {
        let [identity, tags] = self.0.entry(read.target.clone()).or_default();
        if found.compared >= LEAST_COMPARED {
            identity.add(&read.name, found.is_unrelated);
        }
        // Programs that clip primers leave the tag too high, so only one that is too low counts.
        if let Some(edits) = read.edits {
            tags.add(&read.name, found.mismatches + found.in_gaps > edits);
        }
    }

    pub fn require(&self, file: &str, reference: &str) -> Result<()> {
        let faults =
            ["do not match it at most of their bases", "have more mismatches with it than their NM tags say"];
        for (target, tests) in &self.0 {
            for (Test { reads, failed, first }, fault) in tests.iter().zip(faults) {
                if let Some(name) = first.as_ref().filter(|_| failed * TOLERANCE > *reads) {
                    let cause = format!(
                        "the reads were aligned to a different reference: {failed} of {reads} on `{target}` in {reference} {fault}, such as `{name}`"
                    );
                    return Err(Error::data(cause).in_file(file).with_help(WRONG_REFERENCE));
                }
            }
        }
        Ok(())
    }
}
