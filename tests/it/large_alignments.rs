//! Large families, long sequences, and adding to an alignment.

use std::sync::Mutex;

use branchhmm::align::{
    Options, Stage, add_to_alignment, align_families, align_families_with_progress, align_pairs,
};
use branchhmm::counts::AlignmentMode;
use branchhmm::ehmm::Phylogeny;
use branchhmm::{Alphabet, Task};

use crate::common::*;
use crate::multiple::{balanced, every_pair, evolve, families, share_recovered};

fn recovered(truth: &str, rows: &[String]) -> f64 {
    share_recovered(truth, every_pair(rows.len()).map(|(a, b)| [&rows[a], &rows[b]]))
}

fn as_fasta<'a>(rows: impl IntoIterator<Item = &'a [u8]>) -> String {
    rows.into_iter()
        .enumerate()
        .map(|(number, row)| format!(">r{number}\n{}\n", String::from_utf8_lossy(row)))
        .collect()
}

fn without_gaps(row: impl AsRef<[u8]>) -> Vec<u8> {
    row.as_ref().iter().copied().filter(|&letter| letter != b'-').collect()
}

#[test]
fn a_large_family_is_aligned_through_its_representatives() {
    let simulated = evolve(&balanced(7, 0.06, "s"), Alphabet::Protein, 80);
    let mut all = rows(&simulated);
    let nothing = vec![b'-'; all[0].len()];
    all.extend([all[5], all[100], &nothing]);
    let (truth, mut options, stages) = (as_fasta(all.clone()), Options::default(), Mutex::new(Vec::new()));
    options.representatives = Some(12);
    let note = |step: branchhmm::align::Progress| {
        stages.lock().unwrap().extend((step.done == step.steps).then_some((step.stage, step.steps)))
    };
    let mut reading = branchhmm::data::ReadOptions::default();
    (reading.grouping, reading.keep_empty) = (branchhmm::data::Grouping::Families, true);
    let (model, data) = (model("protein", &[]), branchhmm::Dataset::from_text(&truth, &reading).unwrap());
    let aligned = align_families_with_progress(&model, &data, &options, &note).unwrap().remove(0);
    assert_eq!(stages.lock().unwrap()[0], (Stage::Comparing, 66));
    assert_eq!(stages.lock().unwrap()[2].0, Stage::Placing);

    assert!(recovered(&truth, &aligned.rows) > 0.95, "{}", recovered(&truth, &aligned.rows));
    assert!(aligned.rows.iter().zip(&all).all(|(row, given)| without_gaps(row) == without_gaps(given)));
    assert!(aligned.rows[128] == aligned.rows[5] && aligned.rows[129] == aligned.rows[100]);
    assert!(
        (0..aligned.rows[0].len())
            .all(|column| aligned.rows.iter().any(|row| row.as_bytes()[column] != b'-'))
    );
    let confidence = aligned.confidence.as_ref().unwrap();
    assert!(confidence.residues.iter().zip(&all).all(|(row, given)| row.len() == without_gaps(given).len()));
    assert!((0.85..1.0).contains(&confidence.expected_accuracy), "{}", confidence.expected_accuracy);

    // Rows 2k and 2k + 1 are siblings in the true tree.
    let tree = Phylogeny::from_newick(&aligned.tree).unwrap();
    let parent = |row: usize| tree.nodes().iter().find(|node| node.name == format!("r{row}")).unwrap().parent;
    assert_eq!(tree.nodes().len(), 2 * 131 - 1);
    assert!((0..64).filter(|cherry| parent(2 * cherry) == parent(2 * cherry + 1)).count() > 32);
    let on_three = Task::default().run(3, || align_families(&model, &data, &options)).unwrap().remove(0);
    assert_eq!((on_three.rows, on_three.tree), (aligned.rows, aligned.tree));
}

#[test]
fn any_family_can_have_a_single_representative() {
    let folder = Folder::new();
    for text in [">a\n>b\n>c\n", ">a\nNNNN\n>b\nacgu\n>c\n>d\nACGU\n>e\nT\n", &">a\nMKWV\n".repeat(3)] {
        folder.write("odd.fa", text);
        let (aligned, _) = folder.expect(0, "align --data odd.fa --representatives 1 --tree-out odd.nwk");
        let letters = |text: &str| {
            String::from_iter(text.lines().filter(|line| !line.starts_with('>'))).replace('-', "")
        };
        assert_eq!(letters(&aligned), letters(text));
        assert_eq!(folder.read("odd.nwk").matches(',').count() + 1, text.matches('>').count());
    }
    folder.write("given.nwk", "((a:0.1,b:0.2):0.1,c:0.3);\n");
    folder.write("three.fa", ">a\nMKWVCHDEF\n>b\nMKWVCPHDEF\n>c\nKWICHDEF\n");
    folder.expect(0, "align --data three.fa --representatives 2 --tree given.nwk --tree-out saved.nwk");
    assert_eq!(folder.read("saved.nwk"), folder.read("given.nwk"));
    folder.expect(2, "align --data three.fa --representatives 2 --strategy refined");
}

#[test]
fn long_sequences_get_a_band_unasked() {
    let truth = evolve("((a:0.03,b:0.03):0.02,c:0.05)", Alphabet::Dna, 2200);
    let (model, mut options) = (model("affine", &[]), Options::default());
    let pair = fasta(&format!(
        ">a\n{}\n>b t=0.06\n{}\n",
        truth.lines().nth(1).unwrap(),
        truth.lines().nth(3).unwrap()
    ));
    let banded = align_pairs(&model, &pair, &options).unwrap().remove(0);
    let family = align_families(&model, &families(&truth), &options).unwrap().remove(0);
    assert!(recovered(&truth, &family.rows) > 0.99);
    options.full_matrix = true;
    let whole = align_pairs(&model, &pair, &options).unwrap().remove(0);
    assert_near(banded.log_likelihood, whole.log_likelihood, 1e-6);
    assert_near(banded.expected_accuracy, whole.expected_accuracy, 1e-6);

    // The whole table of a sequence and a profile would not fit in this.
    options.likelihood.memory_limit = 20 << 20;
    let [old, new] =
        [&rows(&truth)[..2], &rows(&truth)[2..]].map(|rows| families(&as_fasta(rows.iter().copied())));
    assert!(add_to_alignment(&model, &old, &new, &options, &|_| {}).is_err());
    options.full_matrix = false;
    assert!(recovered(&truth, &add_to_alignment(&model, &old, &new, &options, &|_| {}).unwrap().rows) > 0.99);
}

#[test]
fn sequences_fragments_and_alignments_are_added_and_the_old_columns_stay() {
    for (alphabet, name) in [(Alphabet::Protein, "protein"), (Alphabet::Dna, "nucleotide")] {
        let simulated = evolve(&balanced(4, 0.06, "s"), alphabet, 150);
        let (old, mut new): (Vec<_>, Vec<_>) =
            rows(&simulated).chunks(2).map(|two| (two[0], two[1].to_vec())).unzip();
        new[0][60..].fill(b'-');
        new[1][..100].fill(b'-');
        let (model, new) = (model(name, &[]), Vec::from_iter(new.iter().map(Vec::as_slice)));
        let (truth, mut options) = (as_fasta([&old[..], &new].concat()), Options::default());
        let add = |options: &Options| {
            add_to_alignment(
                &model,
                &families(&as_fasta(old.clone())),
                &families(&as_fasta(new.clone())),
                options,
                &|_| {},
            )
            .unwrap()
        };
        let in_columns = |row: &String, columns: &[usize]| {
            Vec::from_iter(columns.iter().map(|&column| row.as_bytes()[column]))
        };
        for mode in [None, Some(AlignmentMode::Ignore)] {
            (options.likelihood.alignment, options.keep_length) = (mode, false);
            let all = add(&options);
            assert!(all.merged == mode.is_none() && all.warnings.is_empty(), "{:?}", all.warnings);
            assert!(
                recovered(&truth, &all.rows) > 0.96,
                "{name}, {mode:?}: {}",
                recovered(&truth, &all.rows)
            );
            assert!(
                all.rows.iter().zip(&old).all(|(row, given)| in_columns(row, &all.old_columns) == *given)
            );
            assert!(
                all.rows[8..].iter().zip(&new).all(|(row, given)| without_gaps(row) == without_gaps(given))
            );
            assert!(!all.merged || recovered(&as_fasta(new.clone()), &all.rows[8..]) == 1.0);

            options.keep_length = true;
            let kept = add(&options);
            assert!(kept.dropped.iter().any(|dropped| !dropped.is_empty()));
            for ((short, long), dropped) in kept.rows.iter().zip(&all.rows).zip(&kept.dropped) {
                assert_eq!(short.as_bytes(), in_columns(long, &all.old_columns));
                let rest = without_gaps(long).into_iter().enumerate().filter(|(at, _)| !dropped.contains(at));
                assert_eq!(without_gaps(short), Vec::from_iter(rest.map(|(_, letter)| letter)));
            }
        }
    }
}

#[test]
fn the_command_adds_and_names_what_is_wrong() {
    let folder = Folder::new();
    folder.write("old.fa", ">a one\nMKWVC-HDEFGYRSTW\n>b\nMKWVCPHDEFGYRSTW\n");
    folder.write("new.fa", ">c\nKWICHDEFGNNNNYRSTW\n>d\nKWICHDEFGNNNNYKSTW\n>none\n");
    let (aligned, said) = folder.expect(0, "align --data old.fa --add new.fa");
    assert!(
        aligned.starts_with(">a one\nMKWVC-HDEFG----YRSTW\n") && aligned.contains("\n-KWIC-HDEFGNNNNYKSTW\n"),
        "{aligned}"
    );
    assert!(said.contains("20 columns, 4 of them new") && !said.contains("warning"), "{said}");
    let kept = &folder.json("align --data old.fa --add new.fa --keep-length")["alignments"][0];
    assert_eq!(
        (&kept["rows"][2], &kept["dropped"][2]),
        (&"-KWIC-HDEFGYRSTW".into(), &serde_json::json!([9, 10, 11, 12]))
    );

    folder.write("stranger.fa", ">x\nPPLLQQAANNPPLLQQAANNPPLLQQAANNPPLLQQAANN\n");
    assert!(folder.expect(0, "align --data old.fa --add stranger.fa").1.contains("fitted poorly"));
    folder.refuses("align --data new.fa --add old.fa", &["new.fa:5", "not aligned"]);
    folder.refuses("align --data old.fa stranger.fa --add new.fa", &["one alignment"]);
    folder.refuses("align --data old.fa --add new.fa --out new.fa", &["new.fa"]);
    folder.write("dna.fa", ">d\nACGTACGT\n");
    folder.refuses("align --data dna.fa --add stranger.fa", &["stranger.fa", "alphabet"]);
    folder.expect(2, "align --data old.fa --keep-length");
    folder.expect(2, "align --data old.fa --add new.fa --strategy refined");
}

/// Seeded residues, each equally likely.
fn random_residues(letters: &str, length: usize, seed: u64) -> String {
    let mut state = seed;
    let draw = |_| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        char::from(letters.as_bytes()[(state >> 33) as usize % letters.len()])
    };
    (0..length).map(draw).collect()
}

/// About one residue in `every` is drawn again.
fn redrawn(residues: &str, letters: &str, every: usize, seed: u64) -> String {
    let marks = random_residues(&format!("x{}", "-".repeat(every - 1)), residues.len(), seed);
    let others = random_residues(letters, residues.len(), seed + 1000);
    residues
        .chars()
        .zip(marks.chars().zip(others.chars()))
        .map(|(own, (mark, other))| if mark == 'x' { other } else { own })
        .collect()
}

#[test]
fn the_band_finds_a_long_weak_alignment_beside_a_short_strong_one() {
    let folder = Folder::new();
    // The first table is filled whole. The second is too large, and two chains are compared.
    for (short, long) in [(500, 2000), (1500, 6000)] {
        let [strong, weak] =
            [(short, 1), (long, 2)].map(|(length, seed)| random_residues("ACGT", length, seed));
        folder.write("two.fa", format!(">a\n{strong}{weak}\n>b\n{}{strong}\n", redrawn(&weak, "ACGT", 3, 3)));
        for flags in ["--time 0.3", "--time 0.3 --strategy consistency"] {
            let aligned = folder.expect(0, &format!("align --data two.fa {flags}")).0;
            let width = rows(&aligned)[0].len();
            assert!(width.abs_diff(long + 2 * short) < 100, "{width} columns with {flags}");
        }
    }
}

#[test]
fn runs_of_unknown_residues_open_no_gaps() {
    let folder = Folder::new();
    for (letters, unknown, length) in
        [("ACGT", "N", 900), ("ACDEFGHIKLMNPQRSTVWY", "X", 300), ("ACGT", "?", 300)]
    {
        let whole = random_residues(letters, length, 1);
        let masked = |seed: u64, runs: &[[usize; 2]]| {
            let mut row = redrawn(&whole, letters, 30, seed);
            for run in runs.iter().map(|run| run[0] * length / 100..run[1] * length / 100) {
                row.replace_range(run.clone(), &unknown.repeat(run.len()));
            }
            row
        };
        let [a, b, c] =
            [masked(2, &[[40, 60]]), masked(3, &[[0, 10], [25, 50], [51, 70], [90, 100]]), masked(4, &[])];
        folder.write("pair.fa", format!(">a\n{a}\n>b\n{b}\n"));
        folder.write("family.fa", format!(">a\n{a}\n>b\n{b}\n>c\n{c}\n"));
        folder.write("old.fa", format!(">a\n{a}\n>a2\n{a}\n"));
        folder.write("new.fa", format!(">b\n{b}\n>c\n{c}\n"));
        for data in [
            "pair.fa",
            "pair.fa --decoding viterbi",
            "family.fa",
            "family.fa --representatives 1",
            "family.fa --strategy progressive",
            "old.fa --add new.fa",
        ] {
            let (aligned, said) = folder.expect(0, &format!("align --data {data}"));
            assert!(!aligned.contains('-') && !said.contains("poorly"), "{data}: {aligned}{said}");
        }
    }
}

#[test]
fn the_order_of_the_rows_and_the_naming_of_the_model_change_nothing() {
    let (folder, simulated) = (Folder::new(), evolve(&balanced(3, 0.4, "s"), Alphabet::Protein, 80));
    let records = |fasta: &str| Vec::from_iter(fasta.split('>').skip(1).map(|record| format!(">{record}")));
    folder.write("family.fa", &simulated);
    folder.write("backwards.fa", String::from_iter(records(&simulated).into_iter().rev()));
    for flags in ["", "--representatives 3", "--strategy refined"] {
        let [mut forwards, backwards] = ["family", "backwards"]
            .map(|file| records(&folder.expect(0, &format!("align --data {file}.fa {flags}")).0));
        forwards.reverse();
        assert_eq!(forwards, backwards, "{flags}");
    }
    folder.write("copy.ron", model("protein", &[]).to_string());
    for name in ["protein", "copy.ron"] {
        assert_eq!(
            folder.json(&format!("align --data family.fa --model {name}")),
            folder.json("align --data family.fa")
        );
    }
}

#[test]
fn a_genome_that_is_mostly_masked_still_gets_a_band() {
    let (folder, genome) = (Folder::new(), random_residues("ACGT", 12_000, 1));
    let masked = format!("{}{}{}", &genome[..200], "N".repeat(11_000), &genome[11_200..]);
    folder.write("old.fa", format!(">a\n{genome}\n>b\n{}\n", redrawn(&genome, "ACGT", 100, 2)));
    folder.write("new.fa", format!(">masked\n{masked}\n"));
    let aligned = folder.expect(0, "align --data old.fa --add new.fa --memory-limit 0.2").0;
    assert_eq!(rows(&aligned)[2], masked.as_bytes());
}
