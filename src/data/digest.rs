//! A fingerprint of a data set. It does not depend on the files' names, formats or compression.

use rayon::prelude::*;

use super::{Dataset, Family, Pair, Sequence, Times};
use crate::Result;
use crate::digest::Digest;

impl Dataset {
    pub(crate) fn digest(&self) -> Result<String> {
        let mut digest = Digest::default();
        for own in self.pairs().unwrap_or_default().par_iter().map(of_pair).collect::<Vec<_>>() {
            digest.count(own?);
        }
        self.families().unwrap_or_default().iter().for_each(|family| self.add_family(family, &mut digest));
        Ok(digest.text())
    }

    fn add_family(&self, family: &Family, digest: &mut Digest) {
        match self.times {
            Times::Recorded => digest.count(0),
            Times::Estimated => digest.count(1),
            Times::Fixed(time) => digest.count(2).numbers(&[time]),
        };
        for sequence in &family.sequences {
            add_sequence(sequence, digest).numbers(sequence.time.as_slice());
            let Some(labels) = &self.labels else { continue };
            let name = |label: usize| labels.names.get_index(label).map_or("", |(name, _)| name).as_bytes();
            for (range, label) in labels.intervals.get(&sequence.name).into_iter().flatten() {
                digest.places(&[range.start, range.end]).bytes(name(*label));
            }
            digest.bytes(labels.rest.map(name).unwrap_or_default());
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

fn of_pair(pair: &Pair) -> Result<u64> {
    let (rows, mut digest) = (pair.rows()?, Digest::default());
    add_sequence(&rows.descendant, add_sequence(&rows.ancestor, &mut digest));
    for run in rows.columns.as_deref().unwrap_or_default().chunk_by(|a, b| a == b) {
        let (above, below) = run[0].advance();
        digest.places(&[above * run.len(), below * run.len()]);
    }
    Ok(digest.numbers(pair.time.as_slice()).numbers(&[pair.share]).value())
}
