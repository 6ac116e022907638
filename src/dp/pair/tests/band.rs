//! Posterior envelopes and the adaptive band, against the full matrix.

use super::*;
use crate::random::stream;
use crate::testing::assert_close;

fn read_machine() -> Machine {
    three_states(0.03, 0.7, 0.02)
}

fn band(case: &Case, most_cells: usize) -> Option<Envelope> {
    let codes = [&case.ancestor[..], &case.descendant];
    Engine::Vector.adaptive_band(&case.machine, codes, codes, most_cells)
}

fn assert_connected(case: &Case, envelope: &Envelope) {
    let spans = envelope.spans();
    assert_eq!(spans.len(), case.ancestor.len() + 1);
    assert_eq!((spans[0].first, spans[spans.len() - 1].last), (0, case.descendant.len()));
    assert!(spans.iter().all(|span| span.first <= span.last));
    assert!(spans.windows(2).all(|rows| rows[1].first <= rows[0].last + 1 && rows[0].first <= rows[1].last));
}

fn assert_holds_the_posterior(case: &Case, envelope: &Envelope, tolerance: f64) {
    assert_connected(case, envelope);
    let total = |envelope| Engine::Vector.log_likelihood(case.task(envelope));
    assert_close(total(envelope) - total(&case.full()), 0.0, tolerance);
}

#[test]
fn the_posterior_envelope_is_narrow_and_gives_the_same_counts() {
    let case = Case::related(read_machine(), 250, &[(80, 40), (200, -30)], &mut stream(10, 0));
    let (full, mut expected) = (case.full(), case.machine.zero_counts());
    let total = Engine::Plain.add_counts(case.task(&full), &mut expected);
    for engine in [Engine::Vector, Engine::Plain] {
        let mut envelope = full.clone();
        for tolerance in [1e-9, 1e-7, 1e-7] {
            let mut counts = case.machine.zero_counts();
            let score = engine.add_counts(case.task(&envelope), &mut counts);
            envelope = engine.visited(case.task(&envelope), 1e-10).unwrap().widened(2);
            assert_close(score - total, 0.0, tolerance);
            assert_same_counts(&counts, &expected, tolerance);
            assert_connected(&case, &envelope);
            assert!(envelope.cells() < full.cells() / 5);
        }
    }
}

#[test]
fn a_posterior_envelope_is_connected_at_any_threshold() {
    for seed in 0..60 {
        let case = Case::random(read_machine(), (seed % 6 * 7, seed % 5 * 9), &mut stream(11, seed));
        for least in [1e-30, 1e-3, 0.3, 2.0] {
            let envelope = Engine::Vector.visited(case.task(&case.full()), least).unwrap();
            assert_connected(&case, &envelope);
            assert!(Engine::Vector.log_likelihood(case.task(&envelope)).is_finite());
        }
    }
}

#[test]
fn the_band_crosses_long_gaps() {
    let gaps = [(0, 150), (500, 400), (1200, -500), (1900, -200)];
    let case = Case::related(read_machine(), 2000, &gaps, &mut stream(12, 0));
    let band = band(&case, usize::MAX).unwrap();
    assert_holds_the_posterior(&case, &band, 1e-9);
    assert!(band.cells() < case.full().cells() / 5, "{} cells", band.cells());
}

/// No word is unique in a tandem repeat, so the band starts as a straight line that misses both gaps.
#[test]
fn the_band_widens_where_it_has_no_anchors() {
    let unit = Case::related(read_machine(), 300, &[], &mut stream(13, 0)).ancestor;
    let (ancestor, extra) = (unit.repeat(2), [0; 60]);
    let descendant = [&unit[..50], &extra, &unit[50..], &unit[..190], &unit[250..]].concat();
    let case = Case::new(read_machine(), ancestor, descendant);
    assert_holds_the_posterior(&case, &band(&case, usize::MAX).unwrap(), 1e-9);
    assert_eq!(band(&case, 601 * 70), None, "the first band was wide enough");
}

#[test]
fn the_band_is_as_narrow_for_a_pair_ten_times_as_long() {
    let width = |length: usize| {
        let gaps: Vec<_> = (1..=length / 5000).map(|n| (n * 5000 - 2500, [300, -300][n % 2])).collect();
        let case = Case::related(read_machine(), length, &gaps, &mut stream(14, length));
        let band = band(&case, usize::MAX).unwrap();
        assert_connected(&case, &band);
        let alignment = Envelope::exact(&case.columns).widened(0);
        assert_eq!(alignment.clone().intersected(&band), alignment);
        band.cells() / length
    };
    let (short, long) = (width(10_000), width(100_000));
    assert!(short < 150 && long < 150, "{short} and {long} cells a row");
}

#[test]
fn the_band_copes_with_tiny_unrelated_and_impossible_pairs() {
    for lengths in [(0, 0), (0, 90), (90, 0), (1, 1), (5, 300), (300, 260)] {
        let case = Case::random(read_machine(), lengths, &mut stream(15, 0));
        assert_holds_the_posterior(&case, &band(&case, usize::MAX).unwrap(), 1e-9);
    }
    let gapless = Case::random(three_states(0.0, 0.0, 0.1), (200, 150), &mut stream(15, 1));
    assert_eq!(band(&gapless, usize::MAX), None);
}
