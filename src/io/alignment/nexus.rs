//! The DATA, CHARACTERS and UNALIGNED blocks of NEXUS (Maddison, Swofford and Maddison 1997).

use std::collections::{HashMap, HashSet};

use super::marks::copy_from_row;
use super::nexus_sets::Exclusions;
use super::{Block, Record};
use crate::io::nexus::{Command, Nexus, is_first_line, take_word};
use crate::io::{Text, TreeFile};
use crate::seq::Alphabet;
use crate::{Error, Result};

pub(super) fn detect(line: &str, _: &str) -> bool {
    is_first_line(line)
}

/// What the commands before a matrix say of it.
#[derive(Default)]
struct Layout {
    rows: Option<usize>,
    columns: Option<usize>,
    data_type: String,
    is_interleaved: bool,
    /// Whether the rows lack names, and follow the order of the taxa.
    is_unlabelled: bool,
    match_mark: Option<u8>,
    /// The letters that stand for others: those for a gap and for missing data, and any that are equated.
    synonyms: HashMap<char, char>,
}

/// Whether a file has a matrix of sequences, or cannot be parsed far enough to tell.
pub(crate) fn may_hold_sequences(text: &Text) -> bool {
    parse(text, "").map_or(true, |blocks| !blocks.is_empty())
}

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let nexus = Nexus::new(text)?;
    let (mut blocks, mut layout, mut taxa, mut other_type) =
        (Vec::new(), Layout::default(), Vec::new(), None);
    // Each matrix's title, and what is left out of it. Commands are for the last matrix, unless they name another.
    let mut exclusions: Vec<(Option<String>, Exclusions<'_>)> = Vec::new();
    let (mut current, mut title, mut eliminate) = (None, None, None);
    for command in nexus.commands() {
        let fail = |cause: String| text.at_offset(command.offset, Error::format(cause));
        let number = |key: &str| {
            let parse =
                |value: String| value.parse().map_err(|_| fail(format!("`{key}` is not a whole number")));
            command.setting(key).map(parse).transpose()
        };
        match (&*command.block, &*command.name) {
            (_, "taxlabels") => taxa = command.words(),
            (_, "begin") => {
                layout = Layout::default();
                title = None;
                eliminate = None;
            }
            ("data" | "characters", "title") => {
                title = command.words().first().map(|title| title.to_lowercase())
            }
            ("data" | "characters", "eliminate") => eliminate = Some(command),
            ("data" | "characters" | "unaligned", "dimensions") => {
                (layout.rows, layout.columns) = (number("ntax")?, number("nchar")?);
            }
            ("data" | "characters" | "unaligned", "format") => layout.read_format(&command).map_err(fail)?,
            ("data" | "characters" | "unaligned", "matrix") if layout.holds_sequences(letters) => {
                let read = |layout: &Layout| layout.read_matrix(&command, &taxa, text, letters);
                // Some programs interleave without saying so, and some say so and do not.
                let block = read(&layout).or_else(|error| {
                    layout.is_interleaved ^= true;
                    read(&layout).map_err(|_| error)
                })?;
                let mut of_matrix = Exclusions::new(&block, &taxa);
                if let Some(eliminate) = &eliminate {
                    of_matrix.read(eliminate, text)?;
                }
                current = Some(blocks.len());
                exclusions.push((title.take(), of_matrix));
                blocks.push(block);
            }
            ("data" | "characters", "matrix") => {
                other_type =
                    Some(fail(format!("the matrix holds `{}` data, not sequences", layout.data_type)));
                current = None;
            }
            ("sets" | "assumptions" | "paup" | "mrbayes", _) => {
                let titled =
                    |wanted: String| exclusions.iter().position(|(title, _)| title.as_ref() == Some(&wanted));
                let matrix = linked_matrix(&command).map_or(current, titled);
                if command.name == "link" {
                    current = matrix;
                } else if let Some(matrix) = matrix {
                    exclusions[matrix].1.read(&command, text)?;
                }
            }
            _ => {}
        }
    }
    if let ([], Some(error)) = (&blocks[..], other_type) {
        return Err(error);
    }
    if let Some(first) = nexus.commands().find(TreeFile::is_tree_command) {
        blocks.iter_mut().for_each(|block| attach_tree(block, text, text.line_of(first.offset)));
    }
    for (block, (_, exclusions)) in blocks.iter_mut().zip(exclusions) {
        exclusions.apply(block);
    }
    Ok(blocks)
}

/// The title in `CHARACTERS = title`, by which Mesquite says which matrix a command is for.
fn linked_matrix(command: &Command<'_>) -> Option<String> {
    let mut rest = command.body;
    let words =
        Vec::from_iter(std::iter::from_fn(|| take_word(&mut rest, "=()")).map(|word| word.to_lowercase()));
    let start = if command.name == "link" { 0 } else { words.iter().position(|word| word == "(")? };
    let setting = words[start..].windows(3).find(|three| three[0] == "characters" && three[1] == "=")?;
    Some(setting[2].clone())
}

/// Gives the block the file's tree, if that has a leaf for each row and no other.
fn attach_tree(block: &mut Block, text: &Text, line: usize) {
    let rows: HashSet<&str> = block.records.iter().map(|record| &*record.name).collect();
    let fits = |TreeFile { tree, .. }: &TreeFile| {
        let leaves = Vec::from_iter(tree.leaves().map(|(leaf, _)| tree.label(leaf)));
        [leaves.len(), rows.len()] == [block.records.len(); 2]
            && rows == leaves.iter().map(String::as_str).collect()
    };
    match TreeFile::parse(text) {
        Ok(file) if fits(&file) => {
            block.newick = Some((line, file.tree.to_string()));
            block.warnings.extend(file.warnings);
        }
        Ok(_) => block.warnings.push("its tree was not used, because the leaves are not the rows".to_owned()),
        Err(error) => block.warnings.push(format!("its tree was not used: {}", error.message())),
    }
}

impl Layout {
    fn read_format(&mut self, command: &Command<'_>) -> std::result::Result<(), String> {
        let is_on =
            |key| command.setting(key).is_some_and(|value| !value.to_lowercase().starts_with(['n', 'f']));
        if is_on("transpose") {
            return Err("a transposed matrix cannot be read: it needs a row for each sequence".to_owned());
        }
        self.is_unlabelled = is_on("nolabels") || (command.setting("labels").is_some() && !is_on("labels"));
        self.data_type = command.setting("datatype").unwrap_or_default().to_lowercase();
        // MrBayes lists a type for each range of columns, as in `mixed(dna:1-30,dna:31-60)`.
        if self.data_type.starts_with("mixed") {
            let body = command.body.to_lowercase();
            let ranges =
                body.split_once('(').and_then(|(_, rest)| rest.split(')').next()).unwrap_or_default();
            let types: HashSet<&str> =
                ranges.split(',').filter_map(|range| Some(range.split_once(':')?.0.trim())).collect();
            self.data_type = types.iter().next().filter(|_| types.len() == 1).unwrap_or(&"mixed").to_string();
        }
        self.is_interleaved = is_on("interleave");
        let mark = |key| command.setting(key)?.chars().next();
        self.match_mark = mark("matchchar").and_then(|mark| u8::try_from(mark).ok());
        // Each `=` has a letter before it, and that letter's meaning after it.
        let equates = command.setting("equate").unwrap_or_default();
        for (at, _) in equates.match_indices('=') {
            let meaning = self.take_state(&mut equates[at + 1..].trim_start());
            self.synonyms.extend(equates[..at].trim_end().chars().last().zip(meaning));
        }
        // A dash is a gap even where a file calls it missing.
        self.synonyms.extend(mark("missing").filter(|mark| !"-NnXx".contains(*mark)).map(|mark| (mark, '?')));
        self.synonyms.extend(mark("gap").map(|mark| (mark, '-')));
        Ok(())
    }

    /// Standard characters, such as 0 and 1, are sequences only in a custom alphabet.
    fn holds_sequences(&self, letters: &str) -> bool {
        matches!(&*self.data_type, "" | "dna" | "rna" | "nucleotide" | "protein")
            || (self.data_type == "standard" && letters.contains(|letter: char| letter.is_ascii_digit()))
    }

    /// Takes a letter, or a set of them in brackets, which becomes an ambiguity code.
    fn take_state(&self, rest: &mut &str) -> Option<char> {
        let mut letters = rest.chars();
        let first = letters.next()?;
        let set = matches!(first, '{' | '(').then(|| letters.as_str().split_once(['}', ')'])).flatten();
        *rest = set.map_or(letters.as_str(), |(_, after)| after);
        let alphabet = if self.data_type == "protein" { Alphabet::Protein } else { Alphabet::Dna };
        Some(set.map_or(*self.synonyms.get(&first).unwrap_or(&first), |(set, _)| alphabet.code_for(set)))
    }

    fn read_matrix(
        &self,
        matrix: &Command<'_>,
        taxa: &[String],
        text: &Text,
        letters: &str,
    ) -> Result<Block> {
        let (first_line, is_aligned) = (text.line_of(matrix.offset), matrix.block != "unaligned");
        if self.is_unlabelled && taxa.is_empty() {
            return Err(
                text.error_at(first_line, "the rows have no names, and no `taxlabels` stand above them")
            );
        }
        let (mut records, mut by_name): (Vec<Record>, _) = Default::default();
        let (mut current, mut labels) = (None, 0);
        for (number, mut rest) in (first_line..).zip(matrix.body.lines().map(str::trim_end)) {
            while !rest.is_empty() {
                let row = *current.get_or_insert_with(|| {
                    let name = if self.is_unlabelled {
                        Some(taxa[labels % taxa.len()].clone())
                    } else {
                        take_word(&mut rest, "")
                    };
                    let record = Record::new(&name.unwrap_or_default(), number);
                    labels += 1;
                    self.row_for(record, labels - 1, taxa, &mut records, &mut by_name)
                });
                if rest.is_empty() {
                    break;
                }
                // A row ends with its line if interleaved, with a comma if unaligned, and otherwise when full.
                let (mut piece, mut length) = (String::new(), records[row].row.len());
                while let Some(state) = self.take_state(&mut rest) {
                    let is_full = !self.is_interleaved && Some(length) == self.columns;
                    if (state == ',' && !is_aligned) || (state.is_whitespace() && is_full) {
                        current = None;
                        break;
                    }
                    length += usize::from(
                        !state.is_whitespace() && (!state.is_ascii_digit() || letters.contains(state)),
                    );
                    piece.push(state);
                }
                records[row].extend(&piece, letters, text, number)?;
                if self.is_interleaved || (is_aligned && self.columns.is_none_or(|columns| length >= columns))
                {
                    current = None;
                }
            }
        }
        let misfits = |record: &&Record| self.columns.is_some_and(|columns| record.row.len() != columns);
        if let (Some(Record { name, row, line, .. }), Some(columns)) =
            (records.iter().find(misfits), self.columns)
        {
            return Err(
                text.error_at(*line, format!("`{name}` has {} columns, but `nchar` is {columns}", row.len()))
            );
        }
        // A CHARACTERS block may leave out some of the taxa, but its own count must hold.
        let must_be_taxa = self.is_unlabelled || (1..records.len()).contains(&taxa.len());
        if let Some(rows) =
            self.rows.or(must_be_taxa.then_some(taxa.len())).filter(|&rows| rows != records.len())
        {
            return Err(text.error_at(
                first_line,
                format!("`ntax` is {rows}, but the matrix has {} rows", records.len()),
            ));
        }
        if let Some(mark) = self.match_mark {
            copy_from_row(&mut records, 0, mark);
        }
        Ok(Block {
            records,
            aligned: is_aligned,
            is_protein: self.data_type == "protein",
            ..Block::default()
        })
    }

    /// The row that the label with this number continues, or else a new one.
    fn row_for(
        &self,
        record: Record,
        label: usize,
        taxa: &[String],
        records: &mut Vec<Record>,
        by_name: &mut HashMap<String, usize>,
    ) -> usize {
        let is_next_taxon = label == records.len() && taxa.get(label) == Some(&record.name);
        if self.is_interleaved && !is_next_taxon && self.rows.is_none_or(|rows| records.len() >= rows) {
            let in_turn = label.checked_rem(records.len()).filter(|&row| records[row].name == record.name);
            if let Some(row) = in_turn.or_else(|| by_name.get(&record.name.to_lowercase()).copied()) {
                return row;
            }
        }
        by_name.insert(record.name.to_lowercase(), records.len());
        records.push(record);
        records.len() - 1
    }
}
