use ndarray::Array2;

use super::*;
use crate::machine::random_machine::random_network;
use crate::machine::{END, Elimination, START};
use crate::random::stream;
use crate::testing::{assert_all_close, assert_close};

fn dense(network: &StateGraph, numbers: &[f64]) -> Array2<f64> {
    let mut matrix = Array2::zeros([network.tape_sets.len(); 2]);
    network
        .edges
        .iter()
        .zip(numbers)
        .for_each(|(&(from, to), own)| matrix[[from as usize, to as usize]] += own);
    matrix
}

#[test]
fn sparse_elimination_and_its_counts_match_the_dense_inverse() {
    for seed in 0..40 {
        let (network, weights) = random_network(2, [4, seed % 9], &mut stream(3, seed));
        let reduction = EliminationPlan::new(&network, Extent::All, usize::MAX).unwrap();
        let (reduced, cell_graph) =
            (reduction.with_weights(weights.clone(), Routes::Summed).unwrap(), &reduction.cell_graph);
        let kept: Vec<usize> =
            cell_graph.emitting.iter().map(|&state| state as usize).chain([START, END]).collect();
        let expected = Elimination::new(&dense(&network, &weights), &kept).unwrap();

        let uses: Vec<f64> = (0..cell_graph.targets.len()).map(|arc| 1.0 + arc as f64).collect();
        let [mut effective, mut counts] = [(); 2].map(|()| Array2::zeros([kept.len(); 2]));
        for from in 0..cell_graph.sources() {
            for arc in cell_graph.arcs(from) {
                let target = cell_graph.targets[arc] as usize;
                let to =
                    if target == cell_graph.end() { kept.len() - 1 } else { target - cell_graph.sources() };
                (effective[[from, to]], counts[[from, to]]) = (reduced.weights[arc], uses[arc]);
            }
        }
        assert_all_close(&effective, expected.effective(), 1e-12);
        assert_all_close(
            &dense(&network, &reduced.restore_counts(&uses)),
            &expected.restore_counts(&counts),
            1e-11,
        );
    }
}

#[test]
fn unrolled_wires_average_to_the_restored_counts() {
    let (network, weights) = random_network(1, [2, 6], &mut stream(4, 0));
    let reduction = EliminationPlan::new(&network, Extent::Cycles, usize::MAX).unwrap();
    let reduced = reduction.with_weights(weights, Routes::Summed).unwrap();
    let arcs: Vec<u32> = (0..reduced.weights.len() as u32).collect();
    let (random, mut mean) = (&mut stream(4, 1), vec![0.0; network.edges.len()]);
    for _ in 0..20_000 {
        reduced.unroll(&arcs, Some(random)).into_iter().for_each(|edge| mean[edge] += 1.0 / 20_000.0);
    }
    assert_all_close(&mean, &reduced.restore_counts(&vec![1.0; arcs.len()]), 0.03);
}

#[test]
fn a_chain_of_silent_states_stays_linear() {
    // Each rung has an emitting state and a silent one, and both lead to both of the next rung.
    let rungs = 2000;
    let tape_sets = [0, 0].into_iter().chain((0..rungs).flat_map(|_| [1, 0])).collect();
    let mut edges = vec![(0, 2), (0, 3), (2 * rungs, 1), (2 * rungs + 1, 1)];
    edges.extend((2..2 * rungs).flat_map(|from| [(from, from / 2 * 2 + 2), (from, from / 2 * 2 + 3)]));
    let network = StateGraph { tape_sets, edges };
    let cell_graph = EliminationPlan::new(&network, Extent::Cycles, usize::MAX).unwrap().cell_graph;
    assert!(cell_graph.targets.len() <= network.edges.len());
    assert!(EliminationPlan::new(&network, Extent::All, 10 << 20).is_none());
}

#[test]
fn a_closed_cycle_is_an_error_and_an_open_one_a_series() {
    let network = StateGraph { tape_sets: vec![0; 4], edges: vec![(0, 2), (2, 3), (3, 2), (3, 1)] };
    let reduction = EliminationPlan::new(&network, Extent::All, usize::MAX).unwrap();
    assert!(reduction.with_weights(vec![1.0, 1.0, 1.0, 0.1], Routes::Summed).is_err());
    for (routes, expected) in [(Routes::Summed, 0.4), (Routes::Best, 0.1)] {
        assert_close(
            reduction.with_weights(vec![1.0, 1.0, 0.75, 0.1], routes).unwrap().weights[0],
            expected,
            1e-15,
        );
    }
}
