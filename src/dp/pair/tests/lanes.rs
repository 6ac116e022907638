use std::collections::HashMap;

use super::kernel::{favouring_matches, levels, overlapping};
use super::*;
use crate::dp::pair::lanes::{count, likely_matches};
use crate::machine::random_machine::random_machine;
use crate::random::stream;
use crate::testing::assert_close;

const LEAST: f64 = 0.01;

/// Checks every result that the lanes give, and returns for each possible pair whether it had one.
fn check(seed: usize, cases: &[Case]) -> Vec<bool> {
    let envelopes = Vec::from_iter(cases.iter().map(Case::full));
    let tasks = Vec::from_iter(cases.iter().zip(&envelopes).map(|(case, envelope)| case.task(envelope)));
    let compare = |(task, result): (&PairTask<'_>, Option<(f64, PairCounts)>)| {
        let mut expected = task.machine.zero_counts();
        let total = Engine::Plain.add_counts(*task, &mut expected);
        task.machine.deletes().for_each(|state| expected.emissions[state].fill(0.0));
        if let Some((log_likelihood, counts)) = &result {
            assert_close(*log_likelihood, total, 1e-11);
            assert_same_counts(counts, &expected, 1e-9);
        }
        total.is_finite().then_some(result.is_some())
    };
    let level = levels()[seed % levels().len()];
    for (task, matches) in tasks.iter().zip(likely_matches(level, &tasks, LEAST)) {
        matches.into_iter().for_each(|matches| check_matches(*task, &matches));
    }
    tasks.iter().zip(count(level, &tasks)).filter_map(compare).collect()
}

/// Each match comes once, with nearly its exact probability, and none that clearly reaches [`LEAST`] is missing.
fn check_matches(task: PairTask<'_>, matches: &[MatchPosterior]) {
    let cell = |pair: &MatchPosterior| ((pair.ancestor, pair.descendant), pair.probability);
    let mut exact = HashMap::<_, _>::from_iter(Engine::Plain.posteriors(task).1.iter().map(cell));
    for (place, probability) in matches.iter().map(cell) {
        let shortfall = exact.remove(&place).unwrap() - probability;
        assert!(
            probability >= LEAST && (-1e-9..LEAST / 100.0).contains(&shortfall),
            "{probability} {shortfall}"
        );
    }
    assert!(exact.values().all(|&probability| probability < 1.01 * LEAST));
}

/// The lanes have machines of their own, which differ even in the transitions that they lack.
#[test]
fn lanes_match_the_plain_recursions_on_random_topologies() {
    let (lengths, mut served) = ([0, 1, 2, 6, 7, 8, 9, 15, 16, 24, 25, 33, 70], Vec::new());
    for seed in 0..120 {
        let random = &mut stream(21, seed);
        let sizes = [0; 3].map(|_| random.random_range(if seed % 3 == 0 { 0..=2 } else { 1..=4 }));
        let case = |_| {
            let [rows, columns] = [0; 2].map(|_| lengths[random.random_range(0..lengths.len())]);
            Case::random(random_machine(sizes, seed % 3, random), (rows, columns), random)
        };
        served.extend(check(seed / 8, &Vec::from_iter((0..=seed % 8).map(case))));
    }
    assert!(served.len() > 400 && served.iter().all(|&is_served| is_served), "{}", served.len());
}

/// Backward skips most of each stripe here, and long gaps put the lanes' paths far apart.
#[test]
fn skipping_the_steps_that_no_path_visits_changes_nothing() {
    for seed in 0..8 {
        let random = &mut stream(22, seed);
        let case = |lane: usize| {
            let mut machine = favouring_matches([1 + seed % 2, 2, 2], random);
            // Only START leads to the last insert state, as in a local model.
            let leading = machine.states.len() - 1;
            machine.transitions.slice_mut(ndarray::s![2..leading, leading..]).fill(0.0);
            // The last delete state leads only to itself and to END.
            let trailing =
                machine.states.iter().rposition(|state| state.column == Some(Column::Delete)).unwrap();
            let others = (2..machine.states.len()).filter(|&to| to != trailing && seed < 6);
            others.for_each(|to| machine.transitions[[trailing, to]] = 0.0);
            let gaps = [&[][..], &[(20, 70), (60, -30)], &[(0, 40)], &[(50, -60)]][(lane + seed) % 4];
            Case::related(machine, 100 + 9 * lane, gaps, random)
        };
        assert_eq!(check(seed, &Vec::from_iter((0..1 + seed % 3).map(case))), vec![true; 1 + seed % 3]);
    }
}

/// Its weight is all in a trailing delete state, in last columns that are far apart.
#[test]
fn a_flank_is_deleted_in_the_last_column_of_every_lane() {
    let model = crate::Model::load("local").unwrap().compile(&crate::Alphabet::Dna, false).unwrap();
    let machine = model.machine(&model.at(&model.values).unwrap().weights(0.1).unwrap());
    for seed in 0..8 {
        let random = &mut stream(25, seed);
        let ancestor = Vec::from_iter((0..150).map(|_| random.random_range(0..4)));
        let cases = [seed, 47, 48, 95]
            .map(|length| Case::new(machine.clone(), ancestor.clone(), ancestor[..length].to_vec()));
        assert_eq!(check(seed, &cases[seed % 2..]), vec![true; 4 - seed % 2]);
    }
}

#[test]
fn a_pair_beyond_the_range_of_a_double_is_left_out_and_spoils_no_other() {
    let ordinary = || overlapping(three_states(0.02, 0.6, 0.1), 10, 60);
    for (seed, (open, extend, mismatch)) in
        [(1e-200, 1e-200, 0.01), (1e-30, 1e-30, 1e-250), (1e-4, 1e-60, 0.0)].into_iter().enumerate()
    {
        let cases = [ordinary(), overlapping(three_states(open, extend, mismatch), 70, 20), ordinary()];
        let served = check(seed, &cases);
        assert!(served[0] && served[2]);
    }
    // Each inserted residue puts the last cell about ten bits further below its row's peak.
    let ancestor: Vec<u8> = (0..20).map(|position| position % 3).collect();
    let deep = |tail| {
        Case::new(
            three_states(0.01, 1e-3, 0.01),
            ancestor.clone(),
            [ancestor.clone(), vec![3; tail]].concat(),
        )
    };
    let served = check(0, &Vec::from_iter((120..280).step_by(2).map(deep)));
    assert!(served[0] && !served[served.len() - 1], "{served:?}");
}

#[test]
fn an_envelope_is_summed_whole_and_perhaps_more() {
    for seed in 0..8 {
        let random = &mut stream(23, seed);
        let cases = [90, 75, 110]
            .map(|length| Case::related(three_states(0.03, 0.6, 0.1), length, &[(30, 12)], random));
        for band in [0, 3, 40] {
            let envelopes = cases.each_ref().map(|case| Envelope::exact(&case.columns).widened(band));
            let tasks =
                Vec::from_iter(cases.iter().zip(&envelopes).map(|(case, envelope)| case.task(envelope)));
            for ((case, task), result) in
                cases.iter().zip(&tasks).zip(count(levels()[seed % levels().len()], &tasks))
            {
                let ((total, counts), least) = (result.unwrap(), Engine::Plain.log_likelihood(*task));
                let most = Engine::Plain.log_likelihood(case.task(&case.full()));
                assert!(least - 1e-9 <= total && total <= most + 1e-9, "{least} {total} {most}");
                let [matched, deleted, inserted] =
                    [0, 1, 2].map(|state| counts.transitions.column(state).sum());
                assert_close(matched + deleted, case.ancestor.len() as f64, 1e-9);
                assert_close(matched + inserted, case.descendant.len() as f64, 1e-9);
            }
        }
    }
}

#[test]
fn only_enough_pairs_of_like_lengths_go_side_by_side() {
    let served = |lengths: &[usize], most_bytes: usize| {
        let machine = favouring_matches([1, 2, 2], &mut stream(24, 0));
        let case = |&length: &usize| Case::related(machine.clone(), length, &[], &mut stream(24, length));
        let cases = Vec::from_iter(lengths.iter().map(case));
        let envelopes = Vec::from_iter(cases.iter().map(Case::full));
        let tasks = Vec::from_iter(cases.iter().zip(&envelopes).map(|(case, envelope)| case.task(envelope)));
        let counted = Engine::Vector.count_together(&tasks, most_bytes).into_iter().flatten().count();
        assert_eq!(
            Engine::Vector.match_together(&tasks, LEAST, most_bytes).into_iter().flatten().count(),
            counted
        );
        counted
    };
    let alike = [200, 203, 190, 207, 211, 199, 185, 202];
    assert_eq!(served(&alike, usize::MAX), 8);
    assert_eq!(served(&alike, 1 << 16), 0);
    assert_eq!(served(&alike[..2], usize::MAX), 0);
    assert_eq!(served(&[20, 30, 25, 400, 22, 21, 35, 40], usize::MAX), 0);
}
