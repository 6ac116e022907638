//! Sequences that are looked up by name.

use std::collections::HashSet;

use indexmap::IndexMap;

use crate::io::Text;
use crate::io::alignment::record::{Block, Record, any_of};
use crate::seq::is_gap;
use crate::{Error, Result};

pub(crate) const WRONG_REFERENCE: &str = "is this the reference that the reads were aligned to?";

/// The sequences of a reference, or of a file of reads, by name.
pub(crate) struct NamedSequences {
    pub file: String,
    by_name: IndexMap<String, Vec<u8>>,
    /// Those whose header says that they are circular.
    circular: HashSet<String>,
}

impl NamedSequences {
    /// The `blocks` are those of the `text`.
    pub(super) fn of_blocks(blocks: Vec<Block>, text: &Text) -> Result<Self> {
        let (mut by_name, mut circular) = (IndexMap::new(), HashSet::new());
        for Record { name, header, line, mut row, .. } in blocks.into_iter().flat_map(|all| all.records) {
            if any_of(&row, is_gap) {
                row.retain(|&letter| !is_gap(letter));
            }
            let header = header.to_lowercase();
            if header.contains("circular=true") || header.contains("topology=circular") {
                circular.insert(name.clone());
            }
            if by_name.insert(name.clone(), row).is_some() {
                return Err(text.error_at(line, format!("the file has two sequences called `{name}`")));
            }
        }
        if by_name.is_empty() {
            return Err(text.error("this is not FASTA: no line starts with `>`"));
        }
        Ok(Self { file: text.name.clone(), by_name, circular })
    }

    /// In the order of the file.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.by_name.iter().map(|(name, bases)| (name.as_str(), bases.as_slice()))
    }

    pub fn get(&self, name: &str) -> Option<&[u8]> {
        self.by_name.get(name).map(Vec::as_slice)
    }

    pub fn is_circular(&self, name: &str) -> bool {
        self.circular.contains(name)
    }

    /// The sequence that `read` is aligned to.
    pub fn target(&self, name: &str, read: &str) -> Result<&[u8]> {
        self.get(name).ok_or_else(|| {
            let mut known: Vec<&str> = self.by_name.keys().map(String::as_str).collect();
            known.sort_unstable();
            let cause = format!("`{read}` is aligned to `{name}`, which is not in {}", self.file);
            Error::data(cause).suggesting(name, known)
        })
    }

    /// Fails if a file gives a sequence another length, which is the sign of another assembly.
    pub fn require_length(&self, name: &str, length: usize) -> Result<()> {
        let actual = self.get(name).map_or(length, <[u8]>::len);
        if actual == length {
            return Ok(());
        }
        let cause = format!("this file gives `{name}` {length} bases, but it has {actual} in {}", self.file);
        Err(Error::data(cause).with_help(WRONG_REFERENCE))
    }
}
