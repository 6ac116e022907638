//! FASTA, gapped or not, which includes A2M, and A3M.

use super::{Block, Record};
use crate::Result;
use crate::io::Text;
use crate::seq::is_gap;

/// Records that HH-suite puts in A3M files, and that are not sequences.
const ANNOTATIONS: [&str; 5] = ["ss_pred", "ss_conf", "ss_dssp", "sa_dssp", "aa_dssp"];

pub(super) fn detect(line: &str, _: &str) -> bool {
    line.starts_with('>')
}

pub(super) fn begins_record(line: &[u8]) -> bool {
    let name =
        line.strip_prefix(b">").and_then(|header| header.trim_ascii().split(u8::is_ascii_whitespace).next());
    name.is_some_and(|name| ANNOTATIONS.iter().all(|annotation| annotation.as_bytes() != name))
}

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let mut records: Vec<Record> = Vec::new();
    let is_comment = |line: &str| line.starts_with(';') || (line.starts_with('#') && !letters.contains('#'));
    let mut lines = text.lines().map(|(number, line)| (number, line.trim()));
    while let Some((number, line)) = lines.next() {
        if let Some(header) = line.strip_prefix('>') {
            let name = header.split_whitespace().next().unwrap_or_default();
            records.push(Record { header: header.trim().to_owned(), ..Record::new(name, number) });
            // In PIR, the line after the header is a description.
            if ["P1;", "F1;", "DL;", "DC;", "RL;", "RC;"].iter().any(|code| header.starts_with(code))
                && text.content.contains('*')
            {
                lines.next();
            }
        } else if is_comment(line) {
        } else if line.contains('>') && !records.is_empty() {
            let error = text.error_at(number, "a `>` must start its line");
            return Err(error.with_help("were files joined that lack a final newline?"));
        } else if let Some(record) = records.last_mut() {
            record.extend(line, letters, text, number)?;
        } else if looks_like_sequence(line) {
            // A title may stand above the first record, but a sequence must not be lost as one.
            return Err(text.error_at(number, "this sequence has no `>` line above it"));
        }
    }
    let all = records.len();
    records.retain(|record| !ANNOTATIONS.contains(&record.name.as_str()));
    let is_marked_a3m =
        records.len() < all || text.name.to_lowercase().contains(".a3m") || text.content.starts_with("#A3M");
    let mut block = Block { records, ..Block::default() };
    // A file is read in pieces only if its first piece shows that it is not A3M.
    if text.lines_above == 0 && (is_marked_a3m || looks_like_a3m(&block)) {
        block.loose_insertions = true;
        block.aligned = block.is_even();
        block.loose_insertions = block.aligned;
        block.records.retain(|record| !(block.aligned && record.name == "Consensus"));
    }
    Ok(vec![block])
}

/// Soft-masked rows can agree in their upper case by chance. So an unmarked file is A3M only if it cannot
/// be an alignment as it stands, and its first row is a query: all capitals, with no gap.
fn looks_like_a3m(block: &Block) -> bool {
    let is_query = |first: &Record| {
        first.row.iter().all(|&letter| letter.is_ascii_uppercase() || letter == b'*')
            && !first.name.ends_with("/ancestor")
    };
    block.records.first().is_some_and(is_query) && block.has_gaps() && !block.is_even()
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
