//! Turns a path of arcs back into the network's own edges, through the states that were eliminated.

use rand::RngExt;

use super::{EliminatedMachine, EliminationPlan, visits};
use crate::random::{Random, choose_or_best};

/// One part of an edge's weight.
#[derive(Debug, Clone, Copy)]
pub(super) enum Origin {
    /// An edge of the network.
    Written(u32),
    Route {
        step: u32,
        way_in: u32,
        out: u32,
    },
}

/// For each edge.
pub(super) type Origins = Vec<Vec<Origin>>;

fn origins(plan: &EliminationPlan) -> Origins {
    let mut origins = vec![Vec::new(); plan.edges];
    for (written, &edge) in plan.written.iter().enumerate() {
        origins[edge as usize].push(Origin::Written(written as u32));
    }
    for (index, step) in plan.steps.iter().enumerate() {
        for (way_in, out, joined) in step.routes() {
            origins[joined].push(Origin::Route {
                step: index as u32,
                way_in: way_in as u32,
                out: out as u32,
            });
        }
    }
    origins
}

impl EliminatedMachine<'_> {
    /// The routes are drawn with `random`, or are the best ones without it.
    pub fn unroll(&self, arcs: &[u32], mut random: Option<&mut Random>) -> Vec<usize> {
        let (plan, all) = (self.reduction, &self.all);
        let origins = plan.origins.get_or_init(|| origins(plan));
        let weight = |origin: &Origin| match *origin {
            Origin::Written(edge) => self.written[edge as usize],
            Origin::Route { step, way_in, out } => {
                all[way_in as usize]
                    * visits(&plan.steps[step as usize], all, self.routes)
                    * all[out as usize]
            }
        };
        let mut waiting: Vec<u32> =
            arcs.iter().rev().map(|&arc| plan.cell_graph.edges[arc as usize]).collect();
        let mut path = Vec::new();
        while let Some(edge) = waiting.pop() {
            let parts = &origins[edge as usize];
            match parts.get(choose_or_best(parts.iter().map(weight), random.as_deref_mut())) {
                Some(&Origin::Written(edge)) => path.push(edge as usize),
                Some(&Origin::Route { step, way_in, out }) => {
                    waiting.push(out);
                    if let Some((own_loop, random)) = plan.steps[step as usize].own_loop.zip(random.as_mut())
                    {
                        while random.random::<f64>() < all[own_loop as usize] {
                            waiting.push(own_loop);
                        }
                    }
                    waiting.push(way_in);
                }
                // The unit stands for no transition.
                None => {}
            }
        }
        path
    }
}
