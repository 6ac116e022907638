//! What the unit tests share.

use rand::RngExt;

use crate::Model;
use crate::random::{Random, stream};

/// Equal to within `tolerance`, relative to the larger of the expected value and 1.
#[track_caller]
pub fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    let near = expected.is_finite() && (actual - expected).abs() <= tolerance * expected.abs().max(1.0);
    assert!(actual == expected || near, "found {actual}, expected {expected}");
}

#[track_caller]
pub fn assert_all_close<'a>(
    actual: impl IntoIterator<Item = &'a f64>,
    expected: impl IntoIterator<Item = &'a f64>,
    tolerance: f64,
) {
    let (actual, expected): (Vec<_>, Vec<_>) = (actual.into_iter().collect(), expected.into_iter().collect());
    assert_eq!(actual.len(), expected.len());
    for (actual, expected) in actual.into_iter().zip(expected) {
        assert_close(*actual, *expected, tolerance);
    }
}

/// The central difference of `function` at `point`.
pub fn slope(point: f64, mut function: impl FnMut(f64) -> f64) -> f64 {
    let step = 1e-5 * point.abs().max(1e-2);
    (function(point + step) - function(point - step)) / (2.0 * step)
}

/// Normalised weights that were drawn between `least` and 1.
pub fn random_distribution(size: usize, least: f64, random: &mut Random) -> Vec<f64> {
    let weights: Vec<f64> = (0..size).map(|_| random.random_range(least..1.0)).collect();
    weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect()
}

/// A random model with silent cycles, two match and two insert states, and wait states that look at the next residue.
pub fn random_model(seed: usize, letters: &str) -> Model {
    let random = &mut stream(9, seed);
    let mut numbers = |count: usize| random_distribution(count, 0.1, random);
    let mut row = |from: &str, targets: &[&str], end: &str| {
        let entries =
            targets.iter().zip(numbers(targets.len())).map(|(to, weight)| format!("\"{to}\": {weight},"));
        format!("\"{from}\": {{{}{end}}},", entries.collect::<String>())
    };
    let rows = [
        row("START", &["I", "A", "V"], ""),
        row("M", &["A", "W", "J"], ""),
        row("N", &["V", "I"], ""),
        row("D", &["B", "W"], ""),
        row("I", &["J", "W", "V"], ""),
        row("J", &["I", "B", "V"], ""),
        row("A", &["B", "W", "I"], ""),
        row("B", &["A", "B", "V"], ""),
        row("W", &["M", "N", "D"], "\"END\": 1"),
        row("V", &["M", "D"], "\"END\": 1"),
        row("V | first", &["N", "D"], ""),
    ];
    let size = letters.len();
    Model::from_ron(&format!(
        "Model(format: 1, name: \"random\", kind: Branch, alphabet: Custom(\"{letters}\"), classes: {{\"first\": \"{}\"}},
         parameters: {{\"p\": Distribution({:?}), \"q\": Distribution({:?}), \"table\": Table({:?})}},
         states: {{\"M\": Match(F81(rate: 1, frequencies: \"p\")), \"N\": Match(Table(\"table\")), \"D\": Delete,
                  \"I\": Insert(\"p\"), \"J\": Insert(\"q\"), \"A\": Silent, \"B\": Silent, \"W\": Wait, \"V\": Wait}},
         transitions: {{{}}})",
        &letters[..1],
        numbers(size),
        numbers(size),
        (0..size).map(|_| numbers(size)).collect::<Vec<_>>(),
        rows.concat()
    ))
    .unwrap()
}
