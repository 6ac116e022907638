//! FASTA, gapped or not, and its dialects A2M, A3M and PIR.

use super::fasta_records::read_records;
use super::record::{Block, MatchColumns, Record, any_of, is_insertion};
use crate::Result;
use crate::io::Text;
use crate::seq::Alphabet;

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
    let mut block = read_records(text, letters)?;
    let all = block.records.len();
    block.records.retain(|record| !ANNOTATIONS.contains(&record.name.as_str()));
    let name = text.name.to_lowercase();
    let is_a3m = block.records.len() < all || name.contains(".a3m") || text.content.starts_with("#A3M");
    if name.contains(".a2m") {
        block.match_columns = Some(MatchColumns::Capitals);
    }
    // A file is read in pieces only if its first piece shows that it is not A3M.
    if text.lines_above > 0 {
        return Ok(vec![block]);
    }
    if !(is_a3m || looks_like_a3m(&block)) {
        if !looks_like_dotless_a2m(&block, name.contains(".a2m")) {
            return Ok(vec![block]);
        }
        let guess = "lower case was read as insertions that are not padded, as in A2M without dots";
        block.warnings.extend((!name.contains(".a2m")).then(|| guess.to_owned()));
    }
    // Searches for several queries are often kept in one file, and each begins with its query.
    let searches = Vec::from_iter(block.records.chunk_by(|a, b| a.match_columns() == b.match_columns()));
    if searches.len() > 1 && !(is_a3m && searches.iter().all(|rows| rows.len() > 1 && is_query(&rows[0]))) {
        return Ok(vec![block]);
    }
    let search = |rows: &[Record]| Block {
        records: rows.iter().filter(|record| record.name != "Consensus").cloned().collect(),
        loose_insertions: true,
        left_out: block.left_out.clone(),
        warnings: block.warnings.clone(),
        ..Block::aligned(Vec::new())
    };
    Ok(searches.into_iter().map(search).collect())
}

/// A3M begins with its query, which is all capitals, with no gap.
fn is_query(record: &Record) -> bool {
    !any_of(&record.row, |letter| !letter.is_ascii_uppercase() && letter != b'*')
        && !record.name.ends_with("/ancestor")
}

/// Soft-masked rows can agree in their upper case by chance. So an unmarked file is A3M only if it cannot
/// be an alignment as it stands.
fn looks_like_a3m(block: &Block) -> bool {
    block.records.first().is_some_and(is_query) && block.has_gaps() && !block.is_even()
}

/// A2M may leave out the dots that pad insertions, and HMMER does. Its first row may then have insertions too.
fn looks_like_dotless_a2m(block: &Block, is_named_a2m: bool) -> bool {
    let rows = || block.records.iter().map(|record| &record.row[..]);
    let Some(first) = block.records.first().filter(|first| !first.name.ends_with("/ancestor")) else {
        return false;
    };
    if !rows().any(|row| any_of(row, |letter| letter.is_ascii_lowercase()))
        || rows().any(|row| row.contains(&b'.'))
        || !first.row.iter().any(u8::is_ascii_uppercase)
        || !block.is_even_without_insertions()
    {
        return false;
    }
    if !block.is_even() {
        let is_telling = block.has_gaps() || first.match_columns() >= 30;
        // Soft-masked DNA with gaps is uneven only by some fault, which would hardly leave its capitals even.
        let is_telling_dna = block.has_gaps()
            && first.match_columns() >= 30
            && block.records.len() > 2
            && !block.is_even_in_twos();
        return is_named_a2m
            || is_telling_dna
            || (is_telling && Alphabet::detect(rows()) == Alphabet::Protein);
    }
    // The rows are equally long either way. The right reading puts more residues below their like.
    let identities = |is_skipped: fn(u8) -> bool| -> usize {
        let kept = |row: &'_ [u8]| Vec::from_iter(row.iter().copied().filter(|&letter| !is_skipped(letter)));
        let above = kept(&first.row);
        let same =
            |row| kept(row).iter().zip(&above).filter(|(a, b)| a.is_ascii_uppercase() && a == b).count();
        rows().skip(1).map(same).sum()
    };
    let (dotless, as_written) = (identities(is_insertion), identities(|_| false));
    let is_shifted =
        || rows().any(|row| row.iter().zip(&first.row).any(|(&a, &b)| is_insertion(a) != is_insertion(b)));
    if is_named_a2m {
        is_shifted() && dotless >= as_written
    } else {
        dotless > as_written + 2 * (block.records.len() - 1)
    }
}

/// Appends one record, with the sequence on one line.
pub(crate) fn write(out: &mut String, header: &str, row: &str) {
    out.extend([">", header, "\n", row, "\n"]);
}
