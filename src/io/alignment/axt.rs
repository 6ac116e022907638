//! AXT: a summary line, and then the two rows of one alignment.

use super::{Block, Record, lines};
use crate::io::Text;
use crate::{Error, Result};

/// The names of the two rows, from: number, name, start, end, name, start, end, strand and score.
fn names(line: &str) -> Option<[String; 2]> {
    let words: Vec<&str> = line.split_whitespace().take(10).collect();
    let [number, first, a, b, second, c, d, "+" | "-", _] = words[..] else { return None };
    [number, a, b, c, d]
        .iter()
        .all(|word| word.parse::<u64>().is_ok())
        .then(|| [format!("{first}:{a}-{b}"), format!("{second}:{c}-{d}")])
}

pub(super) fn is_summary(line: &str) -> bool {
    names(line).is_some()
}

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let lines = lines(text).filter(|(_, line)| !line.trim().is_empty() && !line.starts_with('#'));
    let (mut lines, mut blocks) = (lines.skip_while(|(_, line)| !is_summary(line)), Vec::new());
    while let Some((summary, line)) = lines.next() {
        let names = names(line)
            .ok_or_else(|| text.at_line(summary, Error::format("expected a summary line of nine fields")))?;
        let mut records = Vec::new();
        for name in names {
            let missing = || text.at_line(summary, Error::format(format!("the row of `{name}` is missing")));
            let (number, row) = lines.next().filter(|(_, row)| !is_summary(row)).ok_or_else(missing)?;
            let mut record = Record::new(&name, number);
            record.extend(row, letters, (text, number))?;
            records.push(record);
        }
        blocks.push(Block::aligned(records));
    }
    Ok(blocks)
}
