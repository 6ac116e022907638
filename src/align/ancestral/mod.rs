//! Multiple alignment as a history on a tree: Holmes's progressive, refined and resampled strategies.
//!
//! A [`AncestralAlignment`] holds a path for every branch. A *move* redraws the paths around one branch or one node from
//! the Evolutionary HMM of that neighbourhood, with the rest of the tree as evidence on its sequences. Viterbi
//! moves climb, and sampled moves leave the posterior over histories as it is.

mod compose;
mod join;
mod moves;
mod neighbourhood;
mod site;
mod state;
#[cfg(test)]
mod tests;

use self::moves::Move;
pub(crate) use self::neighbourhood::Neighbourhoods;
use self::state::AncestralAlignment;
pub(crate) use self::state::Setting;
use crate::Result;
use crate::ehmm::History;
use crate::random::Random;

/// A gain in log-probability below this is rounding.
const LEAST_GAIN: f64 = 1e-6;

/// Resampling refines a copy of its history after every so many sweeps, and after the last.
const SWEEPS_PER_REFINEMENT: usize = 10;

/// How far to go beyond the progressive alignment.
pub(crate) enum Effort {
    None,
    Refine,
    /// So many sweeps, of which so many, evenly spaced, are kept.
    Resample {
        sweeps: usize,
        samples: usize,
        random: Box<Random>,
    },
}

pub(crate) struct Outcome {
    /// The most probable history that was met.
    pub best: History,
    /// The log-probability at the start, and after each sweep.
    pub trace: Vec<f64>,
    pub samples: Vec<History>,
}

pub(crate) fn align(setting: &Setting<'_>, effort: Effort) -> Result<Outcome> {
    let mut best = AncestralAlignment::progressive(setting)?;
    let (mut trace, mut kept) = (vec![best.log_probability()], Vec::new());
    if !matches!(effort, Effort::None) {
        best.refine(&mut |own| trace.push(own))?;
    }
    if let Effort::Resample { sweeps, samples, mut random } = effort {
        let mut chain = best.clone();
        for sweep in 1..=sweeps {
            chain.resample(&mut random)?;
            trace.push(chain.log_probability());
            if kept.len() < sweep.saturating_mul(samples) / sweeps {
                kept.push(chain.history());
            }
            // The chain itself is left alone, or its samples would be biased.
            if sweep % SWEEPS_PER_REFINEMENT == 0 || sweep == sweeps {
                let mut peak = chain.clone();
                peak.refine(&mut |_| {})?;
                best = if peak.log_probability() > best.log_probability() { peak } else { best };
            }
        }
    }
    Ok(Outcome { best: best.history(), trace, samples: kept })
}

impl<'a> AncestralAlignment<'a> {
    /// Joins the two children of each node in turn, from the leaves up.
    fn progressive(setting: &'a Setting<'a>) -> Result<Self> {
        let mut lineage = Self::of_leaves(setting);
        for node in setting.inner_nodes().rev() {
            let change = lineage.join(node)?;
            lineage.put(change);
            lineage.weigh(node);
        }
        Ok(lineage)
    }

    /// Makes Viterbi moves until none improves. `report` is told the log-probability after each sweep.
    fn refine(&mut self, report: &mut dyn FnMut(f64)) -> Result<()> {
        // The moves around nodes cost far more, so they wait until those on branches have nothing to give.
        let kinds = [self.branch_moves(), self.node_moves()];
        let (mut kind, mut idle) = (0, 0);
        while idle < kinds.len() {
            let before = self.log_probability();
            kinds[kind].iter().try_for_each(|&own| self.improve(own))?;
            report(self.log_probability());
            (kind, idle) =
                if self.log_probability() > before { (0, 0) } else { ((kind + 1) % kinds.len(), idle + 1) };
        }
        Ok(())
    }

    /// One sweep of Gibbs sampling over every branch and every node.
    fn resample(&mut self, random: &mut Random) -> Result<()> {
        [self.branch_moves(), self.node_moves()]
            .concat()
            .into_iter()
            .try_for_each(|own| self.draw(own, random))
    }

    fn branch_moves(&self) -> Vec<Move> {
        (1..self.setting.tree.nodes.len()).rev().map(Move::Branch).collect()
    }

    fn node_moves(&self) -> Vec<Move> {
        let around = |node: usize| match node {
            0 => vec![Move::Root],
            _ => self.setting.children[node]
                .iter()
                .map(|&child| Move::Below(child))
                .chain([Move::Above(node)])
                .collect(),
        };
        self.setting.inner_nodes().rev().flat_map(around).collect()
    }
}
