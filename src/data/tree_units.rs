//! Trees whose lengths are not in the unit of a model's rates: dated trees, those of ASTRAL, and cladograms.

use std::collections::HashMap;
use std::sync::Arc;

use super::tree_building::CodedRows;
use super::{Dataset, Family, Placement, Records, Times};
use crate::seq::Alphabet;
use crate::text::counted;
use crate::tree::{Distances, Tree};

/// So many families are looked at, and so many rows of each.
const SAMPLED: usize = 32;

/// A tree is out of scale if its distances are this many times too long for the sequences, or too short.
const MOST_EXCESS: f64 = 5.0;
const MOST_SHORTFALL: f64 = 20.0;

/// And if they predict so many more substitutions than were seen, or fewer.
const LEAST_DIFFERENCE: f64 = 200.0;

/// The substitutions between each row and the nearest on the tree: as the sequences show them, and in the tree's unit.
fn substitutions(family: &Family, alphabet: &Alphabet) -> Option<[f64; 2]> {
    let family = family
        .only(&Vec::from_iter((0..family.sequences.len()).step_by(family.sequences.len().div_ceil(SAMPLED))));
    let Placement { tree, leaves } = family.placement.as_ref().filter(|placed| placed.tree.has_lengths())?;
    let rows = CodedRows::new(&family, alphabet).ok()?;
    let distances = Distances::new(tree);
    let mut totals = [0.0; 2];
    for row in 0..leaves.len() {
        let others = (0..leaves.len()).filter(|&other| other != row);
        let timed = others.map(|other| (distances.between(leaves[row], leaves[other]), other));
        let (length, nearest) = timed.min_by(|a, b| a.0.total_cmp(&b.0))?;
        let (distance, columns) = rows.distance(row, nearest);
        totals[0] += f64::from(columns) * distance;
        totals[1] += f64::from(columns) * length;
    }
    Some(totals)
}

/// What to multiply lengths by if they are out of scale at this `rate`.
fn factor([seen, in_unit]: [f64; 2], rate: f64) -> Option<f64> {
    let expected = rate * in_unit;
    let is_out_of_scale = expected > MOST_EXCESS * seen || seen > MOST_SHORTFALL * expected;
    (is_out_of_scale && (expected - seen).abs() > LEAST_DIFFERENCE && expected > 0.0)
        .then(|| (seen + 1.0) / expected)
}

/// Whether a tree's lengths say nothing of substitutions.
fn has_false_lengths(tree: &Tree, family: &Family, alphabet: &Alphabet) -> bool {
    let branches = || tree.nodes[1..].iter();
    // ASTRAL gives only the inner branches, and gives them in coalescent units.
    let is_coalescent = branches().any(|node| node.length.is_some())
        && branches().all(|node| !node.is_leaf || node.length.is_none());
    let is_cladogram = tree.leaves().count() > 3 && branches().all(|node| node.length == Some(1.0));
    is_coalescent
        || (is_cladogram && substitutions(family, alphabet).and_then(|totals| factor(totals, 1.0)).is_some())
}

impl Dataset {
    /// Replaces each tree that `change` gives another for. It is shown the first family on each. Returns how many.
    fn change_trees(&mut self, change: &dyn Fn(&Tree, &Family) -> Option<Tree>) -> usize {
        let Records::Families(families) = &mut self.records else { return 0 };
        let mut changed = HashMap::new();
        for family in families {
            let Some(old) = family.placement.as_ref().map(|placement| placement.tree.clone()) else {
                continue;
            };
            // The old tree is kept too, so that no new one can take its address.
            let (_, new) = changed
                .entry(Arc::as_ptr(&old))
                .or_insert_with(|| (old.clone(), change(&old, family).map(Arc::new)));
            if let (Some(placement), Some(new)) = (&mut family.placement, new) {
                placement.tree = new.clone();
            }
        }
        changed.values().filter(|(_, new)| new.is_some()).count()
    }

    /// Removes the branch lengths that are placeholders or in coalescent units, so that they are estimated. Returns a
    /// warning if there were any.
    pub fn drop_false_lengths(&mut self) -> Option<String> {
        let alphabet = self.alphabet().clone();
        let is_used = self.times == Times::Recorded;
        let count = self.change_trees(&|tree, family| {
            (is_used && has_false_lengths(tree, family, &alphabet)).then(|| tree.with_each_length(|_| None))
        });
        (count > 0).then(|| {
            let trees = counted(count, "tree");
            format!("the lengths of {trees} are placeholders or in coalescent units, so they are estimated instead")
        })
    }

    /// What to multiply the trees' lengths by, if they are far out of scale for a model with so many substitutions for each
    /// site in a unit of time.
    pub(crate) fn length_factor(&self, rate: f64) -> Option<f64> {
        let Records::Families(families) = &self.records else { return None };
        let sampled = families.iter().take(SAMPLED).filter(|_| self.aligned && self.times == Times::Recorded);
        let all = sampled.filter_map(|family| substitutions(family, self.alphabet()));
        factor(all.fold([0.0; 2], |total, part| [total[0] + part[0], total[1] + part[1]]), rate)
    }

    pub(crate) fn multiply_lengths(&mut self, factor: f64) {
        self.change_trees(&|tree, _| Some(tree.with_each_length(|length| Some(length * factor))));
    }
}
