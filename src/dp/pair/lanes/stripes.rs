//! The stripes that a table is cut into.
//!
//! At *step* t, row k of a stripe is at column t − k. So a step is an anti-diagonal of eight cells.

use std::ops::Range;

use super::vector::{MOST_LANES, ROWS};
use crate::dp::pair::PairTask;

/// The steps from one checkpoint to the next.
pub const TILE: usize = 40;

/// A pair's last cell.
#[derive(Clone, Copy)]
pub struct Corner {
    pub lane: usize,
    pub row: usize,
    pub step: usize,
}

pub struct Stripe {
    /// They hold all of every pair's envelope.
    pub steps: Range<usize>,
    pub corners: Vec<Corner>,
}

pub fn stripes(tasks: &[PairTask<'_>]) -> Vec<Stripe> {
    let mut stripes: Vec<Stripe> = Vec::new();
    for (lane, task) in tasks.iter().enumerate() {
        for (index, spans) in task.envelope.spans().chunks(ROWS).enumerate() {
            let (mut start, mut end) = (usize::MAX, 0);
            for (row, span) in spans.iter().enumerate() {
                (start, end) = (start.min(span.first + row), end.max(span.last + row + 1));
            }
            match stripes.get_mut(index) {
                Some(Stripe { steps, .. }) => *steps = steps.start.min(start)..steps.end.max(end),
                None => stripes.push(Stripe { steps: start..end, corners: Vec::new() }),
            }
        }
        let (index, row) = (task.ancestor.len() / ROWS, task.ancestor.len() % ROWS);
        stripes[index].corners.push(Corner { lane, row, step: task.descendant.len() + row });
    }
    stripes
}

/// Whether these pairs are enough, and enough alike, to be counted faster together than one at a time, where a cell
/// costs `cost_alone` times as much.
pub fn fill_well(tasks: &[PairTask<'_>], cost_alone: f64, most_bytes: usize) -> bool {
    // Alone, starting a row costs as much as this many cells.
    const ROW_COST: usize = 64;
    let steps: usize = stripes(tasks).iter().map(|stripe| stripe.steps.len()).sum();
    let alone = tasks.iter().map(|task| task.envelope.cells() + ROW_COST * task.envelope.spans().len());
    let states = tasks.first().map_or(0, |task| task.machine.states() + 1);
    let columns = tasks.iter().map(|task| task.descendant.len()).max().unwrap_or(0);
    // Outflows and checkpoints take less than two vectors for each state and step, and the rest two for each column.
    let bytes = 2 * (steps + columns) * states * size_of::<[f64; MOST_LANES]>();
    ((MOST_LANES * ROWS * steps) as f64) < cost_alone * alone.sum::<usize>() as f64 && bytes <= most_bytes
}
