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
use super::{Dataset, Pairing, ReadOptions, Records, Times};
use crate::io::alignment::mapped::{NamedSequences, ReadFilter, ReadPairer, needs_reference};
use crate::io::alignment::sam::{self, BamCursor};
use crate::io::alignment::unmapped::{holds_reads, require_room};
use crate::io::alignment::{Block, InputFormat};
use crate::io::{Bytes, Stream, Text, file_system};
use crate::seq::Alphabet;
use crate::text::counted;
use crate::{Error, Result};

/// The bytes from which a file's format is detected, if the file will be read whole.
const HEAD_BYTES: usize = 1 << 16;

const NONE_PLACED: &str = "no read could be placed on the reference and used";

pub(crate) struct Reader<'a> {
    options: &'a ReadOptions,
    /// Made when the first file needs the reference, so that one that is too large need not be read.
    pairer: Option<ReadPairer>,
    pub buffer: Buffer<'a>,
    /// Whether the present file was simulated by this program.
    pub is_simulated: bool,
}

fn none_placed(file: &str) -> String {
    format!("{file}: {NONE_PLACED}: are the reads from another one?")
}

fn too_large(stream: &Stream, limit: usize) -> Error {
    stream.too_large(limit).with_help("use part of the data, or raise [`memory_limit`]")
}

pub(crate) fn read_whole(mut stream: Stream, limit: usize) -> Result<Bytes> {
    stream.rest(limit)?.ok_or_else(|| too_large(&stream, limit))
}

impl<'a> Reader<'a> {
    pub fn new(options: &'a ReadOptions) -> Result<Self> {
        for path in options.reference.iter().chain(&options.reads).filter(|path| !file_system::exists(path)) {
            // This gives the error, unless the path is standard input.
            if path.as_os_str() != "-" {
                Stream::open(path)?;
            }
        }
        Ok(Self { options, pairer: None, buffer: Buffer::new(options)?, is_simulated: false })
    }

    /// `None` if there is no reference.
    fn pairer(&mut self) -> Result<Option<&mut ReadPairer>> {
        let options = self.options;
        if let (None, Some(reference)) = (&self.pairer, &options.reference) {
            // A reference is held about twice over, which is less than data are.
            let read = |path| {
                NamedSequences::new(&Text::decode(read_whole(
                    Stream::open(path)?,
                    options.memory_limit / 2,
                )?)?)
            };
            let ReadOptions { strand, skip_duplicates, skip_supplementary, min_mapping_quality, .. } =
                *options;
            let filter = ReadFilter { strand, skip_duplicates, skip_supplementary, min_mapping_quality };
            let reference = read(reference.as_path())?;
            let reads = options.reads.as_deref().map(read).transpose()?;
            self.pairer = Some(ReadPairer::new(reference, reads, filter, options.memory_limit));
        }
        Ok(self.pairer.as_mut())
    }

    /// `inputs` are as the user named them.
    pub fn finish(mut self, inputs: Vec<String>) -> Result<Dataset> {
        if let Some((pairer, reads)) = self.pairer.as_mut().zip(self.options.reads.as_ref()) {
            let (blocks, text) = (pairer.place_unnamed()?, Text::new(&reads.display().to_string(), ""));
            self.warn_of_left_out(&text.name);
            if !blocks.is_empty() {
                self.add(
                    Chunk { text, format: InputFormat::Paf, blocks, pairing: None, is_simulated: false },
                    true,
                )?;
            }
        }
        let mut data = self.buffer.finish(inputs)?;
        data.reads = self.pairer.map(|pairer| pairer.tally).filter(|tally| tally.used > 0);
        if let Records::Pairs(pairs) = &mut data.records {
            data.is_placed = pairs.iter().all(|pair| pair.flanks.is_some());
            // All reads share one process of error, so they share one time.
            if self.options.times == Times::Recorded {
                for read in pairs.iter_mut().filter(|pair| pair.flanks.is_some()) {
                    read.time.get_or_insert(1.0);
                }
            }
        }
        Ok(data)
    }

    pub fn add_whole(&mut self, text: Text) -> Result<()> {
        let (format, _) = InputFormat::detect(&text).ok_or_else(|| InputFormat::unknown(&text))?;
        let chunk = self.parse(text, format)?;
        self.add(chunk, false)
    }

    pub fn parse(&mut self, text: Text, format: InputFormat) -> Result<Chunk> {
        let letters = self.options.alphabet.as_ref().map_or("", Alphabet::letters);
        let is_mapped = matches!(format, InputFormat::Sam | InputFormat::Paf);
        let mut blocks = format.read(&text, letters, if is_mapped { self.pairer()? } else { None })?;
        if self.options.pairing.is_none() && holds_reads(format, &blocks) {
            blocks = self.placed(blocks, &text.name, format)?;
        }
        Ok(Chunk { text, format, blocks, pairing: None, is_simulated: self.is_simulated })
    }

    /// The `reads` of a file as pairs with their pieces of the reference, if there is one.
    fn placed(&mut self, reads: Vec<Block>, file: &str, format: InputFormat) -> Result<Vec<Block>> {
        if let Some(path) = &self.options.reference {
            // A large reference is slow even to read, and nearly all its bytes are bases.
            let bytes = path.metadata().map_or(0, |file| file.len() as usize);
            require_room(&path.display().to_string(), bytes / 10 * 9, self.options.memory_limit)?;
        }
        let Some(pairer) = self.pairer()? else { return Ok(reads) };
        let (before, placed) = (pairer.tally, pairer.place(&reads)?);
        // FASTA may well hold something other than reads.
        if placed.is_empty() && format == InputFormat::Fasta {
            pairer.tally = before;
            self.buffer.warnings.insert(format!(
                "{file}: {NONE_PLACED}, so the sequences are read as they would be without it"
            ));
            return Ok(reads);
        }
        self.buffer.warnings.extend(placed.is_empty().then(|| none_placed(file)));
        Ok(placed)
    }

    fn warn_of_left_out(&mut self, file: &str) {
        let Some(ReadPairer { tally, .. }) = &mut self.pairer else { return };
        for (count, reason) in [
            (
                take(&mut tally.unusable),
                "secondary, failed, without a sequence, or with no place on the reference",
            ),
            (take(&mut tally.filtered), "those that the filters on reads reject"),
        ] {
            if count > 0 {
                self.buffer.warnings.insert(format!("{file}: left out {}: {reason}", counted(count, "read")));
            }
        }
    }

    /// `continues` says whether more of the same file follows.
    pub fn add(&mut self, mut chunk: Chunk, continues: bool) -> Result<()> {
        let name = &chunk.text.name;
        if !continues {
            self.buffer.files.push(name.clone());
            if let Some(pairer) = &mut self.pairer {
                if pairer.lacks_noisy_reads() {
                    let cause = "PAF omits the reads that its mapper gave up, which among so short or noisy ones have most of the errors";
                    self.buffer.warnings.insert(format!(
                        "{name}: {cause}: give the reads' file to [`reads`], and they are placed too"
                    ));
                }
                let is_unaligned = pairer.holds_only_unmapped();
                chunk.blocks.extend(pairer.finish_file(name)?);
                self.buffer
                    .warnings
                    .extend((is_unaligned && chunk.blocks.is_empty()).then(|| none_placed(name)));
            }
            self.warn_of_left_out(name);
        }
        let bytes = chunk.text.content.len().max(chunk.rows().map(<[u8]>::len).sum());
        self.buffer.add(chunk, bytes)
    }

    /// Whether a FASTA file of pairs, each after the last, may be cut between them.
    pub fn may_cut_pairs(&self) -> bool {
        self.options.species.is_empty()
            && (self.options.reference.is_none() || self.options.pairing.is_some())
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
            let pairer = self.pairer()?.ok_or_else(|| needs_reference(&stream.name))?;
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
