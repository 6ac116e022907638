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
        let of_profile =
            self.blocks.iter().find(|block| block.loose_insertions && self.format == InputFormat::Fasta);
        let Some(block) = of_profile else { return self.format.to_string() };
        // A3M begins with its query, which has no insertions.
        let has_query = block.records.first().is_some_and(|first| first.match_columns() == first.row.len());
        let is_a3m = has_query && !self.text.name.to_lowercase().contains(".a2m");
        if is_a3m { "A3M" } else { "A2M" }.to_owned()
    }

    pub(super) fn is_said_to_be_protein(&self) -> bool {
        self.blocks.iter().any(|block| block.is_protein)
    }

    /// Each row's letters and gaps.
    pub(super) fn rows(&self) -> impl Iterator<Item = &[u8]> {
        self.blocks.iter().flat_map(|block| &block.records).map(|record| &record.row[..])
    }
}
