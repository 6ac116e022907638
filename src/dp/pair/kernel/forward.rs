//! One row of Forward.
//!
//! A row is stored as one plane for each emitting state. Row 0 has one more, for START.

use std::ops::Range;

use fearless_simd::Simd;

use super::block::Block;
use super::fused::{Fused, Shape, by_shape};
use super::insert_scan::InsertScan;
use super::layout::overlap;
use super::loops::{Planes, Sum, shift_right};
use super::weights::BlockWeights;
use crate::dp::pair::floor::PEAK;
use crate::dp::pair::graph::edges_in_row;
use crate::dp::semiring::{exponent_of, power_of_two};
use crate::dp::simd::dispatch;

/// How far, in powers of two, a row's peak may drift from [`PEAK`] before the row is rescaled.
const DRIFT: i64 = 100;

pub const fn start_value<B: Block>() -> f64 {
    if B::SCALED { power_of_two(PEAK) } else { 1.0 }
}

pub struct Forward<B> {
    scans: Vec<Option<InsertScan<B>>>,
    fused: Option<Fused<B>>,
    partial: Vec<B>,
    /// The power of two that each row so far was multiplied by, beyond the scale of the row above.
    pub shifts: Vec<i32>,
}

impl<B: Block> Forward<B> {
    pub fn new(weights: &BlockWeights<'_, B>) -> Self {
        Self {
            scans: InsertScan::for_groups(weights, false),
            fused: Fused::new(weights, false),
            partial: vec![B::ZERO; weights.layout.columns.len()],
            shifts: Vec::with_capacity(weights.layout.rows.len()),
        }
    }

    /// Fills row `index` from the one `above`, up to block `end`. The first time, a row must be filled
    /// whole and in its turn, since that sets its scale.
    #[inline(always)]
    pub fn fill(
        &mut self,
        weights: &BlockWeights<'_, B>,
        index: usize,
        above: &[B],
        out: &mut [B],
        end: usize,
    ) {
        let rows = &weights.layout.rows;
        let blocks = overlap(&rows[index].blocks, &(0..end));
        if blocks.is_empty() {
            return;
        }
        let above_blocks = &rows[index.saturating_sub(1)].blocks;
        let shared = overlap(above_blocks, &blocks);
        let within = shared.start - above_blocks.start..shared.end - above_blocks.start;
        let above = Planes::new(above, above_blocks.len(), within);
        let peak = match &self.fused {
            Some(fused) if B::SCALED && index > 1 && above_blocks.contains(&blocks.start) => {
                by_shape!(weights, fused.forward(index, above, out, blocks.len()))
            }
            _ => self.fill_by_state(weights, index, above, out, blocks.clone()),
        };
        if index == self.shifts.len() {
            let drift = exponent_of(peak) - PEAK;
            let rescales = B::SCALED && index > 0 && drift.abs() > DRIFT;
            self.shifts.push(if rescales { (-drift).clamp(-1000, 1000) as i32 } else { 0 });
        }
        if let Some(scale) = self.scale(index) {
            for plane in out.chunks_exact_mut(rows[index].blocks.len()) {
                weights.rescale(&mut plane[..blocks.len()], scale);
            }
        }
    }

    /// The factor that a row was rescaled by, if it was.
    #[inline(always)]
    pub fn scale(&self, row: usize) -> Option<f64> {
        (self.shifts[row] != 0).then(|| power_of_two(self.shifts[row].into()))
    }

    /// Serves any machine. `above` holds those of `blocks` that the row above has. Returns about the peak.
    #[inline(never)]
    fn fill_by_state(
        &mut self,
        weights: &BlockWeights<'_, B>,
        index: usize,
        above: Planes<'_, B>,
        out: &mut [B],
        blocks: Range<usize>,
    ) -> f64 {
        let (machine, row) = (weights.task.machine, &weights.layout.rows[index]);
        let (states, stride) = (machine.states(), row.blocks.len());
        let (transitions, partial) = (&weights.transitions[..], &mut self.partial[..]);
        let skipped =
            overlap(&blocks, &weights.layout.rows[index.saturating_sub(1)].blocks).start - blocks.start;
        if index == 0 {
            out.fill(B::ZERO);
            out[states * stride] = B::only(0, start_value::<B>());
        }
        dispatch!(weights.level, simd => {
            // Match and delete states need only the row above.
            let (ends, mut peak) = (weights.ends(row, &blocks), B::ZERO);
            for state in 0..if index > 0 { machine.inserts().start } else { 0 } {
                let whole = &mut out[state * stride..][..blocks.len()];
                if above.blocks < blocks.len() {
                    whole.fill(B::ZERO);
                }
                let plane = &mut whole[skipped..][..above.blocks];
                let edges = edges_in_row(&machine.graph.sources[state], states, index == 1);
                let sum = Sum { planes: above, edges, transitions, partial };
                let largest = if machine.matches().contains(&state) {
                    advance(simd, sum, &weights.emissions[state][row.strip_start + skipped..], plane)
                } else {
                    delete(simd, sum, weights.emissions[state][row.residue], plane)
                };
                peak = peak.larger(simd, largest);
                ends.clear(simd, whole);
            }
            // Insert states need the states already filled in this row.
            for (group, scan) in machine.graph.groups.iter().zip(&self.scans) {
                if group.leading && index > 0 {
                    for &state in &group.states {
                        out[state * stride..][..blocks.len()].fill(B::ZERO);
                    }
                    continue;
                }
                for &state in &group.states {
                    let (plane, planes) = Planes::around(out, state, stride, blocks.len());
                    let edges = edges_in_row(&machine.graph.sources[state], states, index == 0);
                    let sum = Sum { planes, edges, transitions, partial };
                    advance(simd, sum, &weights.emissions[state][blocks.start..], plane);
                }
                if let Some(scan) = scan {
                    scan.run::<_, false>(simd, out, stride, blocks.clone());
                }
                for &state in &group.states {
                    ends.clear(simd, &mut out[state * stride..][..blocks.len()]);
                }
            }
            peak.peak(simd)
        })
    }
}

/// Fills the `plane` of a state that writes a residue, and so moves a column on. Returns its largest lanes.
#[inline(always)]
fn advance<S: Simd, B: Block>(simd: S, inflow: Sum<'_, B>, emissions: &[B], plane: &mut [B]) -> B {
    let [_, peak] = inflow.each_block(
        simd,
        ([emissions], [plane]),
        [B::ZERO; 2],
        #[inline(always)]
        move |[before, peak], sum, [emission], [cell]| {
            let value = shift_right(simd, 0, *before, sum).mul_floored(simd, *emission).settle(simd);
            (*cell, *before, *peak) = (value, sum, peak.larger(simd, value));
        },
    );
    peak
}

/// Fills the `plane` of a delete state. Returns its largest lanes.
#[inline(always)]
fn delete<S: Simd, B: Block>(simd: S, inflow: Sum<'_, B>, emission: B, plane: &mut [B]) -> B {
    inflow.each_block(
        simd,
        ([], [plane]),
        B::ZERO,
        #[inline(always)]
        move |peak, sum, [], [cell]| {
            let value = sum.mul_floored(simd, emission).settle(simd);
            (*cell, *peak) = (value, peak.larger(simd, value));
        },
    )
}
