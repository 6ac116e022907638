//! Files to write branch lengths to, which `score` and `train` share.

use std::path::PathBuf;

use branchhmm::counts::{FamilyScore, PairScore};
use branchhmm::data::{Pairing, ReadOptions};
use branchhmm::{Dataset, Error, Model, Result, distances};

use crate::cli::Context;
use crate::cli::outputs::save;

#[derive(clap::Args)]
#[command(next_help_heading = "Branch lengths")]
pub struct BranchLengthFlags {
    /// Write each pair's branch length to a tab-separated table
    #[arg(long, value_name = "FILE")]
    times_out: Option<PathBuf>,
    /// Write a PHYLIP matrix of distances, in substitutions for each site; this implies --pairing all
    #[arg(long, value_name = "FILE")]
    distances_out: Option<PathBuf>,
    /// Write the --tree, with any lengths that were estimated; if the families have their own, a line for each
    #[arg(long, value_name = "FILE", requires = "tree", conflicts_with_all = ["pairing", "times_out", "distances_out"])]
    tree_out: Option<PathBuf>,
}

impl BranchLengthFlags {
    pub fn read_options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.pairing = self.distances_out.as_ref().map(|_| Pairing::All);
        options
    }

    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.times_out.iter().chain(&self.distances_out).chain(&self.tree_out)
    }

    /// Fails now if the data cannot fill the files, and returns a function that writes them.
    pub fn prepare(
        &self,
        data: &Dataset,
        context: &Context,
    ) -> Result<impl FnOnce(&[PairScore], &[FamilyScore]) -> Result<()>> {
        if self.times_out.is_some() && !data.holds_pairs() {
            let error = Error::new("`--times-out` lists pairs, and these data are not read as pairs");
            return Err(error.with_help("for a tree's lengths, use `--tree-out`"));
        }
        let matrix = self.distances_out.as_ref().map(|_| distances::Matrix::new(data)).transpose()?;
        context.warn(matrix.iter().flat_map(distances::Matrix::warnings));
        Ok(move |pairs: &[PairScore], families: &[FamilyScore]| {
            save(self.times_out.as_ref(), &|| distances::table(pairs))?;
            if let Some(matrix) = matrix {
                save(self.distances_out.as_ref(), &|| matrix.to_phylip(pairs))?;
            }
            let own = || {
                families
                    .iter()
                    .filter_map(|family| Some(format!("{}\n", family.on_tree.as_ref()?.tree)))
                    .collect()
            };
            save(self.tree_out.as_ref(), &|| {
                shared_tree(families).map_or_else(own, |tree| format!("{tree}\n"))
            })
        })
    }
}

/// What a branch length means under this model.
pub fn unit_of_time(model: &Model) -> String {
    match distances::unit(model) {
        Some(unit) => format!("a branch length of 1 is {unit:.3} substitutions for each site"),
        None => "branch lengths are in the model's own unit of time".to_owned(),
    }
}

/// The tree that all the families are on, if there is just one.
pub fn shared_tree(families: &[FamilyScore]) -> Option<&str> {
    let mut trees = families.iter().filter_map(|family| Some(&*family.on_tree.as_ref()?.tree));
    trees.next().filter(|first| trees.all(|tree| tree == *first))
}
