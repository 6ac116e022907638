//! Forward, Backward and counts on one thread, beside ProbCons's trainer (Debian's `probcons`).
//!
//! Both programs read the same files, one unaligned DNA pair each, and are timed from start to exit.

mod common;

use common::{Result, run, scenario};

const PAIRS: usize = 400;
const ROUNDS: usize = 3;
const MODELS: [&str; 5] = ["affine", "mixture", "blocks", "local", "mixture-local"];

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let fasta = scenario("long-indel", &[], &[0.5], (PAIRS, 300), 1)?.to_fasta()?.replace('-', "");
    let (mut files, mut cells) = (Vec::new(), 0.0);
    for (index, pair) in fasta.lines().collect::<Vec<_>>().chunks(4).enumerate() {
        files.push(format!("pair{index}.fa"));
        std::fs::write(folder.path().join(&files[index]), pair.join("\n") + "\n")?;
        cells += (pair[1].len() * pair[3].len()) as f64;
    }
    let files: Vec<&str> = files.iter().map(String::as_str).collect();

    // The programs take turns, so that a busy spell slows both, and each keeps its best time.
    let (mut peer, mut ours) = (f64::INFINITY, [f64::INFINITY; MODELS.len()]);
    for _ in 0..ROUNDS {
        peer = peer.min(run("probcons", &[&["-t", "out.par"], &files[..]].concat(), folder.path())?);
        for (best, model) in ours.iter_mut().zip(MODELS) {
            let arguments = [&["counts", "--threads", "1", "--model", model, "--data"], &files[..]].concat();
            *best = best.min(run(env!("CARGO_BIN_EXE_branchhmm"), &arguments, folder.path())?);
        }
    }

    println!("| program | million cells a second | times ProbCons |\n| --- | --- | --- |");
    println!("| `probcons -t` | {:.1} | 1 |", cells / peer / 1e6);
    for (seconds, model) in ours.into_iter().zip(MODELS) {
        println!(
            "| `branchhmm counts --model {model}` | {:.0} | {:.0} |",
            cells / seconds / 1e6,
            peer / seconds
        );
    }
    Ok(())
}
