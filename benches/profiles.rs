//! How well profiles realign protein families, beside `hmmbuild` and `hmmalign` (Debian's `hmmer`).
//!
//! `cargo bench --bench profiles -- FOLDER [STEP]`, where the folder holds an aligned FASTA file for each family,
//! as HOMSTRAD's, and every STEP-th is used. Q is the share of a family's aligned pairs of residues that come out
//! in one match column, averaged over the families.

#[allow(dead_code, reason = "nothing is simulated here")]
mod common;

use std::path::Path;

use branchhmm::data::{Grouping, ReadOptions};
use branchhmm::decode::{self, Rule};
use branchhmm::{Alphabet, Dataset, Model, fit, profile};
use common::{Result, run};
use indexmap::IndexMap;

/// A family needs this many sequences for half of them to be held out.
const LEAST_TO_SPLIT: usize = 4;

fn rows_of(fasta: &str) -> Vec<String> {
    fasta.split('>').skip(1).map(|record| record.lines().skip(1).collect()).collect()
}

fn fasta<'a>(rows: impl IntoIterator<Item = &'a String>) -> String {
    rows.into_iter().enumerate().map(|(number, row)| format!(">s{number}\n{row}\n")).collect()
}

fn ungapped(rows: &[String]) -> Vec<String> {
    rows.iter().map(|row| row.replace('-', "")).collect()
}

fn read(text: &str, grouping: Grouping) -> Result<Dataset> {
    let mut options = ReadOptions::default();
    (options.alphabet, options.grouping) = (Some(Alphabet::Protein), grouping);
    Ok(Dataset::from_text(text, &options)?)
}

/// The match column of each residue of a row of A2M.
fn columns(row: &str) -> Vec<Option<usize>> {
    let mut columns = 0..;
    let column =
        |letter: char| (letter, (letter == '-' || letter.is_uppercase()).then(|| columns.next()).flatten());
    row.chars().map(column).filter(|(letter, _)| letter.is_alphabetic()).map(|(_, column)| column).collect()
}

fn accuracy(reference: &[String], found: &[String]) -> f64 {
    let placed = |(reference, found): (&String, &String)| {
        let mut by_column = vec![None; reference.len()];
        columns(reference)
            .into_iter()
            .flatten()
            .zip(columns(found))
            .for_each(|(at, column)| by_column[at] = Some(column));
        by_column
    };
    let rows: Vec<_> = reference.iter().zip(found).map(placed).collect();
    let (mut right, mut all) = (0.0, 0.0);
    for (index, row) in rows.iter().enumerate() {
        for (a, b) in
            rows[..index].iter().flat_map(|other| row.iter().zip(other)).filter_map(|(a, b)| a.zip(*b))
        {
            all += 1.0;
            right += f64::from(a.is_some() && a == b);
        }
    }
    right / all
}

/// Q for `tested` under a profile that HMMER builds from `given`.
fn hmmer(given: &[String], tested: &[String], flags: &[&str], folder: &Path) -> Result<f64> {
    std::fs::write(folder.join("given.fa"), fasta(given))?;
    std::fs::write(folder.join("tested.fa"), fasta(&ungapped(tested)))?;
    // Calibrating E-values is most of its time, and has no part in alignment.
    let quick = ["--EmN", "10", "--EvN", "10", "--EfN", "10", "--cpu", "0"];
    run(
        "hmmbuild",
        &[flags, &quick, &["--amino", "--informat", "afa", "p.hmm", "given.fa"]].concat(),
        folder,
    )?;
    run("hmmalign", &["--amino", "--outformat", "A2M", "-o", "found.a2m", "p.hmm", "tested.fa"], folder)?;
    Ok(accuracy(tested, &rows_of(&std::fs::read_to_string(folder.join("found.a2m"))?)))
}

fn ours(model: &Model, tested: &[String], rule: Rule) -> Result<f64> {
    let mut options = decode::Options::default();
    options.rule = rule;
    let data = read(&fasta(&ungapped(tested)), Grouping::Sequences)?;
    Ok(accuracy(tested, &profile::align(model, &data, &options)?.rows))
}

fn trained(model: &Model, rows: &[String]) -> Result<Model> {
    let mut options = fit::Options::default();
    (options.errors, options.tolerance) = (fit::Errors::None, 0.1);
    Ok(fit::train(model, &read(&fasta(&ungapped(rows)), Grouping::Sequences)?, &options, &|_| {})?.model)
}

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1).filter(|argument| argument != "--bench");
    let Some(source) = arguments.next() else {
        println!("skipped: give a folder of aligned families");
        return Ok(());
    };
    let step = arguments.next().map_or(Ok(1), |step| step.parse())?;
    let mut paths = std::fs::read_dir(source)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|ending| ending == "fa"));
    paths.sort();

    let (folder, mut results) = (tempfile::tempdir()?, IndexMap::<_, Vec<f64>>::new());
    for path in paths.iter().step_by(step) {
        let rows = rows_of(&std::fs::read_to_string(path)?.to_uppercase());
        let half = |first| rows.iter().skip(first).step_by(2).cloned().collect::<Vec<_>>();
        let mut tasks = vec![("the whole alignment", rows.clone(), rows.clone())];
        tasks
            .extend((rows.len() >= LEAST_TO_SPLIT).then(|| ("half; the rest are aligned", half(0), half(1))));
        let mut add = |task, method, q| results.entry((task, method)).or_default().push(q);
        for (task, given, tested) in tasks {
            let model = profile::from_alignment("given", &read(&fasta(&given), Grouping::Families)?, None)?;
            add(task, "`hmmbuild`", hmmer(&given, &tested, &[], folder.path())?);
            add(task, "`hmmbuild --enone`", hmmer(&given, &tested, &["--enone"], folder.path())?);
            add(task, "`profile`", ours(&model, &tested, Rule::Posterior)?);
            add(task, "`profile`, Viterbi", ours(&model, &tested, Rule::Viterbi)?);
            add(task, "`profile`, `train`", ours(&trained(&model, &given)?, &tested, Rule::Posterior)?);
        }

        let (task, mut sequences) = ("unaligned sequences", ungapped(&rows));
        let seeded =
            profile::from_sequences("seeded", &read(&fasta(&sequences), Grouping::Sequences)?, None)?;
        sequences.sort_by_key(String::len);
        let length = sequences[sequences.len() / 2].len();
        let seed = sequences.partition_point(|sequence| sequence.len() < length);
        let flat = profile::flat("flat", &Alphabet::Protein, length)?;
        add(task, "`hmmbuild` on the seed", hmmer(&sequences[seed..=seed], &rows, &[], folder.path())?);
        add(task, "`profile`", ours(&seeded, &rows, Rule::Posterior)?);
        add(task, "`profile`, `train`", ours(&trained(&seeded, &rows)?, &rows, Rule::Posterior)?);
        add(task, "flat `profile`, `train`", ours(&trained(&flat, &rows)?, &rows, Rule::Posterior)?);
    }

    println!("| made from | by | families | Q |\n| --- | --- | --- | --- |");
    results.sort_by(|a, _, b, _| a.0.cmp(b.0));
    for ((task, method), all) in results {
        println!("| {task} | {method} | {} | {:.3} |", all.len(), all.iter().sum::<f64>() / all.len() as f64);
    }
    Ok(())
}
