//! Stockholm and Clustal: paragraphs of lines that each hold a name and a piece of its row.

use std::collections::HashMap;

use super::{Block, Kind, Record, lines};
use crate::io::Text;
use crate::{Error, Result};

/// Joins the pieces of each row.
struct Joiner<'a> {
    text: &'a Text,
    letters: &'a str,
    block: Block,
    /// The record of each name's first, second and later lines in a paragraph. Names may repeat.
    places: HashMap<(&'a str, usize), usize>,
    /// The current paragraph's lines, with their numbers.
    paragraph: Vec<(usize, &'a str)>,
}

impl<'a> Joiner<'a> {
    fn new(text: &'a Text, letters: &'a str) -> Self {
        Self {
            text,
            letters,
            block: Block::aligned(Vec::new()),
            places: HashMap::new(),
            paragraph: Vec::new(),
        }
    }

    /// Each line's number, name and piece. A name ends at the first space, unless every line of the paragraph
    /// has a wider space that ends in one column.
    fn split_paragraph(&mut self) -> Result<Vec<(usize, &'a str, &'a str)>> {
        let lines = std::mem::take(&mut self.paragraph);
        let after_padding = |line: &str| line.find("  ").map(|at| line.len() - line[at..].trim_start().len());
        let column = lines.first().and_then(|first| after_padding(first.1));
        let column = column.filter(|_| lines.iter().all(|line| after_padding(line.1) == column));
        let mut split = Vec::new();
        for (number, line) in lines {
            let Some((word, rest)) = line.split_once(char::is_whitespace) else {
                return Err(self
                    .text
                    .at_line(number, Error::format("expected a name, a space and a sequence")));
            };
            let padded = column
                .map(|column| line.split_at(column))
                .filter(|(_, piece)| piece.contains(|letter: char| !letter.is_ascii_digit()));
            let (name, piece) = padded.map_or((word, rest), |(name, piece)| (name.trim_end(), piece));
            if name != word {
                self.block.warning = Some("some names were read with the spaces in them");
            }
            split.push((number, name, piece.trim_start()));
        }
        Ok(split)
    }

    fn end_paragraph(&mut self) -> Result<()> {
        let lines = self.split_paragraph()?;
        // A list of names that repeats whole is several paragraphs with no blank line between them.
        let again = lines.iter().skip(1).position(|line| line.1 == lines[0].1).map(|position| position + 1);
        let repeats = |&period: &usize| {
            period > 1
                && lines.len().is_multiple_of(period)
                && lines.iter().zip(&lines[period..]).all(|(a, b)| a.1 == b.1)
        };
        for lines in lines.chunks(again.filter(repeats).unwrap_or(usize::MAX)) {
            let mut seen: HashMap<&str, usize> = HashMap::new();
            for &(number, name, piece) in lines {
                let occurrence = *seen.entry(name).and_modify(|count| *count += 1).or_default();
                let records = &mut self.block.records;
                let place = *self.places.entry((name, occurrence)).or_insert_with(|| {
                    records.push(Record::new(name, number));
                    records.len() - 1
                });
                records[place].extend(piece, self.letters, (self.text, number))?;
            }
        }
        Ok(())
    }

    fn end_block(&mut self) -> Result<Block> {
        self.end_paragraph()?;
        Ok(std::mem::replace(self, Self::new(self.text, self.letters)).block)
    }
}

/// The lines from the one that names the format on.
fn body(text: &Text, kind: Kind) -> impl Iterator<Item = (usize, &str)> {
    lines(text).skip_while(move |(_, line)| Kind::of_line(line.trim(), "") != Some(kind))
}

pub(super) fn stockholm(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let (mut blocks, mut joiner) = (Vec::new(), Joiner::new(text, letters));
    for (number, line) in body(text, Kind::Stockholm).map(|(number, line)| (number, line.trim())) {
        let tree = line
            .strip_prefix("#=GF")
            .and_then(|rest| rest.trim_start().strip_prefix("NH"))
            .filter(|rest| rest.starts_with(char::is_whitespace));
        if let Some(piece) = tree {
            let (_, newick) = joiner.block.newick.get_or_insert((number, String::new()));
            // Of several trees, the first counts.
            newick.push_str(if newick.ends_with(';') { "" } else { piece.trim() });
        } else if line == "//" || (line.starts_with('#') && Kind::of_line(line, "") == Some(Kind::Stockholm))
        {
            blocks.push(joiner.end_block()?);
        } else if line.is_empty() {
            joiner.end_paragraph()?;
        } else if !line.starts_with('#') {
            joiner.paragraph.push((number, line.trim()));
        }
    }
    blocks.push(Block {
        warning: Some("the last alignment has no closing `//`, so the file may be cut short"),
        ..joiner.end_block()?
    });
    Ok(blocks)
}

pub(super) fn clustal(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let (mut blocks, mut joiner) = (Vec::new(), Joiner::new(text, letters));
    for (number, line) in body(text, Kind::Clustal) {
        if line.chars().all(|mark| mark.is_whitespace() || "*:.".contains(mark)) {
            joiner.end_paragraph()?;
        } else if (blocks.is_empty() || line.contains('(') || line.to_lowercase().contains("alignment"))
            && Kind::of_line(line.trim(), "") == Some(Kind::Clustal)
        {
            blocks.push(joiner.end_block()?);
        } else {
            joiner.paragraph.push((number, line.trim()));
        }
    }
    blocks.push(joiner.end_block()?);
    Ok(blocks)
}
