//! FASTA, gapped or not, which includes A2M, and A3M.

use super::{Block, Record, lines};
use crate::io::Text;
use crate::seq::is_gap;
use crate::{Error, Result};

/// Records that HH-suite puts in A3M files, and that are not sequences.
const ANNOTATIONS: [&str; 4] = ["ss_pred", "ss_conf", "ss_dssp", "sa_dssp"];

pub(crate) fn parse(text: &Text, letters: &str) -> Result<Block> {
    let mut records: Vec<Record> = Vec::new();
    for (number, line) in
        lines(text).map(|(number, line)| (number, line.trim())).filter(|(_, line)| !line.starts_with(';'))
    {
        if let Some(header) = line.strip_prefix('>') {
            let name = header.split_whitespace().next().unwrap_or_default();
            records.push(Record { header: header.trim().to_owned(), ..Record::new(name, number) });
        } else if let Some(record) = records.last_mut() {
            record.extend(line, letters, (text, number))?;
        } else if looks_like_sequence(line) {
            // A title may stand above the first record, but a sequence must not be lost as one.
            return Err(text.at_line(number, Error::new("this sequence has no `>` line above it")));
        }
    }
    records.retain(|record| !ANNOTATIONS.contains(&record.name.as_str()));
    let mut block = Block { records, ..Block::default() };
    if !block.is_even() {
        block.loose_insertions = true;
        // Soft-masked sequences could agree in their upper case by chance, so A3M needs a second sign.
        let columns = block.in_columns(&block.records[0]).len();
        let is_query = block.records[0].row.len() == columns && block.records.len() > 2;
        let is_likely = block.has_gaps() || is_query || text.name.to_lowercase().contains(".a3m");
        block.loose_insertions = is_likely && has_upper_case(&block) && block.is_even();
        block.aligned = block.loose_insertions;
    }
    Ok(block)
}

fn has_upper_case(block: &Block) -> bool {
    block.records.iter().any(|record| record.row.iter().any(u8::is_ascii_uppercase))
}

fn looks_like_sequence(line: &str) -> bool {
    let nucleotides = line.len() >= 4 && line.bytes().all(|letter| b"ACGTUNacgtun-".contains(&letter));
    let protein =
        line.len() >= 20 && line.bytes().all(|letter| letter.is_ascii_uppercase() || is_gap(letter));
    (nucleotides || protein) && !line.bytes().all(is_gap)
}

/// Appends one record, with the sequence on one line.
pub(crate) fn write(out: &mut String, header: &str, row: &str) {
    out.extend([">", header, "\n", row, "\n"]);
}
