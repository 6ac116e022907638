//! Stockholm and Clustal: paragraphs of lines that each hold a name and a piece of its row.

use std::collections::HashMap;

use super::prose::{failed_download, is_prose};
use super::record::{Block, Dots, MatchColumns, Record, begins_with};
use crate::Result;
use crate::io::Text;

/// Joins the pieces of each row, one paragraph at a time.
struct Reader<'a> {
    text: &'a Text,
    letters: &'a str,
    block: Block,
    /// The row for each name and occurrence, since a name may repeat within a paragraph.
    rows: HashMap<(&'a str, usize), usize>,
    /// The current paragraph's lines, with their numbers.
    current: Vec<(usize, &'a str)>,
}

impl<'a> Reader<'a> {
    fn new(text: &'a Text, letters: &'a str) -> Self {
        Self { text, letters, block: Block::aligned(Vec::new()), rows: HashMap::new(), current: Vec::new() }
    }

    /// Each line's number, name and piece. A name ends at the first space, unless every line of the paragraph
    /// has a wider space that ends in one column.
    fn split_paragraph(&mut self) -> Result<Vec<(usize, &'a str, &'a str)>> {
        let lines = std::mem::take(&mut self.current);
        let after_padding = |line: &str| line.find("  ").map(|at| line.len() - line[at..].trim_start().len());
        let column = lines.first().and_then(|first| after_padding(first.1));
        let column = column.filter(|_| lines.iter().all(|line| after_padding(line.1) == column));
        let mut split = Vec::new();
        for (number, line) in lines {
            let Some((word, rest)) = line.split_once(char::is_whitespace) else {
                return Err(self.text.error_at(number, "expected a name, a space and a sequence"));
            };
            let padded = column
                .map(|column| line.split_at(column))
                .filter(|(_, piece)| piece.contains(|letter: char| !letter.is_ascii_digit()));
            let (name, piece) = padded.map_or((word, rest), |(name, piece)| (name.trim_end(), piece));
            if name != word && self.block.warnings.is_empty() {
                self.block.warnings.push("some names were read with the spaces in them".to_owned());
            }
            split.push((number, name, piece.trim_start()));
        }
        Ok(split)
    }

    fn end_paragraph(&mut self) -> Result<()> {
        let lines = self.split_paragraph()?;
        // A list of names that repeats whole is several paragraphs with no blank line between them.
        let period = lines.iter().skip(1).position(|line| line.1 == lines[0].1).map(|position| position + 1);
        let repeats = |&period: &usize| {
            period > 1
                && lines.len().is_multiple_of(period)
                && lines.iter().zip(&lines[period..]).all(|(a, b)| a.1 == b.1)
        };
        for lines in lines.chunks(period.filter(repeats).unwrap_or(usize::MAX)) {
            let mut seen: HashMap<&str, usize> = HashMap::new();
            for &(number, name, piece) in lines {
                let occurrence = *seen.entry(name).and_modify(|count| *count += 1).or_default();
                let records = &mut self.block.records;
                let row = *self.rows.entry((name, occurrence)).or_insert_with(|| {
                    records.push(Record::new(name, number));
                    records.len() - 1
                });
                records[row].extend(piece, self.letters, self.text, number)?;
            }
        }
        Ok(())
    }

    fn end_block(&mut self) -> Result<Block> {
        self.end_paragraph()?;
        Ok(std::mem::replace(self, Self::new(self.text, self.letters)).block)
    }
}

pub(super) fn detect_stockholm(line: &str, _: &str) -> bool {
    line.strip_prefix('#').is_some_and(|rest| begins_with(rest, &["stockholm"]))
}

pub(super) fn detect_clustal(line: &str, _: &str) -> bool {
    let start = line.chars().take(200).collect::<String>().to_lowercase();
    begins_with(line, &["clustal", "clustalw", "clustalx", "clustalo"])
        || start.contains("clustalw format")
        || start.contains("multiple sequence alignment")
}

/// The trimmed lines, from the one that names the format on.
fn body(text: &Text, detect: fn(&str, &str) -> bool) -> impl Iterator<Item = (usize, &str)> {
    text.lines().map(|(number, line)| (number, line.trim())).skip_while(move |(_, line)| !detect(line, ""))
}

pub(super) fn stockholm(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let lines = Vec::from_iter(body(text, detect_stockholm));
    let mut blocks = Vec::new();
    for lines in lines.chunk_by(|above, below| above.1 != "//" && !detect_stockholm(below.1, "")) {
        let is_closed = lines[lines.len() - 1].1 == "//";
        // Files that were joined may have titles between them.
        let is_title =
            |line: &str| line.starts_with('#') || !line.contains(char::is_whitespace) || is_prose(line);
        if !is_closed && !detect_stockholm(lines[0].1, "") && lines.iter().all(|(_, line)| is_title(line)) {
            if let Some(error) = lines.iter().find_map(|&(number, line)| failed_download(text, number, line))
            {
                return Err(error);
            }
            continue;
        }
        let mut block = stockholm_alignment(lines, Reader::new(text, letters))?;
        if !is_closed {
            block.warnings.push("an alignment has no closing `//`, so the file may be cut short".to_owned());
        }
        blocks.push(block);
    }
    Ok(blocks)
}

fn stockholm_alignment<'a>(lines: &[(usize, &'a str)], mut reader: Reader<'a>) -> Result<Block> {
    let mut marks = Vec::new();
    for &(number, line) in lines {
        let annotation = |kind: &str, feature: &str| {
            let rest = line.strip_prefix(kind)?.trim_start().strip_prefix(feature)?;
            rest.starts_with(char::is_whitespace).then(|| rest.trim())
        };
        if let Some(piece) = annotation("#=GF", "NH") {
            let (_, newick) = reader.block.newick.get_or_insert((number, String::new()));
            // Of several trees, the first counts.
            newick.push_str(if newick.ends_with(';') { "" } else { piece });
        } else if let Some(piece) = annotation("#=GC", "RF") {
            marks.extend(piece.bytes());
        } else if line.is_empty() {
            reader.end_paragraph()?;
        } else if !line.starts_with('#') && line != "//" {
            reader.current.push((number, line));
        }
    }
    let match_columns = (!marks.is_empty()).then_some(MatchColumns::Marked(marks));
    Ok(Block { dots: Dots::Gaps, match_columns, ..reader.end_block()? })
}

pub(super) fn clustal(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let (mut blocks, mut reader) = (Vec::new(), Reader::new(text, letters));
    for (number, line) in body(text, detect_clustal) {
        if line.chars().all(|mark| mark.is_whitespace() || "*:.".contains(mark)) {
            reader.end_paragraph()?;
        } else if (blocks.is_empty() || line.contains('(') || line.to_lowercase().contains("alignment"))
            && detect_clustal(line, "")
        {
            blocks.push(reader.end_block()?);
        } else {
            reader.current.push((number, line));
        }
    }
    blocks.push(reader.end_block()?);
    Ok(blocks)
}
