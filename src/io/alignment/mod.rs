//! Sequences and alignments in the formats that people have. `formats.rs` lists those that can be read.

mod axt;
pub(crate) mod fasta;
mod fasta_records;
mod fastq;
mod flat_file;
mod formats;
mod insertions;
mod interleaved;
mod maf;
pub(crate) mod mapped;
mod marks;
mod mega;
mod msf;
pub(crate) mod nexus;
mod nexus_sets;
mod paf;
mod phylip;
mod prose;
mod record;
pub(crate) mod sam;
pub(crate) mod unmapped;
mod write;
mod xmfa;

pub(crate) use formats::InputFormat;
pub(crate) use record::{Block, Record, is_insertion};
pub use write::Format;
pub(crate) use write::{distinct_names, stockholm_with_confidence};
