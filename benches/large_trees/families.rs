//! Simulated families of DNA on random trees.

use std::path::{Path, PathBuf};

use branchhmm::Dataset;
use branchhmm::data::{Grouping, ReadOptions};
use indexmap::IndexMap;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use crate::common::{Result, run};

pub const TRUTH: [(&str, f64); 5] = [("lambda", 0.03), ("mu", 0.06), ("x", 0.7), ("y", 0.5), ("s", 1.0)];

/// Joins subtrees at random, with branch lengths from an exponential distribution of this `mean`.
pub fn random_tree(leaves: usize, mean: f64, seed: u64) -> String {
    let mut random = chacha20::ChaCha8Rng::seed_from_u64(seed);
    let mut subtrees = Vec::from_iter((0..leaves).map(|leaf| format!("s{leaf}")));
    while subtrees.len() > 1 {
        let [a, b] = [(); 2].map(|()| {
            let subtree = subtrees.swap_remove(random.random_range(0..subtrees.len()));
            format!("{subtree}:{:.5}", 1e-4 - mean * random.random::<f64>().ln())
        });
        subtrees.push(format!("({a},{b})"));
    }
    subtrees.concat() + ";"
}

/// The rows of a FASTA file, by name and in order.
pub fn read_rows(path: &Path) -> Result<IndexMap<String, Vec<u8>>> {
    let text = std::fs::read_to_string(path)?;
    let records = text.split('>').filter_map(|record| record.split_once('\n'));
    Ok(records
        .map(|(name, row)| (name.trim().to_owned(), row.bytes().filter(u8::is_ascii_graphic).collect()))
        .collect())
}

/// A folder with `family.fa` and `tree.nwk`.
pub struct Family(TempDir);

impl Family {
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn on(newick: &str) -> Result<Self> {
        let family = Self(tempfile::tempdir()?);
        std::fs::write(family.path("tree.nwk"), newick)?;
        Ok(family)
    }

    pub fn simulate(newick: &str, length: usize, seed: u64) -> Result<Self> {
        let settings = TRUTH.map(|(name, value)| format!("--set {name}={value}")).join(" ");
        let line = format!(
            "simulate --process long-indel {settings} --tree tree.nwk --families 1 --length {length} --seed {seed} --out family.fa"
        );
        let family = Self::on(newick)?;
        run(env!("CARGO_BIN_EXE_branchhmm"), &Vec::from_iter(line.split(' ')), family.0.path())?;
        Ok(family)
    }

    /// It also has `truth.fa` and `truth.nwk`, with the ancestors. Columns that reach no leaf are left out.
    pub fn from_indelible(newick: &str, length: usize, seed: u64) -> Result<Self> {
        let (family, [lambda, mu, x, y, _]) = (Self::on(newick)?, TRUTH.map(|(_, value)| value));
        // A negative binomial with r = 1 is geometric.
        let control = format!(
            "[TYPE] NUCLEOTIDE 1\n[SETTINGS] [output] FASTA [ancestralprint] SAME [randomseed] {seed}\n\
             [MODEL] m [submodel] JC [insertmodel] NB {x} 1 [deletemodel] NB {y} 1 [insertrate] {lambda} [deleterate] {mu}\n\
             [TREE] t {newick}\n[PARTITIONS] p [t m {length}]\n[EVOLVE] p 1 out\n"
        );
        std::fs::write(family.path("control.txt"), control)?;
        run("indelible", &[], family.0.path())?;
        let mut rows = Vec::from_iter(read_rows(&family.path("out_TRUE.fas"))?);
        rows.sort();
        let leaves = || rows.iter().filter(|(name, _)| name.starts_with('s'));
        let kept =
            Vec::from_iter((0..rows[0].1.len()).filter(|&at| leaves().any(|(_, row)| row[at] != b'-')));
        let record = |(name, row): &(String, Vec<u8>)| {
            format!(">{name}\n{}\n", String::from_iter(kept.iter().map(|&at| char::from(row[at]))))
        };
        std::fs::write(family.path("family.fa"), String::from_iter(leaves().map(record)))?;
        std::fs::write(family.path("truth.fa"), String::from_iter(rows.iter().map(record)))?;
        let trees = std::fs::read_to_string(family.path("trees.txt"))?;
        let named =
            trees.split_whitespace().rfind(|word| word.starts_with('(')).ok_or("INDELible wrote no tree")?;
        std::fs::write(family.path("truth.nwk"), named)?;
        Ok(family)
    }

    pub fn read(&self) -> Result<Dataset> {
        let mut options = ReadOptions::default();
        (options.tree, options.grouping) = (Some(self.path("tree.nwk")), Grouping::Families);
        Ok(Dataset::read(&[self.path("family.fa")], &options)?)
    }
}
