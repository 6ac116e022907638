//! The table of input formats. A file's format is detected from its content, not from its name.

use std::fmt;
use std::io::BufRead;

use super::mapped::{ReadPairer, needs_reference};
use super::{
    Block, axt, fasta, fastq, flat_file, insertions, interleaved, maf, marks, mega, msf, nexus, paf, phylip,
    prose, sam, xmfa,
};
use crate::io::Text;
use crate::{Error, Result};

struct Row {
    /// The format's name, and then those of its dialects.
    names: &'static str,
    /// In a folder, a file with one of these endings must be data.
    endings: &'static str,
    /// Whether a line, given the next one, begins a file in this format.
    detect: fn(&str, &str) -> bool,
    reader: Reader,
    /// Whether a line begins a record, if a large file can be cut there and read in pieces.
    cut: Option<fn(&[u8]) -> bool>,
}

enum Reader {
    /// It is given the alphabet's letters, since digits and `*` are residues only if they are among them.
    Sequences(fn(&Text, &str) -> Result<Vec<Block>>),
    /// For reads that are aligned to a reference in another file.
    Mapped(fn(&Text, &mut ReadPairer) -> Result<Vec<Block>>),
    /// The file is not text, so the caller reads it from the stream.
    Binary,
}
use Reader::{Binary, Mapped, Sequences};

/// Defines [`InputFormat`] and [`TABLE`] from one list, with the fields of a [`Row`] in order.
macro_rules! formats {
    ($($format:ident: $names:expr, $endings:expr, $detect:expr, $reader:expr, $cut:expr;)*) => {
        #[derive(Clone, Copy, PartialEq)]
        pub(crate) enum InputFormat { $($format),* }

        const TABLE: &[(InputFormat, Row)] = &[$((
            InputFormat::$format,
            Row { names: $names, endings: $endings, detect: $detect, reader: $reader, cut: $cut },
        )),*];
    };
}

formats! {
    Fasta: "FASTA, A2M, A3M", "fa fasta fas fna faa afa mfa fsa tfa afasta a2m a3m",
        fasta::detect, Sequences(fasta::parse), Some(fasta::begins_record);
    Stockholm: "Stockholm", "sto stk sth stockholm", interleaved::detect_stockholm,
        Sequences(interleaved::stockholm), Some(|line| line.starts_with(b"# STOCKHOLM"));
    Clustal: "Clustal", "aln clw", interleaved::detect_clustal, Sequences(interleaved::clustal), None;
    Phylip: "PHYLIP", "phy phylip", phylip::detect, Sequences(phylip::parse), None;
    Nexus: "NEXUS", "", nexus::detect, Sequences(nexus::parse), None;
    Msf: "MSF", "msf", msf::detect, Sequences(msf::parse), None;
    Mega: "MEGA", "meg mega", mega::detect, Sequences(mega::parse), None;
    GenBank: "GenBank, GenPept", "gb gbk gbff genbank gpff", flat_file::detect_genbank, Sequences(flat_file::genbank), None;
    Embl: "EMBL or UniProt", "embl", flat_file::detect_embl, Sequences(flat_file::embl), None;
    Xmfa: "XMFA", "xmfa", xmfa::detect, Sequences(xmfa::parse), None;
    Maf: "MAF", "maf", maf::detect, Sequences(maf::parse), Some(maf::begins_record);
    Axt: "AXT", "axt", axt::detect, Sequences(axt::parse), Some(axt::begins_record);
    Paf: "PAF", "paf", paf::detect, Mapped(paf::parse), Some(sam::begins_record);
    Sam: "SAM", "sam", sam::detect, Mapped(sam::parse), Some(sam::begins_record);
    Bam: "BAM", "bam", |_, _| false, Binary, None;
    Fastq: "FASTQ", "", fastq::detect, Sequences(fastq::parse), None;
}

/// How many lines of title may stand above the first line that shows the format.
const LONGEST_TITLE: usize = 30;

/// Text that is saved or downloaded in place of sequences: how it begins, in lower case, what it is, and what to do.
const NOT_SEQUENCES: [(&str, &str, &str); 8] = [
    ("<!doctype", "a web page (HTML)", "download the sequences again, as plain text"),
    ("<html", "a web page (HTML)", "download the sequences again, as plain text"),
    ("<?xml", "XML, such as a server's error page", "download the sequences again, as FASTA"),
    ("{\\rtf", "rich text (RTF)", "save it as plain text"),
    ("&gt;", "the source of a web page", "download the sequences again, as plain text"),
    ("\">", "FASTA that a spreadsheet has put in quotes", "take out every `\"`"),
    ("%pdf", "a PDF document", "save the sequences as plain text"),
    ("version https://git-lfs", "a Git LFS pointer", "fetch the file with `git lfs pull`"),
];

/// What the text is instead of sequences, and the advice.
fn other_kind(text: &Text) -> Option<(&'static str, &'static str)> {
    let start = text.content.trim_start().chars().take(30).collect::<String>().to_lowercase();
    NOT_SEQUENCES.iter().find(|(sign, ..)| start.starts_with(sign)).map(|&(_, kind, help)| (kind, help))
}

/// Whether a line is a name and then a long word of residues.
fn is_table_row(line: &str) -> bool {
    let is_row = |word: &str| {
        word.len() >= 20 && word.bytes().all(|letter| letter.is_ascii_alphabetic() || letter == b'-')
    };
    line.trim().rsplit_once([' ', '\t', ',', ';']).is_some_and(|(_, last)| is_row(last))
}

impl fmt::Display for InputFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.row().names.split(',').next().unwrap_or_default())
    }
}

impl InputFormat {
    fn row(self) -> &'static Row {
        &TABLE[self as usize].1
    }

    /// Whether some format has this file ending, in lower case.
    pub fn has_ending(ending: &str) -> bool {
        TABLE.iter().any(|(_, row)| row.endings.split_ascii_whitespace().any(|known| known == ending))
    }

    /// The format, and whether a title stands above the line that shows it.
    pub fn detect(text: &Text) -> Option<(Self, bool)> {
        if other_kind(text).is_some() {
            return None;
        }
        let mut title_lines = 0;
        let mut lines = text.lines().map(|(_, line)| line.trim()).filter(|line| !line.is_empty()).peekable();
        while let Some(line) = lines.next().filter(|_| title_lines < LONGEST_TITLE) {
            if let Some(format) = Self::of_line(line, lines.peek().copied().unwrap_or_default()) {
                let is_header = |line: &str| line.len() > 1 && line.starts_with('>');
                let is_title = format.may_be_title() && lines.take(5).any(is_header);
                let (format, is_titled) =
                    if is_title { (Self::Fasta, true) } else { (format, title_lines > 0) };
                return Some((
                    if format == Self::Fasta && xmfa::has_blocks(text) { Self::Xmfa } else { format },
                    is_titled,
                ));
            }
            title_lines += usize::from(!line.starts_with(['#', ';']) && !line.starts_with("track "));
        }
        None
    }

    /// Whether the program that wrote the file has put the rows on one strand.
    pub fn gives_strands(self) -> bool {
        matches!(self, Self::Maf | Self::Xmfa | Self::Axt) || !matches!(self.row().reader, Sequences(_))
    }

    /// Whether another format's title can look like this one's first line.
    fn may_be_title(self) -> bool {
        matches!(self, Self::Clustal | Self::Phylip)
    }

    fn of_line(line: &str, next: &str) -> Option<Self> {
        let matches = TABLE.iter().filter(|(_, row)| (row.detect)(line, next));
        let format = matches.map(|&(format, _)| format).min_by_key(|format| format.may_be_title())?;
        let is_title = format == Self::Clustal && Self::of_line(next, "").is_some_and(|next| next != format);
        (!is_title).then_some(format)
    }

    /// The error for a text whose format is not detected.
    pub fn unknown(text: &Text) -> Error {
        if let Some((kind, help)) = other_kind(text) {
            return text.error(format!("this is {kind}, not plain sequences")).with_help(help);
        }
        let mut first_lines = text.lines().map(|(number, line)| (number, line.trim())).take(LONGEST_TITLE);
        if let Some(error) = first_lines.find_map(|(number, line)| prose::failed_download(text, number, line))
        {
            return error;
        }
        let names = Vec::from_iter(TABLE.iter().map(|(_, row)| row.names));
        let (last, rest) = names.split_last().expect("the table has rows");
        let (cause, help) = match text.content.trim_start().chars().next() {
            None => return text.error("the file is empty"),
            Some('(') => ("this looks like a tree, not like sequences", "give it to [`tree`]"),
            _ if text.lines().take(LONGEST_TITLE).any(|(_, line)| line.contains(":>")) => (
                "something stands before each `>`, as `grep` puts a file's name there",
                "use `grep -h`, without `-n`",
            ),
            _ if text.lines().skip(1).take(2).any(|(_, line)| is_table_row(line)) => (
                "this looks like a table of names and sequences",
                "write it as FASTA, by putting `>` before each name",
            ),
            _ => ("the format is not recognised", &*format!("use {} or {last}", rest.join(", "))),
        };
        text.error(cause).with_help(help)
    }

    pub fn can_be_cut(self) -> bool {
        self.row().cut.is_some()
    }

    /// The last offset at which `bytes` can be cut between records. FASTA is cut only between pairs.
    pub fn last_break(self, bytes: &[u8]) -> Option<usize> {
        let (begins_record, mut rest, mut end) = (self.row().cut?, bytes, 0);
        // This finds the end of a line many bytes at a time.
        let lengths = std::iter::from_fn(|| rest.skip_until(b'\n').ok().filter(|&length| length > 0));
        let starts = lengths.filter_map(|length| {
            let line = &bytes[end..end + length];
            end += length;
            let content = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii_start();
            begins_record(content.strip_prefix(b"\0").unwrap_or(content)).then_some(end - line.len())
        });
        starts.step_by(if self == Self::Fasta { 2 } else { 1 }).skip(1).last()
    }

    pub fn read(self, text: &Text, letters: &str, pairer: Option<&mut ReadPairer>) -> Result<Vec<Block>> {
        let blocks = match (&self.row().reader, pairer) {
            (Sequences(parse), _) => parse(text, letters)?,
            (Mapped(parse), Some(pairer)) => return parse(text, pairer),
            (Mapped(_) | Binary, _) => return Err(needs_reference(&text.name)),
        };
        self.tidy(blocks, text, letters)
    }

    /// Leaves only rows of residues and gaps in the blocks that were parsed from `text`.
    pub fn tidy(self, mut blocks: Vec<Block>, text: &Text, letters: &str) -> Result<Vec<Block>> {
        for block in &mut blocks {
            prose::leave_out_placeholders(block, text)?;
        }
        let placeholder = blocks.iter().flat_map(|block| &block.left_out).next().map(|record| record.line);
        blocks.retain(|block| !block.records.is_empty());
        if blocks.is_empty() && text.lines_above == 0 {
            if let Some(line) = placeholder {
                return Err(
                    text.error_at(line, "every row is a placeholder, or one that the file leaves out")
                );
            }
            return Err(text.error(format!("this {self} file holds no sequences")));
        }
        for block in &mut blocks {
            if !self.gives_strands() && self != Self::Fastq {
                insertions::unpad(block, letters);
            }
            marks::resolve(block, letters);
            if block.aligned && !block.loose_insertions {
                block.require_even(text)?;
            }
        }
        Ok(blocks)
    }
}
