//! XMFA, from Mauve, Parsnp and BIGSdb: blocks of gapped FASTA that each end in `=`, with headers such as
//! `> 2:101-160 + shrew.fa`. A row is named after its genome, so that one tree serves every block.

use std::collections::{HashMap, HashSet};

use super::record::{Block, Record, begins_with};
use crate::Result;
use crate::io::Text;
use crate::seq::is_gap;

pub(super) fn detect(line: &str, _: &str) -> bool {
    begins_with(line, &["#FormatVersion"])
}

fn ends_block(line: &str) -> bool {
    line.strip_prefix('=').is_some_and(|rest| !rest.starts_with(['=', '>']))
}

/// Whether what begins as FASTA has blocks of several rows that end in `=`.
pub(super) fn has_blocks(text: &Text) -> bool {
    if !text.content.contains("\n=") {
        return false;
    }
    let mut rows = 0;
    for (_, line) in text.lines() {
        if ends_block(line) && std::mem::take(&mut rows) > 1 {
            return true;
        }
        rows += usize::from(line.starts_with('>'));
    }
    false
}

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let (mut blocks, mut records, mut files) = (Vec::new(), Vec::<Record>::new(), HashMap::new());
    for (number, line) in text.lines().map(|(number, line)| (number, line.trim())) {
        if let Some(header) = line.strip_prefix('>') {
            records.push(Record::with_header(header, number));
        } else if line.starts_with('=') {
            blocks.push(Block::aligned(std::mem::take(&mut records)));
        } else if let Some((key, file)) =
            line.strip_prefix('#').and_then(|rest| rest.split_once(char::is_whitespace))
        {
            // Mauve numbers each file, and Parsnp lists them in order.
            match key.strip_prefix("Sequence").and_then(|rest| rest.strip_suffix("File")) {
                Some(genome) => drop(files.insert(genome.to_owned(), stem(file))),
                None if key == "#SequenceFile" => {
                    drop(files.insert((files.len() + 1).to_string(), stem(file)))
                }
                None => {}
            }
        } else if let Some(record) = records.last_mut().filter(|_| !line.starts_with('#')) {
            record.extend(line, letters, text, number)?;
        }
    }
    if !records.is_empty() {
        let warnings = vec!["the last block has no closing `=`, so the file may be cut short".to_owned()];
        blocks.push(Block { warnings, ..Block::aligned(records) });
    }
    for block in &mut blocks {
        // Mauve gives a genome that a block lacks the place 0-0, and a row of gaps.
        block
            .records
            .retain(|record| !(record.name.ends_with(":0-0") && record.row.iter().copied().all(is_gap)));
    }
    name_rows(&mut blocks, files);
    Ok(blocks)
}

/// A file's name without its folder and its ending.
fn stem(path: &str) -> String {
    let name = path.trim().rsplit(['/', '\\']).next().unwrap_or_default();
    let name = name.strip_suffix(".ref").unwrap_or(name);
    let is_ending = |ending: &str| ending.starts_with(|letter: char| letter.is_ascii_alphabetic());
    let stem = name.rsplit_once('.').filter(|(_, ending)| is_ending(ending)).map_or(name, |(stem, _)| stem);
    stem.replace(char::is_whitespace, "_")
}

/// The genome in a header that begins as `2:101-160`, or else its first word.
fn genome(record: &Record) -> &str {
    let is_place =
        |place: &str| place.contains('-') && place.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-');
    record
        .name
        .rsplit_once(':')
        .filter(|(_, place)| is_place(place))
        .map_or(&record.name, |(genome, _)| genome)
}

/// Names each row after its genome's file, if that tells the genomes apart. Otherwise the genome's number does.
fn name_rows(blocks: &mut [Block], mut files: HashMap<String, String>) {
    for record in blocks.iter().flat_map(|block| &block.records) {
        if let [_, "+" | "-", comment] = record.header.splitn(3, ' ').collect::<Vec<_>>()[..]
            && genome(record).parse::<usize>().is_ok()
        {
            files.entry(genome(record).to_owned()).or_insert_with(|| stem(comment));
        }
    }
    if files.values().collect::<HashSet<_>>().len() < files.len() {
        files.clear();
    }
    for record in blocks.iter_mut().flat_map(|block| &mut block.records) {
        let name = files.get(genome(record)).map_or(genome(record), String::as_str).to_owned();
        record.header = format!("{name} {}", record.header);
        record.name = name;
    }
}
