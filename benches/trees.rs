//! The Evolutionary HMM: corner cutting, the reduced recursion, memory, and rates from unaligned triples.
//!
//! `cargo bench --bench trees [cutting] [reduced] [cost] [rates]` prints the tables in `docs/results.md`.

mod common;

use std::process::Command;
use std::time::Instant;

use branchhmm::counts::{self, AlignmentMode, CornerCutting, OnTree, Options, Recursion};
use branchhmm::data::{Grouping, ReadOptions};
use branchhmm::simulate::{Ancestor, Scenario};
use branchhmm::{Dataset, Model, fit};
use common::Result;

/// The mean length at equilibrium is 299.
const RATES: [(&str, f64); 3] = [("lambda", 0.0598), ("mu", 0.06), ("s", 1.0)];
const TIME: f64 = 0.2;

fn star(leaves: usize) -> String {
    format!("({});", (0..leaves).map(|leaf| format!("s{leaf}:{TIME}")).collect::<Vec<_>>().join(","))
}

fn binary(leaves: std::ops::Range<usize>) -> String {
    let middle = leaves.start.midpoint(leaves.end);
    match leaves.len() {
        1 => format!("s{middle}"),
        _ => format!("({}:{TIME},{}:{TIME})", binary(leaves.start..middle), binary(middle..leaves.end)),
    }
}

fn simulate(newick: &str, rates: &[(&str, f64)], families: usize, ancestor: Ancestor) -> Result<Dataset> {
    let (tree, mut options) = (tempfile::NamedTempFile::new()?, ReadOptions::default());
    std::fs::write(&tree, newick)?;
    let mut scenario: Scenario = common::scenario("tkf91", rates, &[TIME], (1, 1), 1)?;
    scenario.set_tree(tree.path())?;
    scenario.set_count(families);
    scenario.set_ancestor(ancestor);
    (options.tree, options.grouping) = (Some(tree.path().to_owned()), Grouping::Families);
    Ok(Dataset::simulate(&scenario, &options)?)
}

fn model(name: &str) -> Result<Model> {
    let mut model = Model::load(name)?;
    RATES.iter().filter(|_| name == "tkf91").try_for_each(|&(name, value)| model.set(name, &[value]))?;
    Ok(model)
}

fn unaligned(strategy: Option<CornerCutting>, recursion: Option<Recursion>) -> Options {
    let mut options = Options::default();
    (options.alignment, options.corner_cutting, options.recursion) =
        (Some(AlignmentMode::Ignore), strategy, recursion);
    options
}

/// For each family on average: the log-likelihood, the share of the table filled, and the seconds.
fn score(model: &Model, data: &Dataset, options: &Options) -> Result<[f64; 3]> {
    let start = Instant::now();
    let scores = counts::score(model, data, options)?;
    let work = scores.families.iter().filter_map(|family| family.on_tree.as_ref());
    let shares = work.map(|OnTree { cells, table_cells, .. }| *cells as f64 / table_cells).sum();
    Ok([scores.log_likelihood, shares, start.elapsed().as_secs_f64()].map(|total| total / data.len() as f64))
}

fn cutting() -> Result<()> {
    use CornerCutting::{Band, First, Max, Min, Previous, Product, Sum};
    let (tkf91, sizes) = (model("tkf91")?, [(2, 300), (3, 300), (4, 60)]);
    let mut cases = vec![(CornerCutting::None, 0.0, None), (Band, 0.0, Some(5)), (Band, 0.0, Some(20))];
    cases.extend(
        [First, Previous, Sum, Product, Max, Min]
            .into_iter()
            .flat_map(|strategy| [1e-2, 1e-6].map(|epsilon| (strategy, epsilon, None))),
    );
    let mut lines: Vec<String> = cases
        .iter()
        .map(|&(strategy, epsilon, band)| match band {
            Some(band) => format!("| `band` {band} |"),
            None if epsilon > 0.0 => format!("| `{strategy}` {epsilon:e} |"),
            None => format!("| `{strategy}` |"),
        })
        .collect();
    for (leaves, length) in sizes {
        let (data, mut exact) = (simulate(&star(leaves), &RATES, 3, Ancestor::Length(length))?, None);
        for (&(strategy, epsilon, band), line) in cases.iter().zip(&mut lines) {
            let mut options = unaligned(Some(strategy), Some(Recursion::Full));
            (options.epsilon, options.band) = (epsilon, band);
            let [found, share, seconds] = score(&tkf91, &data, &options)?;
            let lost = *exact.get_or_insert(found) - found;
            *line += &format!(
                " {} | {:.1} | {:.0e} |",
                branchhmm::significant(100.0 * share, 3),
                1e3 * seconds,
                lost.max(0.0)
            );
        }
    }
    let header =
        sizes.map(|(leaves, length)| format!(" {leaves} × {length}: % of cells | ms | nats lost |")).concat();
    println!("| strategy |{header}\n|{}\n{}\n", " --- |".repeat(10), lines.join("\n").replace("0e0", "0"));
    Ok(())
}

fn reduced() -> Result<()> {
    println!("| tree | residues | speed-up | difference in log-likelihood |\n| --- | --- | --- | --- |");
    let trees = [
        ("2 leaves", star(2), 1000),
        ("3, star", star(3), 120),
        ("4, star", star(4), 35),
        ("4, binary", binary(0..4), 35),
    ];
    for (name, tree, length) in trees {
        let data = simulate(&tree, &RATES, 1, Ancestor::Length(length))?;
        let by = |recursion| {
            score(&model("tkf91")?, &data, &unaligned(Some(CornerCutting::None), Some(recursion)))
        };
        let (full, reduced) = (by(Recursion::Full)?, by(Recursion::Reduced)?);
        println!(
            "| {name} | {length} | {:.1} | {:.0e} |",
            full[2] / reduced[2],
            (full[0] - reduced[0]).abs()
        );
    }
    println!();
    Ok(())
}

/// Runs `counts` on one family, and prints the seconds and this process's peak memory. It needs Linux.
fn measure(name: &str, newick: &str, length: usize, is_aligned: bool) -> Result<()> {
    let data = simulate(newick, &RATES, 1, Ancestor::Length(length))?;
    let (mut options, start) =
        (if is_aligned { Options::default() } else { unaligned(None, None) }, Instant::now());
    options.inference = Some(counts::Inference::Exact);
    match counts::counts(&model(name)?, &data, &options) {
        Ok(_) => {
            let (seconds, status) =
                (start.elapsed().as_secs_f64(), std::fs::read_to_string("/proc/self/status")?);
            let peak = status
                .lines()
                .find_map(|line| line.strip_prefix("VmHWM:"))
                .ok_or("no peak in /proc/self/status")?;
            let megabytes = peak.trim().trim_end_matches(" kB").parse::<f64>()? * 1.024e-3;
            print!("{} s, {megabytes:.0} MB", branchhmm::significant(seconds, 2));
        }
        Err(error) if error.message().contains("limit") => print!("refused"),
        Err(error) => return Err(error.into()),
    }
    Ok(())
}

fn cost() -> Result<()> {
    println!("| sequences | tree | residues | `tkf91` | `affine` |\n| --- | --- | --- | --- | --- |");
    let without =
        [(3, true), (4, true), (4, false)].map(|(leaves, is_star)| ("unaligned", leaves, is_star, 200));
    let with = [(4, 300), (4, 30_000), (5, 300), (6, 300), (8, 300), (10, 300)]
        .map(|(leaves, length)| ("aligned", leaves, false, length));
    for (kind, leaves, is_star, length) in without.into_iter().chain(with) {
        let (shape, newick) = if is_star { ("star", star(leaves)) } else { ("binary", binary(0..leaves)) };
        print!("| {leaves}, {kind} | {shape} | {length} |");
        for name in ["tkf91", "affine"] {
            // Each runs in a process of its own, whose peak is then its own too.
            let output = Command::new(std::env::current_exe()?)
                .args(["measure", name, &newick, &length.to_string(), kind])
                .output()?;
            print!(" {} |", String::from_utf8_lossy(&[output.stdout, output.stderr].concat()));
        }
        println!();
    }
    println!();
    Ok(())
}

fn rates() -> Result<()> {
    let truth = [("lambda", 0.099), ("mu", 0.1), ("s", 0.7)];
    let (data, mut options) =
        (simulate("(a:0.2,b:0.3,c:0.4);", &truth, 100, Ancestor::Equilibrium)?, fit::Options::default());
    options.likelihood = unaligned(None, None);
    let start = Instant::now();
    let fit = fit::train(&Model::load("tkf91")?, &data, &options, &|_| {})?;
    println!("{} iterations in {:.0} s\n", fit.trace.len(), start.elapsed().as_secs_f64());
    println!("| parameter | true | estimate | standard error |\n| --- | --- | --- | --- |");
    for (name, value) in truth {
        let found = fit.estimate(name).ok_or("no such estimate")?;
        println!("| {name} | {value} | {:.4} | {:.4} |", found.estimate, found.std_error.unwrap_or(f64::NAN));
    }
    Ok(())
}

fn main() -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if let [first, name, newick, length, kind] = &wanted[..]
        && first == "measure"
    {
        return measure(name, newick, length.parse()?, kind == "aligned");
    }
    let parts =
        [("cutting", cutting as fn() -> Result<()>), ("reduced", reduced), ("cost", cost), ("rates", rates)];
    parts
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|argument| argument == name))
        .try_for_each(|(_, part)| part())
}
