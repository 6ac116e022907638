//! What the unit tests share.

use rand::RngExt;

use crate::Model;
use crate::random::stream;

/// Equal to within `tolerance`, relative to the larger of the expected value and 1.
#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64) {
    let near = expected.is_finite() && (found - expected).abs() <= tolerance * expected.abs().max(1.0);
    assert!(found == expected || near, "found {found}, expected {expected}");
}

#[track_caller]
pub fn assert_all_close<'a>(
    found: impl IntoIterator<Item = &'a f64>,
    expected: impl IntoIterator<Item = &'a f64>,
    tolerance: f64,
) {
    let (found, expected): (Vec<_>, Vec<_>) = (found.into_iter().collect(), expected.into_iter().collect());
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.into_iter().zip(expected) {
        assert_close(*found, *expected, tolerance);
    }
}

/// The central difference of `function` at `point`.
pub fn slope(point: f64, mut function: impl FnMut(f64) -> f64) -> f64 {
    let step = 1e-5 * point.abs().max(1e-2);
    (function(point + step) - function(point - step)) / (2.0 * step)
}

/// A random model with silent cycles, two match and two insert states, and wait states that look at the next residue.
pub fn random_model(seed: usize, letters: &str) -> Model {
    let random = &mut stream(9, seed);
    let mut numbers = |count: usize| {
        let weights: Vec<f64> = (0..count).map(|_| random.random_range(0.1..1.0)).collect();
        weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect::<Vec<f64>>()
    };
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
