//! Reads that come without a place. It is found here, and they are then taken as mapped reads are.
//!
//! A quick search places most. Those that it misses are the short and the noisy, without which the rates of error would be
//! too low, so a sensitive search follows. Their alignments only say where a model should look.

mod minimizers;
mod part;
mod placer;
mod words;

use self::part::Part;
pub(super) use self::placer::Placer;
pub(crate) use self::placer::require_room;
use super::mapped::{PlacingTally, ReadPairer};
use super::{Block, InputFormat, Record};
use crate::{Error, Result};

/// How many reads are tried to learn whether the quick search can place their kind.
const SAMPLE: usize = 200;

/// Whether a file that comes with a reference holds reads, and not pairs or an alignment.
pub(crate) fn holds_reads(format: InputFormat, blocks: &[Block]) -> bool {
    let is_of_pair = |record: &Record| {
        record.has_gaps() || record.name.ends_with("/ancestor") || record.written_time().is_some()
    };
    format == InputFormat::Fastq
        || (format == InputFormat::Fasta && !blocks.iter().flat_map(|block| &block.records).any(is_of_pair))
}

impl ReadPairer {
    /// A block for each part of each read.
    pub fn place(&mut self, reads: &[Block]) -> Result<Vec<Block>> {
        self.place_beside(&Vec::from_iter(reads.iter().flat_map(|block| &block.records)), 0)
    }

    /// The same for the unmapped reads of the present file.
    pub(super) fn place_unmapped(&mut self, reads: &[Record]) -> Result<Vec<Block>> {
        // The mapper gave them a quality of 0.
        if reads.is_empty() || (self.file.mapped > 0 && self.filter.min_mapping_quality > 0) {
            self.tally.filtered += reads.len();
            return Ok(Vec::new());
        }
        self.place_beside(&Vec::from_iter(reads), self.file.mapped)
    }

    /// The same for the reads that go with PAF, if it has no line for them because its mapper gave them up.
    pub fn place_unnamed(&mut self) -> Result<Vec<Block>> {
        let Some(reads) = self.reads.take() else { return Ok(Vec::new()) };
        let (named, unnamed): (Vec<_>, Vec<_>) =
            reads.iter().partition(|(name, _)| self.named.contains(*name));
        if named.is_empty() || unnamed.is_empty() || self.filter.min_mapping_quality > 0 {
            return Ok(Vec::new());
        }
        let record = |&(name, bases): &(&str, &[u8])| Record { row: bases.to_vec(), ..Record::new(name, 1) };
        let mut share_placed = |reads: &[(&str, &[u8])]| {
            let sample = Vec::from_iter(reads.iter().step_by(reads.len().div_ceil(SAMPLE)).map(record));
            let parts = self.placer.search_quickly(&self.reference, &Vec::from_iter(&sample))?;
            Ok::<_, Error>(
                parts.iter().filter(|parts| !parts.is_empty()).count() as f64 / sample.len() as f64,
            )
        };
        // If they are about as easy to place as the others, the PAF is of a part of the reads, and was meant to be.
        if share_placed(&unnamed)? >= 0.85 * share_placed(&named)? {
            return Ok(Vec::new());
        }
        let unnamed = Vec::from_iter(unnamed.iter().map(record));
        self.place_beside(&Vec::from_iter(&unnamed), named.len())
    }

    /// So many other reads of the file came `mapped`.
    fn place_beside(&mut self, reads: &[&Record], mapped: usize) -> Result<Vec<Block>> {
        let (mut blocks, mut counts) = (Vec::new(), self.tally.placing.unwrap_or_default());
        let earlier = counts.unplaced;
        for (read, parts) in reads.iter().zip(self.placer.search(&self.reference, reads, mapped)?) {
            self.count(&parts, &mut counts);
            for (index, part) in parts.iter().enumerate() {
                let mapped = part.mapped(read, [index == 0, index + 1 == parts.len()]);
                if self.admits(mapped.flags, part.quality) {
                    self.add_placed(mapped, &mut blocks)?;
                }
            }
        }
        if mapped > 0 {
            self.tally.unusable += counts.unplaced - earlier;
            return Ok(blocks);
        }
        self.tally.placing = Some(counts);
        for block in &mut blocks {
            block.records[1].header += " t=1";
        }
        Ok(blocks)
    }

    fn count(&self, parts: &[Part], counts: &mut PlacingTally) {
        let continues = |two: &[Part]| {
            let circle = self.reference.get(&two[0].target).filter(|_| self.is_circular(&two[0].target));
            two[0].continues(&two[1], circle.map(<[u8]>::len))
        };
        counts.reads += 1;
        counts.unplaced += usize::from(parts.is_empty());
        counts.chimeric += usize::from(!parts.windows(2).all(continues));
    }
}
