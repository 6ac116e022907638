//! A call from Python beside the same call in Rust, on 10,000 pairs that are in memory, on one thread.
//!
//! The `python3` on the path must have the package installed.

#[expect(dead_code, reason = "the peer here times itself")]
mod common;

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{ChildStdin, ChildStdout, Command, Stdio};
use std::time::Instant;

use branchhmm::counts::{self, AlignmentMode};
use branchhmm::simulate::Scenario;
use branchhmm::{Dataset, Model, Task, fit};
use common::Result;

const PAIRS: usize = 10_000;

/// The two languages take turns, and each one's best time counts.
const TURNS: usize = 10;

const TIMER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/python_calls.py");

/// One interpreter serves every turn, so that its memory is as warm as this program's.
struct Timer {
    requests: ChildStdin,
    replies: Lines<BufReader<ChildStdout>>,
}

impl Timer {
    fn start() -> Result<Self> {
        let mut python = Command::new("python3");
        let child =
            python.args([TIMER, &PAIRS.to_string()]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (requests, replies) = child.stdin.zip(child.stdout).ok_or("python3 has no pipes")?;
        Ok(Self { requests, replies: BufReader::new(replies).lines() })
    }

    /// The two numbers that the timer prints for a request.
    fn ask(&mut self, request: &str) -> Result<(f64, f64)> {
        writeln!(self.requests, "{request}")?;
        let reply = self.replies.next().ok_or("the timer has failed")??;
        let (first, second) = reply.split_once(' ').ok_or("expected two numbers")?;
        Ok((first.parse()?, second.parse()?))
    }
}

fn main() -> Result<()> {
    let mut scenario = Scenario::named("long-indel")?;
    scenario.set_count(PAIRS);
    let (fasta, mut timer) = (scenario.to_fasta()?, Timer::start()?);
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
            let (seconds, log_likelihood) = timer.ask(&format!("{call} {alignment}"))?;
            theirs = theirs.min(seconds);
            let start = Instant::now();
            if Task::default().run(1, work)? != log_likelihood {
                return Err("the two log-likelihoods differ".into());
            }
            ours = ours.min(start.elapsed().as_secs_f64());
        }
        println!("{call:<8}{:<11}{ours:>9.3}{theirs:>11.3}{:>8.2}", alignment.to_string(), theirs / ours);
    }
    let (layer, kernel) = timer.ask("layer")?;
    println!("\nmillion cells a second: forward_backward {layer:.1}, counts {kernel:.0}");
    Ok(())
}
