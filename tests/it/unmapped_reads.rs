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
    folder.expect(0, "counts --model affine.trained.ron --data swaps.fa --out all.counts");
    assert!(
        folder
            .expect(0, "train --model affine.trained.ron --counts all.counts")
            .1
            .contains("explains mismatches")
    );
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
    folder.refuses("score --data one pair.fa --reference genome.fa", &["mix reads", "--alignment"]);
}

/// The model `reads` with 10% errors: 6% substitutions, and gaps of each kind that open at 2%.
fn with_noisy_reads(count: usize, length: usize) -> Folder {
    let (folder, _) = with_genome();
    folder
        .write("noisy.ron", model("reads", &[]).to_string().replace("0.97", "0.94").replace("0.01", "0.02"));
    let simulate = "simulate --model noisy.ron --reference genome.fa --out sims";
    folder.expect(0, &format!("{simulate} --reads {count} --length {length}"));
    folder
}

/// The name and the bases of each simulated read, and where it is from: the sequence, the start, and whether it is reversed.
fn origins(folder: &Folder) -> Vec<(String, String, String, usize, bool)> {
    let fastq = folder.read("sims/reads.fastq");
    let read = |lines: &[&str]| {
        let words = Vec::from_iter(lines[0][1..].split([' ', ':', '-']));
        let [name, bases, target] = [words[0], lines[1], words[1]].map(str::to_owned);
        (name, bases, target, words[2].parse().unwrap(), lines[0].contains("strand=-"))
    };
    Vec::from_iter(fastq.lines()).chunks(4).map(read).collect()
}

/// The expected substitutions, insertions and deletions for each match, under the true model. They are the true rates
/// only if a fit would stay there.
fn expected_rates(folder: &Folder, data: &str) -> [f64; 3] {
    let counts = folder.json(&format!("counts --model noisy.ron --reference genome.fa --data {data}"));
    let step = |from: &str, to: &str| counts["transitions"][from][to].as_f64().unwrap();
    let table = &counts["emissions"]["M"];
    let count = |from: usize, to: usize| table[from][to].as_f64().unwrap();
    let (mut all, mut same) = (0.0, 0.0);
    for base in 0..4 {
        all += (0..4).map(|to| count(base, to)).sum::<f64>();
        same += count(base, base);
    }
    let share = |part: f64, rest: f64| part / (part + rest);
    [1.0 - same / all, share(step("M", "I"), step("M", "W")), share(step("W", "D"), step("W", "M"))]
}

#[test]
fn short_noisy_reads_are_placed_and_their_ends_hide_no_errors() {
    let folder = with_noisy_reads(6000, 50);
    let rates = expected_rates(&folder, "sims");
    // These are three standard errors.
    for (rate, (truth, tolerance)) in rates.into_iter().zip([(0.06, 0.0013), (0.02, 0.0008), (0.02, 0.0008)])
    {
        assert!((rate - truth).abs() < tolerance, "{rates:?}");
    }
}

#[test]
fn unmapped_records_are_placed_as_fastq_is() {
    let folder = with_noisy_reads(60, 100);
    let score = |data: &str| {
        folder.json(&format!("score --reference genome.fa --data {data}"))["log_likelihood"].clone()
    };
    let unmapped = |name: &str, bases: &str| format!("{name}\t4\t*\t0\t0\t*\t*\t0\t0\t{bases}\t*\n");
    let reads = origins(&folder);
    folder.write("all.sam", String::from_iter(reads.iter().map(|read| unmapped(&read.0, &read.1))));
    assert_eq!(score("all.sam"), score("sims"));
    assert_eq!(score("all.sam --memory-limit 0.001"), score("sims"));

    // One read comes mapped, and the file's others are not lost.
    let genome = folder.read("genome.fa");
    let mapped = format!("m\t0\tone\t1\t60\t50M\t*\t0\t0\t{}\t*\n", &genome[5..55]);
    folder.write("some.sam", mapped + &folder.read("all.sam"));
    let records = |flags: &str| {
        folder.json(&format!("score --reference genome.fa --data some.sam {flags}"))["records"]
            .as_array()
            .unwrap()
            .len()
    };
    assert_eq!((records(""), records("--min-mapping-quality 1")), (61, 1));
}

#[test]
fn a_mappers_gaps_and_clipping_are_only_a_start() {
    let folder = with_noisy_reads(300, 100);
    // This mapper clips 12 bases at each end, and writes the rest without a gap.
    let (mut sam, mut paf) = (String::new(), String::new());
    let genome = folder.read("genome.fa");
    let lengths = Vec::from_iter(rows(&genome).iter().map(|row| row.len()));
    for (index, (name, bases, target, start, is_reversed)) in origins(&folder).into_iter().enumerate() {
        let (length, kept, whole) = (bases.len(), bases.len() - 24, lengths[usize::from(target == "two")]);
        let (flags, strand, bases) = if is_reversed { (16, '-', turned(&bases)) } else { (0, '+', bases) };
        let (first, gap) = (start + 11, 76usize.abs_diff(kept));
        let cigar = match kept > 76 {
            true => format!("38M{gap}I38M"),
            false => format!("38M{gap}D{}M", kept - 38),
        };
        sam += &format!("{name}\t{flags}\t{target}\t{}\t60\t12S{cigar}12S\t*\t0\t0\t{bases}\t*\n", first + 1);
        // PAF has no line at all for a read that is given up.
        if index % 2 == 0 {
            paf += &format!(
                "{name}\t{length}\t12\t{}\t{strand}\t{target}\t{whole}\t{first}\t{}\t0\t0\t60\tcg:Z:{cigar}\n",
                length - 12,
                first + 76
            );
        }
    }
    folder.write("reads.sam", sam);
    let (rates, expected) = (expected_rates(&folder, "reads.sam"), expected_rates(&folder, "sims"));
    assert!(
        rates.iter().zip(expected).all(|(rate, expected)| (rate / expected - 1.0).abs() < 0.01),
        "{rates:?} {expected:?}"
    );

    // Half of the reads, chosen whatever their errors, are a part that was meant.
    folder.write("half.paf", paf);
    let half = folder.json("score --reference genome.fa --data half.paf --reads sims/reads.fastq");
    assert_eq!(half["records"].as_array().unwrap().len(), 150);
}

#[test]
fn the_reads_that_paf_omits_are_placed() {
    let folder = with_noisy_reads(20, 60);
    let bases = &folder.read("genome.fa")[5..205];
    let length = rows(&folder.read("genome.fa"))[0].len();
    folder.write(
        "all.fq",
        folder.read("sims/reads.fastq") + &format!("@clean\n{bases}\n+\n{}\n", "I".repeat(200)),
    );
    folder.write(
        "clean.paf",
        format!("clean\t200\t0\t200\t+\tone\t{length}\t0\t200\t200\t200\t60\tcs:Z::200\n"),
    );
    let scores = folder.json("score --reference genome.fa --data clean.paf --reads all.fq");
    assert_eq!(scores["records"].as_array().unwrap().len(), 21);
}

#[test]
fn reads_of_another_genome_are_not_placed_by_chance() {
    let folder = with_noisy_reads(2000, 50);
    let backwards = |row: &&[u8]| {
        format!(">r{}\n{}\n", row.len(), String::from_iter(row.iter().rev().map(|&base| char::from(base))))
    };
    folder.write("other.fa", String::from_iter(rows(&folder.read("genome.fa"))[..1].iter().map(backwards)));
    folder.refuses("train --data sims --reference other.fa", &["no read could be placed", "another one"]);
}

#[test]
fn an_index_that_would_pass_the_memory_limit_is_refused() {
    let folder = with_noisy_reads(2, 100);
    let words = ["the index of genome.fa would take", "--memory-limit", "--min-mapping-quality 1"];
    folder.refuses("score --data sims --reference genome.fa --memory-limit 0.0003", &words);
}

#[test]
fn reads_are_aligned_with_their_own_model_and_named_by_their_place() {
    let (folder, [one, _]) = with_genome();
    // A mapper would clip the first three bases, for the mismatch among them.
    let read = format!("{}{}{}", &one[500..502], turned(&one[502..503]), &one[503..600]);
    folder.write("reads.fa", format!(">forward\n{read}\n>reverse\n{}\n", turned(&read)));
    let (aligned, said) = folder.expect(0, "align --data reads.fa --reference genome.fa");
    assert!(said.contains("the built-in model `reads`"), "{said}");
    let expected = [one[500..600].to_owned(), read.clone(), turned(&one[500..600]), turned(&read)];
    assert_eq!(rows(&aligned), expected.each_ref().map(|row| row.as_bytes()));
    assert_eq!(aligned.matches(">one:501\n").count(), 2, "{aligned}");
}
