//! Reads that come without a place: simulating them, placing them, and learning their errors.

use std::collections::HashMap;

use branchhmm::Dataset;
use branchhmm::data::{ReadOptions, Strand};

use crate::common::*;

/// A folder with `genome.fa`, and the bases of its sequences, `one` and `two`.
fn with_genome() -> (Folder, [String; 2]) {
    let (folder, fasta) = (Folder::new(), process("tkf91", &[], 2, 20_000).to_fasta().unwrap());
    let [one, two] = [0, 2].map(|row| String::from_utf8_lossy(rows(&fasta)[row]).replace('-', ""));
    folder.write("genome.fa", format!(">one\n{one}\n>two circular=true\n{}\n", two.to_lowercase()));
    (folder, [one, two])
}

fn turned(bases: &str) -> String {
    bases.chars().rev().map(|base| "TGCA".chars().nth("ACGT".find(base).unwrap()).unwrap()).collect()
}

/// The model `reads`, with errors that differ by base and by strand.
fn noisy() -> String {
    let text = model("reads", &[]).to_string();
    let changes = [
        ("[0.97, 0.01, 0.01, 0.01]", "[0.93, 0.005, 0.06, 0.005]"),
        (r#""M": {"I": 0.02, "W": 0.98}"#, r#""M": {"I": 0.04, "W": 0.96}"#),
        (r#""M": 0.7, "D": 0.3"#, r#""M": 0.5, "D": 0.5"#),
    ];
    changes.iter().fold(text, |text, (old, new)| {
        assert!(text.contains(old), "{old} is not in {text}");
        text.replace(old, new)
    })
}

#[test]
fn simulated_reads_are_placed_where_they_came_from_and_give_back_their_rates() {
    let (folder, _) = with_genome();
    folder.write("noisy.ron", noisy());
    folder.expect(0, "simulate --model noisy.ron --reference genome.fa --reads 100 --length 800 --out sims");
    let mut reading = ReadOptions::default();
    (reading.reference, reading.strand) = (Some(folder.path("genome.fa")), Strand::Reference);
    let (data, fastq) =
        (Dataset::read(&[folder.path("sims")], &reading).unwrap(), folder.read("sims/reads.fastq"));
    assert!(data.summary().contains("100 reads, of which 0 unplaced and 0 chimeric"), "{}", data.summary());
    assert!(fastq.matches("strand=-").count() > 30 && fastq.matches("strand=+").count() > 30);
    let origins =
        HashMap::<_, _>::from_iter(fastq.lines().step_by(4).filter_map(|line| line[1..].split_once(' ')));
    let start = |place: &str| {
        let (name, rest) = place.split_once(':').unwrap();
        (name.to_owned(), rest.split('-').next().unwrap().parse::<usize>().unwrap())
    };
    for names in (0..data.len()).map(|pair| data.names(pair).unwrap()) {
        let (found, origin) = (start(&names[0]), start(origins[names[1].as_str()]));
        assert!(found.0 == origin.0 && found.1.abs_diff(origin.1) < 20, "{found:?} is not {origin:?}");
    }

    reading.strand = Strand::Read;
    let fit = train(&model("reads", &[]), &Dataset::read(&[folder.path("sims")], &reading).unwrap(), |_| {});
    assert!(assert_recovered(&fit) >= 28 && fit.warnings.is_empty(), "{:?}", fit.warnings);
    let printed = folder.json("train --data sims --reference genome.fa --no-std-errors");
    assert_eq!(printed["log_likelihood"], fit.log_likelihood);

    let flags = folder.expect(0, "export --model reads.trained.ron --format minimap2").0;
    // In nats: a match gains 1.28, a mismatch costs 2.9, and a gap of length k costs 3.1 + 0.95 k.
    assert_eq!(flags, "-A 2 -B 5 -O 5 -E 1\n");
    folder.refuses("export --model protein --format minimap2", &["nucleotides"]);
}

#[test]
fn chimeric_and_unplaced_reads_are_counted() {
    let (folder, [one, two]) = with_genome();
    let junk = |range: std::ops::Range<usize>| String::from_iter(one[range].chars().rev());
    let reads = [
        ("plain", one[100..700].to_owned()),
        ("adapter", junk(0..60) + &turned(&one[1000..1600]).replace('T', "U")),
        ("chimera", one[2000..2500].to_owned() + &turned(&two[9000..9400])),
        ("jump", one[3000..3500].to_owned() + &one[15_000..15_500]),
        ("poor", one[5000..5500].to_owned() + &junk(0..700) + &one[6200..6700]),
        ("round", two[two.len() - 400..].to_owned() + &two[..400]),
        ("foreign", junk(8000..9000)),
        ("short", "ACGTN".to_owned()),
        ("empty", String::new()),
    ];
    folder.write(
        "reads.fa",
        String::from_iter(reads.iter().map(|(name, bases)| format!(">{name}\n{bases}\n"))),
    );
    let (aligned, said) = folder.expect(0, "align --model reads --data reads.fa --reference genome.fa");
    assert!(
        said.contains("10 aligned DNA pairs") && said.contains("9 reads, of which 3 unplaced and 2 chimeric"),
        "{said}"
    );
    assert!(aligned.starts_with(&format!(">one:101\n{0}\n>plain t=1\n{0}\n", reads[0].1)), "{aligned}");
    assert!((600..612).contains(&rows(&aligned)[3].len()), "{aligned}");
    let longest = folder.json("score --data reads.fa --reference genome.fa --skip-supplementary");
    assert_eq!(longest["records"].as_array().unwrap().len(), 6);

    folder.write("foreign.fq", format!("@r\n{}\n+\n{}\n", junk(0..99), "I".repeat(99)));
    folder
        .refuses("train --data foreign.fq --reference genome.fa", &["foreign.fq", "no read could be placed"]);
    folder.write("two.fa", ">a\nACGTTGA\n>b\nACTTGA\n");
    let (_, said) = folder.expect(0, "score --model affine --data two.fa --reference genome.fa");
    assert!(said.contains("1 unaligned DNA pair") && said.contains("no read could be placed"), "{said}");
    folder.expect(2, "train --data reads.fa");
    folder.expect(2, "simulate --model reads --reference genome.fa --out more.fa");
    let long =
        folder.json("simulate --model reads --reference genome.fa --reads 1 --length 900000 --out long");
    assert!(long["summary"].as_str().unwrap().contains("up to 900000"), "{long}");
    folder.refuses("simulate --model protein --reference genome.fa", &["DNA or RNA"]);
    folder.write("protein.fa", ">p\nMKWLEF\n");
    folder.refuses("simulate --model reads --reference protein.fa", &["protein.fa", "`L`"]);
}

#[test]
fn a_read_in_a_repeat_has_a_low_mapping_quality() {
    let (folder, [one, _]) = with_genome();
    folder.write("genome.fa", format!(">one\n{one}{}\n", turned(&one[..1000])));
    folder.write("reads.fa", format!(">repeat\n{}\n>unique\n{}\n", &one[200..600], &one[4200..4600]));
    let names = |flags: &str| {
        folder.json(&format!("score --data reads.fa --reference genome.fa {flags}"))["records"].clone()
    };
    assert_eq!(names("").as_array().unwrap().len(), 2);
    assert_eq!(names("--min-mapq 20")[0]["names"], serde_json::json!(["one:4201", "unique"]));
}

#[test]
fn a_fit_that_explains_mismatches_by_gaps_says_so() {
    // Every change is written as an insertion beside a deletion.
    let folder = Folder::new();
    folder.write(
        "swaps.fa",
        ">a/ancestor\nACGTTGCA-TGACCAT-GACTAGG\n>b t=1\nACGTTGC-GTGACCA-CGACTAGG\n".repeat(20),
    );
    let said = |flags: &str| folder.expect(0, &format!("train --data swaps.fa --no-std-errors {flags}")).1;
    assert!(
        said("--model affine --substitution TABLE")
            .contains("warning: the fit explains mismatches as an insertion")
    );
    assert!(!said("--model reads --band 5").contains("mismatches"));
    folder.expect(0, "counts --model affine --data swaps.fa --out all.counts");
    assert!(folder.expect(0, "train --model affine --counts all.counts").1.contains("explains mismatches"));
}

#[test]
fn only_pairs_of_reads_get_their_band_and_only_their_time_has_true_rates() {
    let (folder, _) = with_genome();
    let simulate = "simulate --model tkf91 --set s=0.05 --set lambda=0.01 --set mu=0.011 --reference genome.fa --reads 3";
    folder.expect(0, &format!("{simulate} --out one"));
    folder.expect(0, &format!("{simulate} --out half --time 0.5"));
    let truth = |data: &str| {
        folder.json(&format!("train --model tkf91 --data {data} --reference genome.fa"))["parameters"]["s"]["truth"].clone()
    };
    assert_eq!((truth("one"), truth("half")), (0.05.into(), serde_json::Value::Null));

    folder.expect(0, "align --data one --reference genome.fa --strategy consistency");
    folder.write("pair.fa", ">a/ancestor\nACGTTGA\n>b t=1\nACTTGA\n");
    let (_, said) = folder.expect(0, "score --data one pair.fa --reference genome.fa --alignment ignore");
    assert!(said.contains("alignment: ignore\n"), "{said}");
}
