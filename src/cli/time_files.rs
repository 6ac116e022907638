//! Files to write branch lengths to, which `score` and `train` share.

use std::path::PathBuf;

use branchhmm::counts::{FamilyScore, PairScore};
use branchhmm::data::{Pairing, ReadOptions};
use branchhmm::{Dataset, Error, OutputFile, Result, distances};
use clap::Args;

#[derive(Args)]
#[command(next_help_heading = "Branch lengths")]
pub struct TimeFiles {
    /// Write each pair's branch length to a tab-separated table
    #[arg(long, value_name = "FILE")]
    times_out: Option<PathBuf>,
    /// Write them as a PHYLIP distance matrix; this implies --pairing all
    #[arg(long, value_name = "FILE")]
    distances_out: Option<PathBuf>,
    /// Write the --tree, with any lengths that were estimated
    #[arg(long, value_name = "FILE", requires = "tree", conflicts_with_all = ["pairing", "times_out", "distances_out"])]
    tree_out: Option<PathBuf>,
}

impl TimeFiles {
    pub fn read_options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.pairing = self.distances_out.as_ref().map(|_| Pairing::All);
        options
    }

    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.times_out.iter().chain(&self.distances_out).chain(&self.tree_out)
    }

    /// Fails now if the data cannot fill the files, and returns what writes them.
    pub fn prepare(&self, data: &Dataset) -> Result<impl FnOnce(&[PairScore], &[FamilyScore]) -> Result<()>> {
        if self.times_out.is_some() && !data.holds_pairs() {
            let error = Error::new("`--times-out` lists pairs, and these data are not read as pairs");
            return Err(error.with_help("for a tree's lengths, use `--tree-out`"));
        }
        let matrix = self.distances_out.as_ref().map(|_| distances::Matrix::new(data)).transpose()?;
        Ok(move |pairs: &[PairScore], families: &[FamilyScore]| {
            let texts = [
                self.times_out.as_ref().map(|path| (path, distances::table(pairs))),
                self.distances_out.as_ref().zip(matrix.map(|matrix| matrix.to_phylip(pairs))),
                self.tree_out.as_ref().zip(tree(families).map(|tree| format!("{tree}\n"))),
            ];
            texts.into_iter().flatten().try_for_each(|(path, text)| OutputFile::write(path, &text))
        })
    }
}

/// The tree that all the families are on, since `--tree` gives one.
pub fn tree(families: &[FamilyScore]) -> Option<&str> {
    Some(&families.first()?.on_tree.as_ref()?.tree)
}
