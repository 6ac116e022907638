//! Derivatives for other optimisers: by a model's numbers, and by weights that the caller supplies.

use branchhmm::counts::{self, Inference};
use branchhmm::data::{Grouping, ReadOptions};
use branchhmm::layer::{Emissions, Kind, Topology};
use branchhmm::ndarray::{Array2, Array3};
use branchhmm::simulate::Scenario;
use branchhmm::{Dataset, ErrorKind};
use rand::{RngExt, SeedableRng};

use crate::common::*;

const KINDS: [Kind; 5] = [Kind::Insert, Kind::Match, Kind::Null, Kind::Delete, Kind::Match];

/// The null state has no loop, so the paths can be listed.
fn random_layer(seed: u64, (rows, columns): (usize, usize)) -> (Array2<f64>, Emissions) {
    let mut random = chacha20::ChaCha8Rng::seed_from_u64(seed);
    let is_absent = |from, to| from == 1 || to == 0 || (from, to) == (4, 4) || (from, to) == (2, 5);
    let transitions =
        Array2::from_shape_fn((7, 7), |(from, to)| if is_absent(from, to) { 0.0 } else { random.random() });
    let matches = Array3::from_shape_simple_fn((2, rows, columns), || random.random_range(-3.0..3.0));
    let [deletes, inserts] = [rows, columns]
        .map(|length| Array2::from_shape_simple_fn((1, length), || random.random_range(-3.0..3.0)));
    (transitions, Emissions::new(matches, deletes, inserts))
}

fn sum_of_paths(
    transitions: &Array2<f64>,
    scores: &Emissions,
    state: usize,
    (row, column): (usize, usize),
) -> f64 {
    let (_, rows, columns) = scores.matches.dim();
    let onward = |to: usize| {
        let (score, cell) = match KINDS[to - 2] {
            Kind::Match => (*scores.matches.get([usize::from(to == 6), row, column])?, (row + 1, column + 1)),
            Kind::Delete => (*scores.deletes.get([0, row])?, (row + 1, column)),
            Kind::Insert => (*scores.inserts.get([0, column])?, (row, column + 1)),
            _ => (0.0, (row, column)),
        };
        Some(transitions[[state, to]] * score.exp() * sum_of_paths(transitions, scores, to, cell))
    };
    let ending = if (row, column) == (rows, columns) { transitions[[state, 1]] } else { 0.0 };
    ending + (2..7).filter(|&to| transitions[[state, to]] > 0.0).filter_map(onward).sum::<f64>()
}

#[test]
fn the_likelihood_and_every_derivative_match_a_list_of_all_paths() {
    for (seed, lengths) in (0..).zip([(0, 0), (0, 2), (3, 0), (1, 1), (2, 3), (3, 2)]) {
        let (transitions, scores) = random_layer(seed, lengths);
        let found = &Topology::new(&KINDS, &transitions)
            .unwrap()
            .differentiate(std::slice::from_ref(&scores))
            .unwrap()[0];
        let total = sum_of_paths(&transitions, &scores, 0, (0, 0)).ln();
        assert_near(found.log_likelihood, total, 1e-12);
        let check = |derivative: f64, change: &dyn Fn(&mut Array2<f64>, &mut Emissions)| {
            let (mut transitions, mut scores) = (transitions.clone(), scores.clone());
            change(&mut transitions, &mut scores);
            assert_near(
                derivative,
                (sum_of_paths(&transitions, &scores, 0, (0, 0)).ln() - total) / 1e-7,
                1e-5,
            );
        };
        // The transition from the insert state to the delete state has no weight, but still has a derivative.
        for (at, &derivative) in
            found.transitions.indexed_iter().filter(|&(at, _)| transitions[at] > 0.0 || at == (2, 5))
        {
            check(derivative, &|transitions, _| transitions[at] += 1e-7);
        }
        found
            .emissions
            .matches
            .indexed_iter()
            .for_each(|(at, &by)| check(by, &|_, scores| scores.matches[at] += 1e-7));
        found
            .emissions
            .deletes
            .indexed_iter()
            .for_each(|(at, &by)| check(by, &|_, scores| scores.deletes[at] += 1e-7));
        found
            .emissions
            .inserts
            .indexed_iter()
            .for_each(|(at, &by)| check(by, &|_, scores| scores.inserts[at] += 1e-7));
    }
}

#[test]
fn scores_far_beyond_the_range_of_a_double_only_shift_the_likelihood() {
    let (transitions, scores) = random_layer(9, (40, 50));
    // Every path takes each residue once, so a constant for each cannot change any posterior.
    let shifted =
        Emissions::new(&scores.matches + 2000.0, &scores.deletes - 5000.0, &scores.inserts + 7000.0);
    let mut blocked = scores.clone();
    blocked.matches.fill(f64::NEG_INFINITY);
    let topology = Topology::new(&KINDS, &transitions).unwrap();
    let results = topology.differentiate(&[scores, shifted, blocked.clone()]).unwrap();
    assert_near(results[1].log_likelihood - results[0].log_likelihood, 50.0 * 7000.0 - 40.0 * 5000.0, 1e-8);
    results[0]
        .emissions
        .matches
        .iter()
        .zip(&results[1].emissions.matches)
        .for_each(|(&a, &b)| assert_near(a, b, 1e-9));
    assert_near(results[2].emissions.deletes.sum(), 40.0, 1e-9);
    blocked.deletes[[0, 7]] = f64::NEG_INFINITY;
    assert_eq!(topology.differentiate(&[blocked]).unwrap_err().kind(), ErrorKind::Impossible);
}

#[test]
fn the_gradient_of_a_model_on_a_tree_matches_finite_differences_in_both_engines() {
    let (folder, mut reading) = (Folder::new(), ReadOptions::default());
    sized(Scenario::load("tree").unwrap(), 3, 60).write_folder(folder.path("")).unwrap();
    (reading.grouping, reading.tree) = (Grouping::Families, Some(folder.path("tree.nwk")));
    let data = Dataset::read(&[folder.path("")], &reading).unwrap();
    let at = |mu: f64| model("tkf91", &[("mu", mu)]);
    let expected = (score(&at(0.400001), &data) - score(&at(0.399999), &data)) / 2e-6;
    for (inference, tolerance) in [(Inference::Exact, 1e-6), (Inference::Sampled, 0.03)] {
        let mut options = counts::Options::default();
        (options.inference, options.sweeps, options.keep_ends) = (Some(inference), Some(400), true);
        let found = counts::gradient(&at(0.4), &data, &options).unwrap();
        let place = found.labels.iter().position(|label| label == "mu").unwrap();
        assert_near(found.gradient[place] / expected, 1.0, tolerance);
    }
}
