//! One row of Forward.
//!
//! A row is stored as one plane for each emitting state. Row 0 has one more, for START.

use std::ops::Range;

use fearless_simd::Simd;

use super::super::graph::Edge;
use super::fused::Fused;
use super::layout::overlap;
use super::number::{Number, power_of_two};
use super::passes::{Planes, Streams, Sum, shift_right};
use super::profile::BlockWeights;
use super::scan::Links;

/// Where each row's largest scaled value is kept, as a power of two. High, to leave room below.
pub const LEVEL: i32 = 700;

/// How far, in powers of two, a row's peak may drift from [`LEVEL`] before the row is rescaled.
const DRIFT: i32 = 100;

/// START's value.
pub const fn origin<N: Number>() -> f64 {
    if N::SCALED { power_of_two(LEVEL) } else { 1.0 }
}

/// `edges` without the one to or from the `boundary` plane (START or END), unless that is `present`.
#[inline(always)]
pub fn among(edges: &[Edge], boundary: usize, present: bool) -> &[Edge] {
    match edges.split_last() {
        Some((last, rest)) if last.state == boundary && !present => rest,
        _ => edges,
    }
}

pub struct Forward<N> {
    links: Vec<Option<Links<N>>>,
    fused: Option<Fused<N>>,
    partial: Vec<N>,
    /// The power of two that each row so far was multiplied by, beyond the scale of the row above.
    pub shifts: Vec<i32>,
}

impl<N: Number> Forward<N> {
    pub fn new(profile: &BlockWeights<'_, N>) -> Self {
        Self {
            links: profile.links::<false>(),
            fused: Fused::new::<false>(profile),
            partial: vec![N::ZERO; profile.layout.columns.len()],
            shifts: Vec::with_capacity(profile.layout.rows.len()),
        }
    }

    /// Fills row `index` from the one `above`, up to block `end`. The first time, a row must be filled
    /// whole and in its turn, since that sets its scale.
    #[inline(always)]
    pub fn fill(
        &mut self,
        profile: &BlockWeights<'_, N>,
        index: usize,
        above: &[N],
        out: &mut [N],
        end: usize,
    ) {
        let rows = &profile.layout.rows;
        let blocks = overlap(&rows[index].blocks, &(0..end));
        if blocks.is_empty() {
            return;
        }
        let above_blocks = &rows[index.saturating_sub(1)].blocks;
        let shared = overlap(above_blocks, &blocks);
        let within = shared.start - above_blocks.start..shared.end - above_blocks.start;
        let above = Planes::new(above, above_blocks.len(), within);
        let peak = match &self.fused {
            Some(fused) if index > 1 && above_blocks.contains(&blocks.start) => {
                fused.forward(profile, index, above, out, blocks.len())
            }
            _ => self.fill_by_passes(profile, index, above, out, blocks.clone()),
        };
        if index == self.shifts.len() {
            let drift = (peak.to_bits() >> 52) as i32 - 1023 - LEVEL;
            let rescales = N::SCALED && index > 0 && drift.abs() > DRIFT;
            self.shifts.push(if rescales { (-drift).clamp(-1000, 1000) } else { 0 });
        }
        if let Some(scale) = self.scale(index) {
            for plane in out.chunks_exact_mut(rows[index].blocks.len()) {
                profile.rescale(&mut plane[..blocks.len()], scale);
            }
        }
    }

    /// The factor that a row was rescaled by, if it was.
    #[inline(always)]
    pub fn scale(&self, row: usize) -> Option<f64> {
        (self.shifts[row] != 0).then(|| power_of_two(self.shifts[row]))
    }

    /// `above` holds those of `blocks` that the row above has. Returns about the largest value.
    #[inline(never)]
    fn fill_by_passes(
        &mut self,
        profile: &BlockWeights<'_, N>,
        index: usize,
        above: Planes<'_, N>,
        out: &mut [N],
        blocks: Range<usize>,
    ) -> f64 {
        dispatch!(profile.level, simd => {
            let peak = self.receive(simd, profile, index, above, out, &blocks);
            self.insert(simd, profile, index, out, &blocks);
            peak
        })
    }

    /// The match and delete states, which need only the row above.
    #[inline(always)]
    fn receive<S: Simd>(
        &mut self,
        simd: S,
        profile: &BlockWeights<'_, N>,
        index: usize,
        planes: Planes<'_, N>,
        out: &mut [N],
        blocks: &Range<usize>,
    ) -> f64 {
        let (machine, row) = (profile.task.machine, &profile.layout.rows[index]);
        let (states, stride) = (machine.states(), row.blocks.len());
        if index == 0 {
            out.fill(N::ZERO);
            out[states * stride] = N::only(0, origin::<N>());
            return 0.0;
        }
        let skipped = overlap(blocks, &profile.layout.rows[index - 1].blocks).start - blocks.start;
        let (ends, mut peak) = (profile.ends(row, blocks), N::ZERO);
        for state in 0..machine.inserts().start {
            let whole = &mut out[state * stride..][..blocks.len()];
            if planes.blocks() < blocks.len() {
                whole.fill(N::ZERO);
            }
            let plane = &mut whole[skipped..][..planes.blocks()];
            let edges = among(&machine.graph().sources[state], states, index == 1);
            let sum = Sum { planes, edges, weights: &profile.transitions, partial: &mut self.partial };
            let largest = if machine.matches().contains(&state) {
                advance(simd, sum, &profile.emissions[state][row.strip_start + skipped..], plane)
            } else {
                delete(simd, sum, profile.emissions[state][row.residue], plane)
            };
            peak = peak.larger(simd, largest);
            ends.clear(simd, whole);
        }
        peak.peak(simd)
    }

    /// The insert states, a chain at a time, from the states already filled in this row.
    #[inline(always)]
    fn insert<S: Simd>(
        &mut self,
        simd: S,
        profile: &BlockWeights<'_, N>,
        index: usize,
        out: &mut [N],
        blocks: &Range<usize>,
    ) {
        let (machine, row) = (profile.task.machine, &profile.layout.rows[index]);
        let (stride, ends) = (row.blocks.len(), profile.ends(row, blocks));
        for (chain, links) in machine.graph().chains.iter().zip(&self.links) {
            if chain.leading && index > 0 {
                for &state in &chain.members {
                    out[state * stride..][..blocks.len()].fill(N::ZERO);
                }
                continue;
            }
            for &state in &chain.members {
                let (plane, planes) = Planes::around(out, state, stride, blocks.len());
                let edges = among(&machine.graph().sources[state], machine.states(), index == 0);
                let sum = Sum { planes, edges, weights: &profile.transitions, partial: &mut self.partial };
                advance(simd, sum, &profile.emissions[state][blocks.start..], plane);
            }
            if let Some(links) = links {
                links.scan::<S, false>(simd, out, stride, blocks.clone());
            }
            for &state in &chain.members {
                ends.clear(simd, &mut out[state * stride..][..blocks.len()]);
            }
        }
    }
}

/// Fills the `plane` of a state that writes a residue, and so moves a column on. Returns its largest lanes.
#[inline(always)]
fn advance<S: Simd, N: Number>(simd: S, inflow: Sum<'_, N>, emissions: &[N], plane: &mut [N]) -> N {
    let streams = Streams { read: [emissions], write: [plane] };
    let [_, peak] = inflow.pass(
        simd,
        streams,
        [N::ZERO; 2],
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
fn delete<S: Simd, N: Number>(simd: S, inflow: Sum<'_, N>, emission: N, plane: &mut [N]) -> N {
    inflow.pass(
        simd,
        Streams { read: [], write: [plane] },
        N::ZERO,
        #[inline(always)]
        move |peak, sum, [], [cell]| {
            let value = sum.mul_floored(simd, emission).settle(simd);
            (*cell, *peak) = (value, peak.larger(simd, value));
        },
    )
}
