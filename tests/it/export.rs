use std::collections::HashMap;

use branchhmm::counts::{self, AlignmentMode};
use branchhmm::export::{Format, export};
use branchhmm::{Alphabet, Model};
use serde_json::Value;

use crate::common::*;

/// Forward on a Machine Boss transducer, straight from its definition. The last state is the end.
fn forward(
    states: &[Value],
    state: usize,
    input: &str,
    output: &str,
    memo: &mut HashMap<(usize, usize, usize), f64>,
) -> f64 {
    if let Some(&total) = memo.get(&(state, input.len(), output.len())) {
        return total;
    }
    let mut total = f64::from(state + 1 == states.len() && input.is_empty() && output.is_empty());
    for transition in states[state]["trans"].as_array().into_iter().flatten() {
        let to = states.iter().position(|target| target["id"] == transition["to"]).unwrap();
        let [reads, writes] = ["in", "out"].map(|tape| transition[tape].as_str().unwrap_or_default());
        assert!(to > state || !(reads.is_empty() && writes.is_empty()));
        if let Some((input, output)) = input.strip_prefix(reads).zip(output.strip_prefix(writes)) {
            total += transition["weight"].as_f64().unwrap() * forward(states, to, input, output, memo);
        }
    }
    memo.insert((state, input.len(), output.len()), total);
    total
}

#[test]
fn the_machine_boss_transducer_has_our_likelihood() {
    for model in [
        Model::load(fixture("models/null-cycle.ron")).unwrap(),
        model("nested", &[]),
        model("hydrophobic", &[]),
    ] {
        let json: Value =
            serde_json::from_str(&export(&model, Format::MachineBoss, 0.3).unwrap().text).unwrap();
        let likelihood = forward(json["state"].as_array().unwrap(), 0, "GACTT", "GCTAT", &mut HashMap::new());
        assert_near(
            likelihood.ln(),
            score(&model, &read_for(&model, ">a\nGACTT\n>b t=0.3\nGCTAT\n").unwrap()),
            1e-12,
        );
    }
}

#[test]
fn scores_are_the_models_log_odds() {
    let model = model("affine", &[]);
    let thirds = |above: &str, below: &str| {
        let total = counts::score(
            &model,
            &fasta(&format!(">a\n{above}-\n>b t=0.5\n{below}-\n")),
            &mode(AlignmentMode::Exact),
        )
        .unwrap()
        .log_likelihood;
        (total + below.replace('-', "").len() as f64 * 4f64.ln()) * 3.0 / 2f64.ln()
    };
    let text = export(&model, Format::Last, 0.5).unwrap().text;
    let numbers = |start: &str| -> Vec<f64> {
        text.lines()
            .find_map(|line| line.strip_prefix(start))
            .unwrap()
            .split_whitespace()
            .map(|word| word.parse().unwrap())
            .collect()
    };
    let base = thirds("AA", "AA");
    assert_eq!(
        numbers("C ")[..2],
        [thirds("ACA", "AAA") - base, thirds("ACA", "ACA") - base].map(f64::round)
    );
    let costs = |one: f64, two: f64| [base - one - (one - two), one - two].map(f64::round);
    assert_eq!(
        [numbers("#last -a")[0], numbers("#last -b")[0]],
        costs(thirds("ACA", "A-A"), thirds("ACCA", "A--A"))
    );
    assert_eq!(
        [numbers("#last -A")[0], numbers("#last -B")[0]],
        costs(thirds("A-A", "ACA"), thirds("A--A", "ACCA"))
    );
}

#[test]
fn every_model_exports_and_says_what_is_lost() {
    for name in normalised_branch_models().filter(|&name| name != "gapless") {
        let Ok(model) = Model::load(name).unwrap().with_alphabet(&Alphabet::Protein) else { continue };
        for format in [Format::Dot, Format::MachineBoss, Format::Last, Format::Emboss] {
            let exported = export(&model, format, 1.0).unwrap();
            assert!(
                !exported.text.contains("NaN") && !exported.text.contains("null") && exported.loses.len() > 1,
                "{name} as {format:?}"
            );
        }
        let matrix = export(&model, Format::Emboss, 1.0).unwrap().text;
        let rows: Vec<Vec<&str>> = matrix
            .lines()
            .filter(|line| !line.starts_with('#'))
            .map(|line| line.split_whitespace().collect())
            .collect();
        assert!(
            rows.len() == 24
                && (1..=20).all(|row| rows[row].len() == 24 && rows[row][row].parse::<i32>().unwrap() > 0),
            "{name}"
        );
    }
    assert!(export(&model("single-event", &[]), Format::Last, 1.0).is_err());
}

/// The scores in LAST's matrix, row by row.
fn last_matrix(text: &str) -> Vec<Vec<i32>> {
    let rows = text.lines().filter(|line| line.starts_with(char::is_alphabetic));
    rows.map(|row| row.split_whitespace().skip(1).map(|score| score.parse().unwrap()).collect()).collect()
}

#[test]
fn the_background_is_the_ancestors_composition_and_not_the_insertions() {
    let last = |model: &Model| export(model, Format::Last, 1.0).unwrap().text;
    let mut reads = model("reads", &[]);
    let even = last_matrix(&last(&reads));
    reads.set("pi", &[0.7, 0.1, 0.1, 0.1]).unwrap();
    assert_eq!(last_matrix(&last(&reads)), even);

    // These ancestors are 80% A and T, so a matched C is two bits more surprising than a matched A.
    let row = "AATTCAATTG".repeat(100);
    let data = fasta(&format!(">a\n{row}A{row}-\n>b t=1\n{row}-{row}C\n"));
    let matrix = last_matrix(&last(&train(&reads, &data, |_| {}).model));
    assert_eq!([0, 1, 2, 3].map(|base| matrix[base][base]), [4, 10, 10, 4]);
}

#[test]
fn last_is_told_to_score_each_read_on_its_own_strand() {
    let mut reads = model("reads", &[]);
    assert!(!export(&reads, Format::Last, 1.0).unwrap().text.contains("#last -S"));
    let c_to_t = [
        [0.97, 0.01, 0.01, 0.01],
        [0.01, 0.73, 0.01, 0.25],
        [0.01, 0.01, 0.97, 0.01],
        [0.01, 0.01, 0.01, 0.97],
    ];
    reads.set("called", c_to_t.as_flattened()).unwrap();
    assert!(export(&reads, Format::Last, 1.0).unwrap().text.contains("#last -S 1\n"));
}

#[test]
fn iq_tree_gets_a_model_of_one_class_with_its_gamma_shape() {
    // IQ-TREE 2.0.7 loads these forms, and not `model TRAINED = CLASS1;`.
    let folder = Folder::new();
    let exported =
        |flags: &str| folder.json(&format!("export -m affine --alphabet protein --substitution {flags}"));
    let text =
        |flags: &str| exported(&format!("{flags} --format iqtree"))["text"].as_str().unwrap().to_owned();
    assert!(text("LG").contains("model TRAINED = MIX{CLASS1};"));
    assert!(text("LG+G --set shape=0.7").contains("model TRAINED = MIX{CLASS1}+G4{0.700000000};"));
    let usage = &exported("LG+G --set shape=0.7 --format paml")["usage"];
    assert_eq!(usage, "iqtree2 -s alignment.fa -m FILE'+G4{0.700000000}'");
}

#[test]
fn exchangeabilities_of_bases_are_in_the_order_that_iq_tree_reads() {
    let flags = "-m gapless --substitution GTR --set exchangeabilities=0.1,0.3,0.05,0.15,0.35,0.05";
    let text = Folder::new().expect(0, &format!("export {flags} --format paml")).0;
    let numbers = text.split_whitespace().map_while(|word| word.parse::<f64>().ok());
    assert_eq!(Vec::from_iter(numbers.take(6)), [0.6, 1.8, 0.3, 0.9, 2.1, 0.3]);
}
