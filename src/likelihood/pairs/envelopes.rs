//! Between the iterations of a fit, fills only the cells that each unaligned pair's posterior has reached.
//!
//! The first E-step fills the whole table and keeps the envelope. Before the fit is called converged, the whole
//! table is filled again, and the envelope takes in whatever the posterior has moved to.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use super::Branch;
use crate::Result;
use crate::data::{Dataset, Rows};
use crate::dp::{Envelope, PairCounts, PairTask};
use crate::likelihood::batches::batches;
use crate::likelihood::{AlignmentMode, Group, Options, PairEStep, in_order};
use crate::model::Evaluator;

/// An envelope holds the cells that are visited with this probability, and so many more on each side.
const LEAST_VISIT: f64 = 1e-9;
const MARGIN: usize = 2;

/// On a smaller table there is too little to gain.
const LEAST_CELLS: usize = 200_000;

/// What an envelope takes for each residue of the ancestor.
const ROW_BYTES: usize = 24;

/// For each pair, its envelope once it has one. Clones share them. It is empty if no pair is to be narrowed.
#[derive(Debug, Clone, Default)]
pub(crate) struct PosteriorEnvelopes(Arc<[Mutex<Option<Envelope>>]>);

impl PosteriorEnvelopes {
    /// Room for the pairs' envelopes, if their whole tables would be filled and the envelopes would fit.
    pub fn new(data: &Dataset, options: &Options) -> Self {
        let is_whole = options.alignment_for(data) == AlignmentMode::Ignore
            && options.band.is_none()
            && !options.adaptive_band;
        let has_room = is_whole && data.ancestor_residues().saturating_mul(ROW_BYTES) <= options.memory_limit;
        Self(data.pairs().unwrap_or_default().iter().filter(|_| has_room).map(|_| Mutex::new(None)).collect())
    }
}

impl PairEStep<'_> {
    fn kept(&self, index: usize) -> Option<MutexGuard<'_, Option<Envelope>>> {
        let cells = self.pairs[index].lengths[0].saturating_mul(self.pairs[index].lengths[1]);
        let kept = self.envelopes.0.get(index).filter(|_| cells >= LEAST_CELLS)?;
        Some(kept.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Adds a pair's counts, and returns its log-likelihood.
    pub(super) fn add_counts(
        &self,
        branch: &Branch,
        (index, rows): (usize, &Rows),
        counts: &mut PairCounts,
    ) -> Result<f64> {
        let mut within =
            |task: PairTask<'_>| Some(self.engine.add_counts(task, counts)).filter(|total| total.is_finite());
        if let Some(mut kept) = self.kept(index) {
            // Even the first E-step counts within the envelope, or differences from it would be off.
            if kept.is_none() {
                self.widen(branch, index, &mut kept)?;
            }
            if let Some(total) = kept.as_ref().and_then(|envelope| within(branch.task(rows, envelope))) {
                return Ok(total);
            }
        }
        self.run_on(branch, rows, within)
    }

    /// Adds the posterior's envelope over the whole table to the one that is kept.
    fn widen(&self, branch: &Branch, index: usize, kept: &mut Option<Envelope>) -> Result<()> {
        let visited = self.run(branch, index, |task| self.engine.visited(task, LEAST_VISIT))?.widened(MARGIN);
        *kept = Some(kept.iter().fold(visited, Envelope::joined));
        Ok(())
    }

    /// Widens each listed pair's envelope to its posterior over the whole table. Returns whether any has one.
    pub(super) fn widen_all(
        &self,
        evaluator: &Evaluator<'_>,
        groups: &[Group],
        times: &[f64],
    ) -> Result<bool> {
        if self.envelopes.0.is_empty() {
            return Ok(false);
        }
        let widened = batches(groups).into_par_iter().map(|(group, pairs)| {
            let (branch, mut any) = (self.branch(evaluator, times[group])?, false);
            for (index, mut kept) in pairs.iter().filter_map(|&index| Some((index, self.kept(index)?))) {
                self.widen(&branch, index, &mut kept)?;
                any = true;
            }
            Ok(any)
        });
        Ok(in_order(widened)?.contains(&true))
    }
}
