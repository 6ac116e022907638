//! Rates, their errors, and branch lengths.

use branchhmm::counts::{self, AlignmentMode, TimeSource};
use branchhmm::data::{ReadOptions, Times};
use branchhmm::fit::{Errors, Method, Status};
use branchhmm::simulate::{Ancestor, Scenario};
use branchhmm::{Alphabet, Dataset, Model};

use crate::common::*;

fn without_times(scenario: &Scenario) -> Dataset {
    let mut options = ReadOptions::default();
    options.times = Times::Estimated;
    Dataset::simulate(scenario, &options).unwrap()
}

#[test]
fn estimates_are_unbiased_and_intervals_cover() {
    const SETS: u64 = 60;
    for alignment in [AlignmentMode::Homology, AlignmentMode::Ignore] {
        let mut start = model("tkf91", &[]);
        start.fix("pi").unwrap();
        let (mut scores, mut covered) = ([0.0; 3], 0);
        for seed in 0..SETS {
            let mut scenario = process("tkf91", &[("lambda", 0.12), ("mu", 0.15), ("s", 0.6)], 40, 70);
            scenario.set_seed(seed);
            let fit = train(&start, &simulate(&scenario), |options| options.likelihood = mode(alignment));
            for (score, parameter) in scores.iter_mut().zip(&fit.estimates) {
                let (truth, [low, high]) = (parameter.truth.unwrap(), parameter.interval.unwrap());
                *score += (parameter.estimate - truth) / parameter.std_error.unwrap() / (SETS as f64).sqrt();
                covered += u32::from((low..high).contains(&truth));
            }
        }
        assert!(scores.iter().all(|score| score.abs() < 3.3), "{alignment}: {scores:?}");
        assert!((162..=178).contains(&covered), "{alignment}: {covered} of 180");
    }
}

#[test]
fn errors_are_observed_information_and_agree_with_the_bootstrap() {
    let data = simulate(&process("tkf91", &[("lambda", 0.2), ("mu", 0.2)], 60, 60));
    let error = |alignment, errors| {
        let fit = train(&model("tkf91", &[]), &data, |options| {
            (options.likelihood, options.errors) = (mode(alignment), errors)
        });
        fit.estimate("mu").unwrap().std_error.unwrap()
    };
    let unaligned = error(AlignmentMode::Ignore, Errors::Information);
    assert!(unaligned > 1.3 * error(AlignmentMode::Exact, Errors::Information));
    assert_near(error(AlignmentMode::Ignore, Errors::Bootstrap(80)) / unaligned, 1.0, 0.3);
}

#[test]
fn the_error_of_a_proportion_is_binomial() {
    let data = simulate(&process("long-indel", &[], 50, 200));
    let row =
        &counts::counts(&model("affine", &[]), &data, &mode(AlignmentMode::Exact)).unwrap().transitions["M"];
    let (total, share) = (row["I"] + row["W"], row["I"] / (row["I"] + row["W"]));
    let fit = train(&model("affine", &[]), &data, |options| {
        (options.likelihood, options.prior_weight) = (mode(AlignmentMode::Exact), 0.0)
    });
    assert_near(
        fit.estimate("M->I").unwrap().std_error.unwrap(),
        (share * (1.0 - share) / total).sqrt(),
        1e-8,
    );
}

#[test]
fn equal_rates_growth_and_zero_times_all_work() {
    for (lambda, mu) in [(0.1, 0.1), (0.3, 0.05)] {
        let mut scenario = process("tkf91", &[("lambda", lambda), ("mu", mu)], 150, 150);
        scenario.set_times(&[0.0, 0.3, 1.0]).unwrap();
        let (data, start) = (simulate(&scenario), model("tkf91", &[("lambda", 0.06)]));
        let fits =
            [Method::Em, Method::Lbfgs].map(|method| train(&start, &data, |options| options.method = method));
        assert_eq!(assert_recovered(&fits[0]), 7);
        assert_near(fits[0].log_likelihood, fits[1].log_likelihood, 1e-3);
    }
}

#[test]
fn a_rate_of_zero_is_on_the_boundary() {
    let data = simulate(&process("tkf91", &[("lambda", 0.0)], 50, 200));
    for (method, prior_weight) in
        [(Method::Em, 0.1), (Method::Em, 0.0), (Method::Lbfgs, 0.1), (Method::Lbfgs, 0.0)]
    {
        let fit = train(&model("tkf91", &[]), &data, |options| {
            (options.method, options.prior_weight) = (method, prior_weight)
        });
        let lambda = fit.estimate("lambda").unwrap();
        assert!(fit.converged && lambda.estimate < 2e-5, "{lambda:?}");
        assert_eq!((lambda.status, lambda.std_error), (Status::Boundary, None));
        // No event in 5,000 units of exposure: the likelihood falls by 1.92 at a rate of 1.92 / 5,000.
        assert_near(lambda.interval.unwrap()[1], 1.92 / 5000.0, 2e-5);
        assert_eq!(assert_recovered(&fit), 6);
    }
}

#[test]
fn parameters_that_cannot_be_told_apart_are_named() {
    let data = simulate(&process("tkf91", &[], 200, 200));
    for expression in ["a * b", "a + b"] {
        let text =
            fixture_text("models/tkf91.ron").replace(r#""s": Rate(1.0)"#, r#""a": Rate(0.3), "b": Rate(2)"#);
        let fit = train(
            &Model::from_ron(&text.replace(r#"rate: "s""#, &format!("rate: \"{expression}\""))).unwrap(),
            &data,
            |_| {},
        );
        assert!(fit.notes.contains(&"not identifiable from these data: a, b".to_owned()), "{:?}", fit.notes);
        assert_eq!(assert_recovered(&fit), 6);
    }
}

#[test]
fn unknown_times_are_fitted_in_substitutions_for_each_site() {
    let mut scenario = process("tkf91", &[("lambda", 0.2), ("mu", 0.3), ("s", 2.0)], 30, 3000);
    scenario.set_times(&[0.05, 0.2, 0.4]).unwrap();
    // At s = 2 and equal frequencies, a site changes 1.5 times in a unit of time.
    let fits = [Method::Em, Method::Lbfgs].map(|method| {
        train(&model("tkf91", &[]), &without_times(&scenario), |options| options.method = method)
    });
    assert_near(fits[0].log_likelihood, fits[1].log_likelihood, 1e-3);
    for fit in fits {
        let [s, mu] = ["s", "mu"].map(|label| fit.estimate(label).unwrap());
        assert_near(
            s.estimate * (1.0 - fit.model.parameter("pi").unwrap().iter().map(|pi| pi * pi).sum::<f64>()),
            1.0,
            1e-12,
        );
        assert_near(mu.estimate, 0.3 / 1.5, 4.0 * mu.std_error.unwrap());
        assert!(
            s.status == Status::Scale
                && mu.truth.is_none()
                && fit.notes[0].contains("one substitution per site")
        );
        assert_near(*fit.trace.last().unwrap(), fit.log_likelihood, 0.5);
        for (record, time) in fit.records.iter().zip([0.075, 0.3, 0.6].iter().cycle()) {
            assert_near(record.time / time, 1.0, 0.25);
        }
    }
    let mut anchored = model("tkf91", &[("s", 2.0)]);
    anchored.fix("s").unwrap();
    assert_eq!(assert_recovered(&train(&anchored, &without_times(&scenario), |_| {})), 6);
}

#[test]
fn profiling_out_the_times_widens_the_errors() {
    let scenario = process("tkf91", &[("lambda", 0.3), ("mu", 0.3), ("s", 0.3)], 40, 400);
    let mut start = model("tkf91", &[("s", 0.3)]);
    start.fix("s").unwrap();
    let error = |data: Dataset| train(&start, &data, |_| {}).estimate("mu").unwrap().std_error.unwrap();
    // With unknown times mu is a ratio of two Poisson counts, of deletions and of substitutions.
    let (deletions, substitutions): (f64, f64) = (1.0 - (-0.15f64).exp(), 0.75 * 0.15 * (-0.3f64).exp());
    assert_near(
        error(without_times(&scenario)) / error(simulate(&scenario)),
        (1.0 + deletions / substitutions).sqrt(),
        0.12,
    );
}

#[test]
fn distances_match_jukes_and_cantor_and_stop_at_the_ends() {
    let mut model = model("affine", &[]).with_alphabet(&Alphabet::Dna).unwrap();
    model.set_substitution("JC69").unwrap();
    let text =
        ">1/ancestor\nACGTACGTAC-\n>d\nACGTACGTCAA\n>2\nACGTAC\n>same\nACGTAC\n>3\nAAAACC\n>far\nCCGGTT\n";
    let records = counts::score(&model, &fasta(text), &Default::default()).unwrap().records;
    assert_near(records[0].time, -0.75 * (1.0f64 - 4.0 / 3.0 * 0.2).ln(), 1e-6);
    assert_eq!((records[1].time, records[1].time_source), (0.0, TimeSource::Estimated));
    assert_eq!((records[2].time, records[2].time_source), (10.0, TimeSource::Saturated));
    let fit = train(&model, &fasta(text), |_| {});
    assert!(
        fit.converged
            && fit.records[1].time == 0.0
            && fit.notes.iter().any(|note| note.contains("saturated"))
    );
}

#[test]
fn the_joint_likelihood_learns_from_the_ancestors_length() {
    let mut scenario = process("tkf91", &[("lambda", 0.19), ("mu", 0.2)], 400, 1);
    scenario.set_ancestor(Ancestor::Equilibrium);
    let ratio = |fit: &branchhmm::fit::Fit| {
        fit.estimate("lambda").unwrap().estimate / fit.estimate("mu").unwrap().estimate
    };
    for method in [Method::Em, Method::Lbfgs] {
        let fit = train(&model("tkf91", &[]), &simulate(&scenario), |options| {
            options.likelihood.joint = true;
            options.keep_root = true;
            options.method = method;
        });
        assert_eq!(assert_recovered(&fit), 7);
        assert_near(ratio(&fit), 0.95, 0.01);
    }
    let rootless =
        train(&model("affine", &[]), &simulate(&scenario), |options| options.likelihood.joint = true);
    assert_near(rootless.estimate("root_extend").unwrap().estimate, 0.95, 0.01);
}

#[test]
fn substitution_processes_are_recovered_from_event_by_event_simulation() {
    type Settings = &'static [(&'static str, &'static [f64])];
    let cases: [(&str, Alphabet, Settings, usize); 4] = [
        ("HKY85+G", Alphabet::Dna, &[("kappa", &[5.0]), ("shape", &[0.5]), ("pi", &[0.1, 0.2, 0.3, 0.4])], 9),
        ("GTR", Alphabet::Rna, &[("exchangeabilities", &[0.1, 0.3, 0.05, 0.15, 0.35, 0.05])], 13),
        ("K80", Alphabet::Dna, &[("kappa", &[0.5])], 4),
        ("WAG+G", Alphabet::Protein, &[("s", &[1.5])], 24),
    ];
    for (choice, alphabet, settings, estimated) in cases {
        let mut scenario = process("tkf91", &[], 120, 300);
        scenario.set_alphabet(alphabet.clone());
        scenario.set_substitution(choice).unwrap();
        scenario.set_times(&[0.2, 1.0]).unwrap();
        settings.iter().for_each(|(name, values)| scenario.set(name, values).unwrap());
        let mut start = model("tkf91", &[]).with_alphabet(&alphabet).unwrap();
        start.set_substitution(choice).unwrap();
        assert_eq!(assert_recovered(&train(&start, &simulate(&scenario), |_| {})), estimated, "{choice}");
    }
}
