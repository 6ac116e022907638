//! Damages every kind of input at random. The result must be an error or a finite number, never a panic.
//!
//! `FUZZ_ROUNDS=100000 cargo test --test it fuzz::` searches for longer. A failure prints the input.

use std::panic::{RefUnwindSafe, catch_unwind};

use branchhmm::data::{Pairing, ReadOptions, Times};
use branchhmm::export::{Format, export};
use branchhmm::simulate::Scenario;
use branchhmm::{Dataset, Model, Result, counts};
use chacha20::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::common::*;

const TOKENS: [&str; 28] = [
    "",
    "0",
    "1",
    "-",
    "-1",
    ".",
    "*",
    "\n",
    "\t",
    " ",
    "\"",
    "'",
    "é",
    "\u{feff}",
    "(",
    ")",
    "[",
    ",",
    ":",
    "|",
    "t",
    "//",
    "/*",
    ">",
    "9e999",
    "1e-320",
    "99999999999999999999",
    "4294967295",
];

fn damage(original: &[u8], random: &mut ChaCha8Rng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..random.random_range(1..4) {
        let start = random.random_range(0..=bytes.len());
        let end = bytes.len().min(start + [0, 1, 1, 3, 30][random.random_range(0..5)]);
        let from = random.random_range(0..original.len());
        match random.random_range(0..10) {
            0 => bytes.truncate(start),
            1 => drop(bytes.splice(start..end, [random.random::<u8>()])),
            2 | 3 => drop(
                bytes.splice(start..end, original[from..].iter().copied().take(random.random_range(0..40))),
            ),
            _ => drop(bytes.splice(start..end, TOKENS[random.random_range(0..TOKENS.len())].bytes())),
        }
    }
    bytes
}

/// Runs `read` on a file with each damaged copy of the `originals`. Some must pass, and some be refused.
fn fuzz(originals: &[Vec<u8>], read: impl Fn(&std::path::Path) -> Result<f64> + RefUnwindSafe) {
    let rounds: usize = std::env::var("FUZZ_ROUNDS").map_or(4000, |rounds| rounds.parse().unwrap());
    let (folder, mut random, mut refused) = (Folder::new(), ChaCha8Rng::seed_from_u64(rounds as u64), 0);
    let path = folder.path("input");
    for original in originals.iter().cycle().take(rounds) {
        let bytes = damage(original, &mut random);
        std::fs::write(&path, &bytes).unwrap();
        match catch_unwind(|| read(&path)) {
            Ok(Ok(total)) if total.is_finite() => {}
            Ok(Err(error)) if !error.to_string().is_empty() => refused += 1,
            _ => panic!("the input was: {}", bytes.escape_ascii()),
        }
    }
    assert!(refused > rounds / 20 && refused < rounds);
}

fn total(model: &Model, data: &Dataset) -> Result<f64> {
    let counts = counts::counts(model, data, &Default::default())?;
    Ok(counts.log_likelihood + counts.transitions.values().flat_map(|row| row.values()).sum::<f64>())
}

fn options() -> ReadOptions {
    let mut options = ReadOptions::default();
    options.reads = Some(fixture("formats/reads.fq"));
    (options.reference, options.times) = (Some(fixture("formats/reference.fa")), Times::Fixed(0.5));
    options
}

#[test]
fn alignments() {
    let names = [
        "family.fa",
        "family.sto",
        "family.aln",
        "family.a3m",
        "family.maf",
        "relaxed-interleaved.phy",
        "strict-sequential.phy",
        "pair.axt",
        "reads.sam",
        "reads.paf",
        "reads.fq",
        "long-cigar.sam",
        "family.nex",
        "family.msf",
        "family.nuc",
        "dotless.a2m",
        "profile.sto",
        "excluded.nex",
        "family.meg",
        "family.xmfa",
        "genes.gb",
        "genes.embl",
        "proteins.gp",
        "proteins.dat",
    ];
    let packed = ["reads.bam", "family.fa.gz", "family.fa.bz2", "family.fa.xz", "family.fa.zst"];
    let mut originals: Vec<Vec<u8>> = names
        .iter()
        .chain(&packed)
        .map(|name| std::fs::read(fixture(&format!("formats/{name}"))).unwrap())
        .collect();
    // Unpacked, so that damage gets past the checksum.
    let mut bam = Vec::new();
    std::io::copy(&mut flate2::read::MultiGzDecoder::new(&originals[names.len()][..]), &mut bam).unwrap();
    originals.push(bam);
    let affine = model("affine", &[]);
    fuzz(&originals, |path| total(&affine, &Dataset::read(&[path], &options())?));
}

#[test]
fn generators_and_labels() {
    let built_in =
        Model::built_in().map(|(_, text)| text.to_owned()).filter(|text| text.contains("kind: Generator"));
    let originals: Vec<Vec<u8>> =
        built_in.chain([fixture_text("stored/format-1/generator.ron")]).map(Into::into).collect();
    fuzz(&originals, |path| {
        let model = Model::load(path)?;
        let data = Dataset::from_text(&">a t=0.3\nT?T\n".repeat(6), &ReadOptions::for_model(&model))?;
        total(&model, &data)
    });
    let casino = model("casino", &[]);
    fuzz(&["track name=a\nx\t0\t4\tfair\t0\t+\ny 1 2 loaded\nx\t3\t6\tfair\n".into()], |path| {
        let mut data = Dataset::from_text(">x\nHTHHTTH\n>y\nHH\n", &ReadOptions::for_model(&casino))?;
        data.read_labels(path, None)?;
        total(&casino, &data)
    });
}

#[test]
fn trees() {
    let (affine, quoted) = (model("affine", &[]), "[c]('human':1e-2,(\"mouse\",rat)'a''b':1,chimp);");
    let files =
        ["family.nwk", "family.nex", "family.trees"].map(|name| fixture_text(&format!("formats/{name}")));
    fuzz(&files.into_iter().chain([quoted.to_owned()]).map(Into::into).collect::<Vec<_>>(), |path| {
        let mut options = options();
        (options.tree, options.pairing, options.times) =
            (Some(path.to_owned()), Some(Pairing::Cherries), Times::Recorded);
        total(&affine, &Dataset::read(&[fixture("formats/family.fa")], &options)?)
    });
}

#[test]
fn models() {
    let stored =
        ["stored/format-1/everything.ron", "stored/format-1/affine.trained.ron", "models/null-cycle.ron"]
            .map(fixture_text);
    let originals: Vec<Vec<u8>> =
        Model::built_in().map(|(_, text)| text.into()).chain(stored.map(Into::into)).collect();
    fuzz(&originals, |path| {
        let model = Model::load(path)?;
        assert_eq!(Model::from_ron(&model.to_string()).unwrap().to_string(), model.to_string());
        let scores = export(&model, Format::Emboss, 0.5).map_or(String::new(), |scores| scores.usage);
        assert!(!scores.contains("NaN"));
        total(&model, &read_for(&model, PAIR)?)
    });
}

#[test]
fn scenarios() {
    let originals: Vec<Vec<u8>> = Scenario::built_in()
        .map(|(_, text)| text.into())
        .chain([fixture_text("stored/format-1/scenario.ron").into()])
        .collect();
    fuzz(&originals, |path| {
        let mut scenario = sized(Scenario::load(path)?, 1, 10);
        // A valid scenario may ask for any amount of work, so it gets a short branch and no tree.
        scenario.summary()?;
        scenario.set_times(&[1e-9])?;
        Ok(scenario.to_fasta()?.len() as f64)
    });
}
