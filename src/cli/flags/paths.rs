//! The paths of the data, which may follow `--data` or stand alone.

use std::path::PathBuf;

#[derive(clap::Args)]
#[group(id = "data", multiple = true)]
pub struct DataPaths {
    /// Files of sequences or alignments, folders of them, `-`, or a scenario, which is simulated on the spot
    #[arg(value_name = "DATA", help_heading = None)]
    files: Vec<PathBuf>,
    /// The same as DATA
    #[arg(long = "data", short = 'd', value_name = "D", num_args = 1.., required_unless_present = "files")]
    named: Vec<PathBuf>,
}

impl DataPaths {
    pub fn all(&self) -> Vec<&PathBuf> {
        self.files.iter().chain(&self.named).collect()
    }
}
