//! Learns the errors of reads.
//!
//! Given only a reference, it simulates noisy reads of it, and measures the bias of the rates and how often their intervals
//! hold the truth. Given real reads too, it measures the time and the rates beside `last-train`, and what homopolymers
//! add. Both programs run on one thread, and `last-train` with its own defaults.

#[expect(dead_code, reason = "the data here are reads")]
mod common;

use std::fs;
use std::path::Path;

use branchhmm::data::ReadOptions;
use branchhmm::simulate::{Ancestor, Scenario};
use branchhmm::{Dataset, Model, counts, fit};
use common::{Result, run};

/// What each program calls a rate. LAST gives its substitutions as counts.
const GAPS: [(&str, [&str; 2], &str); 4] = [
    ("an insertion opens", ["M", "I"], "insOpenProb"),
    ("an insertion goes on", ["I", "I"], "insExtendProb"),
    ("a deletion opens", ["W", "D"], "delOpenProb"),
    ("a deletion goes on", ["WD", "D"], "delExtendProb"),
];

/// Each length of read, how many data sets are simulated, and the bases in each.
const SIMULATIONS: [(usize, u64, usize); 5] =
    [(100, 200, 20_000), (50, 50, 20_000), (300, 50, 20_000), (1000, 50, 20_000), (5000, 50, 20_000)];

/// The reads as records of four lines, since LAST cannot read wrapped ones.
fn unwrapped(fastq: &str) -> Vec<String> {
    let (mut lines, mut reads) = (fastq.lines(), Vec::new());
    while let Some(header) = lines.next() {
        let (bases, mut qualities) =
            (String::from_iter(lines.by_ref().take_while(|line| !line.starts_with('+'))), String::new());
        while qualities.len() < bases.len()
            && let Some(line) = lines.next()
        {
            qualities += line;
        }
        reads.push(format!("{header}\n{bases}\n+\n{qualities}\n"));
    }
    reads
}

fn compare_with_last(folder: &Path) -> Result<()> {
    let train = "train --data reads.fastq --reference genome.fa --threads 1 --quiet";
    let ours = |more: &str| {
        run("sh", &["-c", &format!("'{}' {train} {more}", env!("CARGO_BIN_EXE_branchhmm"))], folder)
    };
    let (bare, whole) = (ours("--no-std-errors")?, ours("--json > ours.json")?);
    let last = run("sh", &["-c", "lastdb db genome.fa && last-train -Q0 db reads.fastq > last.txt"], folder)?;
    println!("last-train: {last:.1} s; branchhmm: {whole:.1} s, or {bare:.1} s without standard errors\n");

    let fit: serde_json::Value = serde_json::from_str(&fs::read_to_string(folder.join("ours.json"))?)?;
    let print = |rate: &str, [value, error]: [&serde_json::Value; 2], peer: f64| {
        let [value, error] = [value, error].map(|number| number.as_f64().unwrap_or(f64::NAN));
        println!("| {rate} | {value:.4} ± {error:.4} | {peer:.4} |");
    };
    let fields = ["estimate", "std_error"];
    let log = fs::read_to_string(folder.join("last.txt"))?;
    let after = |words: &str| log.rsplit(words).next().unwrap_or_default();
    println!("| probability that | branchhmm | `last-train` |\n| --- | --- | --- |");
    for (rate, [from, to], name) in GAPS {
        let peer = after(&format!("{name}:")).split_whitespace().next().unwrap_or_default().parse()?;
        print(rate, fields.map(|field| &fit["transitions"][from][to][field]), peer);
    }
    for ((row, from), line) in "ACGT".chars().enumerate().zip(after("count matrix").lines().skip(2)) {
        let counts = Vec::from_iter(line.split_whitespace().filter_map(|word| word.parse::<f64>().ok()));
        for ((column, to), count) in
            "ACGT".chars().enumerate().zip(&counts).filter(|&((_, to), _)| to != from)
        {
            let ours = fields.map(|field| &fit["parameters"]["called"][field][row][column]);
            print(&format!("{from} is read as {to}"), ours, count / counts.iter().sum::<f64>());
        }
    }
    Ok(())
}

/// Trains on every other read, and scores the rest.
fn compare_models(folder: &Path, reads: &[String]) -> Result<()> {
    let mut reading = ReadOptions::default();
    reading.reference = Some(folder.join("genome.fa"));
    let half = |first: usize| {
        Dataset::from_text(&reads[first..].iter().step_by(2).cloned().collect::<String>(), &reading)
    };
    let (training, test, mut options) = (half(0)?, half(1)?, fit::Options::default());
    (options.errors, options.tolerance) = (fit::Errors::None, 0.1);
    let held_out = |name: &str| -> Result<Vec<f64>> {
        let fit = fit::train(&Model::load(name)?, &training, &options, &|_| {})?;
        Ok(counts::score(&fit.model, &test, &Default::default())?
            .records
            .iter()
            .map(|record| record.log_likelihood)
            .collect())
    };
    let gains = Vec::from_iter(
        held_out("homopolymer")?.iter().zip(held_out("reads")?).map(|(with, without)| with - without),
    );
    let (total, count) = (gains.iter().sum::<f64>(), gains.len() as f64);
    let error = gains.iter().map(|gain| (gain - total / count).powi(2)).sum::<f64>().sqrt();
    let raised = gains.iter().filter(|&&gain| gain > 0.0).count();
    println!(
        "\n`homopolymer` gains {total:.0} ± {error:.0} nats over `reads`, and raises {raised} of {count} held-out pairs"
    );
    Ok(())
}

/// Reads with 10% errors: 6% substitutions, and gaps of each kind that open at 2%.
fn measure_coverage(reference: &Path) -> Result<()> {
    let (start, mut reading) = (Model::load("reads")?, ReadOptions::default());
    let mut truth = start.clone();
    truth.set("called", &Vec::from_iter((0..16).map(|entry| if entry % 5 == 0 { 0.94 } else { 0.02 })))?;
    reading.reference = Some(reference.to_owned());
    let mut scenario = Scenario::from_model(truth);
    scenario.set_reference(reference)?;

    let is_substitution =
        |label: &str| label.starts_with("called[") && label.as_bytes()[7] != label.as_bytes()[8];
    println!(
        "| bases | data sets | each substitution, 0.02 | `M->I`, 0.02 | `W->D`, 0.02 | `I->I`, 0.3 | `WD->D`, 0.3 |"
    );
    println!("| --- | --- | --- | --- | --- | --- | --- |");
    for (length, sets, bases) in SIMULATIONS {
        scenario.set_count(bases / length);
        scenario.set_ancestor(Ancestor::Length(length));
        let mut estimates = Vec::new();
        for seed in 1..=sets {
            scenario.set_seed(seed);
            let data = Dataset::simulate(&scenario, &reading)?;
            estimates.extend(fit::train(&start, &data, &Default::default(), &|_| {})?.estimates);
        }
        print!("| {length} | {sets} |");
        for (label, truth) in
            [("called", 0.02), ("M->I", 0.02), ("W->D", 0.02), ("I->I", 0.3), ("WD->D", 0.3)]
        {
            let is_wanted =
                |other: &str| if label == "called" { is_substitution(other) } else { other == label };
            let all = Vec::from_iter(estimates.iter().filter(|fitted| is_wanted(&fitted.label)));
            let mean = all.iter().map(|fitted| fitted.estimate).sum::<f64>() / all.len() as f64;
            let intervals = all.iter().filter_map(|fitted| fitted.interval);
            let covered = intervals.filter(|&[low, high]| (low..=high).contains(&truth)).count();
            print!(" {mean:.4}, {:.1}% |", 100.0 * covered as f64 / all.len() as f64);
        }
        println!();
    }
    Ok(())
}

fn main() -> Result<()> {
    let words = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    let (reads, reference) = match &words[..] {
        [reference] => return measure_coverage(Path::new(reference)),
        [reads, reference] => (reads, reference),
        _ => return Err("usage: cargo bench --bench reads -- [READS.fastq] REFERENCE.fa".into()),
    };
    let (scratch, reads) = (tempfile::tempdir()?, unwrapped(&fs::read_to_string(reads)?));
    fs::write(scratch.path().join("reads.fastq"), reads.concat())?;
    fs::copy(reference, scratch.path().join("genome.fa"))?;
    compare_with_last(scratch.path())?;
    compare_models(scratch.path(), &reads)
}
