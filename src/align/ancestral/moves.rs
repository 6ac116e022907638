//! Draws the paths in one neighbourhood: for the first time, by Viterbi, or from their posterior.
//!
//! A move sets one sequence free, and the others keep their columns. The new paths come from an envelope around
//! the present ones. Since that envelope depends on where the sampler is, a draw is accepted by the rule of
//! Metropolis and Hastings: with the ratio of the total weights of the old envelope and the new.

use rand::RngExt;

use super::neighbourhood::Neighbourhood;
use super::setting::{LocalMachine, Setting, Shape};
use super::state::{AncestralAlignment, Change, Path};
use crate::align::heaviest_chain::{Gain, heaviest_chain};
use crate::compose::BranchWeights;
use crate::compose::felsenstein::multiply;
use crate::dp::Envelope;
use crate::machine::{Routes, TapeSet};
use crate::random::Random;
use crate::seq::{Column, columns_of_places};
use crate::{Error, Result};

/// A gain in log-probability below this is rounding.
const LEAST_GAIN: f64 = 1e-6;

/// A match of two siblings gains its posterior less this, so that hopeless ones are left unmade.
const LEAST_POSTERIOR: f64 = 0.002;

/// Some paths, as the fixed sequences' columns, the free sequence's alignment to them, and an envelope around that.
struct Split {
    fixed: Vec<TapeSet>,
    free: Vec<Column>,
    envelope: Envelope,
}

impl AncestralAlignment<'_> {
    /// Finds a parent for two siblings, with nothing known of what lies above.
    ///
    /// The most probable history of two distant sequences leaves much of them unaligned, since an alignment's
    /// weight is spread over many paths. So they are first matched for maximum expected accuracy, and Viterbi
    /// then finds the parent that goes with those matches.
    pub fn join(&self, node: usize) -> Result<Change> {
        let (family, [left, right]) = (self.setting.family, self.setting.children(node));
        let (fixed, whole) =
            (vec![1; self.length(left)], Envelope::full(self.length(left), self.length(right)));
        let matched = self.most_accurate([left, right], &whole)?.map(|columns| Envelope::homology(&columns));
        let around = Neighbourhood { shape: Shape::Siblings, nodes: vec![node, left, right] };
        self.with_task(&around, Routes::Best, |local| {
            for envelope in matched.iter().chain([&whole]) {
                if let Some((_, path)) = local.within(&fixed, envelope, |task| task.viterbi())? {
                    return Ok(local.change(&path, None));
                }
            }
            let cause = format!("the model cannot produce {} on their guide tree", family.quoted());
            let help = "look for a zero among the model's probabilities, or a transition that it lacks";
            Err(family.at(Error::impossible(cause)).with_help(help))
        })
    }

    /// Aligns two siblings by the machine of one branch as long as both of theirs.
    fn most_accurate(&self, [left, right]: [usize; 2], whole: &Envelope) -> Result<Option<Vec<Column>>> {
        let (Setting { machines, branches, .. }, rows) = (self.setting, self.length(left));
        let weights = machines.evaluator.weights(branches[left].time + branches[right].time)?;
        let branch = BranchWeights::new(machines.evaluator.model, &weights)?;
        let mut above = machines.root.frequencies().repeat(rows);
        multiply(&mut above, &self.nodes[left].inside);
        let around = Neighbourhood { shape: Shape::Branch, nodes: vec![left, right] };
        let counts = self.with_branches(&around, (Some(&above), vec![&branch]), Routes::Summed, |local| {
            local.within(&vec![1; rows], whole, |task| task.counts())
        })?;
        let tape_sets = &machines.get(Shape::Branch)?.composition.graph.tape_sets;
        Ok(counts.map(|counts| {
            let matches =
                counts.columns.iter().filter(|column| tape_sets[column.counts[0].0 as usize] == 0b11);
            let mut gains: Vec<Gain> = matches
                .map(|pair| {
                    (pair.symbols[0] as usize, pair.symbols[1] as usize, pair.total() - LEAST_POSTERIOR)
                })
                .filter(|&(.., gain)| gain > 0.0)
                .collect();
            gains.sort_by_key(|&(row, column, _)| (row, column));
            heaviest_chain(&gains, rows, self.length(right))
        }))
    }

    /// Takes the most probable paths, if they are better than the present ones.
    pub fn improve(&mut self, around: &Neighbourhood) -> Result<()> {
        let (old, before) = (self.present(around)?, self.log_probability());
        let best = self.with_task(around, Routes::Best, |local| {
            let best = local.within(&old.fixed, &old.envelope, |task| task.viterbi())?;
            Ok(best.map(|(_, path)| local.change(&path, None)))
        })?;
        // Viterbi takes the best of the null paths and sums over residues, so its choice can be a little worse.
        if let Some(undo) = best.map(|change| self.apply(change))
            && self.log_probability() < before + LEAST_GAIN
        {
            self.apply(undo);
        }
        Ok(())
    }

    /// Draws paths from the posterior, given all the others.
    pub fn draw(&mut self, around: &Neighbourhood, random: &mut Random) -> Result<()> {
        let (old, chance) = (self.present(around)?, random.random::<f64>());
        let accepted = self.with_task(around, Routes::Summed, |local| {
            let sample = local.within(&old.fixed, &old.envelope, |task| task.sample(1, random))?;
            let Some((old_total, paths)) = sample else { return Ok(None) };
            let change = local.change(&paths[0], Some(random));
            let new = self.split(around.shape, change.paths.iter().map(|(_, path)| path))?.envelope;
            // The reverse move must be possible.
            let old_path = Envelope::exact(&old.free);
            let mut rows = old_path.spans().iter().zip(new.spans());
            if !rows.all(|(used, allowed)| allowed.contains(used.first) && allowed.contains(used.last)) {
                return Ok(None);
            }
            let new_total = match new == old.envelope {
                true => Some(old_total),
                false => local.within(&old.fixed, &new, |task| task.log_likelihood())?,
            };
            Ok(new_total.filter(|new_total| chance.ln() < old_total - new_total).map(|_| change))
        })?;
        if let Some(change) = accepted {
            self.apply(change);
        }
        Ok(())
    }

    fn present(&self, around: &Neighbourhood) -> Result<Split> {
        self.split(around.shape, around.nodes[1..].iter().map(|&node| &self.nodes[node].path))
    }

    fn split<'p>(&self, shape: Shape, paths: impl Iterator<Item = &'p Path>) -> Result<Split> {
        let LocalMachine { composition, observed, .. } = self.setting.machines.get(shape)?;
        let by_node = self.columns(&composition.subtree, paths);
        let (fixed, free) = (&observed[..observed.len() - 1], observed[observed.len() - 1]);
        let mut columns: Vec<usize> = fixed.iter().flat_map(|&node| &by_node[node]).copied().collect();
        columns.sort_unstable();
        columns.dedup();
        let tapes = |column: &usize| {
            let has_residue = fixed.iter().map(|&node| by_node[node].binary_search(column).is_ok());
            has_residue.enumerate().map(|(tape, has_residue)| TapeSet::from(has_residue) << tape).sum()
        };
        let free = columns_of_places(&columns, &by_node[free]);
        let envelope = Envelope::homology(&free).widened(self.setting.machines.margins[fixed.len() - 1]);
        Ok(Split { fixed: columns.iter().map(tapes).collect(), free, envelope })
    }
}
