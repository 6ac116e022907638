//! Redraws the paths in one neighbourhood.
//!
//! One sequence is set free, and the others keep their columns. The new paths come from an envelope around the
//! present ones. Since that envelope depends on where the sampler is, a draw is accepted by the rule of
//! Metropolis and Hastings: with the ratio of the total weights of the old envelope and the new.

use rand::RngExt;

use super::compose::compose;
use super::neighbourhood::{Machine, Shape};
use super::site::Site;
use super::state::Path;
use super::{AncestralAlignment, LEAST_GAIN};
use crate::Result;
use crate::dp::Envelope;
use crate::machine::{Routes, TapeSet};
use crate::random::Random;
use crate::seq::{Column, columns_of_places};

#[derive(Debug, Clone, Copy)]
pub(super) enum Move {
    /// Realigns the sequences at the two ends of the branch above a node.
    Branch(usize),
    /// Realigns the root's children, and redraws the root.
    Root,
    /// Realigns a node to its parent's other neighbours, and redraws the parent.
    Below(usize),
    /// Realigns a node's parent to its children, and redraws the node.
    Above(usize),
}

/// The columns that are kept, and the free sequence's alignment to them.
struct Standing {
    kept: Vec<TapeSet>,
    alignment: Vec<Column>,
}

impl<'a> AncestralAlignment<'a> {
    /// With how far its envelope reaches beyond the present matches.
    fn site(&self, own: Move) -> Result<(Site<'a>, usize)> {
        let (setting, children) = (self.setting, |node: usize| self.setting.children[node].iter().copied());
        let [wide, narrow] = setting.machines.margins;
        let (shape, nodes, redrawn, margin) = match own {
            Move::Branch(node) => (Shape::Branch, vec![setting.parent(node), node], None, wide),
            Move::Root => (Shape::Siblings, [0].into_iter().chain(children(0)).collect(), Some(0), wide),
            Move::Below(free) => {
                let node = setting.parent(free);
                (
                    Shape::FreeChild,
                    vec![setting.parent(node), node, setting.sibling(free), free],
                    Some(1),
                    narrow,
                )
            }
            Move::Above(node) => (
                Shape::FreeParent,
                [setting.parent(node), node].into_iter().chain(children(node)).collect(),
                Some(1),
                narrow,
            ),
        };
        Ok((Site { machine: setting.machines.machine(shape)?, nodes, redrawn }, margin))
    }

    /// Takes the most probable paths, if they are better than the present ones.
    pub(super) fn improve(&mut self, own: Move) -> Result<()> {
        let ((site, margin), before) = (self.site(own)?, self.log_probability());
        let standing = self.standing(&site, site.nodes[1..].iter().map(|&node| self.path(node)));
        let best = self.with_machine(&site, Routes::Best, |run| {
            let best = run.within(&standing.kept, &standing.envelope(margin), |job| job.viterbi())?;
            Ok(best.map(|(_, path)| run.change(&path, None)))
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
    pub(super) fn draw(&mut self, own: Move, random: &mut Random) -> Result<()> {
        let (site, margin) = self.site(own)?;
        let old = self.standing(&site, site.nodes[1..].iter().map(|&node| self.path(node)));
        let (around_old, chance) = (old.envelope(margin), random.random::<f64>());
        let accepted = self.with_machine(&site, Routes::Summed, |run| {
            let Some((old_total, paths)) = run.within(&old.kept, &around_old, |job| job.sample(1, random))?
            else {
                return Ok(None);
            };
            let change = run.change(&paths[0], Some(random));
            let around_new = self.standing(&site, change.paths.iter().map(|own| &own.1)).envelope(margin);
            let present = Envelope::exact(&old.alignment);
            let mut back = present.spans().iter().zip(around_new.spans());
            if !back.all(|(own, allowed)| allowed.contains(own.first) && allowed.contains(own.last)) {
                return Ok(None);
            }
            let new_total = match around_new == around_old {
                true => Some(old_total),
                false => run.within(&old.kept, &around_new, |job| job.log_likelihood())?,
            };
            Ok(new_total.filter(|new_total| chance.ln() < old_total - new_total).map(|_| change))
        })?;
        if let Some(change) = accepted {
            self.apply(change);
        }
        Ok(())
    }

    fn standing<'p>(&self, site: &Site<'_>, paths: impl Iterator<Item = &'p Path>) -> Standing {
        let Machine { composition, observed, .. } = site.machine;
        let places = compose(&composition.subtree, paths, &self.setting.machines.columns);
        let (fixed, free) = (&observed[..observed.len() - 1], observed[observed.len() - 1]);
        let mut columns: Vec<usize> = fixed.iter().flat_map(|&joint| &places[joint]).copied().collect();
        columns.sort_unstable();
        columns.dedup();
        let pattern = |column: &usize| {
            fixed
                .iter()
                .enumerate()
                .map(|(tape, &joint)| TapeSet::from(places[joint].binary_search(column).is_ok()) << tape)
                .sum()
        };
        Standing {
            kept: columns.iter().map(pattern).collect(),
            alignment: columns_of_places(&columns, &places[free]),
        }
    }
}

impl Standing {
    fn envelope(&self, margin: usize) -> Envelope {
        Envelope::homology(&self.alignment).widened(margin)
    }
}
