//! Decodes a chromosome of 50 million bases, simulated from `cpg`: the time, the memory, and the islands found.
//!
//! The peak memory is what Linux reports for the `decode` command.

#[allow(dead_code, reason = "no pairs are simulated here")]
mod common;

use std::ops::Range;
use std::process::Command;
use std::time::{Duration, Instant};

use common::{Result, run};

const PROGRAM: &str = env!("CARGO_BIN_EXE_branchhmm");

/// Islands shorter than this are not expected to be found.
const LONG: usize = 200;

fn islands(bed: &str) -> Result<Vec<Range<usize>>> {
    let rows = bed.lines().map(|line| line.split('\t').collect::<Vec<_>>());
    rows.filter(|row| row[3] == "island").map(|row| Ok(row[1].parse()?..row[2].parse()?)).collect()
}

/// The most memory that a running process has had, in KiB.
fn peak(process: u32) -> Option<usize> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok()
}

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let words = |line: &'static str| line.split(' ').collect::<Vec<_>>();
    run(PROGRAM, &words("simulate --model cpg --sequences 1 --length 50000000 --out sim"), folder.path())?;
    let read = |name| std::fs::read_to_string(folder.path().join(name));

    println!("| `decode --group island` | seconds | peak MB |\n| --- | --- | --- |");
    for flags in
        ["--bed viterbi.bed", "--decoding posterior --bed posterior.bed", "--bedgraph island.bedgraph"]
    {
        let arguments =
            [words("decode --quiet --threads 1 --model cpg --data sim --group island"), words(flags)];
        let (start, mut most) = (Instant::now(), 0);
        let mut child = Command::new(PROGRAM).args(arguments.concat()).current_dir(&folder).spawn()?;
        while child.try_wait()?.is_none() {
            most = peak(child.id()).unwrap_or(most);
            std::thread::sleep(Duration::from_millis(2));
        }
        if !child.wait()?.success() {
            return Err("`decode` failed".into());
        }
        println!("| `{flags}` | {:.1} | {} |", start.elapsed().as_secs_f64(), most * 1024 / 1_000_000);
    }

    let truth = islands(&read("sim/labels.bed")?)?;
    let long: Vec<_> = truth.iter().filter(|island| island.len() >= LONG).collect();
    println!("\n{} islands, {} of them of {LONG} bases or more", truth.len(), long.len());
    for name in ["viterbi.bed", "posterior.bed"] {
        let found = islands(&read(name)?)?;
        let shared = |island: &Range<usize>| -> usize {
            found
                .iter()
                .map(|other| island.end.min(other.end).saturating_sub(island.start.max(other.start)))
                .sum()
        };
        let percent = |of: &[Range<usize>]| {
            100.0 * truth.iter().map(shared).sum::<usize>() as f64
                / of.iter().map(Range::len).sum::<usize>() as f64
        };
        let met = long.iter().filter(|island| shared(island) > 0).count();
        let (recall, precision) = (percent(&truth), percent(&found));
        println!(
            "{name}: meets {met} long ones; finds {recall:.1}% of island bases; {precision:.1}% of its own are right"
        );
    }
    Ok(())
}
