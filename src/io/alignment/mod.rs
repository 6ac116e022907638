//! Sequences and alignments in the formats that people have. `formats.rs` lists those that can be read.

mod axt;
pub(crate) mod fasta;
mod fastq;
mod formats;
mod interleaved;
mod maf;
pub(crate) mod mapped;
mod marks;
mod msf;
pub(crate) mod nexus;
mod paf;
mod phylip;
mod record;
pub(crate) mod sam;
pub(crate) mod unmapped;
mod write;

pub(crate) use formats::InputFormat;
pub(crate) use record::{Block, Record};
pub use write::Format;
pub(crate) use write::{distinct_names, stockholm_with_confidence};
