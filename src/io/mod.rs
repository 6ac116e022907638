//! File formats, and the only place where bytes become text.

pub(crate) mod alignment;
pub(crate) mod bed;
mod newick;
mod outline;
mod output;
pub(crate) mod ron_file;
pub(crate) mod sealed;
mod stream;
mod text;
mod zstd;

pub use output::OutputFile;
pub(crate) use stream::{Bytes, Stream};
pub(crate) use text::Text;
