//! Assertions shared by the unit tests.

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
