//! Multiple alignment as a history on a tree: Holmes's progressive, refined and resampled strategies.
//!
//! An [`AncestralAlignment`] holds a path for every branch. A *move* redraws the paths around one branch or one
//! node. Viterbi moves raise the probability, and sampled moves leave the posterior over histories as it is.

mod moves;
mod setting;
mod state;
#[cfg(test)]
mod tests;

use super::{Options, Strategy};
use crate::Result;
use crate::ehmm::History;
use crate::random::Random;
use moves::Neighbourhood;
use setting::Shape;
pub(super) use setting::{Machines, Setting};
use state::AncestralAlignment;

/// Resampling refines a copy of its history after every so many sweeps, and after the last.
const SWEEPS_PER_REFINEMENT: usize = 10;

pub(super) struct Outcome {
    /// The most probable history that was met.
    pub best: History,
    /// The log-probability at the start, and after each sweep.
    pub trace: Vec<f64>,
    pub samples: Vec<History>,
}

pub(super) fn align(setting: &Setting<'_>, options: &Options, random: &mut Random) -> Result<Outcome> {
    let mut best = AncestralAlignment::progressive(setting)?;
    let (mut trace, mut samples) = (vec![best.log_probability()], Vec::new());
    if options.strategy != Strategy::Progressive {
        trace.extend(best.refine()?);
    }
    if options.strategy == Strategy::Resampled {
        let mut chain = best.clone();
        for sweep in 1..=options.sweeps {
            chain.resample(random)?;
            trace.push(chain.log_probability());
            if samples.len() < sweep.saturating_mul(options.samples) / options.sweeps {
                samples.push(chain.history());
            }
            // The chain itself is left alone, or its samples would be biased.
            if sweep % SWEEPS_PER_REFINEMENT == 0 || sweep == options.sweeps {
                let mut refined = chain.clone();
                refined.refine()?;
                best = if refined.log_probability() > best.log_probability() { refined } else { best };
            }
        }
    }
    Ok(Outcome { best: best.history(), trace, samples })
}

impl<'a> AncestralAlignment<'a> {
    /// Joins the two children of each node in turn, from the leaves up.
    fn progressive(setting: &'a Setting<'a>) -> Result<Self> {
        let mut alignment = Self::of_leaves(setting);
        for node in setting.inner_nodes().rev() {
            alignment.swap(alignment.join(node)?);
            alignment.update(node);
        }
        Ok(alignment)
    }

    /// Makes Viterbi moves until none improves, and returns the log-probability after each sweep.
    fn refine(&mut self) -> Result<Vec<f64>> {
        // The moves around nodes cost far more, so they wait until those on branches gain nothing.
        let (sweeps, mut idle, mut trace) = (sweeps(self.setting), 0, Vec::new());
        while let Some(sweep) = sweeps.get(idle) {
            let before = self.log_probability();
            sweep.iter().try_for_each(|around| self.improve(around))?;
            trace.push(self.log_probability());
            idle = if self.log_probability() > before { 0 } else { idle + 1 };
        }
        Ok(trace)
    }

    /// One sweep of Gibbs sampling over every branch and every node.
    fn resample(&mut self, random: &mut Random) -> Result<()> {
        sweeps(self.setting).iter().flatten().try_for_each(|around| self.draw(around, random))
    }
}

/// The neighbourhoods of all the branches, and those of all the inner nodes, from the leaves up.
fn sweeps(setting: &Setting<'_>) -> [Vec<Neighbourhood>; 2] {
    let around = |shape, nodes: &[usize]| Neighbourhood { shape, nodes: nodes.to_vec() };
    let of_branch = |node| around(Shape::Branch, &[setting.parent(node), node]);
    let of_node = |node| match (setting.parent(node), setting.children(node)) {
        (_, [left, right]) if node == 0 => vec![around(Shape::Siblings, &[node, left, right])],
        (parent, [left, right]) => vec![
            around(Shape::FreeChild, &[parent, node, right, left]),
            around(Shape::FreeChild, &[parent, node, left, right]),
            around(Shape::FreeParent, &[parent, node, left, right]),
        ],
    };
    let branches = (1..setting.tree.nodes.len()).rev().map(of_branch);
    [branches.collect(), setting.inner_nodes().rev().flat_map(of_node).collect()]
}
