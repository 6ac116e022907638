//! Skipping the cells that cannot matter: a whole fit with and without posterior envelopes, and the adaptive band.

mod common;

use std::time::Instant;

use branchhmm::counts::{self, AlignmentMode};
use branchhmm::data::{ReadOptions, Times};
use branchhmm::{Dataset, Model, fit};
use common::{Result, scenario};

fn fits() -> Result<()> {
    println!(
        "| residues | times | speed-up | largest shift, in standard errors |\n| --- | --- | --- | --- |"
    );
    for (size, times) in
        [((100, 1000), Times::Recorded), ((100, 1000), Times::Estimated), ((20, 3000), Times::Recorded)]
    {
        let mut reading = ReadOptions::default();
        reading.times = times;
        let data = Dataset::simulate(&scenario("long-indel", &[], &[0.5], size, 1)?, &reading)?;
        // The two take turns, and keep their best time.
        let mut best = [(f64::INFINITY, Vec::new()), (f64::INFINITY, Vec::new())];
        for full_matrix in [true, false].repeat(3) {
            let (mut options, start) = (fit::Options::default(), Instant::now());
            (options.likelihood.alignment, options.full_matrix) = (Some(AlignmentMode::Ignore), full_matrix);
            let fit = fit::train(&Model::load("affine")?, &data, &options, &|_| {})?;
            let entry = &mut best[usize::from(full_matrix)];
            *entry = (entry.0.min(start.elapsed().as_secs_f64()), fit.estimates);
        }
        let ([narrowed, whole], times) =
            (best, if times == Times::Estimated { "estimated" } else { "given" });
        let shifts = whole
            .1
            .iter()
            .zip(&narrowed.1)
            .filter_map(|(a, b)| Some((a.estimate - b.estimate).abs() / a.std_error?));
        println!(
            "| {} | {times} | {:.1} | {:.0e} |",
            size.1,
            whole.0 / narrowed.0,
            shifts.fold(0.0, f64::max)
        );
    }
    Ok(())
}

fn band() -> Result<()> {
    println!("\n| residues | microseconds for each residue |\n| --- | --- |");
    for length in [10_000, 100_000, 1_000_000] {
        let data = Dataset::simulate(
            &scenario("long-indel", &[], &[0.1], (1, length), 1)?,
            &ReadOptions::default(),
        )?;
        let (mut options, start) = (counts::Options::default(), Instant::now());
        options.adaptive_band = true;
        counts::counts(&Model::load("affine")?, &data, &options)?;
        println!("| {length} | {:.2} |", 1e6 * start.elapsed().as_secs_f64() / length as f64);
    }
    Ok(())
}

fn main() -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    fits().and_then(|()| band())
}
