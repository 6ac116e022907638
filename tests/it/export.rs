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
