//! Mapped reads, whatever their format: each is the descendant of the piece of the reference that it is aligned to.

mod flanks;

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use indexmap::IndexMap;
use noodles_sam::alignment::record::Flags;
pub(super) use noodles_sam::alignment::record::cigar::{Op, op::Kind};

pub(crate) use self::flanks::Flanks;
use super::{Block, Record, fasta, fastq};
use crate::io::Text;
use crate::seq::{is_gap, reverse_complement};
use crate::text::counted;
use crate::{Error, Result};

pub(super) const WRONG_REFERENCE: &str = "is this the reference that the reads were aligned to?";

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
    /// Unmapped, secondary, failed or without their sequence.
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
    /// The pairs that they gave.
    pub pairs: usize,
}

impl std::fmt::Display for PlacingTally {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { reads, unplaced, chimeric, .. } = *self;
        write!(f, "{}, of which {unplaced} unplaced and {chimeric} chimeric", counted(reads, "read"))
    }
}

/// The sequences of a FASTA or FASTQ file, by name.
pub(crate) struct NamedSequences {
    pub file: String,
    by_name: IndexMap<String, Vec<u8>>,
    /// Those whose header says that they are circular.
    circular: HashSet<String>,
}

impl NamedSequences {
    pub fn new(text: &Text) -> Result<Self> {
        let parse = if text.content.trim_start().starts_with('@') { fastq::parse } else { fasta::parse };
        let (mut by_name, mut circular) = (IndexMap::new(), HashSet::new());
        for Record { name, header, line, mut row } in parse(text, "")?.into_iter().flat_map(|all| all.records)
        {
            row.retain(|&letter| !is_gap(letter));
            let header = header.to_lowercase();
            if header.contains("circular=true") || header.contains("topology=circular") {
                circular.insert(name.clone());
            }
            if by_name.insert(name.clone(), row).is_some() {
                return Err(text.error_at(line, format!("the file has two sequences called `{name}`")));
            }
        }
        if by_name.is_empty() {
            return Err(text.error("this is not FASTA: no line starts with `>`"));
        }
        Ok(Self { file: text.name.clone(), by_name, circular })
    }

    /// In the order of the file.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.by_name.iter().map(|(name, bases)| (name.as_str(), bases.as_slice()))
    }

    pub(super) fn get(&self, name: &str) -> Option<&[u8]> {
        self.by_name.get(name).map(Vec::as_slice)
    }

    /// The sequence that `read` is aligned to.
    pub(super) fn target(&self, name: &str, read: &str) -> Result<&[u8]> {
        self.get(name).ok_or_else(|| {
            let mut known: Vec<&str> = self.by_name.keys().map(String::as_str).collect();
            known.sort_unstable();
            let cause = format!("`{read}` is aligned to `{name}`, which is not in {}", self.file);
            Error::data(cause).suggesting(name, known)
        })
    }

    /// Fails if a file gives a sequence another length, which is the sign of another assembly.
    pub(super) fn require_length(&self, name: &str, length: usize) -> Result<()> {
        let actual = self.get(name).map_or(length, <[u8]>::len);
        if actual == length {
            return Ok(());
        }
        let cause = format!("this file gives `{name}` {length} bases, but it has {actual} in {}", self.file);
        Err(Error::data(cause).with_help(WRONG_REFERENCE))
    }
}

/// One alignment of a read, on the reference's strand.
pub(super) struct MappedRead {
    pub name: String,
    pub line: usize,
    pub flags: Flags,
    pub target: String,
    /// Counted from 0.
    pub start: usize,
    pub cigar: Vec<Op>,
    /// `=` stands for the reference's base.
    pub bases: Vec<u8>,
}

/// Turns mapped reads into pairs.
pub(crate) struct ReadPairer {
    pub(super) reference: NamedSequences,
    /// The reads themselves, for PAF that lacks their bases.
    pub(super) reads: Option<NamedSequences>,
    filter: ReadFilter,
    /// The sequences that the present file's header calls circular.
    pub(super) circular: HashSet<String>,
    /// PAF does not mark supplementary alignments. This has the part of each read that its first line covers.
    pub(super) first_parts: HashMap<String, Range<usize>>,
    /// The index of the reference, once some reads have needed it.
    pub(super) mapper: Option<rammap::api::Aligner>,
    pub tally: ReadTally,
}

impl ReadPairer {
    pub fn new(reference: NamedSequences, reads: Option<NamedSequences>, filter: ReadFilter) -> Self {
        let (circular, first_parts, mapper, tally) = Default::default();
        Self { reference, reads, filter, circular, first_parts, mapper, tally }
    }

    pub(super) fn is_circular(&self, target: &str) -> bool {
        self.circular.contains(target) || self.reference.circular.contains(target)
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

    /// Adds a block for each exon of the read.
    pub(super) fn add(&mut self, read: &MappedRead, blocks: &mut Vec<Block>) -> Result<()> {
        let mut pieces = self.pieces(read)?;
        pieces.retain(|[ancestor, _]| !ancestor.row.is_empty());
        if pieces.is_empty() {
            self.tally.unusable += 1;
            return Ok(());
        }
        self.tally.used += 1;
        self.tally.duplicates += usize::from(read.flags.is_duplicate());
        self.tally.supplementary += usize::from(read.flags.is_supplementary());
        if read.flags.is_reverse_complemented() && self.filter.strand == Strand::Read {
            pieces.iter_mut().flatten().for_each(|record| reverse_complement(&mut record.row));
        }
        blocks.extend(pieces.into_iter().map(|pair| Block::aligned(pair.into())));
        Ok(())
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
