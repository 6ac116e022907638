//! Expected counts for several pairs at once, with one pair in each lane of a vector.
//!
//! The table is cut into [`stripes`] of eight rows, and each stripe is swept by anti-diagonals. The cells of an
//! anti-diagonal do not depend on each other, so any topology is the same short loop over its transitions.
//!
//! Forward keeps only checkpoints. Backward refills and visits just the steps that paths use. Range is handled
//! as in [`super::kernel`]: values have a floor, and a result stands only if all of its weight begins at START.

mod backward;
mod emissions;
mod forward;
mod stripes;
mod transitions;
mod vector;

use fearless_simd::Level;
use fearless_simd::prelude::*;

use super::{PairCounts, PairTask};
use crate::dp::simd::dispatch;
use forward::Forward;
pub(super) use stripes::fill_well;
pub(crate) use vector::MOST_LANES;
use vector::Vector;

/// Each pair's log-likelihood and counts, or `None` if they could not be verified.
///
/// The machines must have the same states. Cells outside a pair's envelope may be summed too. Deletions are not
/// counted by residue, since no weight of a model depends on that.
pub(super) fn count(level: Level, tasks: &[PairTask<'_>]) -> Vec<Option<(f64, PairCounts)>> {
    dispatch!(level, simd => count_with(simd, tasks))
}

fn count_with<S: Simd>(simd: S, tasks: &[PairTask<'_>]) -> Vec<Option<(f64, PairCounts)>> {
    tasks.chunks(Vector::<S>::LEN).flat_map(|lanes| backward::count(Forward::fill(simd, lanes))).collect()
}
