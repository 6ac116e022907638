//! Reads one file into the intake: a large one in pieces, if its format and its pairing allow.

use super::intake::{Intake, Source};
use super::{Pairing, ReadOptions};
use crate::io::alignment::sam::{self, Reference};
use crate::io::alignment::{Block, Kind};
use crate::io::{Bytes, Stream, Text};
use crate::seq::Alphabet;
use crate::text::counted;
use crate::{Error, Result};

/// What is read of a file to tell its format, if it will come whole.
const HEAD: usize = 1 << 16;

pub(crate) struct Reader<'a> {
    options: &'a ReadOptions,
    reference: Option<Reference>,
    pub intake: Intake<'a>,
    /// The reads of the present file that were left out.
    skipped: usize,
}

fn too_large(stream: &Stream, limit: usize) -> Error {
    stream.too_large(limit).with_help("use part of the data, or raise [`memory_limit`]")
}

pub(crate) fn whole(mut stream: Stream, limit: usize) -> Result<Bytes> {
    stream.rest(limit)?.ok_or_else(|| too_large(&stream, limit))
}

impl<'a> Reader<'a> {
    pub fn new(options: &'a ReadOptions) -> Result<Self> {
        // A reference is held about twice over, which is less than data are.
        let read =
            |path| Reference::new(&Text::decode(whole(Stream::open(path)?, options.memory_limit / 2)?)?);
        let reference = options.reference.as_deref().map(read).transpose()?;
        Ok(Self { options, reference, intake: Intake::new(options)?, skipped: 0 })
    }

    pub fn add_whole(&mut self, text: Text) -> Result<()> {
        let (kind, _) = Kind::detect(&text).ok_or_else(|| Kind::unknown(&text))?;
        let source = self.parse(text, kind)?;
        self.add(source, false)
    }

    pub fn parse(&mut self, text: Text, kind: Kind) -> Result<Source> {
        let blocks = match (kind, &self.reference) {
            (Kind::Sam, Some(reference)) => {
                let reads = reference.read_sam(&text)?;
                self.skipped += reads.skipped;
                reads.blocks
            }
            _ => kind.parse(&text, self.options.alphabet.as_ref().map_or("", Alphabet::letters))?,
        };
        Ok(Source { text, kind, blocks, pairing: None })
    }

    /// `goes_on` says whether more of the same file follows.
    pub fn add(&mut self, source: Source, goes_on: bool) -> Result<()> {
        let name = &source.text.name;
        if !goes_on {
            self.intake.files.push(name.clone());
            self.intake.warnings.extend((self.skipped > 0).then(|| {
                let reads = counted(std::mem::take(&mut self.skipped), "read");
                format!("{name}: left out {reads}: unmapped, secondary, failed or without a sequence")
            }));
        }
        let rows = source.blocks.iter().flat_map(|block| &block.records).map(|record| record.row.len());
        let bytes = source.text.content.len().max(rows.sum());
        self.intake.add(source, bytes)
    }

    /// Whether a FASTA file of pairs, each after the last, may be cut between them.
    pub fn may_cut_pairs(&self) -> bool {
        self.options.species.is_empty() && self.options.pairing.is_none_or(|own| own == Pairing::Consecutive)
    }

    /// Reads the file and returns true, if it is BAM or is to be cut. Its format may follow a title if it
    /// `must_be` data. Otherwise nothing is taken from the stream.
    pub fn add_in_pieces(&mut self, stream: &mut Stream, must_be: bool) -> Result<bool> {
        stream.fill(self.intake.piece().unwrap_or(HEAD))?;
        if sam::is_bam(stream) {
            return self.add_bam(stream).map(|()| true);
        }
        // UTF-16 has zeros, and its lines do not end as others do.
        if stream.has_ended() || self.intake.piece().is_none() || stream.pending().contains(&0) {
            return Ok(false);
        }
        match Kind::detect(&decoded(stream, stream.pending().len(), 0)?) {
            Some((Kind::Fasta, _)) if !self.may_cut_pairs() => Ok(false),
            Some((kind, titled)) if must_be || !titled => self.add_text(stream, kind),
            _ => Ok(false),
        }
    }

    /// Reads more, since nothing that is pending could be taken.
    fn read_on(&self, stream: &mut Stream) -> Result<()> {
        let room = self.intake.room();
        if stream.pending().len() > room {
            return Err(too_large(stream, room));
        }
        stream.fill(room.min(2 * stream.pending().len()))
    }

    fn add_text(&mut self, stream: &mut Stream, kind: Kind) -> Result<bool> {
        let mut lines_above = 0;
        while lines_above > 0 || !stream.has_ended() {
            let goes_on = !stream.has_ended();
            let end = if goes_on { kind.last_break(stream.pending()) } else { Some(stream.pending().len()) };
            let source = end.map(|end| self.parse(decoded(stream, end, lines_above)?, kind)).transpose()?;
            let may_cut =
                |source: &Source| lines_above > 0 || kind != Kind::Fasta || self.are_pairs(&source.blocks[0]);
            let Some((source, end)) = source.filter(may_cut).zip(end) else {
                self.read_on(stream)?;
                continue;
            };
            lines_above += source.text.content.lines().count();
            self.add(
                Source { pairing: (kind == Kind::Fasta).then_some(Pairing::Consecutive), ..source },
                goes_on,
            )?;
            if !goes_on {
                return Ok(true);
            }
            stream.discard(end);
            stream.fill(self.intake.piece().unwrap_or(HEAD))?;
        }
        Ok(false)
    }

    /// Whether the first rows of a FASTA file show that it is not one family, whatever follows.
    fn are_pairs(&self, first: &Block) -> bool {
        let looks_so = first.records.len() > 2 && Pairing::detect(first) == Pairing::Consecutive;
        // A3M may show no gap until later.
        let may_be_a3m = !first.is_even() && Block { loose_insertions: true, ..first.clone() }.is_even();
        !first.loose_insertions && !may_be_a3m && (self.options.pairing.is_some() || looks_so)
    }

    fn add_bam(&mut self, stream: &mut Stream) -> Result<()> {
        let mut place = None;
        loop {
            let reference = self.reference.as_ref().ok_or_else(|| sam::needs_reference(&stream.name))?;
            let (mut rest, is_all) = (stream.pending(), stream.has_ended());
            if is_all && stream.lacks_bgzf_end() {
                return Err(
                    Error::data("this BAM file is cut short: it lacks its last block").in_file(&stream.name)
                );
            }
            if place.is_none() {
                place = reference.begin_bam(&stream.name, &mut rest)?;
            }
            let reads = match &mut place {
                Some(place) => reference.read_bam(place, &mut rest, is_all)?,
                None if is_all => {
                    return Err(Error::data("the BAM header is damaged or cut short").in_file(&stream.name));
                }
                None => sam::Reads::default(),
            };
            let used = stream.pending().len() - rest.len();
            self.skipped += reads.skipped;
            let text = Text::new(&stream.name, "");
            self.add(Source { text, kind: Kind::Bam, blocks: reads.blocks, pairing: None }, !is_all)?;
            if is_all {
                return Ok(());
            }
            if used == 0 || self.intake.room() == 0 {
                self.read_on(stream)?;
            }
            stream.discard(used);
            stream.fill(self.intake.piece().unwrap_or(HEAD))?;
        }
    }
}

/// Whether what has been read of a file shows a format on its first line.
pub(crate) fn begins_as_data(stream: &Stream) -> bool {
    let head = decoded(stream, stream.pending().len(), 0);
    head.is_ok_and(|head| Kind::detect(&head).is_some_and(|(_, titled)| !titled))
}

/// The first bytes that are pending.
fn decoded(stream: &Stream, bytes: usize, lines_above: usize) -> Result<Text> {
    let content = stream.pending()[..bytes].to_vec();
    Ok(Text { lines_above, ..Text::decode(Bytes { name: stream.name.clone(), content })? })
}
