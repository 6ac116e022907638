//! The NEXUS commands that leave out columns and taxa: `ELIMINATE`, the default `EXSET`, and `EXCLUDE`, `INCLUDE`,
//! `DELETE` and `RESTORE` in the blocks of PAUP* and MrBayes. Each may name a `CHARSET` or a `TAXSET`.

use std::collections::HashMap;

use super::Block;
use crate::io::Text;
use crate::io::nexus::{Command, take_word};
use crate::text::counted;
use crate::{Error, Result};

/// Sets that PAUP* works out from the letters. Without such columns, the rest would give biased rates.
const BY_CONTENT: [&str; 5] = ["constant", "gapped", "missambig", "uninf", "allmissing"];

/// Which columns, or which taxa, are left out.
struct Choice<'a> {
    is_out: Vec<bool>,
    /// The members' names, and the words that define each named set, in lower case. A set is worked out only if it is used.
    members: HashMap<String, usize>,
    sets: HashMap<String, Command<'a>>,
}

/// What the commands below a matrix leave out of it.
pub(super) struct Exclusions<'a> {
    columns: Choice<'a>,
    taxa: Choice<'a>,
    /// The columns that no command can bring back.
    eliminated: Vec<bool>,
    warnings: Vec<String>,
}

fn key(name: &str) -> String {
    name.replace(char::is_whitespace, "_").to_lowercase()
}

fn words(command: &Command<'_>, marks: &str) -> Vec<String> {
    let mut rest = command.body;
    std::iter::from_fn(|| take_word(&mut rest, marks)).map(|word| key(&word)).collect()
}

impl<'a> Exclusions<'a> {
    /// Taxa are numbered as `taxa` lists them, or else as the rows are.
    pub fn new(block: &Block, taxa: &[String]) -> Self {
        let width = block.records.iter().map(|record| record.row.len()).max().unwrap_or(0);
        let choice = |size, members| Choice { is_out: vec![false; size], members, sets: HashMap::new() };
        let rows = block.records.iter().map(|record| &record.name);
        let names = if taxa.is_empty() { Vec::from_iter(rows) } else { Vec::from_iter(taxa) };
        Self {
            columns: choice(width, HashMap::new()),
            taxa: choice(names.len(), names.iter().map(|name| key(name)).zip(0..).collect()),
            eliminated: vec![false; width],
            warnings: Vec::new(),
        }
    }

    pub fn read(&mut self, command: &Command<'a>, text: &Text) -> Result<()> {
        self.obey(command).map_err(|cause| text.at_offset(command.offset, Error::format(cause)))
    }

    fn obey(&mut self, command: &Command<'a>) -> std::result::Result<(), String> {
        let is_program = matches!(&*command.block, "paup" | "mrbayes");
        let (choice, is_out) = match &*command.name {
            "charset" | "taxset" => {
                let choice = if command.name == "charset" { &mut self.columns } else { &mut self.taxa };
                if let Some(name) = words(command, "=(*").into_iter().find(|word| word != "*") {
                    choice.sets.insert(name, command.clone());
                }
                return Ok(());
            }
            "eliminate" => {
                self.eliminated = self.columns.members_of(command, 0)?;
                return Ok(());
            }
            // Only the set with a star is in force.
            "exset" if command.body.trim_start().starts_with('*') => {
                self.columns.is_out = self.columns.members_of(command, 0)?;
                return Ok(());
            }
            "exset" => {
                self.columns
                    .sets
                    .extend(words(command, "=(").into_iter().next().map(|name| (name, command.clone())));
                return Ok(());
            }
            "exclude" | "include" if is_program => (&mut self.columns, command.name == "exclude"),
            "delete" | "undelete" | "restore" if is_program => (&mut self.taxa, command.name == "delete"),
            _ => return Ok(()),
        };
        let words = words(command, "/");
        if let Some(set) =
            words.iter().find(|word| BY_CONTENT.contains(&word.as_str()) && !choice.sets.contains_key(*word))
        {
            self.warnings
                .push(format!("the `{set}` columns were kept, since the rates would be biased without them"));
        }
        let is_only = words.iter().skip_while(|word| *word != "/").any(|word| word == "only");
        let members = choice.members_of(command, 0)?;
        for (state, is_member) in choice.is_out.iter_mut().zip(members) {
            if is_member || is_only {
                *state = is_member == is_out;
            }
        }
        Ok(())
    }

    pub fn apply(mut self, block: &mut Block) {
        let is_out = Vec::from_iter(self.columns.is_out.iter().zip(&self.eliminated).map(|(a, b)| a | b));
        for record in &mut block.records {
            let mut is_out = is_out.iter();
            record.row.retain(|_| is_out.next() == Some(&false));
        }
        let is_deleted =
            |name: &str| self.taxa.members.get(&key(name)).is_some_and(|&taxon| self.taxa.is_out[taxon]);
        block.left_out.extend(block.records.extract_if(.., |record| is_deleted(&record.name)));
        for (count, noun) in
            [(is_out.iter().filter(|&&is_out| is_out).count(), "column"), (block.left_out.len(), "row")]
        {
            if count > 0 {
                block.warnings.push(format!("left out {}, as the file asks", counted(count, noun)));
            }
        }
        block.warnings.append(&mut self.warnings);
    }
}

impl Choice<'_> {
    /// Whether each member is in a command's list, such as `1-10 coding 13-.\3`. `depth` counts the sets that led here.
    fn members_of(&self, command: &Command<'_>, depth: usize) -> std::result::Result<Vec<bool>, String> {
        let (mut members, all) = (vec![false; self.is_out.len()], words(command, "=()/,"));
        let (head, list) =
            all.split_at(all.iter().rposition(|word| word == "=").map_or(0, |equals| equals + 1));
        if head.iter().skip_while(|word| *word != "(").any(|word| word == "vector") {
            for (member, digit) in members.iter_mut().zip(list.concat().chars()) {
                *member = digit == '1';
            }
            return Ok(members);
        }
        // A name may hold a dash, so only other words are cut into the parts of a range.
        let mut parts = Vec::new();
        for word in list.iter().take_while(|word| *word != "/").filter(|word| *word != ",") {
            if self.members.contains_key(word) || self.sets.contains_key(word) {
                parts.push(word.clone());
            } else {
                let mut rest = word.as_str();
                parts.extend(std::iter::from_fn(|| take_word(&mut rest, "-\\")));
            }
        }
        let mut parts = parts.iter().map(String::as_str).peekable();
        while let Some(part) = parts.next() {
            if let Some(set) = self.sets.get(part) {
                if depth > 8 {
                    return Err(format!("the set `{part}` is defined by itself"));
                }
                for (member, is_in_set) in members.iter_mut().zip(self.members_of(set, depth + 1)?) {
                    *member |= is_in_set;
                }
            } else if part == "all" {
                members.fill(true);
            } else if !BY_CONTENT.contains(&part) {
                let first = self.index(part)?;
                let mut after = |mark| parts.next_if_eq(&mark).map(|_| parts.next().unwrap_or_default());
                let last = after("-").map_or(Ok(first), |last| self.index(last))?;
                let step = after("\\").map_or(Some(1), |step| step.parse().ok()).filter(|&step| step > 0);
                for index in (first..=last).step_by(step.ok_or("expected a step of 1 or more after `\\`")?) {
                    members[index] = true;
                }
            }
        }
        Ok(members)
    }

    /// A member by its name, by its number, or by `.` for the last.
    fn index(&self, word: &str) -> std::result::Result<usize, String> {
        let size = self.is_out.len();
        let number = if word == "." { Some(size) } else { word.parse().ok() };
        let by_number = number.filter(|number| (1..=size).contains(number)).map(|number| number - 1);
        let index = self.members.get(word).copied().or(by_number);
        index.ok_or_else(|| format!("`{word}` is not a known name, or a number from 1 to {size}"))
    }
}
