use std::collections::{HashMap, HashSet};

use branchhmm::align::{Decoding, Format, Options, PairAlignment, align_pairs};
use branchhmm::counts::{AlignmentMode, counts, score as score_with};
use branchhmm::{Dataset, Model};

use crate::common::*;

fn align(model: &Model, data: &Dataset, decoding: Decoding) -> Vec<PairAlignment> {
    let mut options = Options::default();
    options.decoding = decoding;
    align_pairs(model, data, &options).unwrap()
}

/// Each residue, by its row and place, with its partner's place if it has one.
fn partners(rows: [&[u8]; 2]) -> HashSet<(usize, usize, Option<usize>)> {
    let (mut places, mut residues) = ([0, 0], HashSet::new());
    for column in 0..rows[0].len() {
        let present = rows.map(|row| row[column] != b'-');
        residues.extend(
            [0, 1]
                .into_iter()
                .filter(|&row| present[row])
                .map(|row| (row, places[row], present[1 - row].then_some(places[1 - row]))),
        );
        places = [0, 1].map(|row| places[row] + usize::from(present[row]));
    }
    residues
}

#[test]
fn expected_accuracy_is_what_is_achieved_and_beats_viterbi() {
    let scenario = process("long-indel", &[("lambda", 0.1), ("mu", 0.1), ("x", 0.5), ("y", 0.5)], 200, 150);
    let (truth, data) = (scenario.to_fasta().unwrap(), simulate(&scenario));
    let model = model("long-indel", &[("lambda", 0.1), ("mu", 0.1)]);
    let [best, viterbi] = [Decoding::MaximumAccuracy, Decoding::Viterbi].map(|decoding| {
        let (mut achieved, mut expected) = (0.0, 0.0);
        for (aligned, truth) in align(&model, &data, decoding).iter().zip(rows(&truth).chunks(2)) {
            let (pairs, truth) =
                (partners(aligned.rows.each_ref().map(String::as_bytes)), partners([truth[0], truth[1]]));
            achieved += pairs.intersection(&truth).count() as f64 / truth.len() as f64 / 200.0;
            expected += aligned.expected_accuracy / 200.0;
        }
        assert_near(achieved, expected, 0.02);
        achieved
    });
    assert!(best > viterbi + 0.005, "{best} against {viterbi}");
}

#[test]
fn sampled_paths_have_their_null_states_and_average_to_the_counts() {
    let (model, data) =
        (Model::load(fixture("models/null-cycle.ron")).unwrap(), fasta(">a\nACGTT\n>b t=0.5\nAGGT\n"));
    let samples = align(&model, &data, Decoding::Samples(20_000));
    let mut mean: HashMap<(&str, &str), f64> = HashMap::new();
    for sample in &samples {
        let path: Vec<&str> =
            ["START"].into_iter().chain(sample.states.iter().map(String::as_str)).chain(["END"]).collect();
        path.windows(2).for_each(|step| *mean.entry((step[0], step[1])).or_default() += 1.0 / 20_000.0);
    }
    let expected = counts(&model, &data, &Default::default()).unwrap().transitions;
    for (from, row) in &expected {
        row.iter().for_each(|(to, &count)| {
            assert_near(mean.remove(&(from.as_str(), to.as_str())).unwrap(), count, 0.04)
        });
    }
    assert!(mean.is_empty());
}

#[test]
fn viterbi_is_the_likeliest_alignment() {
    let (model, data) = (model("affine", &[]), fasta(&PAIR.replace('-', "")));
    let exact = |aligned: &PairAlignment| {
        score_with(&model, &fasta(&aligned.to_text(Format::Fasta)), &mode(AlignmentMode::Exact))
            .unwrap()
            .log_likelihood
    };
    let best = exact(&align(&model, &data, Decoding::Viterbi)[0]);
    assert_eq!(
        align(&model, &data, Decoding::Samples(2000)).iter().map(exact).fold(f64::MIN, f64::max),
        best
    );
}

#[test]
fn output_keeps_headers_and_letters_even_for_empty_sequences() {
    let text = ">x/ancestor a note\nacgtNNuACG\n>y t=0.1\nACGTTACG\n>p\n\n>q\nAC\n>r\nAC\n>s\n>t\n>u\n";
    for decoding in [Decoding::MaximumAccuracy, Decoding::Viterbi, Decoding::Samples(1)] {
        let out: String = align(&model("affine", &[]), &fasta(text), decoding)
            .iter()
            .map(|aligned| aligned.to_text(Format::Fasta))
            .collect();
        assert_eq!(out.replace('-', "").replace("\n\n", "\n"), text.replace("\n\n", "\n"));
        assert!(rows(&out).chunks(2).all(|pair| pair[0].len() == pair[1].len()));
    }
}

#[test]
fn a_pairs_headers_can_be_read() {
    let aligned = align(&model("affine", &[]), &fasta(">x a note\nACG\n>y t=0.1\nAG\n"), Decoding::Viterbi);
    assert_eq!(aligned[0].headers, ["x a note", "y t=0.1"]);
}

#[test]
fn local_finds_an_overlap_between_long_flanks() {
    let text = process("tkf91", &[("lambda", 0.0), ("mu", 0.0)], 3, 1600).to_fasta().unwrap();
    let [a, b, c] = [0, 2, 4].map(|row| str::from_utf8(rows(&text)[row]).unwrap());
    let data = fasta(&format!(">ab\n{a}{}\n>bc t=0.1\n{}{c}\n", &b[..400], &b[..400]));
    for decoding in [Decoding::MaximumAccuracy, Decoding::Viterbi] {
        let aligned = align(&model("local", &[]), &data, decoding).remove(0);
        assert_eq!(aligned.rows[1], format!("{}{}{c}", "-".repeat(1600), &b[..400]));
    }
}
