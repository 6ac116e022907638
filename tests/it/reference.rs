//! Values from a separate log-space implementation, and from another program's simulation.

use branchhmm::Model;
use branchhmm::counts::AlignmentMode::{Exact, Homology, Ignore};
use branchhmm::counts::{Engine, counts, score};

use crate::common::*;

#[test]
fn pair_likelihoods() {
    let table = [
        ("tkf91", [-36.3363706184, -35.1717476532, -21.2136831542]),
        ("affine", [-29.1062558031, -28.4192664784, -20.0445859083]),
        ("null-cycle", [-29.3018929811, -27.5417328785, -20.2211669994]),
    ];
    for engine in [Engine::Vector, Engine::Plain] {
        for (name, expected) in table {
            let written = Model::load(fixture(&format!("models/{name}.ron"))).unwrap();
            for (alignment, expected) in [Exact, Homology, Ignore].into_iter().zip(expected) {
                let mut options = mode(alignment);
                options.engine = engine;
                // The built-in models of the same names start from the same numbers.
                for model in [written.clone()].into_iter().chain(Model::load(name)) {
                    assert_near(
                        score(&model, &fasta(PAIR), &options).unwrap().log_likelihood,
                        expected,
                        1e-10,
                    );
                }
            }
        }
    }
    let equal_rates = score(&model("tkf91", &[("mu", 0.05)]), &fasta(PAIR), &mode(Ignore)).unwrap();
    assert_near(equal_rates.log_likelihood, -21.6698149434, 1e-10);
}

#[test]
fn joint_likelihood_of_the_pair() {
    let mut options = mode(Ignore);
    options.joint = true;
    assert_near(
        score(&model("tkf91", &[]), &fasta(PAIR), &options).unwrap().log_likelihood,
        -55.9463768996,
        1e-9,
    );
}

#[test]
fn counts_through_null_cycles() {
    let expected: [(&str, &[(&str, f64)]); 7] = [
        ("START", &[("A", 0.444492), ("W", 0.555508)]),
        ("A", &[("A", 2.061538), ("B", 4.433464), ("W", 3.812689)]),
        ("B", &[("A", 3.036315), ("I", 0.285906), ("W", 3.250594)]),
        ("W", &[("M", 17.619225), ("D", 3.380775), ("END", 1.0)]),
        ("M", &[("A", 4.765345), ("I", 0.077701), ("W", 12.776178)]),
        ("D", &[("B", 1.775744), ("W", 1.605031)]),
        ("I", &[("I", 0.017168), ("B", 0.363608)]),
    ];
    for engine in [Engine::Vector, Engine::Plain] {
        let mut options = mode(Ignore);
        options.engine = engine;
        let result =
            counts(&Model::load(fixture("models/null-cycle.ron")).unwrap(), &fasta(PAIR), &options).unwrap();
        for (from, row) in expected {
            assert_eq!(result.transitions[from].len(), row.len());
            row.iter().for_each(|&(to, count)| assert_near(result.transitions[from][to], count, 1e-6));
        }
        assert_near(result.emissions.values().flat_map(|state| state.flattened()).sum(), 18.0, 1e-9);
    }
}

/// P(inserted, deleted) between neighbouring survivors, as simulated by github.com/ihh/trajectory-likelihood.
#[test]
fn long_indel_gap_table() {
    let expected = [[0.381, 0.0695, 0.0383], [0.0696, 0.0204, 0.0125], [0.0381, 0.0124, 0.0078]];
    let settings = [("lambda", 1.0), ("mu", 1.0), ("x", 0.5), ("y", 0.5)];
    let text = process("long-indel", &settings, 150, 20_000).to_fasta().unwrap();
    let mut gaps = Vec::new();
    for pair in rows(&text).chunks(2) {
        let columns: Vec<(bool, bool)> =
            pair[0].iter().zip(pair[1]).map(|(&above, &below)| (above == b'-', below == b'-')).collect();
        let between = columns.split(|&column| column == (false, false)).skip(1);
        gaps.extend(between.map(|gap| {
            (gap.iter().filter(|column| column.0).count(), gap.iter().filter(|column| column.1).count())
        }));
        gaps.pop();
    }
    for (inserted, row) in expected.into_iter().enumerate() {
        for (deleted, expected) in row.into_iter().enumerate() {
            let share =
                gaps.iter().filter(|&&gap| gap == (inserted, deleted)).count() as f64 / gaps.len() as f64;
            // Four standard errors of both simulations together, and the table's rounding.
            let noise = (expected * (1.0 - expected) * (1.0 / gaps.len() as f64 + 1.0 / 2.2e6)).sqrt();
            assert_near(share, expected, 4.0 * noise + if expected > 0.1 { 5e-4 } else { 5e-5 });
        }
    }
}
