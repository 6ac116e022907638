//! Sparse elimination of silent states, and its inverses.
//!
//! Holmes's q = a + b(1 − d)⁻¹c is reached one state at a time: each way in is joined to each way out,
//! across the geometric series of the state's own loop. The steps depend only on the machine's shape, so
//! they are planned once. Run forwards they give the effective weights, and run backwards they give the
//! counts r·d·s/q, at a cost proportional to the fill-in and not to the cube of the states.

mod cell_graph;
mod plan;
#[cfg(test)]
mod tests;
mod unroll;

use std::sync::OnceLock;

pub(crate) use self::cell_graph::CellGraph;
use super::StateGraph;
use crate::{Error, Result};

/// Which silent states to eliminate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Extent {
    /// Every one but START and END.
    All,
    /// Enough to leave no cycle, and those whose removal adds no edges. A chain of them stays linear.
    Cycles,
}

/// How the weights of several routes combine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Routes {
    Summed,
    Best,
}

/// An edge with the weight 1, which joins the halves of a state that was split.
const UNIT: u32 = 0;

/// The removal of one state. Edges are numbered in order of their making.
#[derive(Debug)]
struct Step {
    own_loop: Option<u32>,
    ins: Vec<u32>,
    outs: Vec<u32>,
    /// The edge that each way in and each way out are added to, by rows of `outs`.
    joined: Vec<u32>,
}

impl Step {
    /// As (in, out, joined).
    fn routes(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        let pairs = self.ins.iter().flat_map(|&way_in| self.outs.iter().map(move |&out| (way_in, out)));
        pairs
            .zip(&self.joined)
            .map(|((way_in, out), &joined)| (way_in as usize, out as usize, joined as usize))
    }
}

#[derive(Debug)]
pub(crate) struct EliminationPlan {
    /// What is left of the machine.
    pub cell_graph: CellGraph,
    /// The edge that each of the network's is added to.
    written: Vec<u32>,
    steps: Vec<Step>,
    edges: usize,
    origins: OnceLock<unroll::Origins>,
}

/// A reduction with numbers.
#[derive(Debug, Clone)]
pub(crate) struct EliminatedMachine<'a> {
    reduction: &'a EliminationPlan,
    routes: Routes,
    /// The network's weights.
    written: Vec<f64>,
    /// Every edge's weight, as it last stood.
    all: Vec<f64>,
    /// The weights of the circuit's arcs.
    pub weights: Vec<f64>,
}

impl EliminationPlan {
    /// `None` if the plan would take more than so many `bytes`.
    pub fn new(network: &StateGraph, extent: Extent, bytes: usize) -> Option<Self> {
        plan::plan(network, extent, bytes)
    }

    /// Fails if paths never leave some cycle of silent states.
    pub fn with_weights(&self, written: Vec<f64>, routes: Routes) -> Result<EliminatedMachine<'_>> {
        let combine = |total: &mut f64, weight: f64| match routes {
            Routes::Summed => *total += weight,
            Routes::Best => *total = total.max(weight),
        };
        let mut all = vec![0.0; self.edges];
        all[UNIT as usize] = 1.0;
        self.written
            .iter()
            .zip(&written)
            .for_each(|(&edge, &weight)| combine(&mut all[edge as usize], weight));
        for step in &self.steps {
            let visits = visits(step, &all, routes);
            if !(1.0..1e14).contains(&visits) {
                return Err(Error::model(
                    "a cycle of silent states has a total weight of 1 or more, so paths never leave it",
                ));
            }
            for (way_in, out, joined) in step.routes() {
                let weight = all[way_in] * visits * all[out];
                combine(&mut all[joined], weight);
            }
        }
        let weights = self.cell_graph.edges.iter().map(|&edge| all[edge as usize]).collect();
        Ok(EliminatedMachine { reduction: self, routes, written, all, weights })
    }
}

/// The weight of going round a state's own loop any number of times.
fn visits(step: &Step, all: &[f64], routes: Routes) -> f64 {
    match step.own_loop.map(|edge| all[edge as usize]) {
        Some(weight) if routes == Routes::Summed || weight > 1.0 => (1.0 - weight).recip(),
        _ => 1.0,
    }
}

impl<'a> EliminatedMachine<'a> {
    pub fn cell_graph(&self) -> &'a CellGraph {
        &self.reduction.cell_graph
    }

    pub fn routes(&self) -> Routes {
        self.routes
    }

    /// Expected uses of the network's edges, given those of the circuit's arcs.
    pub fn restore_counts(&self, arcs: &[f64]) -> Vec<f64> {
        let (plan, all) = (self.reduction, &self.all);
        let mut counts = vec![0.0; all.len()];
        plan.cell_graph.edges.iter().zip(arcs).for_each(|(&edge, count)| counts[edge as usize] += count);
        let share = |counts: &[f64], edge: usize, part: f64| {
            if part > 0.0 { counts[edge] * (part / all[edge]) } else { 0.0 }
        };
        for step in plan.steps.iter().rev() {
            let (visits, mut passes) = (visits(step, all, self.routes), 0.0);
            for (way_in, out, joined) in step.routes() {
                let uses = share(&counts, joined, all[way_in] * visits * all[out]);
                counts[way_in] += uses;
                counts[out] += uses;
                passes += uses;
            }
            if let Some(edge) = step.own_loop {
                counts[edge as usize] += passes * visits * all[edge as usize];
            }
        }
        plan.written
            .iter()
            .zip(&self.written)
            .map(|(&edge, &part)| share(&counts, edge as usize, part))
            .collect()
    }
}
