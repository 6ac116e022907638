//! Counts made apart, and the loop that trains on them.

use branchhmm::counts::{AlignmentMode, Shard, ShardOptions};
use branchhmm::data::{Grouping, Pairing, ReadOptions, Times, Weighting};
use branchhmm::fit::{self, Errors, Fit, Method};
use branchhmm::simulate::Scenario;
use branchhmm::{Dataset, Model};

use crate::common::*;

/// One step, with the model and the shards passing through their files.
fn step(model: &Model, data: &Dataset, options: &fit::Options) -> Fit {
    let (folder, model) = (Folder::new(), Model::from_ron(&model.to_string()).unwrap());
    let shards = [3, 1, 2].map(|part| {
        let mut counting = ShardOptions::default();
        (counting.likelihood, counting.weighting, counting.part) =
            (options.likelihood.clone(), options.weighting, Some((part, 3)));
        Shard::count(&model, data, &counting).unwrap().0.save(folder.path("shard")).unwrap();
        Shard::load(folder.path("shard")).unwrap()
    });
    fit::step(&model, &shards, options).unwrap()
}

fn converge(model: &Model, data: &Dataset, options: &fit::Options) -> Fit {
    let steps =
        std::iter::successors(Some(step(model, data, options)), |fit| Some(step(&fit.model, data, options)));
    let fit = steps.take(300).find(|fit| fit.converged).unwrap();
    assert!(fit.trace.is_sorted());
    assert_near(
        branchhmm::counts::score(&fit.model, data, &options.likelihood).unwrap().log_likelihood,
        fit.log_likelihood,
        1e-6,
    );
    fit
}

#[track_caller]
fn assert_same_estimates(found: &Fit, expected: &Fit, tolerance: f64) {
    assert_eq!(found.estimates.len(), expected.estimates.len());
    for (found, expected) in found.estimates.iter().zip(&expected.estimates) {
        assert!((found.estimate - expected.estimate).abs() <= tolerance, "{found:?} {expected:?}");
    }
}

#[test]
fn a_step_is_one_iteration_of_em_for_every_kind_of_record() {
    let (folder, mut paired, mut on_tree) = (Folder::new(), ReadOptions::default(), ReadOptions::default());
    sized(Scenario::load("tree").unwrap(), 4, 30).write_folder(folder.path("")).unwrap();
    (paired.pairing, paired.tree) = (Some(Pairing::All), Some(folder.path("tree.nwk")));
    (on_tree.grouping, on_tree.tree) = (Grouping::Families, Some(folder.path("tree.nwk")));
    let [paired, on_tree] =
        [paired, on_tree].map(|reading| Dataset::read(&[folder.path("")], &reading).unwrap());
    let mixed = simulate(&sized(Scenario::load("long-indel-mixed").unwrap(), 120, 50));
    // Two records leave the third shard empty.
    let rolls = crate::generators::records(&model("casino", &[]), ">a\n1266656613\n>b\n4352166666\n");
    for (name, data, joint, weighting) in [
        ("affine", &mixed, false, Weighting::Sequences),
        ("affine", &mixed, true, Weighting::Sequences),
        ("tkf92", &paired, false, Weighting::Families),
        ("tkf91", &on_tree, false, Weighting::Sequences),
        ("casino", &rolls, false, Weighting::Sequences),
    ] {
        let mut options = fit::Options::default();
        (options.method, options.iterations, options.errors) = (Method::Em, 1, Errors::None);
        (options.likelihood.joint, options.weighting) = (joint, weighting);
        let model = model(name, &[]);
        let (stepped, whole) =
            (step(&model, data, &options), fit::train(&model, data, &options, &|_| {}).unwrap());
        assert_same_estimates(&stepped, &whole, 1e-7);
        assert_eq!(stepped.model.knots(), whole.model.knots());
        // Training gives a root its own length, and a pair of unknown direction its own ancestor.
        let mut counting = ShardOptions::default();
        counting.likelihood = options.likelihood.clone();
        let before = Shard::count(&model, data, &counting).unwrap().1;
        assert_near(stepped.log_likelihood, before.log_likelihood, 1e-8);
    }
}

#[test]
fn the_loop_ends_at_the_fit_of_one_process_and_sooner_with_squarem() {
    let (model, data) = (model("tkf92", &[]), simulate(&process("long-indel", &[], 20, 60)));
    let mut options = fit::Options::default();
    (options.likelihood, options.tolerance, options.prior_weight) = (mode(AlignmentMode::Ignore), 1e-7, 5.0);
    let whole = fit::train(&model, &data, &options, &|_| {}).unwrap();
    let [plain, extrapolated] = [false, true].map(|extrapolate| {
        options.extrapolate = extrapolate;
        let fit = converge(&model, &data, &options);
        assert_same_estimates(&fit, &whole, 1e-4);
        assert_near(*fit.trace.last().unwrap(), *whole.trace.last().unwrap(), 1e-6);
        assert!(!fit.model.to_string().contains("steps:"));
        fit.trace.len()
    });
    assert!(3 * extrapolated < 2 * plain, "{extrapolated} and {plain} steps");
}

#[test]
fn the_loop_estimates_branch_lengths_and_fixes_the_scale() {
    let (mut reading, mut options) = (ReadOptions::default(), fit::Options::default());
    (reading.times, options.tolerance, options.extrapolate) = (Times::Estimated, 1e-7, true);
    let (model, data) = (
        model("tkf91", &[("s", 3.0)]),
        Dataset::simulate(&process("tkf91", &[], 20, 100), &reading).unwrap(),
    );
    let whole = fit::train(&model, &data, &options, &|_| {}).unwrap();
    assert_same_estimates(&converge(&model, &data, &options), &whole, 1e-4);
}

#[test]
fn the_loop_leaves_a_start_that_saturates_the_branches() {
    let (mut reading, mut options) = (ReadOptions::default(), fit::Options::default());
    (reading.times, options.tolerance, options.extrapolate) = (Times::Fixed(20.0), 1e-7, true);
    let data = Dataset::simulate(&process("tkf91", &[], 20, 100), &reading).unwrap();
    let whole = fit::train(&model("tkf91", &[]), &data, &options, &|_| {}).unwrap();
    assert_same_estimates(&converge(&model("tkf91", &[]), &data, &options), &whole, 1e-5);
}

#[test]
fn shards_that_do_not_belong_together_are_refused_by_name() {
    let folder = Folder::new();
    folder.expect(0, "simulate --process long-indel --pairs 9 --length 40 --out sims");
    folder.write("more.fa", PAIR);
    let count = |flags: &str, name: &str| {
        folder.expect(0, &format!("counts --model affine {flags} --out {name}.counts"))
    };
    (1..=3).for_each(|part| drop(count(&format!("--data sims --shard {part}/3"), &part.to_string())));
    count("--data sims", "all");
    count("--data more.fa", "more");
    count("--data more.fa --set s=2", "other");
    count("--data more.fa --alignment ignore", "unaligned");
    count("--data more.fa --fix s", "fixed");
    let text = folder.read("2.counts");
    folder.write("copy.counts", &text);
    folder.write("edited.counts", text.replace("records: 3", "records: 4"));
    folder.write("later.counts", text.replacen("format: 1", "format: 2", 1));
    let refuses = |model: &str, shards: &str, words: &[&str]| {
        let files: Vec<String> = shards.split(' ').map(|name| format!("{name}.counts")).collect();
        folder.refuses(&format!("train --model {model} --counts {} --out never.ron", files.join(" ")), words);
        assert!(!folder.path("never.ron").exists());
    };
    refuses("affine", "1 3", &["shard 2/3 of sims is missing"]);
    refuses("affine", "1 2 3 absent", &["absent.counts", "no such file"]);
    refuses("affine", "1 2 3 copy", &["copy.counts", "repeated", "2.counts"]);
    refuses("affine", "more more", &["more.counts", "repeated"]);
    refuses("affine", "all 1 2 3", &["all.counts", "repeats"]);
    refuses("affine", "all other", &["other.counts", "another model", "Rate(2.0)"]);
    refuses("tkf91", "all", &["all.counts", "another model"]);
    refuses("protein", "all", &["all.counts", "another model"]);
    refuses("affine", "all unaligned", &["unaligned.counts", "alignment: ignore", "all.counts"]);
    refuses("affine", "1 edited 3", &["edited.counts", "damaged"]);
    refuses("affine", "fixed", &["fixed.counts", "--fix s"]);
    refuses("affine", "later", &["later.counts", "format 2"]);
    for kept in [0, 3, 40, text.len() / 2, text.len() - 30, text.len() - 2] {
        folder.write("cut.counts", &text[..kept]);
        refuses("affine", "1 cut 3", &["cut.counts"]);
    }

    let step =
        folder.json("train --model affine --counts more.counts 3.counts 1.counts 2.counts --out next.ron");
    assert_eq!((&step["converged"], &step["iterations"]), (&false.into(), &1.into()));
    refuses("next.ron", "all more", &["all.counts", "another model"]);
    folder.expect(0, "counts --model next.ron --data sims --out all.counts");
    refuses("next.ron", "all", &["more.fa", "missing"]);
    folder.expect(0, "counts --model next.ron --data more.fa --out more.counts");
    assert_eq!(
        folder.json("train --model next.ron --counts all.counts more.counts --out next.ron")["iterations"],
        2
    );

    folder.refuses("score --model affine --data all.counts", &["train --counts"]);
    for misuse in [
        "train --model affine",
        "train --model affine --counts all.counts --time 1",
        "train --model affine --counts all.counts --iterations 0",
        "counts --model affine --data sims --shard 1/2",
        "counts --model affine --data sims --shard 0/2 --out x",
    ] {
        folder.expect(2, misuse);
    }
}
