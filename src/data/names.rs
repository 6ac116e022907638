//! Matches rows to the names that users give them: species, and the leaves of trees.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::intake::Source;
use crate::io::Text;
use crate::io::alignment::{Block, Kind, Record};
use crate::text::shorten;
use crate::tree::{Distances, Tree};
use crate::{Error, Result};

/// A MAF row is named `species.chromosome:start`. Any other row is a species by itself.
fn species(record: &Record, kind: Kind) -> &str {
    if kind == Kind::Maf { record.name.split(['.', ':']).next().unwrap_or_default() } else { &record.name }
}

/// Whether a row goes by the name `wanted`, in which a space stands for `_`. A species may itself hold dots.
fn answers_to(record: &Record, kind: Kind, wanted: &str) -> bool {
    let rest = record.name.strip_prefix(&wanted.replace(' ', "_"));
    rest.is_some_and(|rest| rest.is_empty() || (kind == Kind::Maf && rest.starts_with(['.', ':'])))
}

/// Chooses rows by their species, file after file.
pub(super) struct Species<'a> {
    /// Each with whether a row has been found for it.
    wanted: IndexMap<&'a str, bool>,
    /// The first few that the data have, for a message.
    present: IndexSet<String>,
}

impl<'a> Species<'a> {
    const MOST_LISTED: usize = 200;

    pub fn new(wanted: &'a [String]) -> Self {
        Self { wanted: wanted.iter().map(|name| (name.as_str(), false)).collect(), present: IndexSet::new() }
    }

    /// Keeps the first row of each wanted species in every block, in that order. With none wanted, keeps all.
    pub fn choose(&mut self, Source { blocks, kind, .. }: &mut Source) {
        if self.wanted.is_empty() {
            return;
        }
        for block in blocks {
            for name in block.records.iter().map(|record| species(record, *kind)) {
                if self.present.len() < Self::MOST_LISTED && !self.present.contains(name) {
                    self.present.insert(name.to_owned());
                }
            }
            let first = |(name, found): (&&str, &mut bool)| {
                let record = block.records.iter().find(|record| answers_to(record, *kind, name))?;
                *found = true;
                Some(record.clone())
            };
            block.records = self.wanted.iter_mut().filter_map(first).collect();
        }
    }

    pub fn require_all_found(&self) -> Result<()> {
        let Some((missing, _)) = self.wanted.iter().find(|(_, found)| !**found) else { return Ok(()) };
        let known = shorten(&self.present.iter().map(String::as_str).collect::<Vec<_>>().join(", "), 400);
        Err(Error::data(format!("the data have no row for the species `{missing}`"))
            .with_help(format!("choose from {known}")))
    }
}

/// A tree, and which of its leaves rows have been found for.
pub(super) struct NamedTree {
    pub tree: Arc<Tree>,
    pub distances: Distances,
    /// Where the tree is written: a file, and a line if the file is an alignment.
    place: (String, Option<usize>),
    found: HashSet<usize>,
}

impl NamedTree {
    pub fn new(text: &Text) -> Result<Self> {
        let tree = Arc::new(Tree::from_newick(text)?);
        Ok(Self {
            distances: Distances::new(&tree),
            tree,
            place: (text.name.clone(), None),
            found: HashSet::new(),
        })
    }

    /// The tree that a block brings with it.
    pub fn embedded(block: &Block, text: &Text) -> Result<Option<Self>> {
        let Some((line, newick)) = &block.newick else { return Ok(None) };
        let guide = Self::new(&Text::new(&text.name, newick))
            .map_err(|error| text.at_line(*line, Error::data(error.message())))?;
        Ok(Some(Self { place: (text.name.clone(), Some(*line)), ..guide }))
    }

    /// Each row's leaf.
    pub fn leaves(&mut self, block: &Block, Source { text, kind, .. }: &Source) -> Result<Vec<usize>> {
        let leaf = |record: &Record| {
            let (name, fail) =
                (species(record, *kind), |cause: String| text.at_line(record.line, Error::data(cause)));
            match self.distances.leaf(&record.header.replace(' ', "_")).or(self.distances.leaf(name)) {
                Some(Some(leaf)) => Ok(leaf),
                Some(None) => {
                    Err(fail(format!("several leaves of the tree in {} are called `{name}`", self.place.0))
                        .with_help("give each its own name"))
                }
                None if *kind == Kind::Maf => {
                    Err(fail(format!("`{name}` is not a leaf of the tree in {}", self.place.0))
                        .with_help("name the species to use with [`species`]"))
                }
                None => Err(fail(format!("`{name}` is not a leaf of the tree in {}", self.place.0))
                    .suggesting(name, self.distances.names())),
            }
        };
        let leaves = block.records.iter().map(leaf).collect::<Result<Vec<_>>>()?;
        let mut taken = HashSet::new();
        // A genome can hold several copies of a piece, but elsewhere a repeated name has no one place.
        if let Some((record, _)) =
            block.records.iter().zip(&leaves).find(|(_, leaf)| !taken.insert(**leaf) && *kind != Kind::Maf)
        {
            let cause = format!("two rows are called `{}`, so the tree cannot place them", record.name);
            return Err(text.at_line(record.line, Error::data(cause)).with_help("give each its own name"));
        }
        self.found.extend(taken);
        Ok(leaves)
    }

    /// Fails if some leaf has had no row, which is the sign of the wrong tree or of a misspelt name.
    pub fn require_all_found(&self) -> Result<()> {
        let is_found =
            |name: &&str| self.distances.leaf(name).flatten().is_some_and(|leaf| self.found.contains(&leaf));
        let Some(name) = self.distances.names().into_iter().find(|name| !is_found(name)) else {
            return Ok(());
        };
        let error = Error::data(format!("the tree's leaf `{name}` is not in the data"))
            .with_help("prune the tree, or name the rows to use with [`species`]");
        Err(match &self.place {
            (file, Some(line)) => error.at(file, *line),
            (file, None) => error.in_file(file),
        })
    }
}
