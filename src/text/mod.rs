//! Numbers and names as text for people, and for HTML and Graphviz.

mod markup;
mod number;
mod words;

pub(crate) use self::markup::{dot_quoted, escape};
pub use self::number::significant;
pub(crate) use self::number::{range, rounded};
pub(crate) use self::words::{counted, rough_size, shorten, size};
