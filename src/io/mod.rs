//! File formats, and the only place where bytes become text.

pub(crate) mod fasta;
mod outline;
mod output;
pub(crate) mod ron_file;
mod text;

pub use output::OutputFile;
pub(crate) use text::Text;
