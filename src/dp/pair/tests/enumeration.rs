use std::collections::HashMap;

use super::*;
use crate::machine::random_machine::random_machine;
use crate::random::stream;
use crate::testing::assert_close;

/// Every sequence of emitting states that uses up `left` residues of the ancestor and the descendant.
fn all_paths(case: &Case, left: (usize, usize)) -> Vec<Path> {
    let mut paths = if left == (0, 0) { vec![Vec::new()] } else { Vec::new() };
    for state in 0..case.machine.states() {
        let (up, across) = case.machine.column(state).advance();
        if up <= left.0 && across <= left.1 {
            let rests = all_paths(case, (left.0 - up, left.1 - across));
            paths.extend(rests.into_iter().map(|rest| [vec![state], rest].concat()));
        }
    }
    paths
}

/// The cell that each column leads to.
fn cells(columns: &[Column]) -> impl Iterator<Item = (Column, (usize, usize))> {
    columns.iter().scan((0, 0), |cell, &column| {
        *cell = (cell.0 + column.advance().0, cell.1 + column.advance().1);
        Some((column, *cell))
    })
}

fn matched(columns: &[Column]) -> Vec<(usize, usize)> {
    cells(columns).filter(|(column, _)| *column == Column::Match).map(|(_, cell)| cell).collect()
}

/// Compares the plain recursions in `envelope` with the listed paths whose columns are `allowed`.
fn check(case: &Case, envelope: &Envelope, allowed: impl Fn(&[Column]) -> bool) {
    let mut paths = all_paths(case, (case.ancestor.len(), case.descendant.len()));
    paths.retain(|path| allowed(&case.path_columns(path)));
    let total: f64 = paths.iter().map(|path| case.log_weight(path).exp()).sum();
    let task = case.task(envelope);
    let mut counts = case.machine.zero_counts();
    assert_close(Engine::Plain.add_counts(task, &mut counts), total.ln(), 1e-12);
    if total == 0.0 {
        assert!(Engine::Plain.viterbi(task).is_none());
        return;
    }

    let mut expected = case.machine.zero_counts();
    let mut posteriors = HashMap::new();
    for path in &paths {
        let share = case.log_weight(path).exp() / total;
        case.walk(path, |from, to, emission| {
            expected.transitions[[from, to]] += share;
            emission.into_iter().for_each(|at| expected.emissions[to][at] += share);
        });
        for cell in matched(&case.path_columns(path)) {
            *posteriors.entry(cell).or_insert(0.0) += share;
        }
    }
    assert_same_counts(&counts, &expected, 1e-11);
    for MatchPosterior { ancestor, descendant, probability } in Engine::Plain.posteriors(task).1 {
        assert_close(probability, posteriors.remove(&(ancestor + 1, descendant + 1)).unwrap(), 1e-11);
    }
    assert!(posteriors.values().all(|&left_out| left_out < 1e-6));

    let best = Engine::Plain.viterbi(task).unwrap();
    assert!(paths.contains(&best));
    let most = paths.iter().map(|path| case.log_weight(path)).fold(f64::MIN, f64::max);
    assert_close(case.log_weight(&best), most, 1e-12);
}

#[test]
fn plain_recursions_match_a_list_of_all_paths() {
    for seed in 0..120 {
        let random = &mut stream(1, seed);
        let sizes = [0; 3].map(|_| random.random_range(1..=2));
        let machine = random_machine(sizes, seed % 3, random);
        let case = Case::random(machine, (seed % 4, seed / 4 % 4), random);
        check(&case, &case.full(), |_| true);
        check(&case, &Envelope::exact(&case.columns), |columns| columns == case.columns);
        check(&case, &Envelope::homology(&case.columns), |columns| {
            matched(columns) == matched(&case.columns)
        });
        let given: Vec<_> = cells(&case.columns).map(|(_, cell)| cell).chain([(0, 0)]).collect();
        let near =
            |(row, column): (usize, usize)| given.iter().any(|&(i, j)| i == row && j.abs_diff(column) <= 1);
        check(&case, &Envelope::exact(&case.columns).widened(1), |columns| {
            cells(columns).all(|(_, cell)| near(cell))
        });
    }
}

#[test]
fn samples_follow_the_posterior() {
    let random = &mut stream(2, 0);
    let case = Case::random(random_machine([2, 1, 2], 2, random), (2, 2), random);
    let envelope = case.full();
    let log_total = Engine::Plain.log_likelihood(case.task(&envelope));
    for engine in [Engine::Plain, Engine::Vector] {
        let samples = 40_000;
        let mut seen: HashMap<Path, f64> = HashMap::new();
        for path in engine.sample(case.task(&envelope), samples, random).unwrap() {
            *seen.entry(path).or_default() += 1.0;
        }
        for path in all_paths(&case, (2, 2)) {
            let expected = samples as f64 * (case.log_weight(&path) - log_total).exp();
            let drawn = seen.get(&path).copied().unwrap_or(0.0);
            assert!((drawn - expected).abs() <= 5.0 * expected.sqrt(), "{path:?}: {drawn}, {expected}");
        }
    }
}

#[test]
fn a_diagonal_band_always_holds_a_path() {
    for (rows, columns) in [(0, 5), (5, 0), (3, 20), (20, 3), (7, 7)] {
        let envelope = Envelope::around_diagonal(rows, columns, 0);
        let spans = envelope.spans();
        assert_eq!((spans[0].first, spans[rows].last), (0, columns));
        assert!(
            spans.windows(2).all(|pair| pair[1].first <= pair[0].last + 1 && pair[0].first <= pair[1].first)
        );
        assert!(envelope.cells() <= rows + columns + 1);
    }
}
