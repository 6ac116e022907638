//! MSF, from GCG: a list of names and lengths, `//`, and then paragraphs of rows. Checksums are not checked,
//! because programs disagree on them.

use std::collections::HashMap;

use super::record::{Block, Dots, Record, begins_with};
use crate::Result;
use crate::io::Text;

pub(super) fn detect(line: &str, _: &str) -> bool {
    begins_with(line, &["!!AA_MULTIPLE_ALIGNMENT", "!!NA_MULTIPLE_ALIGNMENT"])
        || (line.ends_with("..") && value(line, "MSF:").is_some())
}

/// The word after a key such as `Len:`.
fn value<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    line[line.to_ascii_uppercase().find(key)? + key.len()..].split_whitespace().next()
}

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let lines = text.lines().map(|(number, line)| (number, line.trim())).filter(|(_, line)| !line.is_empty());
    let (mut lines, mut blocks) = (lines.skip_while(|(_, line)| !detect(line, "")).peekable(), Vec::new());
    while lines.peek().is_some() {
        let (mut records, mut lengths, mut width, mut is_protein) = (Vec::new(), Vec::new(), None, false);
        let mut rows: HashMap<&str, Vec<usize>> = HashMap::new();
        for (number, line) in lines.by_ref().take_while(|(_, line)| !line.starts_with("//")) {
            let length = |key| value(line, key).and_then(|length| length.parse::<usize>().ok());
            is_protein |= value(line, "TYPE:").is_some_and(|kind| kind.eq_ignore_ascii_case("P"));
            if let Some(name) =
                value(line, "NAME:").filter(|_| line.to_ascii_uppercase().starts_with("NAME:"))
            {
                rows.entry(name).or_default().push(records.len());
                records.push(Record::new(name, number));
                lengths.push(length("LEN:"));
            }
            width = length("MSF:").or(width);
        }
        while let Some((number, line)) = lines.next_if(|(_, line)| !detect(line, "")) {
            let (name, piece) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
            // Of several rows with one name, the shortest is the next.
            match rows.get(name).and_then(|rows| rows.iter().min_by_key(|&&row| records[row].row.len())) {
                Some(&row) => records[row].extend(piece, letters, text, number)?,
                None if line.bytes().all(|byte| byte.is_ascii_digit() || byte.is_ascii_whitespace()) => {}
                None if begins_with(line, &["PileUp", "//"]) => {}
                None => {
                    return Err(text.error_at(number, format!("`{name}` has no `Name:` line above the `//`")));
                }
            }
        }
        let longest = records.iter().map(|record| record.row.len()).max().unwrap_or(0);
        for (Record { name, line, row, .. }, length) in records.iter_mut().zip(lengths) {
            if let Some(length) =
                length.or(width).filter(|&length| length != row.len() && width != Some(row.len()))
            {
                let cause = format!("`{name}` has {} columns, but the header promises {length}", row.len());
                return Err(text.error_at(*line, cause).with_help("is the file cut short?"));
            }
            // GCG leaves out the gaps at the end of a short row.
            row.resize(longest, b'-');
        }
        blocks.push(Block { dots: Dots::Gaps, is_protein, ..Block::aligned(records) });
    }
    Ok(blocks)
}
