//! Sequences and alignments in the formats that people have, recognised by their content.

mod axt;
pub(crate) mod fasta;
mod interleaved;
mod maf;
mod phylip;
mod record;
pub(crate) mod sam;
mod write;

use std::fmt;

pub(crate) use self::record::{Block, Record};
pub use self::write::Format;
pub(crate) use self::write::{distinct_names, stockholm_with_confidence};
use super::Text;
use crate::{Error, Result};

/// A format that can be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Fasta,
    Stockholm,
    Clustal,
    Phylip,
    Maf,
    Axt,
    Sam,
    Bam,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Fasta => "FASTA",
            Self::Stockholm => "Stockholm",
            Self::Clustal => "Clustal",
            Self::Phylip => "PHYLIP",
            Self::Maf => "MAF",
            Self::Axt => "AXT",
            Self::Sam => "SAM",
            Self::Bam => "BAM",
        })
    }
}

/// How many lines of title may stand above the first line that shows the format.
const LONGEST_TITLE: usize = 30;

impl Kind {
    /// The format, and whether a title stands above the line that shows it.
    pub fn detect(text: &Text) -> Option<(Self, bool)> {
        let mut titled = 0;
        let mut lines = lines(text).map(|(_, line)| line.trim()).filter(|line| !line.is_empty()).peekable();
        while let Some(line) = lines.next().filter(|_| titled < LONGEST_TITLE) {
            if let Some(kind) = Self::of_line(line, lines.peek().copied().unwrap_or_default()) {
                // A title can look like the first line of Clustal or PHYLIP.
                let is_title = matches!(kind, Self::Clustal | Self::Phylip)
                    && lines.take(5).any(|line| line.starts_with('>'));
                return Some(if is_title { (Self::Fasta, true) } else { (kind, titled > 0) });
            }
            if line.starts_with('@') && text.content.contains("\n+") {
                return None;
            }
            titled += usize::from(!line.starts_with(['#', ';']) && !line.starts_with("track "));
        }
        None
    }

    fn of_line(line: &str, next: &str) -> Option<Self> {
        let start: String = line.chars().take(200).collect::<String>().to_lowercase();
        let words: Vec<&str> = start.split_whitespace().collect();
        let is_banner = words
            .first()
            .is_some_and(|first| ["clustal", "clustalw", "clustalx", "clustalo"].contains(first))
            || start.contains("clustalw format")
            || start.contains("multiple sequence alignment");
        match words[..] {
            _ if line.starts_with('>') => Some(Self::Fasta),
            ["#", "stockholm", ..] | ["#stockholm", ..] => Some(Self::Stockholm),
            ["##maf", ..] => Some(Self::Maf),
            ["a", ..] if next.starts_with(['s', 'S']) && next.split_whitespace().count() == 7 => {
                Some(Self::Maf)
            }
            ["@hd" | "@sq" | "@pg" | "@rg", ..] => Some(Self::Sam),
            _ if line.split('\t').nth(10).is_some()
                && words.get(1).is_some_and(|flags| flags.parse::<u16>().is_ok()) =>
            {
                Some(Self::Sam)
            }
            _ if axt::is_summary(line) => Some(Self::Axt),
            _ if phylip::dimensions(line).is_some() => Some(Self::Phylip),
            // These words can also be the title of a file in another format.
            _ if is_banner && Self::of_line(next, "").is_none_or(|kind| kind == Self::Clustal) => {
                Some(Self::Clustal)
            }
            _ => None,
        }
    }

    /// The error for a text that [`Kind::detect`] does not know.
    pub fn unknown(text: &Text) -> Error {
        let error = |cause: &str| Error::format(cause).in_file(&text.name);
        match text.content.trim_start().chars().next() {
            None => error("the file is empty"),
            Some('(') => error("this looks like a tree, not like sequences").with_help("give it to [`tree`]"),
            Some('@') => error("this looks like FASTQ, which holds no pairs")
                .with_help("align the reads, and give the SAM or BAM file"),
            _ => error("the format is not recognised")
                .with_help("use FASTA, A2M, A3M, Stockholm, Clustal, PHYLIP, MAF, AXT, SAM or BAM"),
        }
    }

    /// Where the last record that begins in `bytes` begins, if the file can be cut there and it is not the first.
    /// FASTA is cut only after an even number of records.
    pub fn last_break(self, bytes: &[u8]) -> Option<usize> {
        let begins_record = |line: &[u8]| {
            let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii_start();
            match self {
                Self::Fasta => fasta::begins_sequence(line),
                Self::Stockholm => line.starts_with(b"# STOCKHOLM"),
                Self::Maf => matches!(line, [b'a', space, ..] if space.is_ascii_whitespace()),
                Self::Axt => str::from_utf8(line).is_ok_and(axt::is_summary),
                Self::Sam => !line.starts_with(b"@") && line.contains(&b'\t'),
                Self::Clustal | Self::Phylip | Self::Bam => false,
            }
        };
        let mut end = 0;
        let starts = bytes.split_inclusive(|&byte| byte == b'\n').filter_map(|line| {
            end += line.len();
            begins_record(line).then_some(end - line.len())
        });
        starts.step_by(if self == Self::Fasta { 2 } else { 1 }).skip(1).last()
    }

    /// Reads any format but SAM and BAM. Digits and `*` are residues only if they are among `letters`.
    pub fn parse(self, text: &Text, letters: &str) -> Result<Vec<Block>> {
        let mut blocks = match self {
            Self::Fasta => vec![fasta::parse(text, letters)?],
            Self::Stockholm => interleaved::stockholm(text, letters)?,
            Self::Clustal => interleaved::clustal(text, letters)?,
            Self::Phylip => phylip::parse(text, letters)?,
            Self::Maf => maf::parse(text, letters)?,
            Self::Axt => axt::parse(text, letters)?,
            Self::Sam | Self::Bam => return Err(sam::needs_reference(&text.name)),
        };
        blocks.retain(|block| !block.records.is_empty());
        if blocks.is_empty() && text.lines_above == 0 {
            return Err(Error::format(format!("this {self} file holds no sequences")).in_file(&text.name));
        }
        for block in &mut blocks {
            block.finish(text, letters, self != Self::Fasta)?;
        }
        Ok(blocks)
    }
}

/// Each line with its number. A mark at the start of one is left by joining files that each began with one.
fn lines(text: &Text) -> impl Iterator<Item = (usize, &str)> + Clone {
    (text.lines_above + 1..).zip(text.content.lines().map(|line| line.trim_start_matches('\u{feff}')))
}
