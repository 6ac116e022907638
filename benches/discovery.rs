//! The search for a topology: on simulated pairs, and, given the folder of the Pfam families, on those.
//!
//! `cargo bench --bench discovery -- [FOLDER [trees]]`. The folder holds `alignments/` and `trees/`. Every fourth family
//! is a test family, which nothing is fitted to.

#[expect(dead_code, reason = "the data here are drawn from models")]
mod common;

use std::path::{Path, PathBuf};
use std::time::Instant;

use branchhmm::counts::{self, AlignmentMode, Inference};
use branchhmm::data::{Grouping, Pairing, ReadOptions, Rooting};
use branchhmm::discover::discover;
use branchhmm::fit::{self, Errors, Knots};
use branchhmm::simulate::Scenario;
use branchhmm::{Alphabet, Dataset, Model};
use common::Result;

const LENGTH: usize = 300;

/// The built-in topologies, with LG, and then the other ingredients.
const TOPOLOGIES: [&str; 12] = [
    "tkf92",
    "tkf91",
    "long-indel",
    "nested",
    "affine",
    "local",
    "mixture",
    "mixture-local",
    "hydrophobic",
    "blocks",
    "protein-global",
    "protein",
];
const INGREDIENTS: [(&str, &str); 6] = [
    ("tkf92", "GTR"),
    ("tkf92", "LG+G"),
    ("tkf92", "LG+C10"),
    ("tkf92", "GTR+C10"),
    ("pfam", ""),
    ("pfam", "LG+C10"),
];

/// Whole trees are scored for so many of the test families, the smallest first, with so many sweeps.
const TREES: usize = 6;
const SWEEPS: usize = 100;

fn simulated() -> Result<()> {
    println!("{:<10}{:>9}{:>24}  states", "truth", "seconds", "loss for each residue");
    for name in ["affine", "mixture", "blocks"] {
        let (truth, mut scenario) = (Model::load(name)?, Scenario::from_model(Model::load(name)?));
        scenario.set_count(5000);
        let data = Dataset::simulate(&scenario, &Default::default())?;
        scenario.set_seed(2);
        let (fresh, start) = (Dataset::simulate(&scenario, &Default::default())?, Instant::now());
        let found = discover(&Model::load("affine")?, &data, &Default::default(), &|_| {})?;
        let seconds = start.elapsed().as_secs_f64();
        let score =
            |model| counts::score(model, &fresh, &Default::default()).map(|scores| scores.log_likelihood);
        let loss = (score(&truth)? - score(&found.fit.model)?) / (fresh.len() * LENGTH) as f64;
        let states = found.states.iter().filter(|(_, kind)| *kind != "Wait").map(|(name, _)| &**name);
        println!("{name:<10}{seconds:>9.1}{loss:>24.6}  {}", Vec::from_iter(states).join(", "));
    }
    Ok(())
}

fn read(files: &[PathBuf], folder: &Path, as_pairs: bool) -> Result<Dataset> {
    let mut options = ReadOptions::default();
    options.tree = Some(folder.join("trees"));
    (options.pairing, options.grouping) =
        if as_pairs { (Some(Pairing::Cherries), Grouping::Pairs) } else { (None, Grouping::Families) };
    let mut data = Dataset::read(files, &options)?;
    data.root_trees(&Rooting::Automatic)?;
    Ok(data)
}

/// The residues of a file's sequences.
fn residues(file: &Path) -> usize {
    let text = std::fs::read_to_string(file).unwrap_or_default();
    text.lines()
        .filter(|line| !line.starts_with('>'))
        .flat_map(str::bytes)
        .filter(u8::is_ascii_alphabetic)
        .count()
}

/// The sum of paired differences, and its standard error.
fn difference(a: &[f64], b: &[f64]) -> (f64, f64) {
    let (count, total) = (a.len() as f64, a.iter().zip(b).map(|(a, b)| a - b).sum::<f64>());
    let squares: f64 = a.iter().zip(b).map(|(a, b)| (a - b - total / count).powi(2)).sum();
    (total, (squares * count / (count - 1.0)).sqrt())
}

fn pfam(folder: &Path, on_trees: bool) -> Result<()> {
    let mut files =
        folder.join("alignments").read_dir()?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.sort();
    let mut test = Vec::from_iter(files.iter().skip(3).step_by(4).cloned());
    files.retain(|file| !test.contains(file));
    test.sort_by_key(|file| residues(file));
    test.truncate(if on_trees { TREES } else { test.len() });
    let (training, mut options, mut scoring) =
        (read(&files, folder, true)?, fit::Options::default(), counts::Options::default());
    (options.errors, options.knots, options.tolerance) = (Errors::None, Knots::AtMost(2), 1.0);
    (scoring.inference, scoring.sweeps) = (on_trees.then_some(Inference::Sampled), Some(SWEEPS));
    scoring.alignment = Some(AlignmentMode::Homology);
    // Some of the models have states for the ends, so all must read them.
    scoring.keep_ends = !on_trees;
    options.likelihood.keep_ends = true;
    // Families that are sampled together need fewer chains each.
    let together = if on_trees { TREES } else { 1 };
    let tests =
        test.chunks(together).map(|file| read(file, folder, !on_trees)).collect::<Result<Vec<_>>>()?;
    // A pair's likelihood is that of one of its two sequences.
    let size =
        test.iter().map(|file| residues(file)).sum::<usize>() as f64 / if on_trees { 1.0 } else { 2.0 };

    let topologies = TOPOLOGIES.iter().filter(|name| !on_trees || ["tkf92", "affine"].contains(name));
    // Several match states with classes of site are too slow to sample.
    let ingredients = INGREDIENTS.into_iter().filter(|&model| !on_trees || model != ("pfam", "LG+C10"));
    let mut results: Vec<(String, Vec<f64>, f64)> = Vec::new();
    for (name, process) in topologies.map(|&name| (name, "LG")).chain(ingredients) {
        let (mut model, start) = (Model::load(name)?.with_alphabet(&Alphabet::Protein)?, Instant::now());
        if !process.is_empty() {
            model.set_substitution(process)?;
            model = fit::train(&model, &training, &options, &|_| {})?.model;
        }
        let scores = tests
            .iter()
            .map(|data| counts::score(&model, data, &scoring))
            .collect::<branchhmm::Result<Vec<_>>>()?;
        let noise = scores.iter().filter_map(|scores| scores.monte_carlo_error).fold(0.0, f64::hypot);
        let by_family = match on_trees {
            true => scores[0].families.iter().map(|family| family.log_likelihood).collect(),
            false => scores.iter().map(|scores| scores.log_likelihood).collect(),
        };
        results.push((format!("{name} {process}"), by_family, noise));
        eprintln!("{name} {process}: {:.0} s", start.elapsed().as_secs_f64());
    }
    let discovered =
        &results.iter().find(|result| result.0 == "pfam ").ok_or("`pfam` is among the ingredients")?.1;
    println!(
        "model, log-likelihood, Monte Carlo error, gain over tkf92, std error, for each residue, fall in perplexity, behind pfam, std error"
    );
    for (name, scores, noise) in &results {
        let ((gain, error), (behind, its_error)) =
            (difference(scores, &results[0].1), difference(discovered, scores));
        let (total, each) = (scores.iter().sum::<f64>(), gain / size);
        let fall = -100.0 * (-each).exp_m1();
        println!(
            "{name:<18}{total:>10.0}{noise:>6.0}{gain:>8.0}{error:>6.0}{each:>9.4}{fall:>6.1}%{behind:>8.0}{its_error:>6.0}"
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1).filter(|argument| argument != "--bench"));
    match arguments.first() {
        Some(folder) => pfam(Path::new(folder), arguments.len() > 1),
        None => simulated(),
    }
}
