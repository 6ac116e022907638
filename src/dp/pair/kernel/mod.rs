//! The vector kernel: the recursions of [`super::plain`], eight columns at a time.
//!
//! It first works in doubles with one scale for each row. That alone can be silently wrong: with long
//! flanks the true path may lie further below a row's best cell than a double can reach. So nothing is
//! allowed to underflow. A tiny floor is added to every value instead, which makes the Forward sum an
//! upper bound, and the excess is exactly the weight of the paths that begin at a floor. Backward then
//! gives the posterior probability of beginning at START. If that is 1, the result is proved right.
//! If not, the pair is redone by the same loops with an exponent for every cell. Where only the sum is
//! wanted, a [`floor_bound`] often spares Backward.
//!
//! A row holds a *plane* for each state, and a plane is a run of [`Block`]s of eight cells.

mod backward;
mod block;
mod counts;
mod floor_bound;
mod forward;
mod fused;
mod insert_scan;
mod layout;
mod loops;
mod posterior;
mod table;
mod weights;

use fearless_simd::Level;

use super::task::{PairTask, Table};
use super::traceback::{Path, best_path};
use crate::dp::best_level;
use crate::dp::checkpoint::SEGMENT_BYTES;
use block::{Block, Scaled, Tropical, Wide};
pub(super) use fused::Shape;
use table::BlockTable;
use weights::BlockWeights;

/// Products of eight steps between insert states are formed without a floor, so they must not underflow.
const LEAST_SCALED_STEP: f64 = 1e-35;

/// The kernel's settings, which only tests vary.
#[derive(Clone, Copy)]
pub(super) struct Kernel {
    pub level: Level,
    pub segment_bytes: usize,
    pub try_scaled: bool,
}

impl Kernel {
    pub fn detect() -> Self {
        Self { level: best_level(), segment_bytes: SEGMENT_BYTES, try_scaled: true }
    }

    fn table<B: Block>(self, task: PairTask<'_>, back: bool) -> BlockTable<'_, B> {
        BlockTable::fill(BlockWeights::new(task, self.level), self.segment_bytes, back)
    }

    pub fn scaled(self, task: PairTask<'_>, back: bool) -> Option<BlockTable<'_, Scaled>> {
        let weights = self.try_scaled.then(|| BlockWeights::new(task, self.level))?;
        let in_range = weights.least_insert_step >= LEAST_SCALED_STEP;
        in_range.then(|| BlockTable::fill(weights, self.segment_bytes, back))
    }

    /// Gives `work` a scaled table and then, if that fails, a wide one.
    pub fn solve<T>(
        self,
        task: PairTask<'_>,
        back: bool,
        mut work: impl FnMut(&mut dyn Table) -> Option<T>,
    ) -> Option<T> {
        let scaled = self.scaled(task, back).and_then(|mut table| work(&mut table));
        scaled.or_else(|| work(&mut self.table::<Wide>(task, back)))
    }

    pub fn viterbi(self, task: PairTask<'_>) -> Option<Path> {
        best_path(task, &mut self.table::<Tropical>(task, true))
    }
}
