use super::chains::disagree;
use crate::counts::{AlignmentMode, Counts, Inference, Options, counts};
use crate::data::{Grouping, ReadOptions};
use crate::testing::random_model;
use crate::{Dataset, Model};

const ROWS: [&str; 4] = ["AC--GTCA-TG", "A-TTG--AATG", "CC--G-CA--G", "-C-TGTC--TA"];

fn family(newick: &str, rows: &[&str], model: &Model) -> Dataset {
    let named = ('a'..).zip(rows).filter(|(name, _)| newick.contains(*name));
    let rows = String::from_iter(named.map(|(name, row)| format!("{name} {row}\n")));
    let reading = ReadOptions { grouping: Grouping::Families, ..ReadOptions::for_model(model) };
    Dataset::from_text(&format!("# STOCKHOLM 1.0\n#=GF NH {newick}\n{rows}//\n"), &reading).unwrap()
}

fn with(name: &str, settings: &[(&str, f64)]) -> Model {
    let mut model = Model::load(name).unwrap();
    settings.iter().for_each(|&(name, value)| model.set(name, &[value]).unwrap());
    model
}

fn count(model: &Model, data: &Dataset, inference: Inference, alignment: AlignmentMode, seed: u64) -> Counts {
    let (inference, alignment) = (Some(inference), Some(alignment));
    counts(model, data, &Options { inference, alignment, sweeps: Some(3200), seed, ..Options::default() })
        .unwrap()
}

/// The error of each count, in units of its stated error.
fn deviations(exact: &Counts, sampled: &Counts) -> Vec<f64> {
    let all =
        exact.transitions.iter().flat_map(|(from, row)| row.iter().map(move |(to, count)| (from, to, count)));
    all.map(|(from, to, count)| (sampled.transitions[from][to] - count) / sampled.transition_errors[from][to])
        .collect()
}

fn agrees(deviations: &[f64]) -> bool {
    deviations.iter().all(|deviation| deviation.abs() < 4.5)
}

#[test]
fn counts_and_likelihoods_agree_with_the_exact_engine() {
    let (three, fast) = ("((a:0.5,b:0.8):0.6,c:0.7);", [("lambda", 0.4), ("mu", 0.5)]);
    let cases = [
        (with("tkf91", &fast), "((a:0.5,b:0.8):0.6,(c:0.01,d:0.7):0.3);"),
        (with("tkf91", &fast), "(a:0.5,b:0.8,c:0.2,d:0.7);"),
        (with("tkf91", &fast), "(((a:0.5,b:0.2):0.3,c:0.4):0,((d:0):0.7):0.2);"),
        (with("long-indel", &fast), "((a:0.5,b:0.8):0.6,(c:0.01,d:0.7):0.3);"),
        (with("affine", &[]), "((a:0.5,b:0.8):0.6,(c:0.3,d:0.7):0.3);"),
        (with("nested", &[]), three),
        (with("blocks", &[]), three),
        (random_model(1, "ACGT"), three),
        (random_model(2, "ACGT"), "(a:0.5,b:0.8,c:0.2);"),
    ];
    let mut all = Vec::new();
    for (seed, (model, newick)) in (1..).zip(cases) {
        let data = family(newick, &ROWS, &model);
        let [exact, sampled] = [Inference::Exact, Inference::Sampled]
            .map(|way| count(&model, &data, way, AlignmentMode::Homology, seed));
        let mut found = deviations(&exact, &sampled);
        found.push((sampled.log_likelihood - exact.log_likelihood) / sampled.monte_carlo_error.unwrap());
        assert!(agrees(&found), "{} on {newick}: {found:.1?}", model.name());
        assert!(sampled.monte_carlo_error.unwrap() < 0.5);
        all.extend(found);
        for (state, expected) in &exact.emissions {
            let pairs = expected.flattened().into_iter().zip(sampled.emissions[state].flattened());
            pairs.for_each(|(a, b)| {
                assert!((a - b).abs() < 0.2 + 0.1 * a, "{state} of {}: {a}, {b}", model.name())
            });
        }
    }
    // The errors are neither too small nor too large.
    let share_within = |bound: f64| all.iter().filter(|z| z.abs() < bound).count() as f64 / all.len() as f64;
    assert!(
        share_within(2.0) > 0.88 && share_within(0.5) < 0.6,
        "{} {}",
        share_within(2.0),
        share_within(0.5)
    );
}

#[test]
fn the_comparison_catches_a_sampler_whose_rates_are_a_quarter_too_high() {
    let [right, wrong] =
        [1.0, 1.25].map(|factor| with("tkf91", &[("lambda", 0.4 * factor), ("mu", 0.5 * factor)]));
    let data = family("((a:0.5,b:0.8):0.6,(c:0.01,d:0.7):0.3);", &ROWS, &right);
    let exact = count(&right, &data, Inference::Exact, AlignmentMode::Homology, 1);
    assert!(!agrees(&deviations(
        &exact,
        &count(&wrong, &data, Inference::Sampled, AlignmentMode::Homology, 1)
    )));
}

#[test]
fn resampling_the_alignment_gives_the_counts_of_all_alignments() {
    let rows = ["ACGTTACAGGCTA-CG", "A-GTT--AGGATATCG", "ACG-TACCG-CTA-C-"];
    for model in [with("long-indel", &[("lambda", 0.15), ("mu", 0.2)]), with("blocks", &[])] {
        let data = family("(a:0.5,b:0.6,c:0.4);", &rows, &model);
        let all = count(&model, &data, Inference::Exact, AlignmentMode::Ignore, 1);
        let [resampled, kept] = [AlignmentMode::Ignore, AlignmentMode::Homology]
            .map(|mode| count(&model, &data, Inference::Sampled, mode, 1));
        assert!(
            agrees(&deviations(&all, &resampled)),
            "{}: {:.1?}",
            model.name(),
            deviations(&all, &resampled)
        );
        assert!(!agrees(&deviations(&all, &kept)));
    }
}

#[test]
fn chains_disagree_only_if_their_starts_keep_them_apart() {
    let chains = |apart: f64| {
        Vec::from_iter((0..4).map(|chain| {
            Vec::from_iter(
                (0..20).map(|sweep| f64::from((7 * sweep + chain) % 10) + apart * f64::from(chain % 2)),
            )
        }))
    };
    assert!(!disagree(&chains(1.0)) && disagree(&chains(10.0)));
}
