use branchhmm::counts::{AlignmentMode, Engine, counts};
use branchhmm::data::{ReadOptions, Times};
use branchhmm::fit::{Errors, Knots, Method, Status};
use branchhmm::simulate::Scenario;
use branchhmm::{Alphabet, Dataset, Model};

use crate::common::*;

const METHODS: [Method; 2] = [Method::Em, Method::Lbfgs];

#[test]
fn data_sampled_from_a_model_train_back_to_it() {
    let truth = fixture_text("models/affine.ron")
        .replace(r#""M": {"I": 0.05, "W": 0.95}"#, r#""M": {"I": 0.03, "W": 0.97}"#)
        .replace(r#""I": 0.6, "WI": 0.4"#, r#""I": 0.75, "WI": 0.25"#)
        .replace(r#""M": 0.4, "D": 0.6"#, r#""M": 0.55, "D": 0.45"#)
        .replace("Rate(1.0)", "Rate(0.4)")
        .replace("0.25, 0.25, 0.25, 0.25", "0.1, 0.2, 0.3, 0.4");
    let data = simulate(&sized(Scenario::from_model(Model::from_ron(&truth).unwrap()), 250, 120));
    for (alignment, least) in
        [(AlignmentMode::Exact, 19), (AlignmentMode::Homology, 15), (AlignmentMode::Ignore, 13)]
    {
        let fits = METHODS.map(|method| {
            train(&model("affine", &[]), &data, |options| {
                (options.method, options.likelihood) = (method, mode(alignment))
            })
        });
        assert!(assert_recovered(&fits[1]) >= least, "{alignment}: {:?}", fits[1].notes);
        assert_near(fits[0].log_likelihood, fits[1].log_likelihood, 0.02);
        assert!(fits.iter().all(|fit| fit.converged));
    }
}

#[test]
fn a_model_with_null_cycles_is_fitted_as_well_as_the_truth() {
    let truth = Model::load(fixture("models/null-cycle.ron")).unwrap();
    let data = simulate(&sized(Scenario::from_model(truth.clone()), 200, 100));
    let start = fixture_text("models/null-cycle.ron")
        .replace(r#""M": 0.9, "D": 0.1"#, r#""M": 0.5, "D": 0.5"#)
        .replace(r#""I": 0.3, "B": 0.7"#, r#""I": 0.8, "B": 0.2"#);
    let fit = train(&Model::from_ron(&start).unwrap(), &data, |options| options.method = Method::Em);
    assert!((0.0..15.0).contains(&(fit.log_likelihood - score(&truth, &data))));
    assert_near(fit.estimate("W->D").unwrap().estimate, 0.1, 0.01);
    // Only sums over null paths can be seen.
    assert_eq!(fit.estimate("A->A").unwrap().status, Status::Unidentifiable);
}

#[test]
fn one_iteration_sets_free_rows_and_tables_to_their_normalised_counts() {
    let mut start = model("affine", &[]).with_alphabet(&Alphabet::Dna).unwrap();
    start.set_substitution("table").unwrap();
    let data = simulate(&process("long-indel", &[], 10, 100));
    let found = counts(&start, &data, &mode(AlignmentMode::Ignore)).unwrap();
    let fit = train(&start, &data, |options| {
        (options.method, options.iterations, options.prior_weight) = (Method::Em, 1, 0.0);
        (options.likelihood, options.errors) = (mode(AlignmentMode::Ignore), Errors::None);
    });
    let row = &found.transitions["WD"];
    assert_near(fit.estimate("WD->D").unwrap().estimate, row["D"] / (row["D"] + row["M"]), 1e-12);
    let table = found.emissions["M"].flattened();
    assert_near(
        fit.estimate("table_M[CG]").unwrap().estimate,
        table[6] / table[4..8].iter().sum::<f64>(),
        1e-12,
    );
    assert!(!fit.converged && fit.model.parameter("s").is_none());
}

#[test]
fn expressions_free_rows_and_fixed_rows_train_together() {
    let text = fixture_text("models/tkf91.ron")
        .replace(r#""I": {"I": "beta", "W": "1 - beta"}"#, r#""I": {"I": 0.3, "W": 0.7}"#);
    let text =
        text.replace(r#""START": {"I": "beta", "W": "1 - beta"}"#, r#""START": {"I": 0.25, "W": 0.75}"#);
    let mut truth = Model::from_ron(&text.replace(r#""I": 0.3, "W": 0.7"#, r#""I": 0.7, "W": 0.3"#)).unwrap();
    truth.set("mu", &[0.2]).unwrap();
    let data = simulate(&sized(Scenario::from_model(truth), 200, 200));
    let mut start = Model::from_ron(&text).unwrap();
    start.fix("START").unwrap();
    start.fix("s").unwrap();
    for method in METHODS {
        let fit = train(&start, &data, |options| options.method = method);
        assert_eq!(assert_recovered(&fit), 8);
        assert_eq!(["START->I", "s"].map(|label| fit.estimate(label).unwrap().estimate), [0.25, 1.0]);
    }
}

#[test]
fn what_the_data_never_use_stays_possible() {
    let (seen, unseen) =
        (fasta(">a\nACCA-CA\n>b t=0.3\nACAA-CA\n"), fasta(">a\nGT-TTGA\n>b t=0.3\nGGCT--A\n"));
    for (name, substitution) in
        [("affine", "F81"), ("mixture", "table"), ("tkf91", "GTR+G"), ("local", "HKY85")]
    {
        let mut start = model(name, &[]).with_alphabet(&Alphabet::Dna).unwrap();
        start.set_substitution(substitution).unwrap();
        for method in METHODS {
            assert!(score(&train(&start, &seen, |options| options.method = method).model, &unseen) > -100.0);
            let bare = train(&start, &seen, |options| (options.method, options.prior_weight) = (method, 0.0));
            // A model with no gaps has no mean length for them, so `derived` may have nulls.
            let fields = serde_json::to_value(&bare).unwrap();
            let json = format!("{}{}", fields["parameters"], fields["transitions"]);
            assert!(!bare.model.to_string().contains("NaN") && !json.contains("\"estimate\":null"), "{json}");
        }
    }
    let bare = train(&model("affine", &[]), &seen, |options| options.prior_weight = 0.0);
    assert_eq!(["M->I", "I->I"].map(|label| bare.estimate(label).unwrap().estimate), [0.0, 0.6]);
    let error = branchhmm::counts::score(&bare.model, &unseen, &Default::default()).unwrap_err();
    assert!(error.message().contains("cannot produce the pair `a` and `b`"));
}

#[test]
fn rows_learnt_at_three_times_hold_between_them() {
    let at = |times: &[f64], pairs, seed| {
        let mut scenario = process("long-indel", &[("lambda", 0.2), ("mu", 0.2)], pairs, 300);
        scenario.set_times(times).unwrap();
        scenario.set_seed(seed);
        simulate(&scenario)
    };
    let (several, fresh) = (at(&[0.1, 0.3, 0.9], 600, 1), at(&[0.5], 300, 3));
    let fit = |data, knots| {
        train(&model("affine", &[]), data, |options| (options.knots, options.errors) = (knots, Errors::None))
            .model
    };
    let (curved, flat) = (fit(&several, Knots::Automatic), fit(&several, Knots::AtMost(1)));
    let matched =
        counts(&curved, &fresh, &Default::default()).unwrap().emissions["M"].flattened().iter().sum::<f64>();
    let direct =
        train(&model("affine", &[]), &at(&[0.5], 600, 2), |options| options.errors = Errors::None).model;
    assert!((score(&direct, &fresh) - score(&curved, &fresh)) / matched < 0.002);
    assert!(score(&curved, &fresh) > score(&flat, &fresh) + 100.0);
    assert_eq!((curved.knots(), flat.knots()), (&[0.1, 0.3, 0.9][..], &[][..]));

    assert!(direct.time_warning([0.4, 0.9]).is_none() && curved.time_warning([2.0]).is_none());
    assert!(
        direct.time_warning([0.5, 2.0]).unwrap().contains("trained at t = 0.500, but is used at t = 2.00")
    );
    assert!(train(&model("tkf91", &[]), &fresh, |_| {}).model.time_warning([9.0]).is_none());
}

#[test]
fn restarts_escape_a_symmetric_start_and_repeat_exactly() {
    let text = Model::load("blocks").unwrap().to_string();
    let start = text.find("    transitions:").unwrap();
    let rows = r#"transitions: {"START": {"WB": 1}, "B": {"WB": 1}, "L": {"WB": 1}, "I": {"WB": 1}, "D": {"WB": 1},
        "WB": {"B": 0.5, "L": 0.5, "END": 1}, "WL": {"D": 1, "END": 1}, "WI": {"D": 1, "END": 1}, "WD": {"D": 1, "END": 1}})"#;
    let mut twins =
        Model::from_ron(&format!("{}{rows}", &text[..start].replace("\"pi_loop\"))", "\"pi\"))"))).unwrap();
    twins.set("s_loop", &[0.6]).unwrap();
    let mut scenario = process("tkf91", &[("lambda", 0.0), ("mu", 0.0)], 60, 200);
    scenario.set_substitution("F81+G").unwrap();
    scenario.set("shape", &[0.3]).unwrap();
    scenario.set_times(&[0.2, 3.0]).unwrap();
    let data = simulate(&scenario);
    let fit = |restarts| {
        train(&twins, &data, |options| {
            (options.restarts, options.method, options.knots, options.errors) =
                (restarts, Method::Em, Knots::AtMost(1), Errors::None);
            (options.likelihood, options.iterations) = (mode(AlignmentMode::Exact), 9);
        })
    };
    assert!(fit(2).log_likelihood > fit(0).log_likelihood + 50.0);
    assert_eq!(fit(1).trace, fit(1).trace);
}

#[test]
fn a_prior_gives_the_posterior_mode() {
    let data = fasta(">a\nAC-GTACGTA\n>b t=0.5\nACTGTACGTA\n");
    let text = fixture_text("models/affine.ron")
        .replace("states:", r#"priors: {"M": Dirichlet([4, 8]), "s": Gamma(shape: 3, rate: 1e6)}, states:"#);
    for method in METHODS {
        let fit = train(&Model::from_ron(&text).unwrap(), &data, |options| {
            (options.method, options.tolerance) = (method, 1e-10)
        });
        assert_near(fit.estimate("M->I").unwrap().estimate, (1.0 + 3.0) / (9.0 + 3.0 + 7.0), 1e-6);
        assert_near(fit.estimate("s").unwrap().estimate, 2e-6, 1e-9);
    }
}

#[test]
fn times_in_any_unit_train_from_the_usual_start() {
    for unit in [1e6, 1e-6] {
        let mut scenario =
            process("tkf91", &[("lambda", 0.1 / unit), ("mu", 0.1 / unit), ("s", 0.5 / unit)], 40, 100);
        scenario.set_times(&[unit]).unwrap();
        for (name, recovered) in [("tkf91", 7), ("affine", 5)] {
            assert_eq!(
                assert_recovered(&train(&model(name, &[]), &simulate(&scenario), |_| {})),
                recovered,
                "{name} at {unit}"
            );
        }
    }
}

#[test]
fn retraining_does_not_wear_away_the_prior() {
    let data = fasta(">a\nACCA-CA\n>b t=0.3\nACAA-CA\n");
    let last = (0..8).fold(model("affine", &[]), |model, _| train(&model, &data, |_| {}).model);
    assert!(last.describe(0.3).unwrap().transitions["START"]["I"] > 1e-5);
}

#[test]
fn curves_stay_level_where_the_data_are_few() {
    let mut scenario = process("tkf91", &[], 30, 80);
    scenario.set_times(&[0.1, 0.3, 0.9]).unwrap();
    let trained = train(&model("affine", &[]), &simulate(&scenario), |_| {}).model;
    assert!([0.001, 0.02].iter().all(|&time| trained.describe(time).unwrap().transitions["I"]["I"] < 0.2));
}

#[test]
fn extreme_fits_are_saved_in_files_that_load() {
    let data = fasta(">a\nAAAAAAAACCCCCCGGGGTTTT\n>b\nCCCCCCCCGGGGGGTTTTAAAA\n");
    for name in ["long-indel", "nested", "blocks"] {
        for method in METHODS {
            assert!(
                train(&model(name, &[]), &data, |options| (options.method, options.prior_weight) =
                    (method, 0.0))
                .log_likelihood
                    > -31.0
            );
        }
    }
}

#[test]
fn posterior_envelopes_give_the_estimates_of_the_full_matrix() {
    let data = simulate(&process("long-indel", &[("lambda", 0.1), ("mu", 0.1)], 6, 600));
    // Gaps start far too rare, so the first envelopes are too narrow.
    let start = model("tkf92", &[("lambda", 1e-5), ("mu", 1e-5)]);
    let [whole, within_envelopes] = [true, false].map(|full_matrix| {
        train(&start, &data, |options| {
            (options.likelihood, options.full_matrix) =
                (mode(branchhmm::counts::AlignmentMode::Ignore), full_matrix)
        })
    });
    assert!(within_envelopes.converged && within_envelopes.trace != whole.trace);
    assert_near(within_envelopes.log_likelihood, whole.log_likelihood, 1e-3);
    // The parameters come first. The rows of one entry after them have nothing to estimate.
    for (estimate, expected) in within_envelopes.estimates[..8].iter().zip(&whole.estimates) {
        let error = expected.std_error.unwrap();
        assert_near(estimate.estimate, expected.estimate, 0.02 * error);
        assert_near(estimate.std_error.unwrap(), error, 0.02 * error);
    }
}

#[test]
fn many_pairs_with_unknown_times_fit_as_they_do_without_a_grid() {
    let (mut scenario, mut reading) = (process("long-indel", &[], 300, 40), ReadOptions::default());
    scenario.set_times(&[0.3, 0.6]).unwrap();
    reading.times = Times::Estimated;
    let (data, start) = (Dataset::simulate(&scenario, &reading).unwrap(), model("tkf92", &[]));
    let plain = train(&start, &data, |options| options.likelihood.engine = Engine::Plain);
    for method in METHODS {
        let fit = train(&start, &data, |options| options.method = method);
        assert_near(fit.log_likelihood, plain.log_likelihood, 1e-3);
        for (fast, plain) in
            fit.estimates.iter().zip(&plain.estimates).filter(|(_, row)| row.std_error.is_some())
        {
            let error = plain.std_error.unwrap();
            assert_near(fast.estimate, plain.estimate, 0.01 * error);
            assert_near(fast.std_error.unwrap(), error, 1e-3 * error);
        }
    }
    let mut exact = branchhmm::counts::Options::default();
    exact.engine = Engine::Plain;
    let [fast, exact] =
        [Default::default(), exact].map(|options| branchhmm::counts::score(&start, &data, &options).unwrap());
    for (fast, exact) in fast.records.iter().zip(&exact.records) {
        assert_near(fast.log_likelihood, exact.log_likelihood, 1e-9);
        assert_near(fast.time, exact.time, 1e-5);
    }
}
