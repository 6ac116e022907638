//! How far a multiple alignment has come.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};

const BAR_WIDTH: usize = 30;

/// A stage is reported at most about this many times.
const REPORTS: usize = 200;

/// A part of the work on one family.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Finding the posteriors of pairs.
    Comparing,
    /// Merging groups of sequences, and refining the result.
    Merging,
    /// Placing sequences into an alignment.
    Placing,
}

/// It displays as a bar.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done.
    pub stage: Stage,
    /// How many of its steps have ended.
    pub done: usize,
    /// How many it has.
    pub steps: usize,
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stage = match self.stage {
            Stage::Comparing => "comparing pairs",
            Stage::Merging => "merging groups",
            Stage::Placing => "placing sequences",
        };
        let bar = "=".repeat(BAR_WIDTH * self.done / self.steps.max(1));
        write!(f, "{stage} [{bar:BAR_WIDTH$}] {} of {}", self.done, self.steps)
    }
}

pub(super) type Report<'a> = &'a (dyn Fn(Progress) + Sync);

/// Counts the steps of a stage, on any thread.
pub(super) struct Meter<'a> {
    report: Report<'a>,
    stage: Stage,
    steps: usize,
    done: AtomicUsize,
}

impl<'a> Meter<'a> {
    pub fn new(report: Report<'a>, stage: Stage, steps: usize) -> Self {
        Self { report, stage, steps, done: AtomicUsize::new(0) }
    }

    pub fn advance(&self) {
        let (stage, steps, done) = (self.stage, self.steps, self.done.fetch_add(1, Ordering::Relaxed) + 1);
        if done.is_multiple_of(steps.div_ceil(REPORTS)) || done == steps {
            (self.report)(Progress { stage, done, steps });
        }
    }
}
