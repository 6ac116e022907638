//! Matches rows to the names that users give them: species, and the leaves of trees.

mod altered;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::Chunk;
use crate::data::{ReadOptions, Times};
use crate::io::alignment::{Block, InputFormat, Record};
use crate::io::{Text, TreeFile, without_labels};
use crate::text::shorten;
use crate::tree::{Distances, Tree};
use crate::{Error, Result};

/// A MAF row is named `species.chromosome:start`. Any other row is a species by itself.
fn species(record: &Record, format: InputFormat) -> &str {
    if format == InputFormat::Maf {
        record.name.split(['.', ':']).next().unwrap_or_default()
    } else {
        &record.name
    }
}

/// Whether a row goes by the name `wanted`, in which a space stands for `_`. A species may itself hold dots.
fn has_name(record: &Record, format: InputFormat, wanted: &str) -> bool {
    let rest = record.name.strip_prefix(&wanted.replace(' ', "_"));
    rest.is_some_and(|rest| rest.is_empty() || (format == InputFormat::Maf && rest.starts_with(['.', ':'])))
}

/// Chooses rows by their species, file after file.
pub(super) struct SpeciesFilter<'a> {
    /// Each with whether a row has been found for it.
    wanted: IndexMap<&'a str, bool>,
    /// The first few that the data have, for a message.
    present: IndexSet<String>,
}

impl<'a> SpeciesFilter<'a> {
    const MOST_LISTED: usize = 200;

    pub fn new(wanted: &'a [String]) -> Self {
        Self { wanted: wanted.iter().map(|name| (name.as_str(), false)).collect(), present: IndexSet::new() }
    }

    /// Keeps the first row of each wanted species in every block, in that order. With none wanted, keeps all.
    pub fn apply(&mut self, Chunk { blocks, format, .. }: &mut Chunk) {
        if self.wanted.is_empty() {
            return;
        }
        for block in blocks {
            for name in block.records.iter().map(|record| species(record, *format)) {
                if self.present.len() < Self::MOST_LISTED && !self.present.contains(name) {
                    self.present.insert(name.to_owned());
                }
            }
            let first = |(name, is_present): (&&str, &mut bool)| {
                let record = block.records.iter().find(|record| has_name(record, *format, name))?;
                *is_present = true;
                Some(record.clone())
            };
            block.records = self.wanted.iter_mut().filter_map(first).collect();
        }
    }

    pub fn require_all_found(&self) -> Result<()> {
        let Some((missing, _)) = self.wanted.iter().find(|(_, is_present)| !**is_present) else {
            return Ok(());
        };
        let known = shorten(&self.present.iter().map(String::as_str).collect::<Vec<_>>().join(", "), 400);
        Err(Error::data(format!("the data have no row for the species `{missing}`"))
            .with_help(format!("choose from {known}")))
    }
}

/// A name without what may be a branch label at its end, if it has one.
fn shorter_name(name: &str, may_touch: bool) -> Option<&str> {
    Some(without_labels(name, may_touch)).filter(|shorter| shorter.len() < name.len())
}

/// Finds each row's leaf in a tree, and remembers which leaves have had a row.
pub(super) struct LeafMatcher {
    pub tree: Arc<Tree>,
    pub distances: Distances,
    /// Where the tree is written: a file, and a line if the file is an alignment.
    origin: (String, Option<usize>),
    /// The leaves whose names end as a branch label does, by their names without it. `None` if several share one.
    unlabelled: HashMap<String, Option<usize>>,
    /// Whether leaves may be the numbers of rows, which they cannot be once some rows were left out.
    may_be_numbered: bool,
    /// The leaves that were found under an altered name, by the names of their rows.
    renamed: HashMap<String, usize>,
    matched: HashSet<usize>,
    pub warnings: IndexSet<String>,
}

impl LeafMatcher {
    pub fn new(text: &Text, options: &ReadOptions) -> Result<Self> {
        let TreeFile { tree, mut warnings } = TreeFile::parse(text)?;
        warnings.extend(tree.length_warning().filter(|_| options.times == Times::Recorded));
        let mut unlabelled = HashMap::new();
        for (index, name) in
            tree.leaves().filter_map(|(index, leaf)| Some((index, shorter_name(&leaf.name, true)?)))
        {
            unlabelled.entry(name.replace(' ', "_")).and_modify(|leaf| *leaf = None).or_insert(Some(index));
        }
        Ok(Self {
            distances: Distances::new(&tree),
            origin: (text.name.clone(), None),
            unlabelled,
            may_be_numbered: options.species.is_empty(),
            renamed: HashMap::new(),
            matched: HashSet::new(),
            warnings: warnings.iter().map(|warning| format!("{}: {warning}", text.name)).collect(),
            tree: Arc::new(tree),
        })
    }

    /// The tree that a block brings with it.
    pub fn embedded(block: &Block, text: &Text, options: &ReadOptions) -> Result<Option<Self>> {
        let Some((line, newick)) = &block.newick else { return Ok(None) };
        let matcher = Self::new(&Text::new(&text.name, newick), options)
            .map_err(|error| text.at_line(*line, Error::format(error.message()).with_source(error)))?;
        Ok(Some(Self { origin: (text.name.clone(), Some(*line)), ..matcher }))
    }

    /// As for [`Distances::leaf`].
    fn leaf_of(&self, Record { name, header, .. }: &Record, format: InputFormat) -> Option<Option<usize>> {
        if let Some(&leaf) = self.renamed.get(name) {
            return Some(Some(leaf));
        }
        let leaf = |name: &str| self.distances.leaf(name).or_else(|| self.unlabelled.get(name).copied());
        self.distances.leaf(&header.replace(' ', "_")).or_else(|| leaf(name)).or_else(|| match format {
            // A species may itself hold dots, as `GCA_000001.1` does.
            InputFormat::Maf => name.rmatch_indices(['.', ':']).find_map(|(end, _)| leaf(&name[..end])),
            _ => self.distances.leaf(shorter_name(name, false)?),
        })
    }

    /// PAML's trees may give the number of each row in place of its name.
    fn leaves_by_number(&self, rows: usize) -> Option<Vec<usize>> {
        let is_possible = self.may_be_numbered && self.tree.leaves().count() == rows;
        is_possible.then(|| (1..=rows).map(|row| self.distances.leaf(&row.to_string())?).collect())?
    }

    /// Gives the rows' own names to the leaves that have them in an altered form, so that results use the former.
    fn restore_names(&mut self, block: &Block, format: InputFormat) {
        let rows = || block.records.iter().chain(&block.left_out);
        let unknown = Vec::from_iter(rows().filter(|record| self.leaf_of(record, format).is_none()));
        if unknown.is_empty() || format == InputFormat::Maf {
            return;
        }
        let taken: HashSet<usize> = rows().filter_map(|record| self.leaf_of(record, format)?).collect();
        let is_free = |leaf: &usize| !taken.contains(leaf) && !self.matched.contains(leaf);
        let free = Vec::from_iter(self.tree.leaves().map(|(leaf, _)| leaf).filter(is_free));
        let found = altered::find(
            &Vec::from_iter(unknown.iter().map(|record| [&*record.name, &*record.header])),
            &Vec::from_iter(free.iter().map(|&leaf| &*self.tree.nodes[leaf].name)),
        );
        for (record, place) in unknown.into_iter().zip(found) {
            let Some(leaf) = place.map(|place| free[place]) else { continue };
            let written =
                std::mem::replace(&mut Arc::make_mut(&mut self.tree).nodes[leaf].name, record.name.clone());
            if self.renamed.is_empty() {
                let example = format!("the leaf `{written}` was taken for the row `{}`", record.name);
                self.warnings.insert(format!("{}: the tree has altered names: {example}", self.origin.0));
            }
            self.renamed.insert(record.name.clone(), leaf);
        }
    }

    /// Each row's leaf.
    pub fn leaves(&mut self, block: &Block, Chunk { text, format, .. }: &Chunk) -> Result<Vec<usize>> {
        self.restore_names(block, *format);
        let tree = format!("the tree in {}", self.origin.0);
        let leaf = |record: &Record| {
            let name = species(record, *format);
            let fail = |cause: String| text.at_line(record.line, Error::data(cause));
            let unknown = || fail(format!("`{name}` is not a leaf of {tree}"));
            let ambiguous = || fail(format!("several leaves of {tree} are called `{name}`"));
            match self.leaf_of(record, *format) {
                Some(leaf) => leaf.ok_or_else(|| ambiguous().with_help("give each its own name")),
                None if *format == InputFormat::Maf => {
                    Err(unknown().with_help("name the species to use with [`species`]"))
                }
                None => Err(unknown().suggesting(name, self.distances.names())),
            }
        };
        let leaves = match block.records.iter().map(leaf).collect::<Result<Vec<_>>>() {
            Ok(leaves) => leaves,
            Err(error) => {
                let has_no_name = block.records.iter().all(|record| self.leaf_of(record, *format).is_none());
                let numbered =
                    self.leaves_by_number(block.records.len()).filter(|_| has_no_name).ok_or(error)?;
                self.warnings.insert(format!("the leaves of {tree} were read as the numbers of the rows"));
                numbered
            }
        };
        let mut taken = HashSet::new();
        // A genome can hold several copies of a piece, but elsewhere a repeated name has no one place.
        let is_repeat = |leaf: usize| !taken.insert(leaf) && *format != InputFormat::Maf;
        if let Some(record) = leaves.iter().copied().position(is_repeat).map(|row| &block.records[row]) {
            let cause = format!("two rows are called `{}`, so the tree cannot place them", record.name);
            return Err(text.at_line(record.line, Error::data(cause)).with_help("give each its own name"));
        }
        taken.extend(block.left_out.iter().filter_map(|record| self.leaf_of(record, *format)?));
        self.matched.extend(taken);
        Ok(leaves)
    }

    /// Fails if some leaf has had no row, which is the sign of the wrong tree or of a misspelt name.
    pub fn require_all_matched(&self) -> Result<()> {
        let is_matched = |name: &&str| {
            self.distances.leaf(name).flatten().is_some_and(|leaf| self.matched.contains(&leaf))
        };
        let Some(name) = self.distances.names().into_iter().find(|name| !is_matched(name)) else {
            return Ok(());
        };
        let error = Error::data(format!("the tree's leaf `{name}` is not in the data"))
            .with_help("prune the tree, or name the rows to use with [`species`]");
        Err(match &self.origin {
            (file, Some(line)) => error.at(file, *line),
            (file, None) => error.in_file(file),
        })
    }
}
