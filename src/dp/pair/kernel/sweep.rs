//! Backward over a filled table: it verifies the Forward sum, and gathers counts or posteriors.

use std::ops::Range;

use super::super::{Envelope, LEAST_POSTERIOR, MatchPosterior, PairCounts};
use super::backward::{Backward, Front};
use super::number::{LANES, Number};
use super::sums::Sums;
use super::table::Table;

/// The largest share of the Forward sum that may have come from the floor, or have been dropped by
/// Backward. Rounding stays well below it.
const TOLERANCE: f64 = 1e-10;

/// The columns in some `blocks` of a `plane` that weigh `least` or more, with their weights.
fn at_least<N: Number>(
    plane: &[N],
    blocks: Range<usize>,
    least: f64,
) -> impl DoubleEndedIterator<Item = (usize, f64)> {
    blocks
        .filter(move |&block| plane[block].reaches(least))
        .flat_map(move |block| (0..LANES).map(move |lane| (block * LANES + lane, plane[block].weight(lane))))
        .filter(move |&(_, weight)| weight >= least)
}

impl<N: Number> Table<'_, N> {
    /// Whether the table holds a path, and its sum can be trusted.
    pub fn verify(&mut self) -> bool {
        self.log_total().is_finite() && (!N::SCALED || self.excess_is_bounded() || self.begins_at_start())
    }

    /// Whether Backward finds that all of the sum comes from START.
    pub fn begins_at_start(&mut self) -> bool {
        self.sweep::<false>(&mut |_, _| {}).is_some()
    }

    /// Adds the pair's counts, unless the table fails verification.
    pub fn add_counts(&mut self, counts: &mut PairCounts) -> Option<()> {
        self.sweep::<true>(&mut |_, _| {}).map(|sums| sums.add_to(&self.profile, counts))
    }

    /// The envelope of the cells that paths visit with `least` probability, unless the table fails
    /// verification. A row with no such cell keeps its whole span.
    pub fn visited(&mut self, least: f64) -> Option<Envelope> {
        let task = self.profile.task;
        let mut rows: Vec<_> = task.envelope.spans().iter().map(|span| (span.first, span.last)).collect();
        let mut note = |index: usize, front: &Front<N>| {
            let columns = || at_least(&front.visited, front.blocks.clone(), least).map(|(column, _)| column);
            // Every path visits the first cell, though none enters it.
            let origin = (index == 0).then_some(0);
            if let Some(ends) = origin.or_else(|| columns().next()).zip(columns().next_back().or(origin)) {
                rows[index] = ends;
            }
        };
        self.sweep::<false>(&mut note)?;
        Some(Envelope::covering(&rows, task.descendant.len()))
    }

    /// The match posteriors, unless the table fails verification.
    pub fn posteriors(&mut self) -> Option<Vec<MatchPosterior>> {
        let mut posteriors = Vec::new();
        self.sweep::<false>(&mut |index, front| {
            at_least(&front.matched, front.blocks.clone(), LEAST_POSTERIOR).rev().for_each(
                |(column, probability)| {
                    if index > 0 && column > 0 {
                        posteriors.push(MatchPosterior {
                            ancestor: index - 1,
                            descendant: column - 1,
                            probability,
                        });
                    }
                },
            )
        })?;
        posteriors.reverse();
        Some(posteriors)
    }

    /// Runs Backward, showing each row to `after_row`. `None` if the table fails verification.
    fn sweep<const COUNT: bool>(&mut self, after_row: &mut dyn FnMut(usize, &Front<N>)) -> Option<Sums<N>> {
        if !self.log_total().is_finite() {
            return None;
        }
        let mut backward = Backward::new(&self.profile, self.per_total(), COUNT);
        for index in (0..self.profile.layout.rows.len()).rev() {
            self.hold(index, backward.front.blocks.end);
            backward.step::<COUNT>(&self.profile, index, self.row(index));
            after_row(index, &backward.front);
            if index > 0 {
                backward.rise(&self.profile, index, self.forward.scale(index))?;
            }
        }
        let (machine, uses) = (self.profile.task.machine, backward.sums.uses(&self.profile));
        let from_start: f64 =
            machine.graph().all_targets[machine.start()].iter().map(|edge| uses[edge.weight]).sum();
        let trusted = (from_start - 1.0).abs() < TOLERANCE && uses.iter().all(|count| count.is_finite());
        (trusted || !N::SCALED).then_some(backward.sums)
    }
}
