//! The bias of the rates, and how often their 95% intervals hold the truth, over simulated data sets.
//!
//! With no argument it runs everything. Otherwise it runs the cases whose names hold the argument.

#[path = "../common/mod.rs"]
mod common;
mod imperfect;

use branchhmm::counts::AlignmentMode;
use branchhmm::{Dataset, Model, fit};
use common::{Result, scenario};

const SETS: u64 = 200;
const TRUTH: [(&str, f64); 3] = [("lambda", 0.05), ("mu", 0.06), ("s", 1.0)];

fn main() -> Result<()> {
    let wanted = std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    if "tkf91".contains(&wanted) {
        tkf91()?;
    }
    imperfect::run(&wanted)
}

fn tkf91() -> Result<()> {
    // The fit starts away from the truth, so that the weak prior cannot help.
    let mut model = Model::load("tkf91")?;
    [("lambda", 0.2), ("mu", 0.02), ("s", 0.3)]
        .into_iter()
        .try_for_each(|(name, value)| model.set(name, &[value]))?;
    println!(
        "| alignment | rate | true | mean estimate | bias, in its standard errors | coverage |\n| --- | --- | --- | --- | --- | --- |"
    );
    for alignment in [AlignmentMode::Homology, AlignmentMode::Ignore] {
        let mut options = fit::Options::default();
        options.likelihood.alignment = Some(alignment);
        let mut fits = Vec::new();
        for seed in 1..=SETS {
            let data = Dataset::simulate(
                &scenario("tkf91", &TRUTH, &[0.5], (100, 300), seed)?,
                &Default::default(),
            )?;
            fits.push(fit::train(&model, &data, &options, &|_| {})?);
        }
        for (name, truth) in TRUTH {
            let estimates: Vec<_> = fits.iter().filter_map(|fit| fit.estimate(name)).collect();
            let sets = SETS as f64;
            let mean = estimates.iter().map(|fitted| fitted.estimate).sum::<f64>() / sets;
            let variance =
                estimates.iter().map(|fitted| (fitted.estimate - mean).powi(2)).sum::<f64>() / (sets - 1.0);
            let covered = estimates
                .iter()
                .filter(|fitted| fitted.interval.is_some_and(|[low, high]| (low..=high).contains(&truth)))
                .count();
            let bias = (mean - truth) / (variance / sets).sqrt();
            println!(
                "| `{alignment}` | {name} | {truth} | {mean:.5} | {bias:+.1} | {:.1}% |",
                100.0 * covered as f64 / sets
            );
        }
    }
    Ok(())
}
