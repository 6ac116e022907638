//! Reads a file as text, whatever its encoding and line ends, and points at places in it.

use std::path::Path;

use super::Bytes;
use crate::{Error, Result};

/// A file's content with `\n` for every line end, and the name to use for it in messages.
#[derive(Debug, Clone)]
pub(crate) struct Text {
    pub name: String,
    pub content: String,
    /// How many lines of the file precede `content`, if it is read in pieces.
    pub lines_above: usize,
}

/// The largest model, scenario or tree file. Data have a limit of their own.
const LARGEST_FILE: usize = 64 << 20;

/// The longest line, in bytes: several times a human chromosome.
const LONGEST_LINE: usize = 1 << 30;

/// What to do with a file that is not text, if its start shows its kind.
fn archive_advice(content: &str) -> Option<&'static str> {
    if content.starts_with("PK\x03\x04") {
        Some("it is a ZIP archive, or a Word or Excel document: unpack it, or save it as plain text")
    } else if content.chars().take(300).collect::<String>().contains("ustar") {
        Some("it is a tar archive: unpack it, and give the folder")
    } else {
        None
    }
}

impl Text {
    pub fn new(name: &str, content: &str) -> Self {
        Self::of_string(name, content.to_owned())
    }

    fn of_string(name: &str, mut content: String) -> Self {
        if content.starts_with('\u{feff}') {
            content.remove(0);
        }
        if content.contains('\r') {
            content = content.replace("\r\n", "\n").replace('\r', "\n");
        }
        Self { name: name.to_owned(), content, lines_above: 0 }
    }

    /// Reads a small file, or standard input for `-`.
    pub fn read(path: &Path) -> Result<Self> {
        Self::decode(Bytes::read(path, LARGEST_FILE)?)
    }

    pub fn decode(Bytes { name, content: bytes }: Bytes) -> Result<Self> {
        let utf16 = |unit: fn([u8; 2]) -> u16| {
            String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
        };
        let mut content = match bytes[..] {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
            // Whatever is not UTF-8 is taken as Latin-1. That can affect only names and comments.
            _ => String::from_utf8(bytes)
                .unwrap_or_else(|error| error.as_bytes().iter().copied().map(char::from).collect()),
        };
        // Some programs end a file with a NUL or with DOS's end mark.
        content.truncate(content.trim_end_matches(['\0', '\x1a']).len());
        let mut text = Self::of_string(&name, content);
        if text.content.contains('\0') {
            // HH-suite's and MMseqs2's databases have a NUL between entries, and so between lines.
            let lines = text.content.split('\n').map(|line| line.trim_start_matches('\0'));
            text.content = lines.collect::<Vec<_>>().join("\n").replace("\0>", "\n>");
            if text.content.contains('\0') {
                let error = Error::format("this is not a text file").in_file(&name);
                return Err(match archive_advice(&text.content) {
                    Some(help) => error.with_help(help),
                    None => error,
                });
            }
        }
        if text.content.len() > LONGEST_LINE
            && let Some(index) = text.content.lines().position(|line| line.len() > LONGEST_LINE)
        {
            let error = Error::limit("the line is longer than the limit of 1 GiB");
            return Err(text.at_line(index + 1, error.with_help("wrap it")));
        }
        Ok(text)
    }

    /// Each line with its number. Joining files can leave a byte order mark on any line, so those are dropped.
    pub(super) fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        (self.lines_above + 1..).zip(self.content.lines().map(|line| line.trim_start_matches('\u{feff}')))
    }

    /// A fault in the format of the whole file.
    pub(super) fn error(&self, cause: impl Into<String>) -> Error {
        Error::format(cause).in_file(&self.name)
    }

    /// A fault in the format of one line.
    pub(super) fn error_at(&self, line: usize, cause: impl Into<String>) -> Error {
        self.at_line(line, Error::format(cause))
    }

    /// The lines from this one on, counted from 1.
    pub fn lines_from(&self, line: usize) -> impl Iterator<Item = &str> {
        self.content.lines().skip(line.saturating_sub(1 + self.lines_above))
    }

    /// Points `error` at a line, counted from 1.
    pub fn at_line(&self, line: usize, error: Error) -> Error {
        let error = error.at(&self.name, line);
        match self.lines_from(line).next() {
            Some(text) if !text.trim().is_empty() => error.with_excerpt(text),
            _ => error,
        }
    }

    /// Points `error` at the line that holds a byte.
    pub fn at_offset(&self, offset: usize, error: Error) -> Error {
        self.at_line(self.line_of(offset), error)
    }

    pub(super) fn line_of(&self, offset: usize) -> usize {
        1 + self.content.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_and_line_ends_read_alike() {
        let clean = ">é\nACGT\n";
        let units = || "\u{feff}>é\r\nACGT\r\n".encode_utf16();
        let spellings: [Vec<u8>; 5] = [
            "\u{feff}>é\rACGT\r".into(),
            b">\xe9\r\nACGT\n".into(),
            units().flat_map(u16::to_le_bytes).collect(),
            units().flat_map(u16::to_be_bytes).collect(),
            units().skip(1).flat_map(u16::to_le_bytes).collect(),
        ];
        for bytes in spellings {
            assert_eq!(Text::decode(Bytes { name: "file".into(), content: bytes }).unwrap().content, clean);
        }
    }
}
