//! Accelerated EM beside L-BFGS: the time that each takes, and the optimum that it reaches.

mod common;

use std::time::Instant;

use branchhmm::counts::AlignmentMode::{Homology, Ignore};
use branchhmm::data::{ReadOptions, Times};
use branchhmm::fit::{self, Errors, Method};
use branchhmm::{Dataset, Model};
use common::{Result, scenario};

fn main() -> Result<()> {
    println!(
        "| model | alignment | times | time of EM over L-BFGS | objective of L-BFGS less EM |\n| --- | --- | --- | --- | --- |"
    );
    let cases = [
        ("tkf91", Homology, Times::Recorded),
        ("tkf91", Ignore, Times::Recorded),
        ("long-indel", Ignore, Times::Estimated),
        ("affine", Homology, Times::Recorded),
        ("affine", Ignore, Times::Recorded),
        ("mixture", Homology, Times::Recorded),
    ];
    for (name, alignment, times) in cases {
        let mut reading = ReadOptions::default();
        reading.times = times;
        let data = Dataset::simulate(&scenario("long-indel-mixed", &[], &[0.5], (500, 300), 1)?, &reading)?;
        let [em, lbfgs] = [Method::Em, Method::Lbfgs].map(|method| -> Result<(f64, f64)> {
            let mut options = fit::Options::default();
            (options.method, options.errors, options.likelihood.alignment) =
                (method, Errors::None, Some(alignment));
            let start = Instant::now();
            let fit = fit::train(&Model::load(name)?, &data, &options, &|_| {})?;
            Ok((start.elapsed().as_secs_f64(), *fit.trace.last().ok_or("no iteration ran")?))
        });
        let (em, lbfgs, times) = (em?, lbfgs?, if times == Times::Estimated { "estimated" } else { "given" });
        println!("| `{name}` | `{alignment}` | {times} | {:.1} | {:+.3} |", em.0 / lbfgs.0, lbfgs.1 - em.1);
    }
    Ok(())
}
