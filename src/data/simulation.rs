//! What a simulation records about the data that it made.

use serde::{Deserialize, Serialize};

use crate::io::ron_file::Entries;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Simulation {
    pub format: u32,
    pub program: String,
    pub summary: String,
    /// The true value of each parameter and free transition, by its label.
    pub truth: Entries<f64>,
    /// Whether the substitution was F81, whose rate means something else than the others'.
    pub f81: bool,
    /// What the simulator wrote beside this record, and may replace.
    pub files: Vec<String>,
}
