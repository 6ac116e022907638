use fearless_simd::Level;

use super::*;
use crate::dp::pair::task::Cells;
use crate::machine::random_machine::random_machine;
use crate::random::stream;
use crate::testing::assert_close;

/// Every instruction set that this processor can run, and the portable code.
pub(super) fn levels() -> Vec<Level> {
    let best = Level::new();
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let older = best.as_avx2().map(Level::Avx2);
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let older = None;
    [best, Level::baseline(), Level::fallback()].into_iter().chain(older).collect()
}

/// A kernel on any instruction set, with or without checkpoints.
fn random_kernel(random: &mut Random) -> Kernel {
    let levels = levels();
    Kernel {
        level: levels[random.random_range(0..levels.len())],
        segment_bytes: if random.random_bool(0.5) { 0 } else { 1 << 20 },
        try_scaled: random.random_bool(0.7),
    }
}

/// The sum in scaled doubles, whether Backward verifies it, and whether the bound alone does.
fn scaled(kernel: Kernel, task: PairTask<'_>) -> Option<(f64, bool, bool)> {
    let mut table = kernel.scaled(task, false)?;
    Some((table.log_total(), table.begins_at_start(), table.excess_is_bounded()))
}

/// Checks the kernel alone, and the engine, which first takes out runs of matches.
fn check_counts(kernel: Kernel, case: &Case, envelope: &Envelope, tolerance: f64) -> f64 {
    let task = case.task(envelope);
    let [mut counts, mut contracted, mut expected] = [(); 3].map(|()| case.machine.zero_counts());
    let total = Engine::Plain.add_counts(task, &mut expected);
    for log_likelihood in [
        kernel.solve(task, true, |table| table.add_counts(&mut counts)),
        kernel.solve(task, false, |table| table.verify()),
        Some(Engine::Vector.add_counts(task, &mut contracted)),
        Some(Engine::Vector.log_likelihood(task)),
    ] {
        assert_close(log_likelihood.unwrap_or(f64::NEG_INFINITY), total, 1e-11);
    }
    assert_same_counts(&counts, &expected, tolerance);
    assert_same_counts(&contracted, &expected, tolerance);
    total
}

fn check_everything(kernel: Kernel, case: &Case, envelope: &Envelope) -> f64 {
    let task = case.task(envelope);
    let weight = |path: Option<Path>| path.map_or(f64::NEG_INFINITY, |path| case.log_weight(&path));
    assert_close(weight(kernel.viterbi(task)), weight(Engine::Plain.viterbi(task)), 1e-11);
    let read = |table: &mut dyn Table| {
        let (posteriors, visited) = (table.posteriors()?.1, table.visited(1e-4)?);
        let samples = traceback::trace(task, table, 3, Some(&mut stream(0, 0)));
        Some((posteriors, Some((Envelope::covering(&visited, case.descendant.len()), samples))))
    };
    let [actual, expected] = [kernel.solve(task, true, read), Engine::Plain.solve(task, true, read)]
        .map(Option::unwrap_or_default);
    assert_eq!((actual.0.len(), actual.1), (expected.0.len(), expected.1));
    for (actual, expected) in actual.0.iter().zip(expected.0) {
        assert_eq!((actual.ancestor, actual.descendant), (expected.ancestor, expected.descendant));
        assert_close(actual.probability, expected.probability, 1e-9);
    }
    check_counts(kernel, case, envelope, 1e-9)
}

#[test]
fn kernel_matches_the_plain_recursions_on_random_topologies() {
    let lengths = [0, 1, 2, 6, 7, 8, 9, 15, 16, 23, 41];
    let mut possible = 0;
    for seed in 0..400 {
        let random = &mut stream(3, seed);
        let sizes = match seed % 6 {
            0 => [1, 1, 1],
            1 => [1, 2, 2],
            2 => [2, 2, 1],
            3 => [2, 1, 1],
            4 => [0; 3].map(|_| random.random_range(1..=4)),
            _ => [0; 3].map(|_| random.random_range(0..=2)),
        };
        let machine = random_machine(sizes, seed / 6 % 4, random);
        let [rows, columns] = [0; 2].map(|_| lengths[random.random_range(0..lengths.len())]);
        let case = Case::random(machine, (rows, columns), random);
        let kernel = random_kernel(random);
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
                assert!(scaled(kernel, case.task(envelope)).is_none_or(|verdict| verdict.1));
            }
        }
    }
    assert!(possible > 1400, "only {possible} cases held a path");
}

pub(super) fn overlapping(machine: Machine, flank: usize, core: usize) -> Case {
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
    let (sum, verified, is_bounded) = scaled(Kernel::detect(), case.task(&envelope)).unwrap();
    assert!(!verified && !is_bounded && (sum - total).abs() > 1.0, "too easy: {sum} against {total}");
}

#[test]
fn rescaled_rows_stay_on_the_fast_path() {
    let case = overlapping(three_states(0.01, 0.6, 0.01), 150, 250);
    let envelope = case.full();
    check_everything(Kernel::detect(), &case, &envelope);
    assert!(scaled(Kernel::detect(), case.task(&envelope)).unwrap().1);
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
        let descendant = [ancestor.clone(), vec![3; tail]].concat();
        let case = Case::new(three_states(0.01, 1e-3, 0.01), ancestor.clone(), descendant);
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

/// Rows are long enough here for Backward to drop most of each, and gaps make it reach back for more.
#[test]
fn dropping_negligible_cells_changes_nothing() {
    for seed in 0..14 {
        let random = &mut stream(8, seed);
        let machine = match seed % 7 {
            0..3 => three_states(0.01, [0.3, 0.6, 0.9][seed % 7], 0.02),
            shape => favouring_matches([[1, 2, 2], [2, 2, 1], [2, 1, 1], [1, 1, 5]][shape - 3], random),
        };
        let case = Case::related(machine, 70, &[(20, 60), (40, -30)], random);
        let kernel = Kernel { level: levels()[seed % levels().len()], ..random_kernel(random) };
        let envelope = if seed % 5 == 0 { Envelope::exact(&case.columns).widened(45) } else { case.full() };
        check_everything(kernel, &case, &envelope);
        assert!(scaled(kernel, case.task(&envelope)).is_none_or(|verdict| verdict.1));
    }
}

/// A fully connected machine that mostly matches like with like.
pub(super) fn favouring_matches(sizes: [usize; 3], random: &mut Random) -> Machine {
    let three = three_states(0.01, 0.6, 0.02);
    let kinds: Vec<usize> =
        [0, 1].into_iter().chain((0..3).flat_map(|kind| vec![2 + kind; sizes[kind]])).collect();
    let copies = |kind: usize| kinds.iter().filter(|&&copy| copy == kind).count() as f64;
    let weight = |(from, to): (usize, usize)| {
        three.transitions[[kinds[from], kinds[to]]] * random.random_range(0.7..1.0) / copies(kinds[to])
    };
    Machine {
        transitions: ndarray::Array2::from_shape_fn([kinds.len(); 2], weight),
        states: kinds.iter().map(|&kind| three.states[kind].clone()).collect(),
    }
}

/// The flanks grow until the floor takes over, so the bound is tried on both sides of where it must fail.
#[test]
fn the_bound_passes_ordinary_pairs_and_no_wrong_sum() {
    let case = Case::related(three_states(0.02, 0.6, 0.1), 600, &[], &mut stream(9, 0));
    assert!(scaled(Kernel::detect(), case.task(&case.full())).unwrap().2);

    let (mut bounded, mut wrong) = (0, 0);
    for flank in (0..160).step_by(4) {
        let case = overlapping(three_states(1e-20, 1e-5, 1e-30), flank, 400);
        let envelope = case.full();
        let (kernel, task) = (Kernel::detect(), case.task(&envelope));
        let total =
            Kernel { try_scaled: false, ..kernel }.solve(task, false, |table| table.verify()).unwrap();
        let (sum, _, is_bounded) = scaled(kernel, task).unwrap();
        let is_wrong = (sum - total).abs() > 1e-9;
        assert!(!(is_wrong && is_bounded), "flank {flank}");
        bounded += usize::from(is_bounded);
        wrong += usize::from(is_wrong);
    }
    assert!(bounded > 3 && wrong > 3, "{bounded} bounded and {wrong} wrong");
}

#[test]
fn inserts_that_only_start_leads_to_are_right() {
    for seed in 0..8 {
        let random = &mut stream(16, seed);
        let mut machine = favouring_matches([1, 2, 3], random);
        let leading = machine.states.len() - 1 - seed % 2;
        machine.transitions.slice_mut(ndarray::s![2..leading, leading..]).fill(0.0);
        let case = Case::related(machine, 30, &[(0, 20)], random);
        assert!(case.machine.graph.groups[0].leading);
        check_everything(random_kernel(random), &case, &case.full());
    }
}
