//! Finds the tree for each block: one that was given, the block's own, or its file's namesake in a folder.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::Chunk;
use super::row_names::LeafMatcher;
use crate::data::ReadOptions;
use crate::data::file_names::{stems, tree_stem};
use crate::io::Text;
use crate::io::alignment::{Block, InputFormat};
use crate::io::file_system::{is_folder, list};
use crate::{Error, Result};

/// In place of a path, this asks for each alignment's own tree.
const EMBEDDED: &str = "embedded";

/// And this asks for trees to be built from the alignments.
const ESTIMATE: &str = "estimate";

enum Source {
    /// No tree is read.
    Estimate,
    /// One tree for all blocks.
    File,
    /// Each block's own. Unless that is required, a block may have none.
    Embedded { is_required: bool },
    /// The tree files of a folder, by their stems, and the data file that the present tree is for.
    Folder { files: HashMap<String, Vec<PathBuf>>, data_file: Option<String> },
}

pub(super) struct Trees<'a> {
    options: &'a ReadOptions,
    source: Source,
    present: Option<LeafMatcher>,
    /// Whether the present tree has served an alignment of genomes, whose blocks may each lack some.
    is_species_tree: bool,
    /// Whether some tree that the user gave has a branch without a length.
    pub lack_lengths: bool,
    pub warnings: Vec<String>,
}

impl<'a> Trees<'a> {
    pub fn new(options: &'a ReadOptions) -> Result<Self> {
        let (source, present) = match options.tree.as_deref() {
            None => (Source::Embedded { is_required: false }, None),
            Some(path) if is_folder(path) => {
                (Source::Folder { files: by_stem(path)?, data_file: None }, None)
            }
            Some(path) if path == Path::new(EMBEDDED) && !path.exists() => {
                (Source::Embedded { is_required: true }, None)
            }
            Some(path) if path == Path::new(ESTIMATE) && !path.exists() => (Source::Estimate, None),
            Some(path) => (Source::File, Some(LeafMatcher::new(&Text::read(path)?, options)?)),
        };
        Ok(Self {
            options,
            source,
            present,
            is_species_tree: false,
            lack_lengths: false,
            warnings: Vec::new(),
        })
    }

    pub fn are_estimated(&self) -> bool {
        matches!(self.source, Source::Estimate)
    }

    pub fn of_block(
        &mut self,
        block: &Block,
        Chunk { text, format, .. }: &Chunk,
    ) -> Result<Option<&mut LeafMatcher>> {
        let next = match &mut self.source {
            Source::Embedded { is_required: true } if block.newick.is_none() => {
                let help = "Stockholm gives one on `#=GF NH` lines, and NEXUS in a TREES block whose leaves are the rows";
                let error = Error::data("this alignment has no tree of its own").with_help(help);
                return Err(text.at_line(block.records[0].line, error));
            }
            Source::Embedded { .. } => Some(LeafMatcher::embedded(block, text, self.options)?),
            Source::Folder { files, data_file } if data_file.as_ref() != Some(&text.name) => {
                *data_file = Some(text.name.clone());
                let folder = self.options.tree.as_deref().unwrap_or(Path::new(""));
                Some(Some(LeafMatcher::new(
                    &Text::read(namesake(files, &text.name, folder)?)?,
                    self.options,
                )?))
            }
            Source::File | Source::Folder { .. } | Source::Estimate => None,
        };
        if let Some(next) = next {
            self.finish_tree()?;
            self.present = next;
        }
        self.is_species_tree |= matches!(format, InputFormat::Maf | InputFormat::Xmfa);
        Ok(self.present.as_mut())
    }

    /// Fails if a leaf of the present tree has had no row. A species tree may well be larger than its alignments.
    pub fn finish_tree(&mut self) -> Result<()> {
        let is_species_tree = std::mem::take(&mut self.is_species_tree);
        let Some(tree) = self.present.take() else { return Ok(()) };
        if !is_species_tree && self.options.species.is_empty() {
            tree.require_all_matched()?;
        }
        self.lack_lengths |= self.options.tree.is_some() && !tree.distances.has_lengths;
        self.warnings.extend(tree.warnings);
        Ok(())
    }
}

fn by_stem(folder: &Path) -> Result<HashMap<String, Vec<PathBuf>>> {
    let mut files: HashMap<_, Vec<_>> = HashMap::new();
    for path in list(folder)? {
        if let Some(stem) = tree_stem(&path) {
            files.entry(stem).or_default().push(path);
        }
    }
    Ok(files)
}

/// The one tree file for a data file. A NEXUS file is its own tree only if there is no other.
fn namesake<'a>(
    files: &'a HashMap<String, Vec<PathBuf>>,
    data_file: &str,
    folder: &Path,
) -> Result<&'a Path> {
    let (stems, folder) = (stems(Path::new(data_file)), folder.display());
    let mut found = Vec::from_iter(stems.iter().filter_map(|stem| files.get(stem)).flatten());
    if found.len() > 1 {
        found.retain(|path| path.canonicalize().ok() != Path::new(data_file).canonicalize().ok());
    }
    found.sort_unstable();
    let error = match found[..] {
        [only] => return Ok(only),
        [] => Error::data(format!("{folder} has no tree for this file"))
            .with_help(format!("name it `{}.nwk`", stems[0])),
        [first, second, ..] => Error::data(format!(
            "both {} and {} could be this file's tree",
            first.display(),
            second.display()
        ))
        .with_help("keep one of them in the folder"),
    };
    Err(error.in_file(data_file))
}
