//! File formats, and the only place where bytes become text.

pub(crate) mod alignment;
pub(crate) mod bed;
pub(crate) mod file_system;
mod input_stream;
mod members;
mod newick;
mod nexus;
mod output_file;
pub(crate) mod ron_checksum;
pub(crate) mod ron_file;
mod ron_keys;
#[cfg(test)]
mod tests;
mod text_file;
mod tree_file;
mod zstd;

pub(crate) use input_stream::{Bytes, Stream};
pub(crate) use newick::without_labels;
pub use output_file::OutputFile;
pub(crate) use text_file::Text;
pub(crate) use tree_file::TreeFile;
