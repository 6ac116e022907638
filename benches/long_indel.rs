//! How closely Branch HMMs approach the long-indel process.

mod common;

use std::collections::BTreeMap;

use branchhmm::counts::{counts, score};
use branchhmm::data::{ReadOptions, Times};
use branchhmm::{Dataset, Model, fit};
use common::{Result, scenario};

const FAST: [(&str, f64); 4] = [("lambda", 1.0), ("mu", 1.0), ("x", 0.5), ("y", 0.5)];
const SLOW: [(&str, f64); 4] = [("lambda", 0.2), ("mu", 0.2), ("x", 0.6), ("y", 0.6)];

/// Gaps longer than this are left out of both distributions.
const LONGEST_GAP: usize = 40;

/// The probability of each number of inserted and deleted residues between two neighbouring survivors.
type Gaps = BTreeMap<(usize, usize), f64>;

fn simulate(settings: &[(&str, f64)], times: &[f64], size: (usize, usize), seed: u64) -> Result<Dataset> {
    Ok(Dataset::simulate(&scenario("long-indel", settings, times, size, seed)?, &Default::default())?)
}

fn train(name: &str, data: &Dataset) -> Result<Model> {
    let mut options = fit::Options::default();
    options.errors = fit::Errors::None;
    Ok(fit::train(&Model::load(name)?, data, &options, &|_| {})?.model)
}

fn simulated_gaps(time: f64) -> Result<Gaps> {
    let mut gaps = Gaps::new();
    scenario("long-indel", &FAST, &[time], (2000, 20_000), 2)?.run(|pair| {
        let lines: Vec<&str> = pair.lines().collect();
        let mut open: Option<(usize, usize)> = None;
        for (above, below) in lines[1].bytes().zip(lines[3].bytes()) {
            if above != b'-' && below != b'-' {
                open.replace((0, 0)).into_iter().for_each(|gap| *gaps.entry(gap).or_default() += 1.0);
            } else {
                open = open.map(|(inserted, deleted)| {
                    (inserted + usize::from(above == b'-'), deleted + usize::from(below == b'-'))
                });
            }
        }
        Ok(())
    })?;
    gaps.retain(|&(inserted, deleted), _| inserted.max(deleted) <= LONGEST_GAP);
    for inserted in 0..=LONGEST_GAP {
        (0..=LONGEST_GAP).for_each(|deleted| *gaps.entry((inserted, deleted)).or_default() += 0.0);
    }
    let total: f64 = gaps.values().sum();
    Ok(gaps.into_iter().map(|(gap, count)| (gap, count / total)).collect())
}

/// A gap's probability is what it and one more match add to a pair. Wildcards sum the residues out.
fn relative_entropy(gaps: &Gaps, model: &Model, time: f64) -> Result<f64> {
    let mut fasta = ">alone/ancestor\nA\n>descendant\nN\n".to_owned();
    for &(inserted, deleted) in gaps.keys() {
        fasta += &format!(
            ">a\nA{}{}A\n>d\nN{}{}N\n",
            "-".repeat(inserted),
            "A".repeat(deleted),
            "N".repeat(inserted),
            "-".repeat(deleted)
        );
    }
    let mut options = ReadOptions::default();
    options.times = Times::Fixed(time);
    let records = score(model, &Dataset::from_text(&fasta, &options)?, &Default::default())?.records;
    let model: Vec<f64> =
        records[1..].iter().map(|record| (record.log_likelihood - records[0].log_likelihood).exp()).collect();
    let total: f64 = model.iter().sum();
    Ok(gaps
        .values()
        .zip(model)
        .filter(|(seen, _)| **seen > 0.0)
        .map(|(seen, model)| seen * (seen * total / model).ln())
        .sum())
}

/// How many nats for each matched column `model` gains on `baseline`.
fn gain(model: &Model, baseline: &Model, data: &Dataset) -> Result<f64> {
    let found = counts(model, data, &Default::default())?;
    let matched: f64 = found.emissions["M"].flattened().iter().sum();
    Ok((found.log_likelihood - score(baseline, data, &Default::default())?.log_likelihood) / matched)
}

fn main() -> Result<()> {
    let mut untrained = Model::load("long-indel")?;
    FAST.into_iter().try_for_each(|(name, value)| untrained.set(name, &[value]))?;
    println!(
        "| t | `long-indel`, untrained | `tkf91` | `tkf92` | `affine` | `mixture` |\n| --- | --- | --- | --- | --- | --- |"
    );
    for time in [0.25, 0.5, 1.0] {
        let (gaps, data) = (simulated_gaps(time)?, simulate(&FAST, &[time], (200, 5000), 1)?);
        print!("| {time} | {:.4} |", relative_entropy(&gaps, &untrained, time)?);
        for name in ["tkf91", "tkf92", "affine", "mixture"] {
            print!(" {:.4} |", relative_entropy(&gaps, &train(name, &data)?, time)?);
        }
        println!();
    }

    let (data, fresh) =
        (simulate(&FAST, &[0.5], (1000, 300), 1)?, simulate(&FAST, &[0.5], (20_000, 300), 2)?);
    println!(
        "\nmixture gains {:.4} nats for each matched column on affine",
        gain(&train("mixture", &data)?, &train("affine", &data)?, &fresh)?
    );

    let [several, single] =
        [&[0.1, 0.3, 0.9][..], &[0.5]].map(|times| train("affine", &simulate(&SLOW, times, (1000, 300), 1)?));
    let lost = gain(&single?, &several?, &simulate(&SLOW, &[0.5], (20_000, 300), 2)?)?;
    println!(
        "affine trained at t = 0.1, 0.3 and 0.9 loses {lost:.5} nats for each matched column at t = 0.5"
    );
    Ok(())
}
