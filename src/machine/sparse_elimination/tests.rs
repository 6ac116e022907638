use ndarray::Array2;

use super::*;
use crate::machine::random_machine::{plan, random_state_graph};
use crate::machine::{END, Elimination, START, StateGraph};
use crate::random::stream;
use crate::testing::{assert_all_close, assert_close};

fn dense(graph: &StateGraph, numbers: &[f64]) -> Array2<f64> {
    let mut matrix = Array2::zeros([graph.tape_sets.len(); 2]);
    for (&(from, to), number) in graph.edges.iter().zip(numbers) {
        matrix[[from as usize, to as usize]] += number;
    }
    matrix
}

#[test]
fn sparse_elimination_and_its_counts_match_the_dense_inverse() {
    for seed in 0..40 {
        let (graph, weights) = random_state_graph(2, [4, seed % 9], &mut stream(3, seed));
        let plan = plan(&graph, Extent::All);
        let (machine, cell_graph) =
            (plan.with_weights(weights.clone(), Routes::Summed).unwrap(), &plan.cell_graph);
        let kept: Vec<usize> =
            cell_graph.emitting.iter().map(|&state| state as usize).chain([START, END]).collect();
        let expected = Elimination::new(&dense(&graph, &weights), &kept).unwrap();

        let uses: Vec<f64> = (0..cell_graph.targets.len()).map(|arc| 1.0 + arc as f64).collect();
        let [mut effective, mut counts] = [(); 2].map(|()| Array2::zeros([kept.len(); 2]));
        for Transition { source, target, index } in cell_graph.transitions() {
            let to = if target == cell_graph.end() { kept.len() - 1 } else { target - cell_graph.sources() };
            (effective[[source, to]], counts[[source, to]]) = (machine.weights[index], uses[index]);
        }
        assert_all_close(&effective, expected.effective(), 1e-12);
        let restored = dense(&graph, &machine.restore_counts(&uses));
        assert_all_close(&restored, &expected.restore_counts(&counts), 1e-11);
    }
}

#[test]
fn unrolled_arcs_average_to_the_restored_counts() {
    let (graph, weights) = random_state_graph(1, [2, 6], &mut stream(4, 0));
    let plan = plan(&graph, Extent::Cycles);
    let machine = plan.with_weights(weights, Routes::Summed).unwrap();
    let arcs: Vec<u32> = (0..machine.weights.len() as u32).collect();
    let (random, mut mean) = (&mut stream(4, 1), vec![0.0; graph.edges.len()]);
    for _ in 0..20_000 {
        machine.unroll(&arcs, Some(random)).into_iter().for_each(|edge| mean[edge] += 1.0 / 20_000.0);
    }
    assert_all_close(&mean, &machine.restore_counts(&vec![1.0; arcs.len()]), 0.03);
}

#[test]
fn a_chain_of_silent_states_stays_linear() {
    // Each rung has an emitting state and a silent one, and both lead to both of the next rung.
    let rungs = 2000;
    let tape_sets = [0, 0].into_iter().chain((0..rungs).flat_map(|_| [1, 0])).collect();
    let mut edges = vec![(0, 2), (0, 3), (2 * rungs, 1), (2 * rungs + 1, 1)];
    edges.extend((2..2 * rungs).flat_map(|from| [(from, from / 2 * 2 + 2), (from, from / 2 * 2 + 3)]));
    let graph = StateGraph { tape_sets, edges };
    let cell_graph = plan(&graph, Extent::Cycles).cell_graph;
    assert!(cell_graph.targets.len() <= graph.edges.len());
    assert!(EliminationPlan::new(&graph, Extent::All, 10 << 20).is_none());
}

#[test]
fn a_closed_cycle_is_an_error_and_an_open_one_a_series() {
    let graph = StateGraph { tape_sets: vec![0; 4], edges: vec![(0, 2), (2, 3), (3, 2), (3, 1)] };
    let plan = plan(&graph, Extent::All);
    assert!(plan.with_weights(vec![1.0, 1.0, 1.0, 0.1], Routes::Summed).is_err());
    for (routes, expected) in [(Routes::Summed, 0.4), (Routes::Best, 0.1)] {
        let machine = plan.with_weights(vec![1.0, 1.0, 0.75, 0.1], routes).unwrap();
        assert_close(machine.weights[0], expected, 1e-15);
    }
}
