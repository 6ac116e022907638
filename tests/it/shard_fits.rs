//! Fits from shards with the optimiser of a local fit, and manifests.

use branchhmm::counts::{AlignmentMode, Inference, Shard, ShardOptions};
use branchhmm::data::{Grouping, ReadOptions, Times};
use branchhmm::fit::{self, Errors, Fit, Knots, Method};
use branchhmm::simulate::Scenario;
use branchhmm::{Dataset, Model};

use crate::common::*;

/// The last fit and the number of rounds, with the model and the shards passing through their files.
fn converge(model: &Model, data: &Dataset, options: &fit::Options) -> (Fit, usize) {
    let (folder, mut model) = (Folder::new(), model.clone());
    for round in 1..300 {
        let shards = [3, 1, 2].map(|part| {
            let mut counting = ShardOptions::default();
            (counting.likelihood, counting.part) = (options.likelihood.clone(), Some((part, 3)));
            fit::count_shard(&model, data, &counting).unwrap().0.save(folder.path("shard")).unwrap();
            Shard::load(folder.path("shard")).unwrap()
        });
        let fit = fit::train_from_shards(&model, &shards, options).unwrap();
        if fit.converged {
            assert!(!fit.model.to_string().contains("steps:"));
            return (fit, round);
        }
        model = Model::from_ron(&fit.model.to_string()).unwrap();
    }
    panic!("the fit has not converged");
}

/// The estimates are within so many standard errors, and those agree to within that share.
#[track_caller]
fn assert_same_fit(found: &Fit, expected: &Fit, [estimates, errors]: [f64; 2]) {
    assert!(expected.estimates.iter().any(|estimate| estimate.std_error.is_some()));
    for (found, expected) in found.estimates.iter().zip(&expected.estimates) {
        assert_eq!(found.status, expected.status, "{found:?} {expected:?}");
        let Some(error) = expected.std_error else { continue };
        let is_same = (found.estimate - expected.estimate).abs() <= estimates * error
            && (found.std_error.unwrap() / error - 1.0).abs() <= errors;
        assert!(is_same, "{found:?} {expected:?}");
    }
}

fn on_tree(newick: &str, families: usize, length: usize, reading: &mut ReadOptions) -> Dataset {
    let (folder, mut scenario) = (Folder::new(), process("tkf91", &[], families, length));
    folder.write("true.nwk", newick);
    scenario.set_tree(folder.path("true.nwk")).unwrap();
    scenario.write_folder(folder.path("sims")).unwrap();
    reading.grouping = Grouping::Families;
    reading.tree.get_or_insert(folder.path("true.nwk"));
    let mut data = Dataset::read(&[folder.path("sims")], reading).unwrap();
    data.estimate_trees().unwrap();
    data
}

#[test]
fn it_takes_the_steps_of_a_local_fit_and_gives_its_standard_errors() {
    let data = simulate(&process("long-indel", &[], 60, 80));
    let with_prior = model("tkf92", &[])
        .to_string()
        .replace("states:", r#"priors: {"s": LogNormal(median: 2, sigma: 0.02)}, states:"#);
    for (model, method, alignment) in [
        (model("affine", &[]), Method::Lbfgs, AlignmentMode::Ignore),
        (Model::from_ron(&with_prior).unwrap(), Method::Lbfgs, AlignmentMode::Homology),
        (model("tkf91", &[]), Method::Em, AlignmentMode::Exact),
    ] {
        let mut options = fit::Options::default();
        (options.method, options.likelihood) = (method, mode(alignment));
        let (whole, (found, rounds)) =
            (fit::train(&model, &data, &options, &|_| {}).unwrap(), converge(&model, &data, &options));
        assert_same_fit(&found, &whole, [0.01, 0.01]);
        assert!(
            found.trace.is_sorted() && 2 * rounds <= 3 * whole.trace.len() + 8,
            "{rounds} {:?}",
            whole.trace
        );
        found
            .trace
            .iter()
            .zip(&whole.trace)
            .take(10)
            .for_each(|(&found, &local)| assert_near(found, local, 1e-5));
        assert_near(found.log_likelihood, whole.log_likelihood, 1e-2);
    }
}

#[test]
fn it_serves_estimated_times_saturated_starts_curves_and_empty_shards() {
    let (mut reading, mut options) = (ReadOptions::default(), fit::Options::default());
    (options.tolerance, options.knots) = (1e-7, Knots::AtMost(2));
    for (name, scenario, times) in [
        ("tkf91", process("tkf91", &[], 40, 100), Times::Estimated),
        ("tkf91", process("tkf91", &[], 2, 600), Times::Fixed(20.0)),
        ("affine", sized(Scenario::load("long-indel-mixed").unwrap(), 90, 100), Times::Recorded),
    ] {
        reading.times = times;
        let (model, data) = (model(name, &[]), Dataset::simulate(&scenario, &reading).unwrap());
        let whole = fit::train(&model, &data, &options, &|_| {}).unwrap();
        assert_same_fit(&converge(&model, &data, &options).0, &whole, [0.01, 0.01]);
    }
}

#[test]
fn each_family_may_have_its_own_tree_whose_lengths_are_estimated() {
    let (mut reading, mut options) = (ReadOptions::default(), fit::Options::default());
    (reading.tree, reading.times, options.tolerance) = (Some("estimate".into()), Times::Estimated, 1e-7);
    let (model, data) = (model("tkf91", &[]), on_tree("(a:0.3,b:0.2,c:0.4);", 3, 100, &mut reading));
    let whole = fit::train(&model, &data, &options, &|_| {}).unwrap();
    assert_same_fit(&converge(&model, &data, &options).0, &whole, [0.02, 0.02]);

    reading.tree = None;
    let shared = on_tree("(a:0.3,b:0.2,c:0.4);", 3, 20, &mut reading);
    assert!(
        Shard::count(&model, &shared, &Default::default()).unwrap_err().message().contains("cannot estimate")
    );
}

#[test]
fn sampled_shards_reach_the_exact_fit_and_its_standard_errors() {
    let data = on_tree("((a:0.3,b:0.2):0.2,(c:0.4,d:0.1):0.2);", 6, 150, &mut ReadOptions::default());
    let (model, mut options) =
        (model("tkf91", &[("lambda", 0.3), ("mu", 0.31), ("s", 0.3)]), fit::Options::default());
    let exact = fit::train(&model, &data, &options, &|_| {}).unwrap();
    let likelihood = &mut options.likelihood;
    (likelihood.inference, likelihood.sweeps, likelihood.keep_ends) =
        (Some(Inference::Sampled), Some(200), true);
    let (found, rounds) = converge(&model, &data, &options);
    assert_same_fit(&found, &exact, [0.3, 0.15]);
    assert!(rounds <= 12 && found.estimate("mu").unwrap().monte_carlo_error.is_some(), "{rounds}");
    assert_near(found.log_likelihood, exact.log_likelihood, 0.5 + 4.0 * found.monte_carlo_error.unwrap());
}

#[test]
fn a_fit_that_began_with_em_goes_on_and_standard_errors_can_be_left_out() {
    let (data, mut options) = (simulate(&process("long-indel", &[], 30, 80)), fit::Options::default());
    let start = model("tkf92", &[]);
    let stepped =
        fit::step(&start, &[Shard::count(&start, &data, &Default::default()).unwrap().0], &options).unwrap();
    options.prior_weight = 5.0;
    let whole = fit::train(&start, &data, &options, &|_| {}).unwrap();
    assert_same_fit(&converge(&stepped.model, &data, &options).0, &whole, [0.01, 0.01]);
    options.errors = Errors::None;
    assert!(
        converge(&start, &data, &options).0.estimates.iter().all(|estimate| estimate.std_error.is_none())
    );
}

#[test]
fn a_manifest_shows_a_missing_a_repeated_or_an_overlapping_shard_in_the_first_round() {
    let folder = Folder::new();
    let fasta = process("long-indel", &[], 9, 40).to_fasta().unwrap();
    let lines = Vec::from_iter(fasta.split_inclusive('\n'));
    for (name, pairs) in
        [("a", 0..3), ("b", 3..6), ("c", 6..9), ("ab", 0..6), ("shifted", 2..5), ("wide", 2..6)]
    {
        folder.write(&format!("{name}.fa"), lines[4 * pairs.start..4 * pairs.end].concat());
        folder.expect(0, &format!("counts -m affine -d {name}.fa -o {name}.counts"));
    }
    (1..=2).for_each(|part| {
        drop(folder.expect(0, &format!("counts -m affine -d ab.fa --shard {part}/2 -o {part}.counts")))
    });
    folder.expect(0, "manifest -m affine -d a.fa b.fa c.fa -o data.manifest");
    let round = |shards: &str| {
        let files = Vec::from_iter(shards.split(' ').map(|name| format!("{name}.counts")));
        format!("train -m affine --method lbfgs --manifest data.manifest --counts {}", files.join(" "))
    };
    folder.refuses(&round("a c"), &["b.fa", "no shard"]);
    folder.refuses(&round("a b b c"), &["b.counts", "repeated"]);
    folder.refuses(&round("a wide c"), &["wide.counts", "10 records", "the 9 in the manifest"]);
    folder.refuses(&round("a shifted c"), &["shifted.counts", "overlap"]);
    folder.refuses(&round("1 c"), &["2/2", "missing"]);
    assert!(!folder.path("affine.trained.ron").exists());
    ["c b a", "ab c", "2 c 1"].iter().for_each(|shards| drop(folder.expect(0, &round(shards))));

    folder.refuses("manifest -m affine -d a.fa wide.fa -o never", &["wide.fa:1", "pair3", "a.fa:9"]);
    let manifest = folder.read("data.manifest");
    folder.write("data.manifest", &manifest[..manifest.len() / 2]);
    folder.refuses(&round("a b c"), &["data.manifest"]);
}
