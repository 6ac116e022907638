//! Files that users stored with a release must open, whole, in every later one. Never edit these fixtures.

use branchhmm::Model;
use branchhmm::simulate::Scenario;

use crate::common::*;

#[test]
fn every_part_of_model_format_1_survives_a_rewrite() {
    let model = Model::load(fixture("stored/format-1/everything.ron")).unwrap();
    let rewritten = Model::from_ron(&model.to_string()).unwrap();
    assert_eq!(rewritten.to_string(), model.to_string());
    for model in [model, rewritten] {
        assert_near(score(&model, &read_for(&model, PAIR).unwrap()), -28.62695636604034, 1e-9);
    }
}

#[test]
fn every_part_of_a_generator_of_format_1_survives_a_rewrite() {
    let model = Model::load(fixture("stored/format-1/generator.ron")).unwrap();
    let rewritten = Model::from_ron(&model.to_string()).unwrap();
    assert_eq!(rewritten.to_string(), model.to_string());
    // The one path is `related`, `together`, `second`, with any number of turns round the hub before each.
    let kept = (-0.8f64 * 0.2).exp();
    let related = 0.4 * 0.7 * ((1.0 - kept) * 0.3) * (kept + (1.0 - kept) * 0.7) * 0.9;
    let expected = related * (0.2 * 0.1 * 0.9) * (0.15 * 0.3 * 0.2) / 0.9f64.powi(3);
    for model in [model, rewritten] {
        let data = crate::generators::records(&model, ">a\nHT-\n>b\nT-H\n>c t=0.2\nTH-\n");
        let found = branchhmm::counts::score(&model, &data, &mode(branchhmm::counts::AlignmentMode::Exact));
        assert_near(found.unwrap().log_likelihood, expected.ln(), 1e-12);
    }
}

#[test]
fn a_trained_model_of_format_1_gives_its_recorded_likelihood() {
    let text = fixture_text("stored/format-1/affine.trained.ron");
    let recorded = text.split_once("log_likelihood: ").unwrap().1.split_once(',').unwrap().0.parse().unwrap();
    let (folder, model) = (fixture("stored/format-1/sims"), Model::from_ron(&text).unwrap());
    let data = branchhmm::Dataset::read(&[folder], &Default::default()).unwrap();
    assert_near(score(&model, &data), recorded, 1e-9);
    assert!(model.time_warning([50.0]).is_some());
    assert_eq!(
        train(&model, &data, |options| options.iterations = 0).estimate("pi[C]").unwrap().truth,
        Some(0.2)
    );
}

#[test]
fn a_scenario_of_format_1_gives_the_same_pairs() {
    let scenario = Scenario::load(fixture("stored/format-1/scenario.ron")).unwrap();
    assert_eq!(scenario.to_fasta().unwrap(), fixture_text("stored/format-1/sims/pairs.fa"));
}
