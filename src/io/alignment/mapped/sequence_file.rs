//! Reads a reference, or a file of reads, in any format for sequences.

use super::sequences::NamedSequences;
use crate::Result;
use crate::io::Text;
use crate::io::alignment::{InputFormat, fasta};

impl NamedSequences {
    pub fn new(text: &Text) -> Result<Self> {
        let blocks = match InputFormat::detect(text) {
            // This spares a genome the search for the marks of an alignment.
            None | Some((InputFormat::Fasta, _)) => fasta::parse(text, "")?,
            Some((format @ (InputFormat::Sam | InputFormat::Paf), _)) => {
                return Err(
                    text.error(format!("this is {format}, but plain sequences are needed here, as in FASTA"))
                );
            }
            Some((format, _)) => format.read(text, "", None)?,
        };
        Self::of_blocks(blocks, text)
    }
}
