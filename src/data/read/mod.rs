//! Reads files into a data set. A large file is read in pieces, if its format and its pairing allow.
//!
//! Rows flow one way: [`Reader`] parses them into chunks, [`buffer`] holds those until the alphabet is known,
//! and [`builder`] makes records of them.

mod buffer;
mod builder;
mod chunk;
mod row_names;
mod screen;
mod trees;

use std::mem::take;

use self::buffer::Buffer;
pub(crate) use self::chunk::Chunk;
use super::{Dataset, Pairing, ReadOptions};
use crate::io::alignment::mapped::{NamedSequences, ReadFilter, ReadPairer, needs_reference};
use crate::io::alignment::sam::{self, BamCursor};
use crate::io::alignment::unmapped::holds_reads;
use crate::io::alignment::{Block, InputFormat};
use crate::io::{Bytes, Stream, Text};
use crate::seq::Alphabet;
use crate::text::counted;
use crate::{Error, Result};

/// The bytes from which a file's format is detected, if the file will be read whole.
const HEAD_BYTES: usize = 1 << 16;

pub(crate) struct Reader<'a> {
    options: &'a ReadOptions,
    pairer: Option<ReadPairer>,
    pub buffer: Buffer<'a>,
    /// Whether the present file was simulated by this program.
    pub is_simulated: bool,
}

fn too_large(stream: &Stream, limit: usize) -> Error {
    stream.too_large(limit).with_help("use part of the data, or raise [`memory_limit`]")
}

pub(crate) fn read_whole(mut stream: Stream, limit: usize) -> Result<Bytes> {
    stream.rest(limit)?.ok_or_else(|| too_large(&stream, limit))
}

impl<'a> Reader<'a> {
    pub fn new(options: &'a ReadOptions) -> Result<Self> {
        // A reference is held about twice over, which is less than data are.
        let read = |path| {
            NamedSequences::new(&Text::decode(read_whole(Stream::open(path)?, options.memory_limit / 2)?)?)
        };
        let ReadOptions { strand, skip_duplicates, skip_supplementary, min_mapping_quality, .. } = *options;
        let filter = ReadFilter { strand, skip_duplicates, skip_supplementary, min_mapping_quality };
        let [reference, reads] =
            [&options.reference, &options.reads].map(|path| path.as_deref().map(read).transpose());
        let (reference, reads) = (reference?, reads?);
        let pairer = reference.map(|reference| ReadPairer::new(reference, reads, filter));
        Ok(Self { options, pairer, buffer: Buffer::new(options)?, is_simulated: false })
    }

    /// `inputs` are as the user named them.
    pub fn finish(self, inputs: Vec<String>) -> Result<Dataset> {
        let mut data = self.buffer.finish(inputs)?;
        data.reads = self.pairer.map(|pairer| pairer.tally).filter(|tally| tally.used > 0);
        data.is_placed =
            data.holds_pairs() && data.placing().is_some_and(|placing| placing.pairs >= data.len());
        Ok(data)
    }

    pub fn add_whole(&mut self, text: Text) -> Result<()> {
        let (format, _) = InputFormat::detect(&text).ok_or_else(|| InputFormat::unknown(&text))?;
        let chunk = self.parse(text, format)?;
        self.add(chunk, false)
    }

    pub fn parse(&mut self, text: Text, format: InputFormat) -> Result<Chunk> {
        let letters = self.options.alphabet.as_ref().map_or("", Alphabet::letters);
        let mut blocks = format.read(&text, letters, self.pairer.as_mut())?;
        if let Some(pairer) =
            self.pairer.as_mut().filter(|_| self.options.pairing.is_none() && holds_reads(format, &blocks))
        {
            let (before, placed) = (pairer.tally, pairer.place(&blocks)?);
            let mut warning = format!("{}: no read could be placed on the reference and used", text.name);
            let is_unplaced = placed.is_empty();
            // FASTA may well hold something other than reads.
            if is_unplaced && format == InputFormat::Fasta {
                pairer.tally = before;
                warning += ", so the sequences are read as they would be without it";
            } else {
                blocks = placed;
            }
            self.buffer.warnings.extend(is_unplaced.then_some(warning));
        }
        Ok(Chunk { text, format, blocks, pairing: None, is_simulated: self.is_simulated })
    }

    /// `continues` says whether more of the same file follows.
    pub fn add(&mut self, chunk: Chunk, continues: bool) -> Result<()> {
        let name = &chunk.text.name;
        if !continues {
            self.buffer.files.push(name.clone());
            let left_out = self.pairer.iter_mut().flat_map(|ReadPairer { tally, .. }| {
                let unusable =
                    (take(&mut tally.unusable), "unmapped, secondary, failed or without a sequence");
                [unusable, (take(&mut tally.filtered), "those that the filters on reads reject")]
            });
            for (count, reason) in left_out.filter(|&(count, _)| count > 0) {
                self.buffer.warnings.insert(format!("{name}: left out {}: {reason}", counted(count, "read")));
            }
        }
        let bytes = chunk.text.content.len().max(chunk.rows().map(<[u8]>::len).sum());
        self.buffer.add(chunk, bytes)
    }

    /// Whether a FASTA file of pairs, each after the last, may be cut between them.
    pub fn may_cut_pairs(&self) -> bool {
        self.options.species.is_empty()
            && (self.pairer.is_none() || self.options.pairing.is_some())
            && self.options.pairing.is_none_or(|pairing| pairing == Pairing::Consecutive)
    }

    /// Reads the file and returns true, if it is BAM or can be read in pieces. Otherwise it takes nothing from
    /// the stream. If the file `must_be_data`, a title may precede its format.
    pub fn add_in_pieces(&mut self, stream: &mut Stream, must_be_data: bool) -> Result<bool> {
        stream.fill(self.buffer.piece().unwrap_or(HEAD_BYTES))?;
        if sam::is_bam(stream) {
            return self.add_bam(stream).map(|()| true);
        }
        if must_be_data {
            sam::refuse_cram(stream, self.options.reference.as_deref())?;
        }
        // UTF-16 has zeros, and its lines do not end as others do.
        if stream.has_ended() || self.buffer.piece().is_none() || stream.pending().contains(&0) {
            return Ok(false);
        }
        match InputFormat::detect(&decoded(stream, stream.pending().len(), 0)?) {
            Some((InputFormat::Fasta, _)) if !self.may_cut_pairs() => Ok(false),
            Some((format, titled)) if format.can_be_cut() && (must_be_data || !titled) => {
                self.add_text(stream, format)
            }
            _ => Ok(false),
        }
    }

    fn next_piece(&self, stream: &mut Stream, used: usize) -> Result<()> {
        stream.discard(used);
        stream.fill(self.buffer.piece().unwrap_or(HEAD_BYTES))
    }

    /// Reads more, since the pending bytes hold no whole record.
    fn read_more(&self, stream: &mut Stream) -> Result<()> {
        let spare_bytes = self.buffer.spare_bytes();
        if stream.pending().len() > spare_bytes {
            return Err(too_large(stream, spare_bytes));
        }
        stream.fill(spare_bytes.min(2 * stream.pending().len()))
    }

    fn add_text(&mut self, stream: &mut Stream, format: InputFormat) -> Result<bool> {
        let mut lines_above = 0;
        while lines_above > 0 || !stream.has_ended() {
            let continues = !stream.has_ended();
            let end =
                if continues { format.last_break(stream.pending()) } else { Some(stream.pending().len()) };
            let chunk = end.map(|end| self.parse(decoded(stream, end, lines_above)?, format)).transpose()?;
            let may_cut = |chunk: &Chunk| {
                lines_above > 0 || format != InputFormat::Fasta || self.are_pairs(&chunk.blocks[0])
            };
            let Some((chunk, end)) = chunk.filter(may_cut).zip(end) else {
                self.read_more(stream)?;
                continue;
            };
            lines_above += chunk.text.content.lines().count();
            let pairing = (format == InputFormat::Fasta).then_some(Pairing::Consecutive);
            self.add(Chunk { pairing, ..chunk }, continues)?;
            if !continues {
                return Ok(true);
            }
            self.next_piece(stream, end)?;
        }
        Ok(false)
    }

    /// Whether the first rows of a FASTA file show that it is not one family, whatever follows.
    fn are_pairs(&self, first: &Block) -> bool {
        let look_like_pairs = first.records.len() > 2 && Pairing::detect(first) == Pairing::Consecutive;
        // A3M may show no gap until later.
        let may_be_a3m = !first.is_even() && first.is_even_without_insertions();
        !first.loose_insertions && !may_be_a3m && (self.options.pairing.is_some() || look_like_pairs)
    }

    fn add_bam(&mut self, stream: &mut Stream) -> Result<()> {
        let mut position = None;
        loop {
            let pairer = self.pairer.as_mut().ok_or_else(|| needs_reference(&stream.name))?;
            let (mut rest, is_all) = (stream.pending(), stream.has_ended());
            if is_all && stream.lacks_bgzf_end() {
                let error = Error::format("this BAM file is cut short: it lacks its last block");
                return Err(error.in_file(&stream.name));
            }
            if position.is_none() {
                position = BamCursor::new(&stream.name, &mut rest, pairer)?;
            }
            let blocks = match &mut position {
                Some(position) => position.read(&mut rest, is_all, pairer)?,
                None if is_all => {
                    return Err(Error::format("the BAM header is damaged or cut short").in_file(&stream.name));
                }
                None => Vec::new(),
            };
            let used = stream.pending().len() - rest.len();
            let text = Text::new(&stream.name, "");
            self.add(
                Chunk { text, format: InputFormat::Bam, blocks, pairing: None, is_simulated: false },
                !is_all,
            )?;
            if is_all {
                return Ok(());
            }
            if used == 0 || self.buffer.spare_bytes() == 0 {
                self.read_more(stream)?;
            }
            self.next_piece(stream, used)?;
        }
    }
}

/// The format that the first line of a file shows, from what has been read of it.
pub(crate) fn detect_start(stream: &Stream) -> Option<InputFormat> {
    let (format, titled) = InputFormat::detect(&decoded(stream, stream.pending().len(), 0).ok()?)?;
    (!titled).then_some(format)
}

/// Decodes the first pending `bytes`.
fn decoded(stream: &Stream, bytes: usize, lines_above: usize) -> Result<Text> {
    let content = stream.pending()[..bytes].to_vec();
    Ok(Text { lines_above, ..Text::decode(Bytes { name: stream.name.clone(), content })? })
}
