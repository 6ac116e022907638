//! AXT: a summary line, and then the two rows of one alignment.

use super::{Block, Record};
use crate::Result;
use crate::io::Text;

/// The names of the two rows, from: number, name, start, end, name, start, end, strand and score.
fn names(line: &str) -> Option<[String; 2]> {
    let words: Vec<&str> = line.split_whitespace().take(10).collect();
    let [number, first, a, b, second, c, d, "+" | "-", _] = words[..] else { return None };
    let are_numbers = [number, a, b, c, d].iter().all(|word| word.parse::<u64>().is_ok());
    are_numbers.then(|| [format!("{first}:{a}-{b}"), format!("{second}:{c}-{d}")])
}

pub(super) fn detect(line: &str, _: &str) -> bool {
    names(line).is_some()
}

pub(super) fn begins_record(line: &[u8]) -> bool {
    str::from_utf8(line).is_ok_and(|line| names(line).is_some())
}

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let lines = text.lines().filter(|(_, line)| !line.trim().is_empty() && !line.starts_with('#'));
    let (mut lines, mut blocks) = (lines.skip_while(|(_, line)| names(line).is_none()), Vec::new());
    while let Some((summary, line)) = lines.next() {
        let pair =
            names(line).ok_or_else(|| text.error_at(summary, "expected a summary line of nine fields"))?;
        let mut records = Vec::new();
        for name in pair {
            let missing = || text.error_at(summary, format!("the row of `{name}` is missing"));
            let (number, row) = lines.next().filter(|(_, row)| names(row).is_none()).ok_or_else(missing)?;
            let mut record = Record::new(&name, number);
            record.extend(row, letters, text, number)?;
            records.push(record);
        }
        blocks.push(Block::aligned(records));
    }
    Ok(blocks)
}
