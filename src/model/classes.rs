//! The classes of residue that rows and emissions can depend on: sets of letters, or patterns of neighbours.

use super::format::{Class, ModelFile};
use crate::io::ron_file::Source;
use crate::seq::{Alphabet, Codes, Context, Pattern, Reading};
use crate::{Error, Result};

/// Each class is known by its place in the file's `classes`.
#[derive(Default)]
pub(super) struct Classes {
    by_residue: Vec<Option<usize>>,
    pub patterns: Vec<(usize, Pattern)>,
}

/// The state and the class in a name such as `W | hydrophobic`.
pub(super) fn split_name(name: &str) -> (&str, Option<&str>) {
    name.split_once('|').map_or((name, None), |(state, class)| (state.trim(), Some(class.trim())))
}

pub(super) fn class_number(file: &ModelFile, name: &str) -> Result<usize> {
    file.classes.get_index_of(name).ok_or_else(|| Error::model(format!("`{name}` is not in `classes`")))
}

impl Classes {
    pub fn new(file: &ModelFile, alphabet: &Alphabet, codes: &Codes, source: &Source) -> Result<Self> {
        let mut classes = Self { by_residue: vec![None; alphabet.size()], patterns: Vec::new() };
        let code_of = |letter: char| codes.code(u8::try_from(letter).ok()?).map(usize::from);
        for (class, (name, written)) in file.classes.iter().enumerate() {
            let at = |error| source.at(&["classes", name], error);
            let letters = match written {
                Class::Letters(letters) => letters,
                Class::Patterns(patterns) => {
                    for pattern in patterns {
                        let pattern =
                            Pattern::parse(pattern, &|letter| Some(codes.members(code_of(letter)?)));
                        classes.patterns.push((class, pattern.map_err(at)?));
                    }
                    continue;
                }
            };
            for letter in letters.chars() {
                let fail = |fault: &str| Err(at(Error::model(format!("`{letter}` {fault}"))));
                // A letter stands for all the codons of its amino acid.
                let is_meant = |&residue: &usize| match alphabet.genetic_code() {
                    Some(code) => char::from(code.amino_acid(residue)) == letter,
                    None => code_of(letter) == Some(residue),
                };
                let residues = Vec::from_iter((0..alphabet.size()).filter(is_meant));
                if residues.is_empty() {
                    return fail(&format!("is not a residue of the {alphabet} alphabet"));
                }
                if residues.into_iter().any(|residue| classes.by_residue[residue].replace(class).is_some()) {
                    return fail("is listed twice, but a residue has only one class");
                }
            }
        }
        Ok(classes)
    }

    /// A pattern that holds takes precedence over a set of letters.
    pub fn of(&self, reading: Reading) -> Option<usize> {
        match reading.context {
            Context::Class(class) => Some(class),
            _ => *self.by_residue.get(reading.residue)?,
        }
    }
}
