use rand::RngExt;

use super::*;
use crate::dp::{CellFilter, Engine, Lattice, LatticeTask, Symbol};
use crate::machine::random_machine::{plan, random_state_graph};
use crate::machine::{END, START};
use crate::random::stream;
use crate::testing::{assert_all_close, assert_close};

/// Each state's weight for each of three symbols.
struct Weights(Vec<[f64; 3]>);

impl Emissions for Weights {
    fn fill(&self, states: &[u32], symbols: &[Symbol], weights: &mut [f64]) {
        for (&state, weight) in states.iter().zip(weights) {
            *weight = self.0[state as usize][symbols[0] as usize];
        }
    }
}

/// Checks every result against the general recursions in logarithms. Returns whether doubles sufficed, or
/// `None` if there is no path.
fn compare(
    graph: &StateGraph,
    weights: &[f64],
    emissions: &Weights,
    symbols: &[Symbol],
    extent: Extent,
) -> Option<bool> {
    let lattice =
        &Lattice::from_filter(&[symbols.to_vec()], &CellFilter::WHOLE, usize::MAX).unwrap().unwrap();
    let (plan, input) = (plan(graph, extent), Symbols::Symbols(symbols));
    let [summed, best] =
        [Routes::Summed, Routes::Best].map(|routes| plan.with_weights(weights.to_vec(), routes).unwrap());
    let task = |machine| LatticeTask { machine, emissions, lattice, engine: Engine::Plain };
    let (kernel, states) = (SingleKernel::new(&summed, emissions, 3), &plan.cell_graph.emitting);
    let (counts, path) = (kernel.counts(input), SingleKernel::new(&best, emissions, 3).viterbi(input));
    let Some(expected) = task(&summed).counts() else {
        assert!(counts.is_none() && path.is_none());
        assert!(kernel.posteriors(input, &mut |_| unreachable!()).is_none());
        return None;
    };
    let mut emitted = vec![0.0; 3 * states.len()];
    for column in &expected.columns {
        for (state, count) in &column.counts {
            let state = states.binary_search(state).unwrap();
            emitted[column.symbols[0] as usize * states.len() + state] = *count;
        }
    }
    for counts in [counts.unwrap(), kernel.forward(&kernel.logarithms, input).unwrap().backward().unwrap()] {
        assert_close(counts.log_likelihood, expected.log_likelihood, 1e-12);
        assert_all_close(&counts.arcs, &expected.arcs, 1e-9);
        assert_all_close(&counts.emitted, &emitted, 1e-9);
    }

    let (mut by_symbol, mut left) = (vec![0.0; emitted.len()], symbols.iter());
    kernel.posteriors(input, &mut |row| {
        let totals = &mut by_symbol[*left.next().unwrap() as usize * states.len()..];
        totals.iter_mut().zip(row).for_each(|(total, share)| *total += share);
        true
    });
    assert_all_close(&by_symbol, &emitted, 1e-9);

    let ((weight, arcs), mut left) = (path.unwrap(), symbols.iter());
    assert_close(weight, task(&best).viterbi().unwrap().0, 1e-12);
    let step = |edge: usize| {
        let to = graph.edges[edge].1 as usize;
        let emission =
            if graph.tape_sets[to] == 0 { 1.0 } else { emissions.0[to][*left.next().unwrap() as usize] };
        weights[edge].ln() + emission.ln()
    };
    assert_close(best.unroll(&arcs, None).into_iter().map(step).sum(), weight, 1e-12);
    Some(kernel.forward(&kernel.scaled, input).and_then(|mut table| table.backward()).is_some())
}

#[test]
fn random_machines_match_the_general_recursions() {
    let mut outcomes = Vec::new();
    for seed in 0..120 {
        let random = &mut stream(11, seed);
        let sizes = [[1, 2, 3, 4, 7, 8, 13, 32, 35][seed % 9], [0, 1, 6, 12][seed % 4]];
        let (graph, weights) = random_state_graph(1, sizes, random);
        let mut weight = |_| if random.random_bool(0.2) { 0.0 } else { random.random() };
        let emissions = Weights(graph.tape_sets.iter().map(|_| [0; 3].map(&mut weight)).collect());
        let symbols: Vec<Symbol> =
            (0..[0, 1, 2, 9, 150][seed % 5]).map(|_| random.random_range(0..3)).collect();
        for extent in [Extent::All, Extent::Cycles] {
            outcomes.push(compare(&graph, &weights, &emissions, &symbols, extent));
        }
    }
    assert!(!outcomes.contains(&Some(false)), "ordinary machines need no logarithms");
    assert!((5..60).contains(&outcomes.iter().filter(|outcome| outcome.is_none()).count()));
}

#[test]
fn a_path_that_falls_far_behind_and_then_wins_is_not_lost() {
    let edges = vec![(0, 2), (0, 3), (2, 2), (3, 3), (2, 1), (3, 1)];
    let graph = StateGraph { tape_sets: vec![0, 0, 1, 1], edges };
    let emissions = Weights(vec![[0.0; 3], [0.0; 3], [0.999, 0.001, 0.0], [0.001, 0.999, 0.0]]);
    for (run, in_doubles) in [(100, true), (135, true), (160, false), (1000, false)] {
        let symbols = [vec![0; run], vec![1; run + 1]].concat();
        let weights = [0.5, 0.5, 1.0, 1.0, 1.0, 1.0];
        assert_eq!(compare(&graph, &weights, &emissions, &symbols, Extent::All), Some(in_doubles), "{run}");
    }
}

#[test]
fn a_long_silent_chain_stays_linear_and_exact() {
    let length = 400;
    let [matched, inserted, deleted] = [0, 1, 2].map(|kind| move |column: u32| 2 + kind * length + column);
    let mut edges = vec![(START as u32, matched(0)), (START as u32, inserted(0)), (START as u32, deleted(0))];
    for column in 0..length {
        for from in [matched(column), inserted(column), deleted(column)] {
            let next = [matched, deleted]
                .map(|kind| if column + 1 < length { kind(column + 1) } else { END as u32 });
            edges.extend([(from, next[0]), (from, inserted(column)), (from, next[1])]);
        }
    }
    let tape_sets = (0..2 + 3 * length).map(|state| u32::from((2..deleted(0)).contains(&state))).collect();
    let (graph, random) = (StateGraph { tape_sets, edges }, &mut stream(12, 0));
    let plan = plan(&graph, extent_for_one_tape(&graph));
    assert!(plan.cell_graph.targets.len() <= graph.edges.len());
    let emissions = Weights(graph.tape_sets.iter().map(|_| random.random()).collect());
    for (deleting, in_doubles) in [(0.3, true), (1e-3, false)] {
        let weights: Vec<f64> = [0.6, 0.1, deleting].into_iter().cycle().take(graph.edges.len()).collect();
        assert_eq!(compare(&graph, &weights, &emissions, &[0, 1, 2, 2, 1], Extent::Cycles), Some(in_doubles));
    }
}
