//! SAM and BAM, whose records noodles parses. CRAM is only recognised.

use std::io;
use std::path::Path;

use noodles_sam::alignment::record::Flags;
use noodles_sam::alignment::record::data::field::{Tag, Value, value::Array};

use super::mapped::{Kind, MappedRead, Op, ReadPairer};
use super::record::{Block, Record, begins_with};
use crate::io::{Stream, Text};
use crate::seq::reverse_complement;
use crate::text::shell_quoted;
use crate::{Error, Result};

const BAM_MAGIC: &[u8] = b"BAM\x01";

/// The operations in the order of their numbers in BAM.
const KINDS: [(u8, Kind); 9] = [
    (b'M', Kind::Match),
    (b'I', Kind::Insertion),
    (b'D', Kind::Deletion),
    (b'N', Kind::Skip),
    (b'S', Kind::SoftClip),
    (b'H', Kind::HardClip),
    (b'P', Kind::Pad),
    (b'=', Kind::SequenceMatch),
    (b'X', Kind::SequenceMismatch),
];

pub(super) fn detect(line: &str, _: &str) -> bool {
    let has_flags = line.split_whitespace().nth(1).is_some_and(|flags| flags.parse::<u16>().is_ok());
    begins_with(line, &["@HD", "@SQ", "@PG", "@RG", "@CO"]) || (has_flags && line.split('\t').count() >= 11)
}

pub(super) fn begins_record(line: &[u8]) -> bool {
    !line.starts_with(b"@") && line.contains(&b'\t')
}

pub(crate) fn is_bam(stream: &Stream) -> bool {
    stream.pending().starts_with(BAM_MAGIC)
}

/// Fails if the file is CRAM, with the command that converts it.
pub(crate) fn refuse_cram(stream: &Stream, reference: Option<&Path>) -> Result<()> {
    if !matches!(stream.pending(), [b'C', b'R', b'A', b'M', 1..=4, 0 | 1, ..]) {
        return Ok(());
    }
    let cram = Path::new(if stream.is_standard_input { "reads.cram" } else { &stream.name });
    let [reference, bam, cram] =
        [reference.unwrap_or(Path::new("reference.fa")), &cram.with_added_extension("bam"), cram]
            .map(shell_quoted);
    Err(Error::format("this is CRAM, which cannot be read")
        .in_file(&stream.name)
        .with_help(format!("convert it to BAM: samtools view -b -T {reference} -o {bam} {cram}")))
}

/// The operations of a CIGAR string.
pub(super) fn parse_cigar(cigar: &str) -> Option<Vec<Op>> {
    let operation = |word: &str| {
        let (_, kind) = KINDS.iter().find(|(letter, _)| word.as_bytes().last() == Some(letter))?;
        Some(Op::new(*kind, word[..word.len() - 1].parse().ok()?))
    };
    cigar.split_inclusive(|letter: char| !letter.is_ascii_digit()).map(operation).collect()
}

/// Checks a header's line against the reference, and notes whether it calls a sequence circular.
fn read_header_line(pairer: &mut ReadPairer, line: &str) -> Result<()> {
    let field = |tag: &str| line.split('\t').find_map(|field| field.trim().strip_prefix(tag));
    let (true, Some(name)) = (line.starts_with("@SQ"), field("SN:")) else { return Ok(()) };
    if field("TP:").is_some_and(|topology| topology.eq_ignore_ascii_case("circular")) {
        pairer.file.circular.insert(name.to_owned());
    }
    let length = field("LN:").and_then(|length| length.parse().ok());
    length.map_or(Ok(()), |length| pairer.reference.require_length(name, length))
}

pub(super) fn parse(text: &Text, pairer: &mut ReadPairer) -> Result<Vec<Block>> {
    let mut blocks = Vec::new();
    let lines = text.lines().filter(|(_, line)| !line.trim().is_empty());
    for (number, line) in lines.skip_while(|(_, line)| !line.contains('\t')) {
        let added = if line.starts_with('@') {
            read_header_line(pairer, line)
        } else if line.split('\t').count() < 11 {
            Err(Error::format("a SAM record needs eleven fields, with tabs between them"))
        } else {
            noodles_sam::Record::try_from(line.trim_end_matches(' ').as_bytes()).map_err(damaged).and_then(
                |record| {
                    let target = record.reference_sequence_name().map(ToString::to_string);
                    add(pairer, &record, target, number, &mut blocks)
                },
            )
        };
        added.map_err(|error| text.at_line(number, error))?;
    }
    Ok(blocks)
}

/// How far a BAM file has been read. A record's number stands for its line.
pub(crate) struct BamCursor {
    name: String,
    targets: Vec<(String, usize)>,
    records: usize,
}

impl BamCursor {
    /// Reads the header, unless `bytes` end before it does.
    pub fn new(name: &str, bytes: &mut &[u8], pairer: &mut ReadPairer) -> Result<Option<Self>> {
        let mut rest = &bytes[BAM_MAGIC.len()..];
        let (Some(header), Some(targets)) = (take_sized(&mut rest), bam_targets(&mut rest)) else {
            return Ok(None);
        };
        let header = String::from_utf8_lossy(header);
        (header.lines().try_for_each(|line| read_header_line(pairer, line.trim_end_matches('\0'))))
            .and(
                targets
                    .iter()
                    .try_for_each(|(target, length)| pairer.reference.require_length(target, *length)),
            )
            .map_err(|error| error.in_file(name))?;
        *bytes = rest;
        Ok(Some(Self { name: name.to_owned(), targets, records: 0 }))
    }

    /// Takes the whole records off the front of `rest`. At the end of the file, they must fill it.
    pub fn read(&mut self, rest: &mut &[u8], at_end: bool, pairer: &mut ReadPairer) -> Result<Vec<Block>> {
        let (mut record, mut blocks) = (noodles_bam::Record::default(), Vec::new());
        while !rest.is_empty() && (at_end || take_sized(&mut &**rest).is_some()) {
            self.records += 1;
            let number = self.records;
            let added = take_bam_record(rest, &mut record, &self.targets)
                .and_then(|target| add(pairer, &record, target, number, &mut blocks));
            added.map_err(|error| error.about(&format!("in record {number}")).in_file(&self.name))?;
        }
        Ok(blocks)
    }
}

fn add(
    pairer: &mut ReadPairer,
    record: &dyn noodles_sam::alignment::Record,
    target: Option<String>,
    line: usize,
    blocks: &mut Vec<Block>,
) -> Result<()> {
    let mut flags = record.flags().map_err(damaged)?;
    let start = record.alignment_start().transpose().map_err(damaged)?;
    // 255 means that the quality is not known.
    let quality = record.mapping_quality().transpose().map_err(damaged)?.map_or(255, u8::from);
    let name = record.name().map_or("read".to_owned(), ToString::to_string);
    let mut bases: Vec<u8> = record.sequence().iter().collect();
    if target.is_none() || start.is_none() || bases.is_empty() || record.cigar().is_empty() {
        flags |= Flags::UNMAPPED;
    }
    // The reads that a mapper gives up are the noisiest, so the rates would be too low without them.
    let is_own_record = !bases.is_empty() && !flags.is_supplementary();
    if flags.is_unmapped() && is_own_record {
        if !pairer.admits(flags - Flags::UNMAPPED, u8::MAX) {
            return Ok(());
        }
        for base in bases.iter_mut().filter(|base| !base.is_ascii_alphabetic()) {
            *base = b'N';
        }
        if flags.is_reverse_complemented() {
            reverse_complement(&mut bases);
        }
        return pairer.defer(Record { row: bases, ..Record::new(&name, line) });
    }
    pairer.file.mapped += usize::from(!flags.is_unmapped());
    let (true, Some(target), Some(start)) = (pairer.admits(flags, quality), target, start) else {
        return Ok(());
    };
    let cigar = cigar_of(record, bases.len()).map_err(damaged)?;
    // A tag that cannot be parsed says nothing, and the alignment does not depend on it.
    let data = record.data();
    let tag = |tag: Tag| data.get(&tag).and_then(io::Result::ok);
    let edits = tag(Tag::EDIT_DISTANCE).and_then(|edits| usize::try_from(edits.as_int()?).ok());
    let is_split = flags.is_supplementary() || tag(Tag::OTHER_ALIGNMENTS).is_some();
    let start = usize::from(start) - 1;
    let read = MappedRead { name, line, flags, target, start, cigar, bases, edits, is_split, lost: None };
    pairer.add_mapped(&read, blocks)
}

/// A CIGAR of more than 65,535 operations is kept in the CG tag, and the field itself clips the whole read.
fn cigar_of(record: &dyn noodles_sam::alignment::Record, bases: usize) -> io::Result<Vec<Op>> {
    let cigar = record.cigar().iter().collect::<io::Result<Vec<_>>>()?;
    if cigar.first() != Some(&Op::new(Kind::SoftClip, bases)) {
        return Ok(cigar);
    }
    let invalid = || io::Error::other("the CG tag is not a CIGAR");
    let operation = |number: u32| {
        let (_, kind) = KINDS.get(number as usize & 15).ok_or_else(invalid)?;
        Ok(Op::new(*kind, number as usize >> 4))
    };
    match record.data().get(&Tag::CIGAR).transpose()? {
        None => Ok(cigar),
        Some(Value::Array(Array::UInt32(all))) => all.iter().map(|number| operation(number?)).collect(),
        Some(Value::Array(Array::Int32(all))) => all.iter().map(|number| operation(number? as u32)).collect(),
        Some(_) => Err(invalid()),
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
