//! Random machines for property tests.

use ndarray::Array2;
use rand::RngExt;

use super::{END, EliminationPlan, Extent, Machine, START, State, StateGraph};
use crate::random::Random;
use crate::seq::Column;
use crate::testing::random_distribution;

fn distribution(size: usize, random: &mut Random) -> Vec<f64> {
    random_distribution(size, 0.05, random)
}

pub fn plan(graph: &StateGraph, extent: Extent) -> EliminationPlan {
    EliminationPlan::new(graph, extent, usize::MAX).unwrap()
}

/// A sparse machine on four letters with these numbers of match, delete and insert states, two wait
/// states, and silent states that may form cycles.
pub fn random_machine(
    [matches, deletes, inserts]: [usize; 3],
    silent: usize,
    random: &mut Random,
) -> Machine {
    let mut states = vec![State::NULL; 4 + silent];
    let waits = [2, 3];
    let shared_insert = random.random_bool(0.5).then(|| distribution(4, random));
    for (column, count) in [(Column::Insert, inserts), (Column::Match, matches), (Column::Delete, deletes)] {
        for _ in 0..count {
            let emission = match column {
                Column::Match => (0..4).flat_map(|_| distribution(4, random)).collect(),
                Column::Delete => (0..4).map(|_| random.random_range(0.5..1.0)).collect(),
                Column::Insert => shared_insert.clone().unwrap_or_else(|| distribution(4, random)),
            };
            states.push(State { column: Some(column), emission });
        }
    }
    let first_reader = 4 + silent + inserts;
    let mut transitions = Array2::zeros((states.len(), states.len()));
    for from in (0..states.len()).filter(|&state| state != END) {
        let allowed = if waits.contains(&from) { first_reader..states.len() } else { 2..first_reader };
        // The first target is always there, so that every state has a way out.
        let targets: Vec<usize> =
            allowed.clone().filter(|&to| to == allowed.start || random.random_bool(0.7)).collect();
        for (&to, weight) in targets.iter().zip(distribution(targets.len(), random)) {
            transitions[[from, to]] = weight;
        }
    }
    for wait in waits {
        transitions[[wait, END]] = 1.0;
    }
    assert!(transitions.column(START).iter().all(|&weight| weight == 0.0));
    Machine { states, transitions }
}

/// A sparse machine on so many tapes, with these numbers of emitting and of silent states, and its weights.
pub fn random_state_graph(
    tapes: usize,
    [emitting, silent]: [usize; 2],
    random: &mut Random,
) -> (StateGraph, Vec<f64>) {
    let mut graph = StateGraph { tape_sets: vec![0; 2 + silent], edges: Vec::new() };
    // Each tape has a state to itself, so that most sequences can be written.
    let pattern = |state| if state < tapes { 1u32 << state } else { random.random_range(1..1 << tapes) };
    graph.tape_sets.extend((0..emitting).map(pattern));
    let (states, mut weights) = (graph.tape_sets.len() as u32, Vec::new());
    for from in (0..states).filter(|&state| state != END as u32) {
        let targets: Vec<u32> =
            (1..states).filter(|&to| to == END as u32 || random.random_bool(0.6)).collect();
        weights.extend(distribution(targets.len(), random));
        graph.edges.extend(targets.into_iter().map(|to| (from, to)));
    }
    (graph, weights)
}
