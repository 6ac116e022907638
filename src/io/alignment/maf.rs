//! MAF: a block for each `a` line, with a row for each `s` line.

use super::record::{Block, Record, begins_with};
use crate::Result;
use crate::io::Text;

const WRONG_SIZE: &str = "a row does not have the size that its `s` line gives, so the file may be damaged";

pub(super) fn detect(line: &str, next: &str) -> bool {
    let is_row = || next.starts_with(['s', 'S']) && next.split_whitespace().count() == 7;
    begins_with(line, &["##maf"]) || (begins_with(line, &["a"]) && is_row())
}

pub(super) fn begins_record(line: &[u8]) -> bool {
    matches!(line, [b'a', space, ..] if space.is_ascii_whitespace())
}

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let mut blocks: Vec<Block> = Vec::new();
    for (number, line) in text.lines() {
        let words: Vec<&str> = line.split_whitespace().collect();
        match (&words[..], blocks.last_mut()) {
            (["a", ..], _) => blocks.push(Block::aligned(Vec::new())),
            (["s", name, start, size, "+" | "-", _, row @ ..], Some(block)) if !row.is_empty() => {
                let mut record = Record::new(&format!("{name}:{start}"), number);
                row.iter().try_for_each(|piece| record.extend(piece, letters, text, number))?;
                let residues = record.row.iter().filter(|letter| letter.is_ascii_alphanumeric()).count();
                if size.parse() != Ok(residues) {
                    block.warnings = vec![WRONG_SIZE.to_owned()];
                }
                block.records.push(record);
            }
            (["s", ..], Some(_)) => {
                let cause = "an `s` line needs a name, a start, a size, a strand, a length and a sequence";
                return Err(text.error_at(number, cause));
            }
            (["s", _, _, _, "+" | "-", _, _], None) => {
                return Err(text.error_at(number, "this `s` line has no `a` line above it"));
            }
            _ => {}
        }
    }
    Ok(blocks)
}
