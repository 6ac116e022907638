//! MAF: a block for each `a` line, with a row for each `s` line.

use super::{Block, Record, lines};
use crate::io::Text;
use crate::{Error, Result};

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let mut blocks: Vec<Block> = Vec::new();
    for (number, line) in lines(text) {
        let words: Vec<&str> = line.split_whitespace().collect();
        match (&words[..], blocks.last_mut()) {
            (["a", ..], _) => blocks.push(Block::aligned(Vec::new())),
            (["s", name, start, size, "+" | "-", _, row @ ..], Some(block)) if !row.is_empty() => {
                let mut record = Record::new(&format!("{name}:{start}"), number);
                row.iter().try_for_each(|piece| record.extend(piece, letters, (text, number)))?;
                if size.parse()
                    != Ok(record.row.iter().filter(|letter| letter.is_ascii_alphanumeric()).count())
                {
                    block.warning = Some(
                        "a row does not have the size that its `s` line gives, so the file may be damaged",
                    );
                }
                block.records.push(record);
            }
            (["s", ..], Some(_)) => {
                return Err(text.at_line(
                    number,
                    Error::format(
                        "an `s` line needs a name, a start, a size, a strand, a length and a sequence",
                    ),
                ));
            }
            (["s", _, _, _, "+" | "-", _, _], None) => {
                return Err(text.at_line(number, Error::format("this `s` line has no `a` line above it")));
            }
            _ => {}
        }
    }
    Ok(blocks)
}
