//! Expected counts or match posteriors for several pairs at once, with one pair in each lane of a vector.
//!
//! The table is cut into [`stripes`] of eight rows, and each stripe is swept by anti-diagonals. The cells of an
//! anti-diagonal do not depend on each other, so any topology is the same short loop over its transitions.
//!
//! Forward keeps only checkpoints. Backward refills and visits just the steps that paths use. Range is handled
//! as in [`super::kernel`]: values have a floor, and a result stands only if all of its weight begins at START.

mod backward;
mod forward;
mod groups;
mod layout;
mod state;
mod stripes;
mod sums;
mod transitions;
mod vector;
mod weights;

use fearless_simd::Level;
use fearless_simd::prelude::*;

use super::{MatchPosterior, PairCounts, PairTask};
use crate::dp::simd::dispatch;
use forward::Forward;
pub(super) use stripes::fill_well;
pub(crate) use vector::MOST_LANES;
use vector::Vector;

/// The pairs in one vector.
pub(super) fn width(level: Level) -> usize {
    fn of<S: Simd>(_: S) -> usize {
        Vector::<S>::LEN
    }
    dispatch!(level, simd => of(simd))
}

/// Each pair's log-likelihood and counts, or `None` if they could not be verified.
///
/// The machines must have the same states. Cells outside a pair's envelope may be summed too. Deletions are not
/// counted by residue, since no weight of a model depends on that.
pub(super) fn count(level: Level, tasks: &[PairTask<'_>]) -> Vec<Option<(f64, PairCounts)>> {
    dispatch!(level, simd => in_lanes(simd, tasks, backward::count))
}

/// Each pair's matches with at least this posterior probability, in no order, or `None` if they could not be verified. A
/// probability may be too low by a hundredth of `least`. The rest is as for [`count`].
pub(super) fn likely_matches(
    level: Level,
    tasks: &[PairTask<'_>],
    least: f64,
) -> Vec<Option<Vec<MatchPosterior>>> {
    dispatch!(level, simd => in_lanes(simd, tasks, |forward| backward::likely_matches(forward, least)))
}

fn in_lanes<'a, S: Simd, T>(
    simd: S,
    tasks: &'a [PairTask<'a>],
    work: impl Fn(Forward<'a, S>) -> Vec<T>,
) -> Vec<T> {
    tasks.chunks(Vector::<S>::LEN).flat_map(|lanes| work(Forward::fill(simd, lanes))).collect()
}
