//! How the time and the memory of `align` grow with the number of sequences, beside FAMSA 2.
//!
//! One family of proteins is simulated on a random tree, and the smaller ones are parts of it. Q is over a hundred rows that
//! all of them have.

mod common;

use std::collections::HashMap;
use std::fs;
use std::time::Instant;

use branchhmm::Alphabet;
use common::{Result, peak_memory, scenario};
use rand::{RngExt, SeedableRng};

const LEAVES: usize = 100_000;
const SCORED: usize = 100;

/// FAMSA's time grows with the square of the number, so it is left out above this.
const MOST_FOR_FAMSA: usize = 10_000;

fn random_tree(leaves: std::ops::Range<usize>, random: &mut chacha20::ChaCha8Rng) -> String {
    let length: f64 = random.random_range(0.01..0.05);
    if leaves.len() == 1 {
        return format!("s{}:{length:.3}", leaves.start);
    }
    let cut = random.random_range(leaves.start + 1..leaves.end);
    format!(
        "({},{}):{length:.3}",
        random_tree(leaves.start..cut, random),
        random_tree(cut..leaves.end, random)
    )
}

fn records(fasta: &str) -> impl Iterator<Item = (&str, &str)> {
    fasta.split('>').skip(1).filter_map(|record| record.split_once('\n'))
}

/// The column of each residue.
fn places(row: &str) -> impl Iterator<Item = usize> {
    row.bytes()
        .filter(|&letter| letter != b'\n')
        .enumerate()
        .filter(|(_, letter)| *letter != b'-')
        .map(|(column, _)| column)
}

fn q_score(truth: &[(&str, &str)], aligned: &str) -> f64 {
    let (aligned, mut columns, mut cells) =
        (HashMap::<_, _>::from_iter(records(aligned)), HashMap::new(), HashMap::new());
    for (name, row) in truth {
        for (right, found) in places(row).zip(places(aligned[name])) {
            *columns.entry(right).or_insert(0.0) += 1.0;
            *cells.entry((right, found)).or_insert(0.0) += 1.0;
        }
    }
    let pairs = |count: &f64| count * (count - 1.0);
    cells.values().map(pairs).sum::<f64>() / columns.values().map(pairs).sum::<f64>()
}

fn main() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let folder = scratch.path();
    fs::write(folder.join("tree.nwk"), random_tree(0..LEAVES, &mut SeedableRng::seed_from_u64(1)) + ";")?;
    let mut family = scenario("long-indel", &[("lambda", 0.005), ("mu", 0.005)], &[1.0], (1, 200), 1)?;
    family.set_alphabet(Alphabet::Protein);
    family.set_substitution("LG+G")?;
    family.set_tree(folder.join("tree.nwk"))?;
    family.set_count(1);
    let fasta = family.to_fasta()?;
    let rows = Vec::from_iter(records(&fasta));
    let truth = Vec::from_iter(rows.iter().copied().step_by(LEAVES / SCORED));

    let famsa = format!("exec python3 '{}/benches/famsa.py' in.fa > out.fa", env!("CARGO_MANIFEST_DIR"));
    let ours = "align --threads 1 --data in.fa --out out.fa";
    let programs = [
        ("branchhmm", env!("CARGO_BIN_EXE_branchhmm"), ours.split(' ').collect()),
        ("FAMSA", "sh", vec!["-c", &famsa]),
    ];
    println!("| sequences | program | Q | columns | seconds | GB |\n|{}", " --- |".repeat(6));
    for count in [1000, 10_000, LEAVES] {
        let unaligned = |(name, row): &(&str, &str)| format!(">{name}\n{}", row.replace('-', ""));
        fs::write(
            folder.join("in.fa"),
            rows.iter().step_by(LEAVES / count).map(unaligned).collect::<String>(),
        )?;
        for (label, program, arguments) in programs.iter().take(if count <= MOST_FOR_FAMSA { 2 } else { 1 }) {
            let start = Instant::now();
            let gigabytes = peak_memory(program, arguments, folder)? / 1e9;
            let (seconds, aligned) =
                (start.elapsed().as_secs_f64(), fs::read_to_string(folder.join("out.fa"))?);
            let columns = records(&aligned).next().map_or(0, |(_, row)| row.trim().len());
            println!(
                "| {count} | {label} | {:.3} | {columns} | {seconds:.1} | {gigabytes:.2} |",
                q_score(&truth, &aligned)
            );
        }
    }
    Ok(())
}
