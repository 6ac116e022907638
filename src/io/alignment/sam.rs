//! SAM and BAM: each read as the descendant of the piece of the reference that it is aligned to.

use std::collections::HashMap;
use std::io;

use noodles_sam::alignment::record::cigar::op::Kind as Operation;

use super::{Block, Record, fasta, lines};
use crate::io::{Stream, Text};
use crate::seq::is_gap;
use crate::{Error, Result};

const MAGIC: &[u8] = b"BAM\x01";

const WRONG_REFERENCE: &str = "is this the reference that the reads were aligned to?";

pub(crate) fn is_bam(stream: &Stream) -> bool {
    stream.pending().starts_with(MAGIC)
}

pub(crate) fn needs_reference(file: &str) -> Error {
    Error::format("SAM and BAM hold only the reads, not what they are aligned to")
        .in_file(file)
        .with_help("give the reference's FASTA file to [`reference`]")
}

/// The sequences that reads are aligned to.
pub(crate) struct Reference {
    file: String,
    sequences: HashMap<String, Vec<u8>>,
}

/// The reads of one file, or of a piece of one.
#[derive(Default)]
pub(crate) struct Reads {
    pub blocks: Vec<Block>,
    /// Those that are unmapped, secondary, failed or without their sequence.
    pub skipped: usize,
}

/// How far a BAM file has been read. A record's number stands for its line.
pub(crate) struct BamPlace {
    name: String,
    targets: Vec<(String, usize)>,
    records: usize,
}

impl Reference {
    pub fn new(text: &Text) -> Result<Self> {
        let mut sequences = HashMap::new();
        for Record { name, line, mut row, .. } in fasta::parse(text, "")?.records {
            row.retain(|&letter| !is_gap(letter));
            if sequences.insert(name.clone(), row).is_some() {
                return Err(text.at_line(
                    line,
                    Error::format(format!("the reference has two sequences called `{name}`")),
                ));
            }
        }
        if sequences.is_empty() {
            return Err(
                Error::format("the reference is not FASTA: no line starts with `>`").in_file(&text.name)
            );
        }
        Ok(Self { file: text.name.clone(), sequences })
    }

    /// Fails if the header gives a sequence another length, which is the sign of another assembly.
    fn require_length(&self, name: &str, length: usize) -> Result<()> {
        match self.sequences.get(name).map(Vec::len).filter(|&own| own != length) {
            Some(own) => Err(Error::format(format!(
                "the header gives `{name}` {length} bases, but it has {own} in {}",
                self.file
            ))
            .with_help(WRONG_REFERENCE)),
            None => Ok(()),
        }
    }

    pub fn read_sam(&self, text: &Text) -> Result<Reads> {
        for (number, line) in lines(text).filter(|(_, line)| line.starts_with("@SQ")) {
            let field = |tag: &str| line.split('\t').find_map(|field| field.trim().strip_prefix(tag));
            if let Some((name, length)) =
                field("SN:").zip(field("LN:").and_then(|length| length.parse().ok()))
            {
                self.require_length(name, length).map_err(|error| text.at_line(number, error))?;
            }
        }
        let mut reads = Reads::default();
        let body = lines(text)
            .filter(|(_, line)| !line.trim().is_empty())
            .skip_while(|(_, line)| !line.contains('\t'));
        for (number, line) in body.filter(|(_, line)| !line.starts_with('@')) {
            if line.split('\t').count() < 11 {
                return Err(text.at_line(
                    number,
                    Error::format("a SAM record needs eleven fields, with tabs between them"),
                ));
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
    pub fn begin_bam(&self, name: &str, bytes: &mut &[u8]) -> Result<Option<BamPlace>> {
        let mut rest = &bytes[MAGIC.len()..];
        let Some(targets) = bam_targets(&mut rest) else { return Ok(None) };
        for (target, length) in &targets {
            self.require_length(target, *length).map_err(|error| error.in_file(name))?;
        }
        *bytes = rest;
        Ok(Some(BamPlace { name: name.to_owned(), targets, records: 0 }))
    }

    /// Takes the whole records off the front of `rest`. If it `is_all` that is left, they must fill it.
    pub fn read_bam(&self, place: &mut BamPlace, rest: &mut &[u8], is_all: bool) -> Result<Reads> {
        let (mut record, mut reads) = (noodles_bam::Record::default(), Reads::default());
        while !rest.is_empty() && (is_all || sized(&mut &**rest).is_some()) {
            place.records += 1;
            let (number, targets) = (place.records, &place.targets);
            let mut add = || {
                let whole = *rest;
                let size = sized(rest).ok_or_else(|| damaged(io::ErrorKind::UnexpectedEof.into()))?.len();
                if noodles_bam::io::Reader::from(&whole[..4 + size])
                    .read_record(&mut record)
                    .map_err(damaged)?
                    == 0
                {
                    return Err(damaged(io::ErrorKind::InvalidData.into()));
                }
                let target = record
                    .reference_sequence_id()
                    .transpose()
                    .map_err(damaged)?
                    .map(|id| targets.get(id).map(|(name, _)| name.clone()));
                let target = target
                    .map(|name| {
                        name.ok_or_else(|| Error::format("the read's reference is not in the header"))
                    })
                    .transpose()?;
                self.add(&record, target, number, &mut reads)
            };
            add().map_err(|error| error.about(&format!("in record {number}")).in_file(&place.name))?;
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
        let is_usable = !(flags.is_unmapped()
            || flags.is_secondary()
            || flags.is_qc_fail()
            || bases.is_empty()
            || record.cigar().is_empty());
        let Some((target, start)) =
            target.zip(record.alignment_start().transpose().map_err(damaged)?).filter(|_| is_usable)
        else {
            reads.skipped += 1;
            return Ok(());
        };
        let name = record.name().map_or("read".to_owned(), ToString::to_string);
        let Some(reference) = self.sequences.get(&target) else {
            let mut known: Vec<&str> = self.sequences.keys().map(String::as_str).collect();
            known.sort_unstable();
            return Err(Error::format(format!(
                "`{name}` is aligned to `{target}`, which is not in {}",
                self.file
            ))
            .suggesting(&target, known));
        };
        let wrong_length =
            || Error::format(format!("the CIGAR of `{name}` does not fit its {} bases", bases.len()));
        let overhangs =
            || Error::format(format!("`{name}` runs past the end of `{target}`")).with_help(WRONG_REFERENCE);
        let open = |position: usize| {
            [Record::new(&format!("{target}:{}", position + 1), line), Record::new(&name, line)]
        };

        let (mut position, mut unread) = (usize::from(start) - 1, &bases[..]);
        let mut pieces = vec![open(position)];
        for operation in record.cigar().iter() {
            let (kind, length) =
                operation.map(|operation| (operation.kind(), operation.len())).map_err(damaged)?;
            let read =
                unread.split_off(..if kind.consumes_read() { length } else { 0 }).ok_or_else(wrong_length)?;
            let above = reference
                .get(position..)
                .and_then(|rest| rest.get(..if kind.consumes_reference() { length } else { 0 }))
                .ok_or_else(overhangs)?;
            position += above.len();
            match (kind, pieces.last_mut()) {
                (Operation::SoftClip | Operation::HardClip | Operation::Pad, _) | (_, None) => {}
                // An intron is no deletion, so each exon is a pair of its own.
                (Operation::Skip, _) => pieces.push(open(position)),
                (_, Some([ancestor, descendant])) => {
                    for column in 0..length {
                        let own = above.get(column).copied().unwrap_or(b'-');
                        ancestor.row.push(own);
                        descendant.row.push(
                            read.get(column).map_or(b'-', |&base| if base == b'=' { own } else { base }),
                        );
                    }
                }
            }
        }
        if !unread.is_empty() {
            return Err(wrong_length());
        }
        reads.blocks.extend(
            pieces
                .into_iter()
                .filter(|[ancestor, _]| !ancestor.row.is_empty())
                .map(|pair| Block::aligned(pair.into())),
        );
        Ok(())
    }
}

// The library allocates whatever a length in the file says, so lengths are checked here first.

fn length(rest: &mut &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?) as usize)
}

/// A length, and then that many bytes.
fn sized<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = length(rest)?;
    rest.split_off(..length)
}

/// The names and lengths of the reference sequences, which follow the text of the header.
fn bam_targets(rest: &mut &[u8]) -> Option<Vec<(String, usize)>> {
    sized(rest)?;
    let mut names = Vec::new();
    for _ in 0..length(rest)? {
        names.push((String::from_utf8_lossy(sized(rest)?.strip_suffix(&[0])?).into_owned(), length(rest)?));
    }
    Some(names)
}

fn damaged(cause: io::Error) -> Error {
    Error::format(format!("the record is damaged or cut short: {cause}"))
}
