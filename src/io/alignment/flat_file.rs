//! The flat files of GenBank, GenPept, EMBL and UniProt: annotation, a line that opens the sequence, the sequence, `//`.
//! Only the name, the description and the sequence are read.

use super::record::{Block, Record, begins_with};
use crate::Result;
use crate::io::Text;
use crate::seq::is_gap;

/// The words that begin the lines that matter.
struct Keys {
    first: &'static str,
    description: &'static str,
    sequence: &'static str,
}

pub(super) fn detect_genbank(line: &str, next: &str) -> bool {
    begins_with(line, &["LOCUS"])
        && (size(line).is_some() || begins_with(next, &["DEFINITION", "ACCESSION", "FEATURES", "ORIGIN"]))
}

pub(super) fn detect_embl(line: &str, next: &str) -> bool {
    begins_with(line, &["ID"]) && (size(line).is_some() || begins_with(next, &["XX", "AC", "DE", "SQ"]))
}

pub(super) fn genbank(text: &Text, letters: &str) -> Result<Vec<Block>> {
    parse(text, letters, &Keys { first: "LOCUS", description: "DEFINITION", sequence: "ORIGIN" })
}

pub(super) fn embl(text: &Text, letters: &str) -> Result<Vec<Block>> {
    parse(text, letters, &Keys { first: "ID", description: "DE", sequence: "SQ" })
}

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().map(|word| word.trim_end_matches([';', '.'])).collect()
}

/// The length that an entry's first line gives, and whether it counts amino acids.
fn size(line: &str) -> Option<(usize, bool)> {
    words(line).windows(2).find_map(|two| match &*two[1].to_ascii_lowercase() {
        unit @ ("bp" | "aa") => Some((two[0].parse().ok()?, unit == "aa")),
        _ => None,
    })
}

/// The name on an entry's first line, with EMBL's version if it has one, as that database's FASTA has it.
fn name(line: &str) -> String {
    match words(line)[..] {
        [_, accession, "SV", version, ..] if version.parse::<u32>().is_ok() => {
            format!("{accession}.{version}")
        }
        [_, name, ..] => name.to_owned(),
        _ => "unnamed".to_owned(),
    }
}

fn parse(text: &Text, letters: &str, keys: &Keys) -> Result<Vec<Block>> {
    // A key stands at the very start of its line, unless the whole file is indented.
    let indent = |line: &str| line.len() - line.trim_start().len();
    let opening = text.lines().find(|(_, line)| begins_with(line, &[keys.first]));
    let margin = opening.map_or(0, |(_, line)| indent(line));
    let has_key = |line: &str, key: &str| indent(line) <= margin && begins_with(line, &[key]);

    let mut block = Block::default();
    let mut lines = text.lines().peekable();
    while let Some((start, first)) = lines.next() {
        if !has_key(first, keys.first) {
            match super::prose::failed_download(text, start, first.trim()) {
                Some(error) => return Err(error),
                None => continue,
            }
        }
        let mut record = Record::new(&name(first), start);
        let (mut description, mut has_sequence, mut is_closed) = ("", false, false);
        while let Some((number, line)) = lines.next_if(|(_, line)| !has_key(line, keys.first)) {
            if line.trim_start().starts_with("//") && (has_sequence || indent(line) <= margin) {
                is_closed = true;
                break;
            } else if has_sequence {
                record.extend(line, letters, text, number)?;
            } else if has_key(line, keys.sequence) {
                has_sequence = true;
            } else if has_key(line, keys.description) && description.is_empty() {
                description = line.trim()[keys.description.len()..].trim_start();
            } else if has_key(line, "VERSION")
                && let Some(version) =
                    line.split_whitespace().nth(1).filter(|word| word.len() > 1 && word.contains('.'))
            {
                record.name = version.to_owned();
            }
        }
        let name = &record.name;
        if !has_sequence {
            let error = text.error_at(
                start,
                format!("the entry `{name}` has no sequence: it lacks its `{}` line", keys.sequence),
            );
            return Err(error.with_help(match is_closed {
                true => "download it with its sequence, which NCBI calls \"GenBank (full)\"",
                false => "is the file cut short?",
            }));
        }
        // Editors of alignments differ on whether the length counts gaps.
        let residues = record.row.iter().filter(|&&letter| !is_gap(letter) && letter != b'*').count();
        match size(first) {
            Some((length, _)) if length != residues && length != record.row.len() => {
                let cause = format!("`{name}` has {residues} residues, but its first line promises {length}");
                return Err(text.error_at(start, cause).with_help("is the file cut short?"));
            }
            Some((_, is_protein)) => block.is_protein |= is_protein,
            None if is_closed => {}
            None => block.warnings.push(format!("`{name}` has no closing `//`, so it may be cut short")),
        }
        let topology = if words(first).contains(&"circular") { " [topology=circular]" } else { "" };
        record.header = format!("{name} {description}").trim_end().to_owned() + topology;
        block.records.push(record);
    }
    Ok(vec![block])
}
