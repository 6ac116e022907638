//! What the benchmarks share.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use branchhmm::simulate::{Ancestor, Scenario};

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// A built-in scenario with other parameters and sizes.
pub fn scenario(
    name: &str,
    settings: &[(&str, f64)],
    times: &[f64],
    (pairs, length): (usize, usize),
    seed: u64,
) -> Result<Scenario> {
    let mut scenario = Scenario::load(name)?;
    settings.iter().try_for_each(|&(name, value)| scenario.set(name, &[value]))?;
    scenario.set_times(times)?;
    scenario.set_count(pairs);
    scenario.set_ancestor(Ancestor::Length(length));
    scenario.set_seed(seed);
    Ok(scenario)
}

/// Runs a program in `folder`, and returns the seconds that it took from start to exit.
#[allow(dead_code, reason = "only the benchmarks with a peer use it")]
pub fn run(program: &str, arguments: &[&str], folder: &Path) -> Result<f64> {
    let start = Instant::now();
    let output = Command::new(program).args(arguments).current_dir(folder).stdin(Stdio::null()).output();
    let output = output.map_err(|cause| format!("cannot run `{program}`; is it installed? {cause}"))?;
    if !output.status.success() {
        return Err(format!("`{program}` failed: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    Ok(start.elapsed().as_secs_f64())
}
