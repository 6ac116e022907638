//! The unit in which rows pass from the parsers to the builder.

use crate::data::Pairing;
use crate::io::Text;
use crate::io::alignment::{Block, InputFormat};

/// The rows of a file, or of a piece of one.
pub(crate) struct Chunk {
    /// For BAM, it has only a name.
    pub text: Text,
    pub format: InputFormat,
    pub blocks: Vec<Block>,
    /// Set for the pieces of a file that can be cut only because it has this pairing.
    pub pairing: Option<Pairing>,
}

impl Chunk {
    pub(super) fn format_name(&self) -> String {
        let is_a3m = self.blocks.iter().any(|block| block.loose_insertions);
        if is_a3m { "A3M".to_owned() } else { self.format.to_string() }
    }

    /// Each row's letters and gaps.
    pub(super) fn rows(&self) -> impl Iterator<Item = &[u8]> {
        self.blocks.iter().flat_map(|block| &block.records).map(|record| &record.row[..])
    }
}
