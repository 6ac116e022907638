//! Mapped reads, whatever their format: each is the descendant of the piece of the reference that it is aligned to.

mod agreement;
pub(super) mod extension;
mod flanks;
mod read;
mod sequence_file;
mod sequences;

use std::collections::{HashMap, HashSet};
use std::mem::take;
use std::ops::Range;
use std::sync::Arc;

use noodles_sam::alignment::record::Flags;
pub(super) use noodles_sam::alignment::record::cigar::{Op, op::Kind};

use self::agreement::{Agreement, Differences};
use self::extension::Scores;
use self::flanks::Flank;
pub(crate) use self::flanks::Flanks;
pub(super) use self::flanks::LONGEST_OVERHANG;
pub(super) use self::read::MappedRead;
pub(crate) use self::sequences::NamedSequences;
pub(super) use self::sequences::WRONG_REFERENCE;
use super::unmapped::Placer;
use super::{Block, Record};
use crate::seq::reverse_complement;
use crate::text::counted;
use crate::{Error, Result};

/// The strand on which a mapped read and its piece of the reference are written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strand {
    /// The one that was sequenced, so that errors are counted as the instrument made them.
    #[default]
    Read,
    /// The reference's, as the file has it. A C→T error in a read from the other strand then counts as G→A.
    Reference,
}

/// Which reads are used, and how.
pub(crate) struct ReadFilter {
    pub strand: Strand,
    pub skip_duplicates: bool,
    pub skip_supplementary: bool,
    pub min_mapping_quality: u8,
}

/// What became of the reads.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ReadTally {
    pub used: usize,
    /// How many of those that were used are marked so.
    pub duplicates: usize,
    pub supplementary: usize,
    /// Secondary, failed, without their sequence, or unmapped in a file of mapped reads and not placed here either.
    pub unusable: usize,
    /// Left out by the [`ReadFilter`].
    pub filtered: usize,
    /// For the reads that came without a place, if any did. The counts above are of their parts.
    pub placing: Option<PlacingTally>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct PlacingTally {
    pub reads: usize,
    pub unplaced: usize,
    /// With parts that do not continue each other.
    pub chimeric: usize,
}

impl std::fmt::Display for PlacingTally {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { reads, unplaced, chimeric } = *self;
        write!(f, "{}, of which {unplaced} unplaced and {chimeric} chimeric", counted(reads, "read"))
    }
}

/// What is known of the file that is being read.
#[derive(Default)]
pub(super) struct PresentFile {
    /// The sequences that its header calls circular.
    pub circular: HashSet<String>,
    /// PAF does not mark supplementary alignments. This has the part of each read that its first line covers.
    pub first_parts: HashMap<String, Range<usize>>,
    /// The reads that came with a place, and those that came without. They are placed together at the end.
    pub mapped: usize,
    pub unmapped: Vec<Record>,
    unmapped_bytes: usize,
    /// The lines of PAF without its reads that a mapper could easily have missed.
    barely_mapped: usize,
    agreement: Agreement,
}

/// Turns mapped reads into pairs.
pub(crate) struct ReadPairer {
    pub(super) reference: NamedSequences,
    /// The reads themselves, for PAF that lacks their bases.
    pub(super) reads: Option<NamedSequences>,
    /// Those of them that some line of PAF has named.
    pub(super) named: HashSet<String>,
    pub(super) filter: ReadFilter,
    pub(super) file: PresentFile,
    pub(super) placer: Placer,
    pub tally: ReadTally,
}

impl ReadPairer {
    pub fn new(
        reference: NamedSequences,
        reads: Option<NamedSequences>,
        filter: ReadFilter,
        memory_limit: usize,
    ) -> Self {
        Self {
            reference,
            reads,
            named: HashSet::new(),
            filter,
            file: PresentFile::default(),
            placer: Placer::new(memory_limit),
            tally: ReadTally::default(),
        }
    }

    pub(super) fn is_circular(&self, target: &str) -> bool {
        self.file.circular.contains(target) || self.reference.is_circular(target)
    }

    /// Whether a read is to be used. If not, it is counted as left out.
    pub(super) fn admits(&mut self, flags: Flags, quality: u8) -> bool {
        let is_unusable = flags.is_unmapped() || flags.is_secondary() || flags.is_qc_fail();
        let is_filtered = quality < self.filter.min_mapping_quality
            || (self.filter.skip_duplicates && flags.is_duplicate())
            || (self.filter.skip_supplementary && flags.is_supplementary());
        self.tally.unusable += usize::from(is_unusable);
        self.tally.filtered += usize::from(is_filtered && !is_unusable);
        !is_unusable && !is_filtered
    }

    /// Keeps an unmapped read, as it was sequenced, until the end of the file.
    pub(super) fn defer(&mut self, read: Record) -> Result<()> {
        self.file.unmapped_bytes += 3 * read.row.len() + 300;
        let (bytes, limit) = (self.file.unmapped_bytes, self.placer.memory_limit);
        if bytes > limit {
            let error = Error::over_memory_limit("the unmapped reads so far", bytes, limit);
            return Err(error.with_help("use part of the data, or raise [`memory_limit`]"));
        }
        self.file.unmapped.push(read);
        Ok(())
    }

    /// Whether the present file has reads, and none of them came with a place.
    pub fn holds_only_unmapped(&self) -> bool {
        self.file.mapped == 0 && !self.file.unmapped.is_empty()
    }

    /// Whether the present file is of reads like those that a mapper loses, and holds no trace of the lost ones.
    pub fn lacks_noisy_reads(&self) -> bool {
        10 * self.file.barely_mapped > self.file.mapped
    }

    /// Checks the file's reads against the reference, and gives the blocks of those that came unmapped.
    pub fn finish_file(&mut self, name: &str) -> Result<Vec<Block>> {
        self.file.agreement.require(name, &self.reference.file)?;
        let unmapped = take(&mut self.file.unmapped);
        let blocks = self.place_unmapped(&unmapped).map_err(|error| error.in_file(name))?;
        self.file = PresentFile::default();
        Ok(blocks)
    }

    /// Adds a block for each exon of a read that came with its place.
    pub(super) fn add_mapped(&mut self, read: &MappedRead, blocks: &mut Vec<Block>) -> Result<()> {
        let differences = self.add(read, blocks)?;
        self.file.agreement.add(read, &differences);
        self.file.barely_mapped += usize::from(read.lost.is_some() && differences.has_few_seeds());
        Ok(())
    }

    /// The same for a read that was placed here, and has a soft clip at each end. No file fixes its alignment, so that
    /// takes in the ends that are not foreign.
    pub(super) fn add_placed(&mut self, mut read: MappedRead, blocks: &mut Vec<Block>) -> Result<()> {
        if read.clipped().iter().any(|bases| !bases.is_empty()) {
            let reference = self.reference.target(&read.target, &read.name)?;
            let [before, after] = self.flanks(&read, reference, &Differences::new(&self.pieces(&read)?));
            read.start =
                (read.start + reference.len() - before.covered() % reference.len()) % reference.len();
            if !after.read.is_empty() {
                read.cigar.pop();
                read.cigar.extend(after.cigar);
            }
            if !before.read.is_empty() {
                read.cigar.splice(..1, before.cigar.into_iter().rev());
            }
        }
        self.add(&read, blocks).map(drop)
    }

    fn add(&mut self, read: &MappedRead, blocks: &mut Vec<Block>) -> Result<Differences> {
        let mut pieces = self.pieces(read)?;
        pieces.retain(|[ancestor, _]| !ancestor.row.is_empty());
        let differences = Differences::new(&pieces);
        if pieces.is_empty() {
            self.tally.unusable += 1;
            return Ok(differences);
        }
        self.tally.used += 1;
        self.tally.duplicates += usize::from(read.flags.is_duplicate());
        self.tally.supplementary += usize::from(read.flags.is_supplementary());

        let reference = self.reference.target(&read.target, &read.name)?;
        let [before, after] = self.flanks(read, reference, &differences);
        let mut flanks = vec![Flanks { target_length: reference.len(), ..Flanks::default() }; pieces.len()];
        flanks[0].sides[0] = before;
        flanks[pieces.len() - 1].sides[1] = after;
        for (mut pair, mut flanks) in pieces.into_iter().zip(flanks) {
            if read.flags.is_reverse_complemented() && self.filter.strand == Strand::Read {
                for record in &mut pair {
                    reverse_complement(&mut record.row);
                }
                flanks.turn();
            }
            blocks.push(Block { flanks: Some(Arc::new(flanks)), ..Block::aligned(pair.into()) });
        }
        Ok(differences)
    }

    /// What lies before and after a read whose CIGAR fits the `reference`.
    fn flanks(&self, read: &MappedRead, reference: &[u8], differences: &Differences) -> [Flank; 2] {
        let on_reference = read.cigar.iter().filter(|operation| operation.kind().consumes_reference());
        let mut start = read.start;
        let mut end = start + on_reference.map(|operation| operation.len()).sum::<usize>();
        let mut round: &[u8] = &[];
        if self.is_circular(&read.target) && !reference.is_empty() {
            start %= reference.len();
            end %= reference.len();
            round = reference;
        }
        // A clean read is given strict scores, under which even a short adapter is foreign.
        let scores = Scores::new(differences.error_rate());
        let [first, last] = read.clipped();
        let mut before = Flank::new(first, round.iter().chain(&reference[..start]).rev().copied(), &scores);
        before.read.reverse();
        before.reference.reverse();
        let mut after = Flank::new(last, reference[end..].iter().chain(round).copied(), &scores);
        before.lost = read.lost.map(|lost| lost[0]);
        after.lost = read.lost.map(|lost| lost[1]);
        [before, after]
    }

    fn pieces(&self, read: &MappedRead) -> Result<Vec<[Record; 2]>> {
        let MappedRead { name, line, target, bases, .. } = read;
        let reference = self.reference.target(target, name)?;
        let wrong_length =
            || Error::format(format!("the CIGAR of `{name}` does not fit its {} bases", bases.len()));
        let new_pair = |position: usize| {
            let start = position % reference.len().max(1) + 1;
            [Record::new(&format!("{target}:{start}"), *line), Record::new(name, *line)]
        };

        let (mut position, mut unread) = (read.start, &bases[..]);
        let mut pieces = vec![new_pair(position)];
        for operation in &read.cigar {
            let (kind, length) = (operation.kind(), operation.len());
            let span = |consumes: bool| if consumes { length } else { 0 };
            let written = unread.split_off(..span(kind.consumes_read())).ok_or_else(wrong_length)?;
            let (start, covered) = (position, span(kind.consumes_reference()));
            position = position.saturating_add(covered);
            // A read may go round a circle many times, but no one gap does.
            let may_wrap = || {
                self.is_circular(target)
                    && !reference.is_empty()
                    && covered <= reference.len().max(bases.len())
            };
            if position > reference.len() && !may_wrap() {
                let help = format!("{WRONG_REFERENCE} If it is a circle, add `circular=true` to its header");
                return Err(Error::data(format!("`{name}` runs past the end of `{target}`")).with_help(help));
            }
            match (kind, pieces.last_mut()) {
                (Kind::SoftClip | Kind::HardClip | Kind::Pad, _) | (_, None) => {}
                // An intron is no deletion, so each exon is a pair of its own.
                (Kind::Skip, _) => pieces.push(new_pair(position)),
                (_, Some([ancestor, descendant])) => {
                    let from = start % reference.len().max(1);
                    let mut originals =
                        reference[from..].iter().chain(reference.iter().cycle()).take(covered);
                    for column in 0..length {
                        let original = *originals.next().unwrap_or(&b'-');
                        ancestor.row.push(original);
                        descendant.row.push(match written.get(column) {
                            Some(b'=') => original,
                            Some(b'.') => b'N',
                            base => *base.unwrap_or(&b'-'),
                        });
                    }
                }
            }
        }
        if unread.is_empty() { Ok(pieces) } else { Err(wrong_length()) }
    }
}

pub(crate) fn needs_reference(file: &str) -> Error {
    Error::options("SAM, BAM and PAF do not hold the sequences that the reads are aligned to")
        .in_file(file)
        .with_help("give the reference's FASTA file to [`reference`]")
}
