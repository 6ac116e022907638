//! Reads aligned pairs once, so that the iterations of a fit need not read them again.

use std::sync::Arc;

use rayon::prelude::*;

use super::root::Ancestors;
use crate::Result;
use crate::dp::{Engine, Histogram, Tally};
use crate::likelihood::e_step::add_scaled;
use crate::likelihood::{AlignmentMode, Expectation, Group, PairEStep, in_order};
use crate::model::Evaluator;

/// A smaller group gains too little for the memory that a tally takes.
const LEAST_PAIRS: usize = 32;

/// The pairs that one task reads.
const PAIRS_PER_TASK: usize = 2048;

/// What stands for a group's pairs.
#[derive(Debug)]
pub(crate) struct Tallied {
    tally: Tally,
    ancestors: Ancestors,
    /// The pairs that it could not take.
    pub rest: Vec<usize>,
}

impl PairEStep<'_> {
    /// Gives a tally to each group that lacks one and can have one.
    pub(super) fn tally_all(&self, groups: &mut [Group]) -> Result<()> {
        let keeps_matches = self.mode != AlignmentMode::Ignore && self.band.is_none();
        if !(keeps_matches && self.engine != Engine::Plain && self.model.gaps_stand_alone()) {
            return Ok(());
        }
        let tallied = groups.par_iter_mut().map(|group| {
            if group.tallied.is_none() && group.records.len() >= LEAST_PAIRS {
                group.tallied = Some(Arc::new(self.tally(&group.records)?));
            }
            Ok(())
        });
        in_order(tallied).map(drop)
    }

    fn tally(&self, records: &[usize]) -> Result<Tallied> {
        let codes = self.model.codes.len();
        let nothing =
            || (Histogram::new(codes, self.mode == AlignmentMode::Exact), Ancestors::new(codes), Vec::new());
        let parts = records.par_chunks(PAIRS_PER_TASK).map(|records| {
            let (mut histogram, mut ancestors, mut rest) = nothing();
            for &index in records {
                let rows = self.pairs[index].rows()?;
                let columns = rows.columns.as_deref().unwrap_or_default();
                match histogram.add(&rows.ancestor.codes, &rows.descendant.codes, columns) {
                    true => ancestors.add(&rows.ancestor.codes),
                    false => rest.push(index),
                }
            }
            Ok((histogram, ancestors, rest))
        });
        // Whole numbers add up alike in any order.
        let (histogram, ancestors, rest) = parts.try_reduce(nothing, |mut total, part| -> Result<_> {
            total.0.merge(part.0);
            total.1.merge(&part.1);
            total.2.extend(part.2);
            Ok(total)
        })?;
        Ok(Tallied { tally: histogram.into_tally(), ancestors, rest })
    }

    /// Adds what the groups' tallies give.
    pub(super) fn add_tallied(
        &self,
        evaluator: &Evaluator<'_>,
        (groups, times): (&[Group], &[f64]),
        expectation: &mut Expectation,
    ) -> Result<()> {
        let added =
            groups.par_iter().zip(times).zip(&mut expectation.counts).map(|((group, &time), total)| {
                let Some(tallied) = &group.tallied else { return Ok(0.0) };
                let branch = self.branch(evaluator, time)?;
                let mut effective = branch.machine.zero_counts();
                let conditional = tallied.tally.add_counts(&branch.machine, &mut effective);
                let mut counts = self.as_written(&branch, &effective);
                let log_likelihood =
                    conditional + tallied.ancestors.add_counts(self.model, &branch.weights, &mut counts);
                if !log_likelihood.is_finite() {
                    // Only the pairs themselves can show which of them is impossible.
                    self.counts(&branch, &group.records)?;
                }
                add_scaled(total, &counts, group.weight);
                Ok(group.weight * log_likelihood)
            });
        expectation.log_likelihood += in_order(added)?.iter().sum::<f64>();
        Ok(())
    }
}
