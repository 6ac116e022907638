//! FASTA, gapped or not, as people write it.

use super::Text;
use crate::error::shorten;
use crate::seq::is_gap;
use crate::{Error, Result};

#[derive(Debug, Clone)]
pub(crate) struct Record {
    /// Everything after `>`.
    pub header: String,
    /// The header's line, counted from 1.
    pub line: usize,
    /// The residues and gaps.
    pub row: Vec<u8>,
}

impl Record {
    /// The header's first word.
    pub fn name(&self) -> &str {
        self.header.split_whitespace().next().unwrap_or_default()
    }

    /// The branch length in the header, written `t=0.5`.
    pub fn time(&self, text: &Text) -> Result<Option<f64>> {
        let Some(written) = self.header.split_whitespace().skip(1).find_map(|word| word.strip_prefix("t="))
        else {
            return Ok(None);
        };
        match written.trim_end_matches([',', ';']).parse::<f64>() {
            Ok(time) if time.is_finite() && time >= 0.0 => Ok(Some(time.abs())),
            _ => {
                let cause = format!(
                    "`t={}` is not a branch length: it must be a number, 0 or more",
                    shorten(written, 40)
                );
                Err(text.at_line(self.line, Error::new(cause)))
            }
        }
    }

    pub fn has_gaps(&self) -> bool {
        self.row.iter().any(|&letter| is_gap(letter))
    }

    /// Points `error` at the record's first line that holds `letter`.
    pub fn at_letter(&self, text: &Text, letter: u8, error: Error) -> Error {
        let mut lines = text.content.lines().skip(self.line);
        let below = lines.position(|line| !is_comment(line) && line.as_bytes().contains(&letter));
        text.at_line(self.line + below.map_or(0, |below| below + 1), error)
    }
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with(';')
}

/// Whether the first line that is not blank or a comment starts a record.
pub(crate) fn starts_with_record(text: &Text) -> bool {
    let mut lines = text.content.lines().map(str::trim).filter(|line| !line.is_empty() && !is_comment(line));
    lines.next().is_some_and(|line| line.starts_with('>'))
}

/// Reads every record. Spaces, digits and a final `*` are dropped, unless they are among `letters`.
pub(crate) fn parse(text: &Text, letters: &str) -> Result<Vec<Record>> {
    let mut records: Vec<Record> = Vec::new();
    let mut headless = None;
    for (index, line) in text.content.lines().enumerate() {
        // A mark at the start of a line is left by joining files that each began with one.
        let line = line.trim_start_matches('\u{feff}').trim();
        if let Some(header) = line.strip_prefix('>') {
            records.push(Record { header: header.trim().to_owned(), line: index + 1, row: Vec::new() });
        } else if let Some(record) = records.last_mut().filter(|_| !is_comment(line)) {
            for letter in line.chars().filter(|letter| !letter.is_whitespace()) {
                if !letter.is_ascii_graphic() {
                    let cause = format!("{letter:?} cannot be part of the sequence `{}`", record.name());
                    return Err(text.at_line(index + 1, Error::new(cause)));
                }
                if !letter.is_ascii_digit() || letters.contains(letter) {
                    record.row.push(letter as u8);
                }
            }
        } else if looks_like_sequence(line) {
            headless = headless.or(Some(index + 1));
        }
    }
    if records.is_empty() {
        let cause = if text.content.trim().is_empty() {
            "the file is empty"
        } else {
            "this is not FASTA: no line starts with `>`"
        };
        return Err(Error::new(cause).in_file(&text.name));
    }
    // A title may stand above the first record, but a sequence must not be lost as one.
    if let Some(line) = headless {
        return Err(text.at_line(line, Error::new("this sequence has no `>` line above it")));
    }
    if !letters.contains('*') {
        records.iter_mut().for_each(drop_final_stop);
    }
    Ok(records)
}

fn looks_like_sequence(line: &str) -> bool {
    let nucleotides = line.len() >= 4 && line.bytes().all(|letter| b"ACGTUNacgtun-".contains(&letter));
    let protein =
        line.len() >= 20 && line.bytes().all(|letter| letter.is_ascii_uppercase() || is_gap(letter));
    (nucleotides || protein) && !line.bytes().all(is_gap)
}

fn drop_final_stop(record: &mut Record) {
    match record.row.iter().rposition(|&letter| !is_gap(letter)) {
        Some(last) if record.row[last] == b'*' && last + 1 == record.row.len() => record.row.truncate(last),
        // Inside an alignment it holds a column open.
        Some(last) if record.row[last] == b'*' => record.row[last] = b'-',
        _ => {}
    }
}

/// Appends one record, with the sequence on one line.
pub(crate) fn write(out: &mut String, header: &str, row: &str) {
    out.extend([">", header, "\n", row, "\n"]);
}
