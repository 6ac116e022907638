//! Backward over a filled table: it verifies the Forward sum, and gathers counts or posteriors.

use std::ops::Range;

use super::backward::Backward;
use super::block::{Block, LANES};
use super::counts::{Front, LaneCounts};
use super::table::BlockTable;
use crate::dp::pair::PairCounts;
use crate::dp::pair::floor::TOLERANCE;
use crate::dp::pair::task::{Cells, LEAST_POSTERIOR, MatchPosterior, Table};

/// The columns in some `blocks` of a `plane` that weigh `least` or more, with their weights.
fn at_least<B: Block>(
    plane: &[B],
    blocks: Range<usize>,
    least: f64,
) -> impl DoubleEndedIterator<Item = (usize, f64)> {
    blocks
        .filter(move |&block| plane[block].reaches(least))
        .flat_map(move |block| (0..LANES).map(move |lane| (block * LANES + lane, plane[block].weight(lane))))
        .filter(move |&(_, weight)| weight >= least)
}

impl<B: Block> Table for BlockTable<'_, B> {
    fn verify(&mut self) -> Option<f64> {
        let log_total = self.log_total();
        let trusted =
            log_total.is_finite() && (!B::SCALED || self.excess_is_bounded() || self.begins_at_start());
        trusted.then_some(log_total)
    }

    fn add_counts(&mut self, counts: &mut PairCounts) -> Option<f64> {
        self.backward(true, &mut |_, _| {})?.add_to(&self.weights, counts);
        Some(self.log_total())
    }

    fn posteriors(&mut self) -> Option<(f64, Vec<MatchPosterior>)> {
        let mut posteriors = Vec::new();
        self.backward(false, &mut |row, front| {
            for (column, probability) in at_least(&front.matched, front.blocks.clone(), LEAST_POSTERIOR).rev()
            {
                if row > 0 && column > 0 {
                    posteriors.push(MatchPosterior {
                        ancestor: row - 1,
                        descendant: column - 1,
                        probability,
                    });
                }
            }
        })?;
        posteriors.reverse();
        Some((self.log_total(), posteriors))
    }

    fn visited(&mut self, least: f64) -> Option<Vec<(usize, usize)>> {
        let spans = self.weights.task.envelope.spans();
        let mut rows: Vec<_> = spans.iter().map(|span| (span.first, span.last)).collect();
        self.backward(false, &mut |row, front| {
            let columns = || at_least(&front.visited, front.blocks.clone(), least).map(|(column, _)| column);
            // Every path visits the first cell, though none enters it.
            let origin = (row == 0).then_some(0);
            if let Some(ends) = origin.or_else(|| columns().next()).zip(columns().next_back().or(origin)) {
                rows[row] = ends;
            }
        })?;
        Some(rows)
    }
}

impl<B: Block> BlockTable<'_, B> {
    /// Whether Backward finds that all of the sum comes from START.
    pub fn begins_at_start(&mut self) -> bool {
        self.backward(false, &mut |_, _| {}).is_some()
    }

    /// Runs Backward, showing each row to `after_row`. `None` if the table fails verification.
    fn backward(
        &mut self,
        count: bool,
        after_row: &mut dyn FnMut(usize, &Front<B>),
    ) -> Option<LaneCounts<B>> {
        if !self.log_total().is_finite() {
            return None;
        }
        let mut backward = Backward::new(&self.weights, self.per_total(), count);
        let step = if count { Backward::step::<true> } else { Backward::step::<false> };
        for index in (0..self.weights.layout.rows.len()).rev() {
            self.load(index, backward.front.blocks.end);
            step(&mut backward, &self.weights, index, self.row(index));
            after_row(index, &backward.front);
            if index > 0 {
                backward.move_up(&self.weights, index, self.forward.scale(index))?;
            }
        }
        let (machine, uses) = (self.weights.task.machine, backward.sums.uses(&self.weights));
        let from_start: f64 =
            machine.graph.all_targets[machine.start()].iter().map(|edge| uses[edge.weight]).sum();
        let trusted = (from_start - 1.0).abs() < TOLERANCE && uses.iter().all(|count| count.is_finite());
        (trusted || !B::SCALED).then_some(backward.sums)
    }
}
