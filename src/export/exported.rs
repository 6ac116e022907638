//! What every format returns.

use serde::Serialize;

/// The result of [`export`](super::export).
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Exported {
    /// The file's content.
    pub text: String,
    /// What the model has and the file lacks.
    pub loses: Vec<String>,
    /// A command that uses the file, with `FILE` for its name.
    pub usage: String,
}

impl Exported {
    /// Every format loses the parameters, besides what it `also_loses`.
    pub(super) fn new(text: String, also_loses: &[&str], usage: &str) -> Self {
        let loses = ["the parameters, and so every other branch length"].iter().chain(also_loses);
        Self { text, loses: loses.map(|&loss| loss.to_owned()).collect(), usage: usage.to_owned() }
    }
}
