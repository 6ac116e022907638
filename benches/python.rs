//! A call from Python beside the same call in Rust, on 10,000 pairs that are in memory, on one thread.
//!
//! The `python3` on the path must have the package installed.

#[expect(dead_code, reason = "the peer here times itself")]
mod common;

use std::process::Command;
use std::time::Instant;

use branchhmm::counts::{self, AlignmentMode};
use branchhmm::simulate::Scenario;
use branchhmm::{Dataset, Model, Task, fit};
use common::Result;

const PAIRS: usize = 10_000;

/// The two languages take turns, and each one's best time counts.
const TURNS: usize = 5;

const TIMER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/python_calls.py");

/// The numbers that the timer prints.
fn python(arguments: &[&str]) -> Result<Vec<f64>> {
    let output = Command::new("python3").arg(TIMER).args(arguments).output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    String::from_utf8(output.stdout)?.split_whitespace().map(|word| Ok(word.parse()?)).collect()
}

fn main() -> Result<()> {
    let mut scenario = Scenario::named("long-indel")?;
    scenario.set_count(PAIRS);
    let fasta = scenario.to_fasta()?;
    println!("{:<8}{:<11}{:>9}{:>11}{:>8}", "call", "alignment", "Rust, s", "Python, s", "ratio");
    for (call, alignment) in [
        ("train", AlignmentMode::Homology),
        ("score", AlignmentMode::Homology),
        ("counts", AlignmentMode::Homology),
        ("score", AlignmentMode::Ignore),
    ] {
        let mut options = fit::Options::default();
        options.likelihood.alignment = Some(alignment);
        let work = || {
            let (model, data) = (Model::load("affine")?, Dataset::from_text(&fasta, &Default::default())?);
            Ok(match call {
                "train" => fit::train(&model, &data, &options, &|_| {})?.log_likelihood,
                "score" => counts::score(&model, &data, &options.likelihood)?.log_likelihood,
                _ => counts::counts(&model, &data, &options.likelihood)?.log_likelihood,
            })
        };
        let (mut ours, mut theirs) = (f64::INFINITY, f64::INFINITY);
        for _ in 0..TURNS {
            let found = python(&[call, &alignment.to_string(), &PAIRS.to_string()])?;
            theirs = theirs.min(found[0]);
            for _ in 0..2 {
                let start = Instant::now();
                if Task::default().run(1, work)? != found[1] {
                    return Err("the two log-likelihoods differ".into());
                }
                ours = ours.min(start.elapsed().as_secs_f64());
            }
        }
        println!("{call:<8}{:<11}{ours:>9.3}{theirs:>11.3}{:>8.2}", alignment.to_string(), theirs / ours);
    }
    let [layer, kernel] = python(&["layer"])?[..] else { return Err("expected two speeds".into()) };
    println!("\nmillion cells a second: forward_backward {layer:.1}, counts {kernel:.0}");
    Ok(())
}
