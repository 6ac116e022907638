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
    /// Whether this program simulated the rows, so that they are known to be whole and on one strand.
    pub is_simulated: bool,
}

impl Chunk {
    pub(super) fn format_name(&self) -> String {
        match self.blocks.iter().any(|block| block.loose_insertions) {
            true if self.text.name.to_lowercase().contains(".a2m") => "A2M".to_owned(),
            true => "A3M".to_owned(),
            false => self.format.to_string(),
        }
    }

    pub(super) fn is_said_to_be_protein(&self) -> bool {
        self.blocks.iter().any(|block| block.is_protein)
    }

    /// Each row's letters and gaps.
    pub(super) fn rows(&self) -> impl Iterator<Item = &[u8]> {
        self.blocks.iter().flat_map(|block| &block.records).map(|record| &record.row[..])
    }
}
