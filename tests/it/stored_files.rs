//! Files that users stored with a release must open, whole, in every later one. Never edit these fixtures.

use branchhmm::counts::{Shard, ShardOptions};
use branchhmm::data::{Grouping, ReadOptions};
use branchhmm::simulate::Scenario;
use branchhmm::{Model, fit};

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
        let scores = branchhmm::counts::score(&model, &data, &mode(branchhmm::counts::AlignmentMode::Exact));
        assert_near(scores.unwrap().log_likelihood, expected.ln(), 1e-12);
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

fn stored_pairs() -> branchhmm::Dataset {
    branchhmm::Dataset::read(&[fixture("stored/format-1/sims")], &Default::default()).unwrap()
}

#[test]
fn a_shard_and_a_step_of_format_1_go_on_as_new_ones_do() {
    let model = Model::load(fixture("stored/format-1/affine.step.ron")).unwrap();
    assert_eq!(model.to_string(), Model::from_ron(&model.to_string()).unwrap().to_string());
    let mut options = ShardOptions::default();
    (options.likelihood.joint, options.part) = (true, Some((2, 2)));
    let second = Shard::count(&model, &stored_pairs(), &options).unwrap().0;
    options.part = Some((1, 2));
    let first = Shard::count(&model, &stored_pairs(), &options).unwrap().0;
    let [stored, new] = [Shard::load(fixture("stored/format-1/first.counts")).unwrap(), first]
        .map(|first| fit::step(&model, &[first, second.clone()], &Default::default()).unwrap());
    assert_eq!(stored.trace.len(), 4);
    stored.estimates.iter().zip(&new.estimates).for_each(|(a, b)| assert_near(a.estimate, b.estimate, 1e-7));
}

#[test]
fn a_checkpoint_of_format_1_resumes_from_its_second_start() {
    let (model, mut options) = (Model::load(fixture("models/tkf91.ron")).unwrap(), fit::Options::default());
    options.restarts = 1;
    let fresh = fit::train(&model, &stored_pairs(), &options, &|_| {}).unwrap();
    let mut checkpoint = fit::Checkpoint::new(fixture("stored/format-1/tkf91.checkpoint"));
    (checkpoint.resume, checkpoint.interval) = (true, std::time::Duration::MAX);
    options.checkpoint = Some(checkpoint);
    let is_not_redone = |step| assert!(!matches!(step, fit::Progress::Iteration { start: 0, .. }));
    let resumed = fit::train(&model, &stored_pairs(), &options, &is_not_redone).unwrap();
    assert!(resumed.converged);
    assert_near(resumed.log_likelihood, fresh.log_likelihood, 1e-3);
}

/// Releases can differ in how they pair and root the same files, which changes the digest of the records.
#[test]
fn a_checkpoint_of_format_1_lends_its_values_to_records_that_are_read_otherwise() {
    let model = Model::load(fixture("models/tkf91.ron")).unwrap();
    let data = simulate(&process("tkf91", &[], 20, 100));
    let mut options = fit::Options::default();
    options.restarts = 1;
    let fresh = fit::train(&model, &data, &options, &|_| {}).unwrap();
    let mut checkpoint = fit::Checkpoint::new(fixture("stored/format-1/tkf91.checkpoint"));
    checkpoint.resume = true;
    checkpoint.interval = std::time::Duration::MAX;
    options.checkpoint = Some(checkpoint);
    let resumed = fit::train(&model, &data, &options, &|_| {}).unwrap();
    assert_near(resumed.log_likelihood, fresh.log_likelihood, 1e-3);
    assert_ne!(resumed.trace[0], fresh.trace[0]);
    options.tolerance = 0.5;
    assert!(fit::train(&model, &data, &options, &|_| {}).unwrap_err().message().contains("tolerance"));
}

/// That release drew a class of site for each branch, so its optimum and its gradients are of another likelihood.
#[test]
fn a_checkpoint_of_format_1_with_classes_on_a_tree_goes_on_to_the_present_optimum() {
    let stored = |name: &str| fixture(&format!("stored/format-1/gamma/{name}"));
    let mut reading = ReadOptions::default();
    (reading.grouping, reading.tree) = (Grouping::Families, Some(stored("tree.nwk")));
    let data = branchhmm::Dataset::read(&[stored("family.fa")], &reading).unwrap();
    let (model, mut options) = (Model::load(stored("fit.checkpoint")).unwrap(), fit::Options::default());
    let fresh = fit::train(&model, &data, &options, &|_| {}).unwrap();
    let mut checkpoint = fit::Checkpoint::new(stored("fit.checkpoint"));
    (checkpoint.resume, checkpoint.interval) = (true, std::time::Duration::MAX);
    options.checkpoint = Some(checkpoint);
    let resumed = fit::train(&model, &data, &options, &|_| {}).unwrap();
    assert_near(resumed.log_likelihood, fresh.log_likelihood, 1e-3);
    let [resumed, fresh] = [resumed, fresh].map(|fit| fit.estimate("mu").unwrap().std_error.unwrap());
    assert_near(resumed, fresh, 1e-4);
}

#[test]
fn a_shard_of_format_1_gives_the_model_that_it_was_counted_with() {
    let [of_shard, model] = ["first.counts", "affine.step.ron"]
        .map(|name| Model::load(fixture(&format!("stored/format-1/{name}"))).unwrap());
    let data = stored_pairs();
    assert_eq!(score(&of_shard, &data), score(&model, &data));

    let folder = Folder::new();
    folder.write("damaged", fixture_text("stored/format-1/first.counts").replacen("Rate(", "Rate(1", 1));
    assert!(Model::load(folder.path("damaged")).unwrap_err().to_string().contains("its checksum is wrong"));
}
