//! SAM and BAM: each read as the descendant of the piece of the reference that it is aligned to.

use std::collections::HashMap;
use std::io;

use noodles_sam::alignment::record::cigar::op::Kind as Operation;

use super::fasta;
use super::record::{Block, Record, begins_with};
use crate::io::{Stream, Text};
use crate::seq::is_gap;
use crate::{Error, Result};

const MAGIC: &[u8] = b"BAM\x01";

const WRONG_REFERENCE: &str = "is this the reference that the reads were aligned to?";

pub(super) fn detect(line: &str, _: &str) -> bool {
    let has_flags = line.split_whitespace().nth(1).is_some_and(|flags| flags.parse::<u16>().is_ok());
    begins_with(line, &["@HD", "@SQ", "@PG", "@RG"]) || (has_flags && line.split('\t').count() >= 11)
}

pub(super) fn begins_record(line: &[u8]) -> bool {
    !line.starts_with(b"@") && line.contains(&b'\t')
}

pub(crate) fn is_bam(stream: &Stream) -> bool {
    stream.pending().starts_with(MAGIC)
}

pub(crate) fn needs_reference(file: &str) -> Error {
    Error::options("SAM and BAM hold only the reads, not what they are aligned to")
        .in_file(file)
        .with_help("give the reference's FASTA file to [`reference`]")
}

/// The sequences that reads are aligned to.
pub(crate) struct Reference {
    file: String,
    sequences: HashMap<String, Vec<u8>>,
}

/// What was read from a file, or from a piece of one.
#[derive(Default)]
pub(crate) struct Reads {
    pub blocks: Vec<Block>,
    /// How many reads were unmapped, secondary, failed or without their sequence.
    pub skipped: usize,
}

/// How far a BAM file has been read. A record's number stands for its line.
pub(crate) struct BamCursor {
    name: String,
    targets: Vec<(String, usize)>,
    records: usize,
}

impl Reference {
    pub fn new(text: &Text) -> Result<Self> {
        let mut sequences = HashMap::new();
        for Record { name, line, mut row, .. } in fasta::parse(text, "")?.remove(0).records {
            row.retain(|&letter| !is_gap(letter));
            if sequences.insert(name.clone(), row).is_some() {
                return Err(text.error_at(line, format!("the reference has two sequences called `{name}`")));
            }
        }
        if sequences.is_empty() {
            return Err(text.error("the reference is not FASTA: no line starts with `>`"));
        }
        Ok(Self { file: text.name.clone(), sequences })
    }

    /// Fails if the header gives a sequence another length, which is the sign of another assembly.
    fn require_length(&self, name: &str, length: usize) -> Result<()> {
        let actual = self.sequences.get(name).map_or(length, Vec::len);
        if actual == length {
            return Ok(());
        }
        let cause = format!("the header gives `{name}` {length} bases, but it has {actual} in {}", self.file);
        Err(Error::data(cause).with_help(WRONG_REFERENCE))
    }

    pub fn read_sam(&self, text: &Text) -> Result<Reads> {
        for (number, line) in text.lines().filter(|(_, line)| line.starts_with("@SQ")) {
            let field = |tag: &str| line.split('\t').find_map(|field| field.trim().strip_prefix(tag));
            if let (Some(name), Some(Ok(length))) = (field("SN:"), field("LN:").map(str::parse)) {
                self.require_length(name, length).map_err(|error| text.at_line(number, error))?;
            }
        }
        let mut reads = Reads::default();
        let lines = text.lines().filter(|(_, line)| !line.trim().is_empty());
        let body = lines.skip_while(|(_, line)| !line.contains('\t'));
        for (number, line) in body.filter(|(_, line)| !line.starts_with('@')) {
            if line.split('\t').count() < 11 {
                return Err(text.error_at(number, "a SAM record needs eleven fields, with tabs between them"));
            }
            let added = noodles_sam::Record::try_from(line.as_bytes()).map_err(damaged).and_then(|record| {
                let target = record.reference_sequence_name().map(ToString::to_string);
                self.add(&record, target, number, &mut reads)
            });
            added.map_err(|error| text.at_line(number, error))?;
        }
        Ok(reads)
    }

    /// Reads the header of a BAM file, unless `bytes` end before it does.
    pub fn begin_bam(&self, name: &str, bytes: &mut &[u8]) -> Result<Option<BamCursor>> {
        let mut rest = &bytes[MAGIC.len()..];
        let Some(targets) = bam_targets(&mut rest) else { return Ok(None) };
        for (target, length) in &targets {
            self.require_length(target, *length).map_err(|error| error.in_file(name))?;
        }
        *bytes = rest;
        Ok(Some(BamCursor { name: name.to_owned(), targets, records: 0 }))
    }

    /// Takes the whole records off the front of `rest`. At the end of the file, they must fill it.
    pub fn read_bam(&self, cursor: &mut BamCursor, rest: &mut &[u8], at_end: bool) -> Result<Reads> {
        let (mut record, mut reads) = (noodles_bam::Record::default(), Reads::default());
        while !rest.is_empty() && (at_end || take_sized(&mut &**rest).is_some()) {
            cursor.records += 1;
            let number = cursor.records;
            let added = take_bam_record(rest, &mut record, &cursor.targets)
                .and_then(|target| self.add(&record, target, number, &mut reads));
            added.map_err(|error| error.about(&format!("in record {number}")).in_file(&cursor.name))?;
        }
        Ok(reads)
    }

    fn add(
        &self,
        record: &impl noodles_sam::alignment::Record,
        target: Option<String>,
        line: usize,
        reads: &mut Reads,
    ) -> Result<()> {
        let flags = record.flags().map_err(damaged)?;
        let bases: Vec<u8> = record.sequence().iter().collect();
        let is_rejected = flags.is_unmapped() || flags.is_secondary() || flags.is_qc_fail();
        let is_empty = bases.is_empty() || record.cigar().is_empty();
        let start = record.alignment_start().transpose().map_err(damaged)?;
        let (Some(target), Some(start), false) = (target, start, is_rejected || is_empty) else {
            reads.skipped += 1;
            return Ok(());
        };
        let name = record.name().map_or("read".to_owned(), ToString::to_string);
        let Some(reference) = self.sequences.get(&target) else {
            let mut known: Vec<&str> = self.sequences.keys().map(String::as_str).collect();
            known.sort_unstable();
            let cause = format!("`{name}` is aligned to `{target}`, which is not in {}", self.file);
            return Err(Error::data(cause).suggesting(&target, known));
        };
        let wrong_length =
            || Error::format(format!("the CIGAR of `{name}` does not fit its {} bases", bases.len()));
        let overhangs =
            || Error::data(format!("`{name}` runs past the end of `{target}`")).with_help(WRONG_REFERENCE);
        let new_pair = |position: usize| {
            [Record::new(&format!("{target}:{}", position + 1), line), Record::new(&name, line)]
        };

        let (mut position, mut unread) = (usize::from(start) - 1, &bases[..]);
        let mut pieces = vec![new_pair(position)];
        for operation in record.cigar().iter() {
            let operation = operation.map_err(damaged)?;
            let (kind, length) = (operation.kind(), operation.len());
            let span = |consumes: bool| ..if consumes { length } else { 0 };
            let read = unread.split_off(span(kind.consumes_read())).ok_or_else(wrong_length)?;
            let covered =
                reference.get(position..).and_then(|rest| rest.get(span(kind.consumes_reference())));
            let covered = covered.ok_or_else(overhangs)?;
            position += covered.len();
            match (kind, pieces.last_mut()) {
                (Operation::SoftClip | Operation::HardClip | Operation::Pad, _) | (_, None) => {}
                // An intron is no deletion, so each exon is a pair of its own.
                (Operation::Skip, _) => pieces.push(new_pair(position)),
                (_, Some([ancestor, descendant])) => {
                    for column in 0..length {
                        let [original, base] = [covered, read].map(|row| *row.get(column).unwrap_or(&b'-'));
                        ancestor.row.push(original);
                        descendant.row.push(if base == b'=' { original } else { base });
                    }
                }
            }
        }
        if !unread.is_empty() {
            return Err(wrong_length());
        }
        pieces.retain(|[ancestor, _]| !ancestor.row.is_empty());
        reads.blocks.extend(pieces.into_iter().map(|pair| Block::aligned(pair.into())));
        Ok(())
    }
}

/// Reads the next BAM record into `record`, and returns the name of the sequence that it is aligned to.
fn take_bam_record(
    rest: &mut &[u8],
    record: &mut noodles_bam::Record,
    targets: &[(String, usize)],
) -> Result<Option<String>> {
    let start = *rest;
    let size = take_sized(rest).ok_or_else(|| damaged(io::ErrorKind::UnexpectedEof.into()))?.len();
    if noodles_bam::io::Reader::from(&start[..4 + size]).read_record(record).map_err(damaged)? == 0 {
        return Err(damaged(io::ErrorKind::InvalidData.into()));
    }
    let Some(id) = record.reference_sequence_id().transpose().map_err(damaged)? else { return Ok(None) };
    let target = targets.get(id).ok_or_else(|| Error::format("the read's reference is not in the header"))?;
    Ok(Some(target.0.clone()))
}

fn take_length(rest: &mut &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?) as usize)
}

/// Takes a length, and then that many bytes. noodles would allocate whatever a damaged length says.
fn take_sized<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = take_length(rest)?;
    rest.split_off(..length)
}

/// The names and lengths of the reference sequences, which follow the text of the header.
fn bam_targets(rest: &mut &[u8]) -> Option<Vec<(String, usize)>> {
    take_sized(rest)?;
    let mut targets = Vec::new();
    for _ in 0..take_length(rest)? {
        let name = take_sized(rest)?.strip_suffix(&[0])?;
        targets.push((String::from_utf8_lossy(name).into_owned(), take_length(rest)?));
    }
    Some(targets)
}

fn damaged(cause: io::Error) -> Error {
    Error::format(format!("the record is damaged or cut short: {cause}")).with_source(cause)
}
