//! FASTQ, whose sequences and qualities may be wrapped over several lines. The qualities are not used.

use super::{Block, Record};
use crate::Result;
use crate::io::Text;

pub(super) fn detect(line: &str, next: &str) -> bool {
    let is_sequence = |letter: u8| letter.is_ascii_alphabetic() || b".-*".contains(&letter);
    line.starts_with('@') && (next.starts_with('+') || (!next.is_empty() && next.bytes().all(is_sequence)))
}

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let lines = text.lines().map(|(number, line)| (number, line.trim())).filter(|(_, line)| !line.is_empty());
    let (mut lines, mut records) = (lines.skip_while(|(_, line)| !line.starts_with('@')), Vec::new());
    while let Some((start, line)) = lines.next() {
        let Some(header) = line.strip_prefix('@') else {
            return Err(text.error_at(start, "expected a FASTQ record, which starts with `@`"));
        };
        let mut record = Record::with_header(header, start);
        loop {
            match lines.next() {
                Some((_, line)) if line.starts_with('+') => break,
                Some((number, line)) if !line.starts_with('@') => {
                    record.extend(line, letters, text, number)?
                }
                _ => return Err(text.error_at(start, format!("the read `{}` has no `+` line", record.name))),
            }
        }
        // A line of qualities can start with `@` or `+`, so only their number shows where they end.
        let (bases, mut qualities) = (record.row.len(), 0);
        while qualities < bases
            && let Some((_, line)) = lines.next()
        {
            qualities += line.len();
        }
        if qualities != bases {
            let cause = format!("the read `{}` has {bases} bases, but not as many qualities", record.name);
            return Err(text.error_at(start, cause).with_help("is the file cut short?"));
        }
        // Old instruments write a dot for a base that was not called.
        record.row.iter_mut().filter(|base| **base == b'.').for_each(|base| *base = b'N');
        records.push(record);
    }
    Ok(vec![Block { records, ..Block::default() }])
}
