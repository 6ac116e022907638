//! A fingerprint of a data set. It does not depend on the files' names, formats or compression.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Dataset, Family, Pair, Records, Sequence, SingleSequence, Times};
use crate::digest::Digest;
use crate::{Result, parallel};

/// Some records, in no order: their number, and the sum of their fingerprints. Those of disjoint sets add up.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Contents {
    pub records: usize,
    pub fingerprint: u64,
}

impl std::ops::AddAssign for Contents {
    fn add_assign(&mut self, other: Self) {
        self.records = self.records.saturating_add(other.records);
        self.fingerprint = self.fingerprint.wrapping_add(other.fingerprint);
    }
}

impl std::iter::Sum for Contents {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        let mut total = Self::default();
        all.for_each(|contents| total += contents);
        total
    }
}

impl Dataset {
    /// A fingerprint of a record's names and letters, whatever its gaps and its alphabet; then its file and line.
    pub(crate) fn identify(&self, record: usize) -> Result<(u64, Arc<str>, usize)> {
        let identify = |sequences: &[Arc<Sequence>]| {
            let mut digest = Digest::default();
            for sequence in sequences {
                digest.bytes(sequence.name.as_bytes()).bytes(&sequence.letters.to_ascii_uppercase());
            }
            (digest.value(), sequences[0].file.clone(), sequences[0].line)
        };
        match &self.records {
            Records::Pairs(pairs) => {
                pairs[record].rows().map(|rows| identify(&[rows.ancestor.clone(), rows.descendant.clone()]))
            }
            _ => self.as_family(record).map(|family| identify(&family.sequences)),
        }
    }

    pub(crate) fn contents(&self) -> Result<Contents> {
        (0..self.len()).map(|record| Ok(Contents { records: 1, fingerprint: self.identify(record)?.0 })).sum()
    }

    pub(crate) fn digest(&self) -> Result<String> {
        let mut digest = Digest::default();
        match &self.records {
            Records::Pairs(pairs) => {
                let of_chunk = |chunk: &[Pair]| chunk.iter().map(pair_digest).collect::<Result<Vec<_>>>();
                for pair_digest in parallel::try_map(pairs.chunks(64), of_chunk)?.into_iter().flatten() {
                    digest.count(pair_digest);
                }
            }
            Records::Families(all) => all.iter().for_each(|family| self.add_family(family, &mut digest)),
            Records::Sequences(all) => all.iter().for_each(|single| self.add_single(single, &mut digest)),
        }
        Ok(digest.text())
    }

    fn add_single(&self, single: &SingleSequence, digest: &mut Digest) {
        self.add_family(&single.to_family(), digest);
        let Some(labels) = &self.labels else { return };
        let name = |label: usize| labels.names.get_index(label).map_or("", |(name, _)| name).as_bytes();
        for (range, label) in &single.intervals {
            digest.places(&[range.start, range.end]).bytes(name(*label));
        }
        digest.bytes(labels.rest.map(name).unwrap_or_default());
    }

    fn add_family(&self, family: &Family, digest: &mut Digest) {
        match self.times {
            Times::Recorded => digest.count(0),
            Times::Estimated => digest.count(1),
            Times::Fixed(time) => digest.count(2).numbers(&[time]),
        };
        for sequence in &family.sequences {
            add_sequence(sequence, digest).numbers(sequence.time.as_slice());
        }
        family.columns.iter().flatten().fold(&mut *digest, |digest, places| digest.places(places));
        if let Some(placement) = &family.placement {
            digest.places(&placement.leaves);
            for node in &placement.tree.nodes {
                digest.places(node.parent.as_slice()).numbers(node.length.as_slice());
            }
        }
    }
}

fn add_sequence<'a>(sequence: &Sequence, digest: &'a mut Digest) -> &'a mut Digest {
    digest.bytes(sequence.name.as_bytes()).bytes(&sequence.codes)
}

fn pair_digest(pair: &Pair) -> Result<u64> {
    let (rows, mut digest) = (pair.rows()?, Digest::default());
    add_sequence(&rows.descendant, add_sequence(&rows.ancestor, &mut digest));
    for run in rows.columns.as_deref().unwrap_or_default().chunk_by(|a, b| a == b) {
        let (above, below) = run[0].advance();
        digest.places(&[above * run.len(), below * run.len()]);
    }
    Ok(digest.numbers(pair.time.as_slice()).numbers(&[pair.share]).value())
}
