//! Sparse elimination of silent states, and its inverses.
//!
//! Holmes's q = a + b(1 − d)⁻¹c is reached one state at a time: each way in is joined to each way out,
//! across the geometric series of the state's loop. The steps depend only on the machine's shape, so
//! they are planned once. Run forwards they give the effective weights, and run backwards they give the
//! counts r·d·s/q, at a cost proportional to the fill-in and not to the cube of the states.

mod cell_graph;
mod plan;
#[cfg(test)]
mod tests;

use std::sync::OnceLock;

use rand::RngExt;

pub(crate) use cell_graph::{CellGraph, Transition};

use super::elimination::{MOST_VISITS, endless_cycle};
use crate::Result;
use crate::random::{Random, choose_or_best};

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
    self_loop: Option<u32>,
    ins: Vec<u32>,
    outs: Vec<u32>,
    /// The edge that each way in and each way out are added to, by rows of `outs`.
    joined: Vec<u32>,
}

impl Step {
    /// Each route through the state, as its edge in, its edge out and the edge that it is added to.
    fn routes(&self) -> impl Iterator<Item = [usize; 3]> {
        let pairs = self.ins.iter().flat_map(|&into| self.outs.iter().map(move |&out| (into, out)));
        pairs.zip(&self.joined).map(|((into, out), &joined)| [into, out, joined].map(|edge| edge as usize))
    }

    /// The weight of going round the state's loop any number of times.
    fn visits(&self, all: &[f64], routes: Routes) -> f64 {
        match self.self_loop.map(|edge| all[edge as usize]) {
            Some(weight) if routes == Routes::Summed || weight > 1.0 => (1.0 - weight).recip(),
            _ => 1.0,
        }
    }
}

/// One term of an edge's weight.
#[derive(Debug, Clone, Copy)]
enum Origin {
    Written(u32),
    Route { step: u32, into: u32, out: u32 },
}

#[derive(Debug)]
pub(crate) struct EliminationPlan {
    /// What is left of the machine.
    pub cell_graph: CellGraph,
    /// The edge that each edge of the state graph is added to.
    written: Vec<u32>,
    steps: Vec<Step>,
    edges: usize,
    origins: OnceLock<Vec<Vec<Origin>>>,
}

/// A plan that has been run on some weights.
pub(crate) struct EliminatedMachine<'a> {
    plan: &'a EliminationPlan,
    pub routes: Routes,
    /// The weights of the state graph's edges.
    written: Vec<f64>,
    /// The final weight of every edge of the plan.
    all: Vec<f64>,
    /// The weights of the cell graph's arcs.
    pub weights: Vec<f64>,
}

impl EliminationPlan {
    /// The terms of each edge's weight.
    fn list_origins(&self) -> Vec<Vec<Origin>> {
        let mut origins = vec![Vec::new(); self.edges];
        for (written, &edge) in (0..).zip(&self.written) {
            origins[edge as usize].push(Origin::Written(written));
        }
        for (step, routes) in (0..).zip(self.steps.iter().map(Step::routes)) {
            for [into, out, joined] in routes {
                origins[joined].push(Origin::Route { step, into: into as u32, out: out as u32 });
            }
        }
        origins
    }

    /// Fails if paths never leave some cycle of silent states.
    pub fn with_weights(&self, written: Vec<f64>, routes: Routes) -> Result<EliminatedMachine<'_>> {
        let combine = |total: &mut f64, weight: f64| match routes {
            Routes::Summed => *total += weight,
            Routes::Best => *total = total.max(weight),
        };
        let mut all = vec![0.0; self.edges];
        all[UNIT as usize] = 1.0;
        for (&edge, &weight) in self.written.iter().zip(&written) {
            combine(&mut all[edge as usize], weight);
        }
        for step in &self.steps {
            let visits = step.visits(&all, routes);
            if !(1.0..MOST_VISITS).contains(&visits) {
                return Err(endless_cycle());
            }
            for [into, out, joined] in step.routes() {
                let weight = all[into] * visits * all[out];
                combine(&mut all[joined], weight);
            }
        }
        let weights = self.cell_graph.edges.iter().map(|&edge| all[edge as usize]).collect();
        Ok(EliminatedMachine { plan: self, routes, written, all, weights })
    }
}

impl<'a> EliminatedMachine<'a> {
    pub fn cell_graph(&self) -> &'a CellGraph {
        &self.plan.cell_graph
    }

    /// Expected uses of the state graph's edges, given those of the cell graph's arcs.
    pub fn restore_counts(&self, arcs: &[f64]) -> Vec<f64> {
        let (plan, all) = (self.plan, &self.all);
        let mut counts = vec![0.0; all.len()];
        plan.cell_graph.edges.iter().zip(arcs).for_each(|(&edge, count)| counts[edge as usize] += count);
        let share = |counts: &[f64], edge: usize, part: f64| {
            if part > 0.0 { counts[edge] * (part / all[edge]) } else { 0.0 }
        };
        for step in plan.steps.iter().rev() {
            let (visits, mut passes) = (step.visits(all, self.routes), 0.0);
            for [into, out, joined] in step.routes() {
                let uses = share(&counts, joined, all[into] * visits * all[out]);
                counts[into] += uses;
                counts[out] += uses;
                passes += uses;
            }
            if let Some(edge) = step.self_loop {
                counts[edge as usize] += passes * visits * all[edge as usize];
            }
        }
        let written = plan.written.iter().zip(&self.written);
        written.map(|(&edge, &part)| share(&counts, edge as usize, part)).collect()
    }

    /// Turns a path of arcs into edges of the state graph. The routes through eliminated states are drawn
    /// with `random`, or are the best ones without it.
    pub fn unroll(&self, arcs: &[u32], mut random: Option<&mut Random>) -> Vec<usize> {
        let (plan, all) = (self.plan, &self.all);
        let origins = plan.origins.get_or_init(|| plan.list_origins());
        let weight = |origin: &Origin| match *origin {
            Origin::Written(edge) => self.written[edge as usize],
            Origin::Route { step, into, out } => {
                all[into as usize] * plan.steps[step as usize].visits(all, self.routes) * all[out as usize]
            }
        };
        let mut stack: Vec<u32> = arcs.iter().rev().map(|&arc| plan.cell_graph.edges[arc as usize]).collect();
        let mut path = Vec::new();
        while let Some(edge) = stack.pop() {
            let parts = &origins[edge as usize];
            match parts.get(choose_or_best(parts.iter().map(weight), random.as_deref_mut())) {
                Some(&Origin::Written(edge)) => path.push(edge as usize),
                Some(&Origin::Route { step, into, out }) => {
                    stack.push(out);
                    let self_loop = plan.steps[step as usize].self_loop;
                    if let Some((self_loop, random)) = self_loop.zip(random.as_mut()) {
                        while random.random::<f64>() < all[self_loop as usize] {
                            stack.push(self_loop);
                        }
                    }
                    stack.push(into);
                }
                // The unit stands for no transition.
                None => {}
            }
        }
        path
    }
}
