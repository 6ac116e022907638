//! What the benchmarks share.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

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

/// Runs a program in `folder`, and returns the most bytes that it had resident. Linux keeps that mark
/// only while the program lives, so it is read every millisecond.
#[allow(dead_code, reason = "only the benchmarks of memory use it")]
pub fn peak_memory(program: &str, arguments: &[&str], folder: &Path) -> Result<f64> {
    let mut command = Command::new(program);
    command.args(arguments).current_dir(folder).stdin(Stdio::null()).stdout(Stdio::null());
    let (mut child, mut peak) = (command.stderr(Stdio::null()).spawn()?, None);
    while child.try_wait()?.is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let mark = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
        peak = mark.and_then(|kibibytes| kibibytes.parse::<f64>().ok()).or(peak);
        std::thread::sleep(Duration::from_millis(1));
    }
    if !child.wait()?.success() {
        return Err(format!("`{program}` failed").into());
    }
    Ok(peak.ok_or("this system does not report peak memory")? * 1024.0)
}
