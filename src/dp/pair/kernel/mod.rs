//! The vector kernel: the recursions of [`super::plain`], eight columns at a time.
//!
//! It first works in doubles with one scale for each row. That alone can be silently wrong: with long
//! flanks the true path may lie further below a row's best cell than a double can reach. So nothing is
//! allowed to underflow. A tiny floor is added to every value instead, which makes the Forward sum an
//! upper bound, and the excess is exactly the weight of the paths that begin at a floor. Backward then
//! gives the posterior probability of beginning at START. If that is 1, the result is proved right.
//! If not, the pair is redone by the same loops with an exponent for every cell. Where only the sum is
//! wanted, a [`bound`] on the excess often spares Backward.

/// Runs `$work` with `$simd` bound to the token of `$level`. SSE4.2 adds nothing for doubles, so it shares
/// the baseline's code, which spares compiling it. Only tests run the portable code on x86-64.
macro_rules! dispatch {
    ($level:expr, $simd:ident => $work:expr) => {{
        #[cfg(target_arch = "x86_64")]
        {
            use fearless_simd::{Level, Simd};
            match $level {
                Level::Avx512($simd) => Simd::vectorize($simd, #[inline(always)] || $work),
                Level::Avx2($simd) => Simd::vectorize($simd, #[inline(always)] || $work),
                #[cfg(test)]
                Level::Fallback($simd) => Simd::vectorize($simd, #[inline(always)] || $work),
                level => {
                    let $simd = level.as_sse2().expect("every x86-64 processor has SSE2");
                    Simd::vectorize($simd, #[inline(always)] || $work)
                }
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        fearless_simd::dispatch!($level, $simd => $work)
    }};
}

mod backward;
mod bound;
mod forward;
mod fused;
mod layout;
mod number;
mod passes;
mod profile;
mod scan;
mod sums;
mod sweep;
mod table;

use std::sync::LazyLock;

use fearless_simd::Level;

use self::number::{Number, Scaled, Tropical, Wide};
use self::profile::BlockWeights;
use self::table::Table;
use super::contraction::Contraction;
use super::traceback::trace;
use super::{Envelope, MatchPosterior, PairCounts, PairTask, Path};
use crate::random::Random;

/// Products of eight links are formed without a floor, so they must not underflow.
const LEAST_SCALED_LINK: f64 = 1e-35;

#[derive(Clone, Copy)]
pub(super) struct Kernel {
    pub level: Level,
    /// The size of the Forward segment held whole. Up to the last-level cache, storing beats refilling.
    pub segment_bytes: usize,
    /// Whether to try scaled doubles first.
    pub try_scaled: bool,
}

/// Evaluates `$work`, an `Option`, on a scaled table and then, if that gives `None`, on a wide one.
/// `$walks_back` says whether it is sure to read the table.
macro_rules! scaled_or_wide {
    ($kernel:ident, $task:ident, $walks_back:expr, |$table:ident| $work:expr) => {
        $kernel.scaled($task, $walks_back).and_then(|mut $table| $work).or_else(|| {
            let mut $table = $kernel.table::<Wide>($task, $walks_back);
            $work
        })
    };
}

impl Kernel {
    pub fn detect() -> Self {
        static LEVEL: LazyLock<Level> = LazyLock::new(Level::new);
        Self { level: *LEVEL, segment_bytes: 8 << 20, try_scaled: true }
    }

    fn table<N: Number>(self, task: PairTask<'_>, walks_back: bool) -> Table<'_, N> {
        Table::fill(BlockWeights::new(task, self.level), self.segment_bytes, walks_back)
    }

    fn scaled(self, task: PairTask<'_>, walks_back: bool) -> Option<Table<'_, Scaled>> {
        let profile = self.try_scaled.then(|| BlockWeights::new(task, self.level))?;
        (profile.least_link >= LEAST_SCALED_LINK)
            .then(|| Table::fill(profile, self.segment_bytes, walks_back))
    }

    /// What one scale for each row gives, and whether it passes verification by Backward.
    #[cfg(test)]
    pub fn scaled_verdict(self, task: PairTask<'_>) -> Option<(f64, bool)> {
        self.scaled(task, false).map(|mut table| (table.log_total(), table.begins_at_start()))
    }

    /// Whether the bound alone proves what one scale for each row gives.
    #[cfg(test)]
    pub fn is_bounded(self, task: PairTask<'_>) -> bool {
        self.scaled(task, false).is_some_and(|table| table.excess_is_bounded())
    }

    pub fn log_likelihood(self, whole: PairTask<'_>) -> f64 {
        Contraction::solve(whole, |task| {
            scaled_or_wide!(self, task, false, |table| table.verify().then(|| table.log_total()))
        })
        .map_or(f64::NEG_INFINITY, |(total, _)| total)
    }

    pub fn add_counts(self, whole: PairTask<'_>, counts: &mut PairCounts) -> f64 {
        let solved = Contraction::solve(whole, |task| {
            scaled_or_wide!(self, task, true, |table| table.add_counts(counts).map(|()| table.log_total()))
        });
        let Some((total, contraction)) = solved else { return f64::NEG_INFINITY };
        contraction.iter().for_each(|contraction| contraction.add_counts(counts));
        total
    }

    pub fn visited(self, task: PairTask<'_>, least: f64) -> Option<Envelope> {
        scaled_or_wide!(self, task, true, |table| table.visited(least))
    }

    pub fn posteriors(self, task: PairTask<'_>) -> (f64, Vec<MatchPosterior>) {
        scaled_or_wide!(self, task, true, |table| table
            .posteriors()
            .map(|posteriors| (table.log_total(), posteriors)))
        .unwrap_or((f64::NEG_INFINITY, Vec::new()))
    }

    pub fn viterbi(self, task: PairTask<'_>) -> Option<Path> {
        let mut table = self.table::<Tropical>(task, true);
        table.log_total().is_finite().then(|| trace(task, &mut table, 1, None).remove(0))
    }

    pub fn sample(self, task: PairTask<'_>, samples: usize, random: &mut Random) -> Option<Vec<Path>> {
        scaled_or_wide!(self, task, true, |table| table.verify().then(|| trace(
            task,
            &mut table,
            samples,
            Some(random)
        )))
    }
}
