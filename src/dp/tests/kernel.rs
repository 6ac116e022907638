use fearless_simd::Level;
use ndarray::array;
use rand::RngExt;

use super::Case;
use crate::dp::kernel::Kernel;
use crate::dp::{Envelope, plain};
use crate::hmm::random_machine::random_machine;
use crate::hmm::{Machine, State};
use crate::random::stream;
use crate::seq::Column;
use crate::testing::{assert_all_close, assert_close};

/// Every instruction set that this processor can run.
fn levels() -> Vec<Level> {
    let best = Level::new();
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let older = best.as_avx2().map(Level::Avx2);
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let older = None;
    [best, Level::baseline()].into_iter().chain(older).collect()
}

fn check_counts(kernel: Kernel, case: &Case, envelope: &Envelope, tolerance: f64) -> f64 {
    let task = case.task(envelope);
    let (mut found, mut expected) = (case.machine.zero_counts(), case.machine.zero_counts());
    let total = plain::add_counts(task, &mut expected);
    assert_close(kernel.add_counts(task, &mut found), total, 1e-11);
    assert_close(kernel.log_likelihood(task), total, 1e-11);
    assert_all_close(&found.transitions, &expected.transitions, tolerance);
    assert_all_close(found.emissions.iter().flatten(), expected.emissions.iter().flatten(), tolerance);
    total
}

fn check_everything(kernel: Kernel, case: &Case, envelope: &Envelope) -> f64 {
    let task = case.task(envelope);
    let total = check_counts(kernel, case, envelope, 1e-9);
    let weight = |path: Option<Vec<usize>>| path.map_or(f64::NEG_INFINITY, |path| case.log_weight(&path));
    assert_close(weight(kernel.viterbi(task)), weight(plain::viterbi(task)), 1e-11);
    let (found, expected) = (kernel.posteriors(task).1, plain::posteriors(task).1);
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(&expected) {
        assert_eq!((found.ancestor, found.descendant), (expected.ancestor, expected.descendant));
        assert_close(found.probability, expected.probability, 1e-9);
    }
    assert_eq!(kernel.sample(task, 3, &mut stream(0, 0)), plain::sample(task, 3, &mut stream(0, 0)));
    total
}

#[test]
fn kernel_matches_the_plain_recursions_on_random_topologies() {
    let (levels, lengths) = (levels(), [0, 1, 2, 6, 7, 8, 9, 15, 16, 23, 41]);
    let mut possible = 0;
    for seed in 0..400 {
        let random = &mut stream(3, seed);
        let sizes = match seed % 5 {
            0 => [1, 1, 1],
            1 => [1, 2, 2],
            2 => [2, 2, 1],
            3 => [0; 3].map(|_| random.random_range(1..=4)),
            _ => [0; 3].map(|_| random.random_range(0..=2)),
        };
        let machine = random_machine(sizes, seed % 4, random);
        let [rows, columns] = [0; 2].map(|_| lengths[random.random_range(0..lengths.len())]);
        let case = Case::random(machine, (rows, columns), random);
        let kernel = Kernel {
            level: levels[random.random_range(0..levels.len())],
            segment_bytes: if random.random_bool(0.5) { 0 } else { 1 << 20 },
            try_scaled: random.random_bool(0.7),
        };
        let envelopes = [
            case.full(),
            Envelope::exact(&case.columns),
            Envelope::homology(&case.columns),
            Envelope::exact(&case.columns).widened(seed % 11),
            Envelope::around_diagonal(rows, columns, seed % 7),
        ];
        for envelope in &envelopes {
            if check_everything(kernel, &case, envelope).is_finite() {
                possible += 1;
                // The fallback must not hide a fault in the fast path.
                if let Some((_, verified)) = kernel.scaled_verdict(case.task(envelope)) {
                    assert!(verified);
                }
            }
        }
    }
    assert!(possible > 1400, "only {possible} cases held a path");
}

/// Three states with these probabilities of opening and extending a gap, and of a mismatch.
fn three_states(open: f64, extend: f64, mismatch: f64) -> Machine {
    let matched = (0..16).map(|at| if at % 5 == 0 { 1.0 - 3.0 * mismatch } else { mismatch }).collect();
    let state = |column, emission| State { column: Some(column), emission };
    let stay = 1.0 - 2.0 * open;
    Machine {
        states: vec![
            State::NULL,
            State::NULL,
            state(Column::Match, matched),
            state(Column::Delete, vec![1.0; 4]),
            state(Column::Insert, vec![0.25; 4]),
        ],
        transitions: array![
            [0.0, stay, stay, open, open],
            [0.0, 0.0, 0.0, 0.0, 0.0],
            [0.0, stay, stay, open, open],
            [0.0, 1.0, 1.0 - extend - open, extend, open],
            [0.0, 1.0, 1.0 - extend - open, open, extend],
        ],
    }
}

fn overlapping(machine: Machine, flank: usize, core: usize) -> Case {
    let random = &mut stream(4, flank);
    let [a, b, c] = [flank, core, flank]
        .map(|length| (0..length).map(|_| random.random_range(0..4)).collect::<Vec<u8>>());
    Case::new(machine, [a, b.clone()].concat(), [b, c].concat())
}

#[test]
fn long_flanks_are_right_where_one_scale_for_each_row_fails() {
    let case = overlapping(three_states(1e-4, 0.3, 1e-4), 1500, 700);
    let envelope = case.full();
    // The plain recursions round logarithms in the thousands, which limits their counts.
    let total = check_counts(Kernel::detect(), &case, &envelope, 1e-8);
    let (scaled, verified) = Kernel::detect().scaled_verdict(case.task(&envelope)).unwrap();
    assert!(!verified && (scaled - total).abs() > 1.0, "the case is too easy: {scaled} against {total}");
}

#[test]
fn rescaled_rows_stay_on_the_fast_path() {
    let case = overlapping(three_states(0.01, 0.6, 0.01), 150, 250);
    let envelope = case.full();
    check_everything(Kernel::detect(), &case, &envelope);
    assert!(Kernel::detect().scaled_verdict(case.task(&envelope)).unwrap().1);
}

#[test]
fn extreme_weights_are_right() {
    for (open, extend, mismatch) in
        [(1e-200, 1e-200, 0.01), (1e-30, 1e-30, 1e-250), (0.1, 1e-60, 0.0), (1e-300, 0.5, 1e-310)]
    {
        let case = overlapping(three_states(open, extend, mismatch), 30, 20);
        assert!(check_counts(Kernel::detect(), &case, &case.full(), 1e-9).is_finite());
    }
}

/// Each inserted residue puts the last cell about ten bits further below its row's peak, so the sweep
/// crosses every threshold of a double, denormals included.
#[test]
fn the_last_cell_may_lie_at_any_depth() {
    let ancestor: Vec<u8> = (0..6).map(|position| position % 3).collect();
    for tail in 0..200 {
        let case = Case::new(
            three_states(0.01, 1e-3, 0.01),
            ancestor.clone(),
            [ancestor.clone(), vec![3; tail]].concat(),
        );
        check_everything(Kernel::detect(), &case, &case.full());
    }
}

#[test]
fn kernel_matches_the_plain_recursions_when_weights_span_many_orders() {
    for seed in 0..300 {
        let random = &mut stream(7, seed);
        let sizes = [[1, 1, 1], [1, 2, 2], [2, 1, 3]][seed % 3];
        let mut machine = random_machine(sizes, 0, random);
        let power = [3, 8, 20, 50][random.random_range(0..4)];
        let emissions = machine.states.iter_mut().flat_map(|state| &mut state.emission);
        for weight in machine.transitions.iter_mut().chain(emissions) {
            *weight = weight.powi(random.random_range(1..=power));
        }
        let lengths = (random.random_range(0..60), random.random_range(0..120));
        let case = Case::random(machine, lengths, random);
        let envelope = if seed % 4 == 0 { Envelope::homology(&case.columns) } else { case.full() };
        check_counts(Kernel::detect(), &case, &envelope, 1e-9);
    }
}
