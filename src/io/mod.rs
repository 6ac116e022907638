//! File formats, and the only place where bytes become text.

pub(crate) mod alignment;
pub(crate) mod bed;
mod bytes;
mod outline;
mod output;
pub(crate) mod ron_file;
mod text;

pub(crate) use bytes::Bytes;
pub use output::OutputFile;
pub(crate) use text::Text;
