//! The progressive step: a parent for two siblings, with nothing known of what lies above.
//!
//! The most probable history of two distant sequences leaves much of them unaligned, since an alignment's
//! weight is spread over many paths. So the siblings are first matched for maximum expected accuracy, by the
//! machine of one branch as long as both of theirs. Viterbi then finds the parent that goes with those matches.

use super::AncestralAlignment;
use super::neighbourhood::Shape;
use super::site::Site;
use super::state::Change;
use crate::align::chain::{Gain, heaviest_chain};
use crate::compose::Symbols;
use crate::dp::Envelope;
use crate::machine::Routes;
use crate::seq::Column;
use crate::{Error, Result};

/// A match counts for its posterior less this, so that hopeless ones are left unmade.
const LEAST_POSTERIOR: f64 = 0.002;

impl AncestralAlignment<'_> {
    pub(super) fn join(&self, node: usize) -> Result<Change> {
        let (setting, siblings) = (self.setting, [0, 1].map(|child| self.setting.children[node][child]));
        let lengths = siblings.map(|child| self.inside(child).len() / self.size());
        let (kept, whole) = (vec![1; lengths[0]], Envelope::full(lengths[0], lengths[1]));
        let matched =
            self.most_accurate(siblings, lengths, &whole)?.map(|columns| Envelope::homology(&columns));
        let site = Site {
            machine: setting.machines.machine(Shape::Siblings)?,
            nodes: [&[node], &siblings[..]].concat(),
            redrawn: Some(0),
        };
        self.with_machine(&site, Routes::Best, |run| {
            for envelope in matched.iter().chain([&whole]) {
                if let Some((_, path)) = run.within(&kept, envelope, |job| job.viterbi())? {
                    return Ok(run.change(&path, None));
                }
            }
            let cause = format!("the model cannot produce {} on their guide tree", setting.family.quoted());
            let help = "look for a zero among the model's probabilities, or a transition that it lacks";
            Err(setting.family.at(Error::options(cause)).with_help(help))
        })
    }

    fn most_accurate(
        &self,
        siblings: [usize; 2],
        [rows, width]: [usize; 2],
        whole: &Envelope,
    ) -> Result<Option<Vec<Column>>> {
        let (setting, across) = (self.setting, self.setting.across(siblings)?);
        let frequencies = setting.machines.root.frequencies().iter().cycle();
        let first: Symbols =
            self.inside(siblings[0]).iter().zip(frequencies).map(|(below, own)| below * own).collect();
        let site = Site {
            machine: setting.machines.machine(Shape::Branch)?,
            nodes: siblings.to_vec(),
            redrawn: None,
        };
        let counts = self.with_weights(&site, (Some(&first), vec![&across]), Routes::Summed, |run| {
            run.within(&vec![1; rows], whole, |job| job.counts())
        })?;
        Ok(counts.map(|counts| {
            let patterns = &site.machine.composition.graph.tape_sets;
            let matches =
                counts.columns.iter().filter(|column| patterns[column.counts[0].0 as usize] == 0b11);
            let mut gains: Vec<Gain> = matches
                .map(|own| (own.symbols[0] as usize, own.symbols[1] as usize, own.total() - LEAST_POSTERIOR))
                .filter(|&(.., gain)| gain > 0.0)
                .collect();
            gains.sort_by_key(|&(row, column, _)| (row, column));
            heaviest_chain(&gains, rows, width)
        }))
    }
}
