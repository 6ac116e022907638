use std::collections::HashMap;

use rand::RngExt;

use super::*;
use crate::machine::random_machine::{plan, random_state_graph};
use crate::machine::{END, Extent, START, StateGraph, TapeSet, tapes_of};
use crate::random::stream;
use crate::testing::{assert_all_close, assert_close, slope};

/// Each state has a weight for each symbol of each tape.
#[derive(Clone)]
struct Machine {
    graph: StateGraph,
    weights: Vec<f64>,
    by_symbol: Vec<[[f64; 2]; 3]>,
}

impl Emissions for Machine {
    fn fill(&self, states: &[u32], symbols: &[Symbol], weights: &mut [f64]) {
        for (&state, weight) in states.iter().zip(weights) {
            let tapes = tapes_of(self.graph.tape_sets[state as usize]);
            *weight =
                tapes.map(|tape| self.by_symbol[state as usize][tape][symbols[tape] as usize]).product();
        }
    }
}

impl Machine {
    fn random(tapes: usize, sizes: [usize; 2], random: &mut Random) -> Self {
        let (graph, weights) = random_state_graph(tapes, sizes, random);
        let by_symbol = graph.tape_sets.iter().map(|_| random.random()).collect();
        Self { graph, weights, by_symbol }
    }

    fn run<T>(
        &self,
        lattice: &Lattice,
        (extent, routes, engine): Method,
        work: impl FnOnce(LatticeTask<'_>) -> T,
    ) -> T {
        let plan = plan(&self.graph, extent);
        let machine = &plan.with_weights(self.weights.clone(), routes).unwrap();
        work(LatticeTask { machine, emissions: self, lattice, engine })
    }

    fn score(&self, lattice: &Lattice, method: Method) -> Option<f64> {
        self.run(lattice, method, |task| task.log_likelihood())
    }

    /// Every path with its weight. The silent states must form no cycle.
    fn paths(&self, tapes: &[Vec<Symbol>], state: usize, counts: &[usize]) -> Vec<(Vec<usize>, f64)> {
        if state == END {
            let is_whole = counts.iter().copied().eq(tapes.iter().map(Vec::len));
            return if is_whole { vec![(Vec::new(), 1.0)] } else { Vec::new() };
        }
        let mut paths = Vec::new();
        let leaving = self.graph.edges.iter().enumerate().filter(|(_, edge)| edge.0 as usize == state);
        for (edge, &(_, to)) in leaving {
            let (mut after, mut weight) = (counts.to_vec(), self.weights[edge]);
            for tape in tapes_of(self.graph.tape_sets[to as usize]) {
                let symbol = tapes[tape].get(counts[tape]);
                weight *= symbol.map_or(0.0, |&symbol| self.by_symbol[to as usize][tape][symbol as usize]);
                after[tape] += 1;
            }
            if weight > 0.0 {
                let onward = self.paths(tapes, to as usize, &after).into_iter();
                paths.extend(onward.map(|(path, rest)| ([vec![edge], path].concat(), weight * rest)));
            }
        }
        paths
    }

    fn without_silent_cycles(mut self) -> Self {
        let StateGraph { tape_sets, edges } = &self.graph;
        for (weight, &(from, to)) in self.weights.iter_mut().zip(edges) {
            let emits = tape_sets[to as usize] | tape_sets[from as usize] != 0;
            *weight *= f64::from(to as usize == END || to > from || emits);
        }
        self
    }

    fn columns(&self, path: &[usize]) -> Vec<TapeSet> {
        let tape_sets = path.iter().map(|&edge| self.graph.tape_sets[self.graph.edges[edge].1 as usize]);
        tape_sets.filter(|&pattern| pattern != 0).collect()
    }
}

type Method = (Extent, Routes, Engine);
const FAST: Method = (Extent::Cycles, Routes::Summed, Engine::Vector);
const PLAIN: Method = (Extent::All, Routes::Summed, Engine::Plain);

fn sequences(lengths: &[usize], random: &mut Random) -> Vec<Vec<Symbol>> {
    lengths.iter().map(|&length| (0..length).map(|_| random.random_range(0..2)).collect()).collect()
}

fn whole(tapes: &[Vec<Symbol>]) -> Lattice {
    Lattice::from_filter(tapes, &CellFilter::WHOLE, usize::MAX).unwrap().unwrap()
}

/// The column of each residue of each tape.
fn places(columns: &[TapeSet], tapes: usize) -> Vec<Vec<usize>> {
    (0..tapes).map(|tape| (0..columns.len()).filter(|&at| columns[at] >> tape & 1 == 1).collect()).collect()
}

#[test]
fn every_recursion_matches_a_list_of_all_paths() {
    let mut compared = 0;
    let lengths = [&[3][..], &[0], &[2, 2], &[0, 2], &[1, 1, 2], &[2, 0, 1]];
    for (seed, lengths) in lengths.iter().cycle().take(30).enumerate() {
        let random = &mut stream(5, seed);
        let machine = Machine::random(lengths.len(), [5, 2], random).without_silent_cycles();
        let tapes = sequences(lengths, random);
        let (lattice, paths) = (whole(&tapes), machine.paths(&tapes, START, &vec![0; tapes.len()]));
        let Some((best, most)) = paths.iter().max_by(|a, b| a.1.total_cmp(&b.1)) else {
            assert!(machine.score(&lattice, FAST).is_none());
            continue;
        };
        let total: f64 = paths.iter().map(|path| path.1).sum();
        let mut uses = vec![0.0; machine.weights.len()];
        paths.iter().for_each(|(path, weight)| path.iter().for_each(|&edge| uses[edge] += weight / total));
        for method in [FAST, PLAIN] {
            machine.run(&lattice, method, |task| {
                assert_close(task.log_likelihood().unwrap(), total.ln(), 1e-12);
                assert_all_close(&task.machine.restore_counts(&task.counts().unwrap().arcs), &uses, 1e-11);
            });
            let (weight, path) =
                machine.run(&lattice, (method.0, Routes::Best, method.2), |task| task.viterbi()).unwrap();
            assert_close(weight, most.ln(), 1e-12);
            assert_close(paths.iter().find(|listed| listed.0 == path).unwrap().1, *most, 1e-12);
        }

        // Two alignments have the same homologies if each residue is in a column with the same residues.
        let homologies = |columns: &[TapeSet]| -> Vec<Vec<Vec<Option<usize>>>> {
            let places = places(columns, tapes.len());
            let residues = |column| places.iter().map(|tape| tape.binary_search(column).ok()).collect();
            places.iter().map(|tape| tape.iter().map(residues).collect()).collect()
        };
        let given = machine.columns(best);
        for order in [Order::AsGiven, Order::Free] {
            let fits = |path: &[usize]| match order {
                Order::AsGiven => machine.columns(path) == given,
                Order::Free => homologies(&machine.columns(path)) == homologies(&given),
            };
            let expected: f64 = paths.iter().filter(|path| fits(&path.0)).map(|path| path.1).sum();
            let along =
                Lattice::along_alignment(&tapes, &places(&given, tapes.len()), order, usize::MAX).unwrap();
            assert_close(machine.score(&along, FAST).unwrap(), expected.ln(), 1e-12);
        }
        compared += 1;
    }
    assert!(compared > 20);
}

#[test]
fn counts_through_cycles_and_checkpoints_are_derivatives() {
    for seed in 0..6 {
        let random = &mut stream(6, seed);
        let machine = Machine::random(3, [9, 7], random);
        let lattice = whole(&sequences(&[9, 3, 4], random));
        let score = |machine: &Machine| machine.score(&lattice, FAST).unwrap();
        assert_close(score(&machine), machine.score(&lattice, PLAIN).unwrap(), 1e-12);
        let (edges, columns) = machine.run(&lattice, FAST, |task| {
            task.counts().map(|counts| (task.machine.restore_counts(&counts.arcs), counts.columns)).unwrap()
        });
        let by_factor = |change: &dyn Fn(&mut Machine, f64)| {
            slope(1.0, |factor| {
                let mut changed = machine.clone();
                change(&mut changed, factor);
                score(&changed)
            })
        };
        for edge in (0..edges.len()).step_by(7) {
            assert_close(edges[edge], by_factor(&|machine, factor| machine.weights[edge] *= factor), 1e-7);
        }
        let state = 9;
        let counts = columns.iter().filter(|column| column.symbols[0] == 1).flat_map(|column| &column.counts);
        let emitted = counts.filter(|entry| entry.0 as usize == state).map(|entry| entry.1).sum();
        assert_close(emitted, by_factor(&|machine, factor| machine.by_symbol[state][0][1] *= factor), 1e-7);
    }
}

#[test]
fn samples_follow_the_posterior() {
    let random = &mut stream(7, 0);
    let machine = Machine::random(2, [3, 2], random).without_silent_cycles();
    let tapes = sequences(&[2, 1], random);
    let (total, samples) = machine.run(&whole(&tapes), FAST, |task| task.sample(40_000, random)).unwrap();
    let mut drawn: HashMap<Vec<usize>, f64> = HashMap::new();
    samples.into_iter().for_each(|path| *drawn.entry(path).or_default() += 1.0);
    for (path, weight) in machine.paths(&tapes, START, &[0, 0]) {
        let expected = 40_000.0 * weight / total.exp();
        assert!((drawn.remove(&path).unwrap_or(0.0) - expected).abs() < 2.0 + 4.5 * expected.sqrt());
    }
    assert!(drawn.is_empty());
}

#[test]
fn a_state_that_falls_out_of_range_and_then_wins_is_not_lost() {
    // Two states that never meet, each of which suits one half of the sequence.
    let edges = vec![(0, 2), (0, 3), (2, 2), (3, 3), (2, 1), (3, 1)];
    let graph = StateGraph { tape_sets: vec![0, 0, 1, 1], edges };
    let by_symbol = [[0.0; 2], [0.0; 2], [0.9, 0.1], [0.1, 0.9]].map(|weights| [weights; 3]).to_vec();
    let machine = Machine { graph, weights: vec![1.0; 6], by_symbol };
    for (first, second) in [(1000, 1100), (1100, 100)] {
        let lattice = whole(&[[vec![0; first], vec![1; second]].concat()]);
        let expected = first.max(second) as f64 * 0.9f64.ln() + first.min(second) as f64 * 0.1f64.ln();
        machine.run(&lattice, FAST, |task| {
            assert_eq!(task.scaled(false).is_some(), first > second);
            assert_close(task.counts().unwrap().log_likelihood, expected, 1e-12);
        });
    }
}

#[test]
fn songs_toy_machine() {
    // His figure 1 gives these effective transitions: START, END, the two emitting states and a silent one.
    let (q, [heads, tails, other]) = (0.3, [0.6, 0.4, 0.2]);
    let edges = vec![(0, 2), (0, 1), (2, 2), (2, 4), (4, 4), (4, 3), (3, 3), (3, 1)];
    let weights = vec![q, 1.0 - q, q, 1.0 - q, q, 1.0 - q, q, 1.0 - q];
    let by_symbol = vec![[[heads, tails], [other, 1.0 - other], [0.0; 2]]; 5];
    let machine = Machine { graph: StateGraph { tape_sets: vec![0, 0, 1, 2, 0], edges }, weights, by_symbol };
    machine.run(&whole(&[vec![0, 1], vec![0]]), FAST, |task| {
        let expected: f64 = q * q * (1.0 - q) * (1.0 - q) * heads * tails * other;
        assert_close(task.log_likelihood().unwrap(), expected.ln(), 1e-14);
        let verdict = song_condition(task.machine, task.emissions, &[vec![0, 0]], 2);
        assert!(matches!(verdict, Verdict::Fails { .. }));
    });
}

#[test]
fn the_reduced_recursion_serves_a_machine_without_memory() {
    let random = &mut stream(8, 0);
    let tape_sets: Vec<TapeSet> = vec![0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 7];
    let edges: Vec<_> = (3..11).flat_map(|state| [(2, state), (state, 2)]).chain([(0, 2), (2, 1)]).collect();
    let weights =
        edges.iter().map(|&(from, _)| if from == 2 { random.random_range(0.01..0.1) } else { 1.0 }).collect();
    let by_symbol = tape_sets.iter().map(|_| random.random()).collect();
    let machine = Machine { graph: StateGraph { tape_sets, edges }, weights, by_symbol };
    machine.run(&whole(&sequences(&[40, 9, 12], random)), FAST, |task| {
        let trials = [vec![0, 1, 0], vec![1, 1, 1]];
        assert_eq!(song_condition(task.machine, task.emissions, &trials, 3), Verdict::Holds);
        assert_close(reduced_log_likelihood(task).unwrap(), task.log_likelihood().unwrap(), 1e-12);
    });
}
