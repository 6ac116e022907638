//! MEGA: `#mega`, statements from `!` to `;`, and rows that begin with `#` and a name. The rows may be interleaved.

use indexmap::IndexMap;

use super::marks::copy_from_row;
use super::record::{Block, Record, begins_with};
use crate::Result;
use crate::io::Text;

pub(super) fn detect(line: &str, _: &str) -> bool {
    begins_with(line, &["#mega"])
}

/// The settings of `!Format`, by their names in lower case.
type Settings = IndexMap<String, String>;

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let lines = Vec::from_iter(text.lines().map(|(number, line)| (number, line.trim())));
    let files = lines.chunk_by(|_, next| !detect(next.1, "")).filter(|lines| detect(lines[0].1, ""));
    files.map(|lines| alignment(lines, text, letters)).collect()
}

fn alignment(lines: &[(usize, &str)], text: &Text, letters: &str) -> Result<Block> {
    let (mut pieces, mut settings): (Vec<Record>, _) = (Vec::new(), Settings::new());
    let (mut comments, mut statement) = (Comments::default(), None::<String>);
    for &(number, line) in &lines[1..] {
        // A title or a description may hold a lone bracket or quote.
        let is_statement = statement.is_some() || (line.starts_with('!') && !comments.is_open());
        let is_old_title =
            pieces.is_empty() && line.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("title"));
        if is_statement && !line.starts_with('#') {
            let so_far = format!("{} {line}", statement.take().unwrap_or_default());
            match so_far.split_once(';') {
                Some(_) => so_far.split(';').for_each(|statement| read_format(statement, &mut settings)),
                None => statement = Some(so_far),
            }
            continue;
        } else if is_old_title {
            continue;
        }
        read_format(&statement.take().unwrap_or_default(), &mut settings);
        let line = comments.strip(line);
        let mut row = line.trim();
        if let Some(labelled) = row.strip_prefix('#') {
            let (label, rest) = labelled.split_once(char::is_whitespace).unwrap_or((labelled, ""));
            // A name may end in its group, as in `human_{Primates}`.
            let name =
                label.split_once('{').map_or(label, |(name, _)| name.strip_suffix('_').unwrap_or(name));
            pieces.push(Record::new(name, number));
            row = rest;
        }
        if let Some(piece) = pieces.last_mut() {
            piece.extend(row, letters, text, number)?;
        }
    }
    let setting = |keys: &[&str]| keys.iter().find_map(|key| settings.get(*key));
    let data_type = setting(&["datatype"]).map_or(String::new(), |value| value.to_lowercase());
    if data_type == "distance" {
        return Err(text.error_at(lines[0].0, "this MEGA file holds distances, not sequences"));
    }
    if comments.is_open() {
        return Err(text.error_at(lines[0].0, "a comment in this MEGA file is never closed"));
    }
    let mut records = joined(pieces);
    let mark = |keys: &[&str]| setting(keys).and_then(|value| value.bytes().next());
    let (gap, missing) = (mark(&["indel"]), mark(&["missing"]).filter(|mark| !b"-NnXx".contains(mark)));
    for letter in records.iter_mut().flat_map(|record| &mut record.row) {
        if Some(*letter) == gap {
            *letter = b'-';
        } else if Some(*letter) == missing {
            *letter = b'?';
        }
    }
    copy_from_row(&mut records, 0, mark(&["identical", "matchchar"]).unwrap_or(b'.'));
    let number = |keys: &[&str]| setting(keys).and_then(|value| value.parse::<usize>().ok());
    if let Some(rows) = number(&["nseqs", "ntaxa"]).filter(|&rows| rows != records.len()) {
        let cause = format!("`NSeqs` is {rows}, but the file has {} rows", records.len());
        return Err(text.error_at(lines[0].0, cause).with_help("is the file cut short?"));
    }
    Ok(Block { is_protein: data_type == "protein", ..Block::aligned(records) })
}

fn read_format(statement: &str, settings: &mut Settings) {
    if begins_with(statement, &["!format"]) {
        let spaced = statement.replace('=', " = ");
        let words = Vec::from_iter(spaced.split_whitespace());
        for three in words.windows(3).filter(|three| three[1] == "=") {
            settings.insert(three[0].to_lowercase(), three[2].to_owned());
        }
    }
}

/// Joins the pieces of interleaved rows. Names may repeat within a paragraph if every paragraph has one order.
fn joined(pieces: Vec<Record>) -> Vec<Record> {
    let is_period = |&period: &usize| {
        pieces.len().is_multiple_of(period)
            && pieces.iter().zip(&pieces[period..]).all(|(a, b)| a.name == b.name)
    };
    let period = (2..=pieces.len() / 2).find(is_period);
    let is_one_paragraph = period.is_none() && {
        let mut counts = IndexMap::<&str, usize>::new();
        for piece in &pieces {
            *counts.entry(&piece.name).or_default() += 1;
        }
        counts.len() == 1 || counts.values().any(|&count| count == 1)
    };
    if is_one_paragraph {
        return pieces;
    }
    let mut rows = IndexMap::<_, Record>::new();
    for (index, piece) in pieces.into_iter().enumerate() {
        let key = (piece.name.clone(), period.map(|period| index % period));
        rows.entry(key).and_modify(|record| record.row.extend(&piece.row)).or_insert(piece);
    }
    rows.into_values().collect()
}

/// Comments are in square brackets, which nest, or in older files in double quotes. Both may span lines.
#[derive(Default)]
struct Comments {
    depth: usize,
    is_quoted: bool,
}

impl Comments {
    fn is_open(&self) -> bool {
        self.depth > 0 || self.is_quoted
    }

    fn strip(&mut self, line: &str) -> String {
        let mut kept = String::new();
        for letter in line.chars() {
            match letter {
                '"' if self.depth == 0 => self.is_quoted ^= true,
                '[' if !self.is_quoted => self.depth += 1,
                ']' if self.depth > 0 => self.depth -= 1,
                _ if !self.is_open() => kept.push(letter),
                _ => {}
            }
        }
        kept
    }
}
