//! Sampled inference: its agreement with the exact engine, its estimates, its cost, and its ancestors.
//!
//! `cargo bench --bench large_trees [agreement] [indelible] [coverage] [scale] [ancestors]` prints the tables in
//! `docs/results.md`. `indelible` and `ancestors` need Debian's `indelible`, and
//! `ancestors` needs `prank`. It runs indelMaP too if `INDELMAP` holds the command that starts `indelMaP_ASR.py`.

mod ancestors;
#[expect(dead_code, reason = "the data here do not come from a built-in scenario")]
#[path = "../common/mod.rs"]
mod common;
mod families;

use std::time::Instant;

use branchhmm::counts::{self, AlignmentMode, Inference};
use branchhmm::{Alphabet, Dataset, Model, fit};
use common::Result;
use families::{Family, TRUTH, random_tree};

fn agreement() -> Result<()> {
    const SEEDS: u64 = 50;
    println!(
        "| model | leaves | counts within 2 errors | likelihoods within 2 errors | mean error | stated error |"
    );
    println!("| --- | --- | --- | --- | --- | --- |");
    for (name, leaves) in [("tkf91", 7), ("long-indel", 5), ("affine", 4), ("nested", 3), ("blocks", 4)] {
        let (model, mut counts_within, mut errors) = (Model::load(name)?, Vec::new(), Vec::new());
        for seed in 1..=SEEDS {
            let data = Family::simulate(&random_tree(leaves, 0.5, seed), 60, seed)?.read()?;
            let [exact, sampled] = [Inference::Exact, Inference::Sampled].map(|inference| {
                let mut options = counts::Options::default();
                (options.inference, options.seed, options.keep_ends) = (Some(inference), seed, true);
                (options.sweeps, options.alignment) = (Some(1600), Some(AlignmentMode::Homology));
                counts::counts(&model, &data, &options)
            });
            let (exact, sampled) = (exact?, sampled?);
            for (from, row) in &exact.transitions {
                // A count that is the same in every history would flatter the result.
                for (to, count) in row.iter().filter(|(to, count)| *to != "END" && **count > 0.01) {
                    let error = sampled.transition_errors[from][to];
                    counts_within.push((sampled.transitions[from][to] - count).abs() < 2.0 * error);
                }
            }
            errors.push((
                sampled.log_likelihood - exact.log_likelihood,
                sampled.monte_carlo_error.ok_or("no error")?,
            ));
        }
        let within = 100 * counts_within.iter().filter(|&&is_within| is_within).count() / counts_within.len();
        let covered = errors.iter().filter(|(error, stated)| error.abs() < 2.0 * stated).count();
        let (bias, stated) =
            errors.iter().fold((0.0, 0.0), |sums, error| (sums.0 + error.0, sums.1 + error.1));
        let [bias, stated] = [bias, stated].map(|sum| sum / SEEDS as f64);
        println!("| `{name}` | {leaves} | {within}% | {covered} of {SEEDS} | {bias:.2} | {stated:.2} |");
    }
    Ok(())
}

fn train(model: &Model, data: &Dataset, change: impl FnOnce(&mut counts::Options)) -> Result<fit::Fit> {
    let mut options = fit::Options::default();
    change(&mut options.likelihood);
    Ok(fit::train(model, data, &options, &|_| {})?)
}

fn indelible() -> Result<()> {
    let family = Family::from_indelible(&random_tree(200, 0.1, 1), 500, 1)?;
    // F81 counts time in events that may change nothing, so it is on another scale than INDELible's.
    let mut model = Model::load("long-indel")?.with_alphabet(&Alphabet::Dna)?;
    model.set_substitution("HKY85")?;
    let realigned = branchhmm::align::align_dataset(&family.read()?, &Default::default())?;
    println!("| data | {} | seconds |", TRUTH.map(|(name, value)| format!("{name} = {value}")).join(" | "));
    println!("| --- | --- | --- | --- | --- | --- | --- |");
    let cases = [("the true alignment", &family.read()?), ("the sequences, aligned first", &realigned)];
    for (label, data) in cases {
        let start = Instant::now();
        let fit = train(&model, data, |_| {})?;
        let shown = TRUTH.map(|(name, _)| {
            let estimate = fit.estimate(name).expect("the model has it");
            format!("{:.4} ± {:.4}", estimate.estimate, estimate.std_error.unwrap_or(f64::NAN))
        });
        println!("| {label} | {} | {:.0} |", shown.join(" | "), start.elapsed().as_secs_f64());
    }
    Ok(())
}

fn coverage() -> Result<()> {
    const HUNDREDS: usize = 3;
    const SETS: u64 = 100 * HUNDREDS as u64;
    let (mut covered, mut sums, mut noise) = ([[0; HUNDREDS]; 5], [0.0; 5], [0.0; 5]);
    for seed in 1..=SETS {
        let data = Family::simulate(&random_tree(200, 0.1, seed), 100, seed)?.read()?;
        let fit = train(&Model::load("long-indel")?, &data, |options| {
            (options.seed, options.sweeps) = (seed, Some(200))
        })?;
        for (index, (name, truth)) in TRUTH.iter().enumerate() {
            let estimate = fit.estimate(name).ok_or("a parameter is missing")?;
            covered[index][(seed as usize - 1) / 100] +=
                u32::from(estimate.interval.is_some_and(|[low, high]| (low..=high).contains(truth)));
            sums[index] += estimate.estimate;
            noise[index] +=
                estimate.monte_carlo_error.zip(estimate.std_error).map_or(f64::NAN, |(a, b)| a / b);
        }
    }
    println!(
        "| parameter | true | mean estimate | intervals that cover | in each 100 | Monte Carlo error / standard error |"
    );
    println!("| --- | --- | --- | --- | --- | --- |");
    for (index, (name, truth)) in TRUTH.iter().enumerate() {
        let [mean, noise] = [sums[index], noise[index]].map(|sum| sum / SETS as f64);
        let percent = f64::from(covered[index].iter().sum::<u32>()) / HUNDREDS as f64;
        let each = covered[index].map(|count| count.to_string()).join(", ");
        println!("| {name} | {truth} | {mean:.4} | {percent:.0}% | {each} | {noise:.2} |");
    }
    Ok(())
}

fn scale() -> Result<()> {
    println!("| leaves | seconds | MB |\n| --- | --- | --- |");
    for leaves in [250, 500, 1000, 2000] {
        let family = Family::simulate(&random_tree(leaves, 0.1, 1), 100, 1)?;
        let arguments =
            Vec::from_iter("train --model affine --data family.fa --tree tree.nwk --sweeps 400".split(' '));
        let start = Instant::now();
        let bytes = common::peak_memory(env!("CARGO_BIN_EXE_branchhmm"), &arguments, &family.path(""))?;
        println!("| {leaves} | {:.0} | {:.0} |", start.elapsed().as_secs_f64(), bytes / 1e6);
    }
    Ok(())
}

fn main() -> Result<()> {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let parts = [
        ("agreement", agreement as fn() -> Result<()>),
        ("indelible", indelible),
        ("coverage", coverage),
        ("scale", scale),
        ("ancestors", ancestors::compare),
    ];
    let is_wanted = |name: &str| wanted.is_empty() || wanted.iter().any(|word| word == name);
    parts.iter().filter(|(name, _)| is_wanted(name)).try_for_each(|(_, part)| part())
}
