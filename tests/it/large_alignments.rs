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
