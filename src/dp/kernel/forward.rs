//! One row of Forward.
//!
//! A row is stored as one plane for each emitting state. Row 0 has one more, for START.

use fearless_simd::Simd;

use super::super::graph::Edge;
use super::fused::Fused;
use super::layout::overlap;
use super::number::{Number, power_of_two};
use super::passes::{Planes, Streams, Sum, shift_right};
use super::profile::Profile;
use super::scan::Links;

/// Where each row's largest scaled value is kept, as a power of two. High, to leave room below.
pub const LEVEL: i32 = 700;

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
}

impl<N: Number> Forward<N> {
    pub fn new(profile: &Profile<'_, N>) -> Self {
        Self {
            links: profile.links::<false>(),
            fused: Fused::new::<false>(profile),
            partial: vec![N::ZERO; profile.layout.columns.len()],
        }
    }

    /// Fills row `index` from the one `above`. Returns about its largest value, if it is scaled.
    pub fn fill(&mut self, profile: &Profile<'_, N>, index: usize, above: &[N], out: &mut [N]) -> f64 {
        if let (Some(fused), 2..) = (&self.fused, index) {
            let [above_blocks, blocks] = [index - 1, index].map(|row| &profile.layout.rows[row].blocks);
            if overlap(blocks, above_blocks) == *blocks {
                let within = blocks.start - above_blocks.start..blocks.end - above_blocks.start;
                return fused.forward(profile, index, Planes::new(above, above_blocks.len(), within), out);
            }
        }
        dispatch!(profile.level, simd => {
            let peak = self.receive(simd, profile, index, above, out);
            self.insert(simd, profile, index, out);
            peak
        })
    }

    /// The match and delete states, which need only the row above.
    #[inline(always)]
    fn receive<S: Simd>(
        &mut self,
        simd: S,
        profile: &Profile<'_, N>,
        index: usize,
        above: &[N],
        out: &mut [N],
    ) -> f64 {
        let (machine, row) = (profile.task.machine, &profile.layout.rows[index]);
        let (states, length) = (machine.states(), row.blocks.len());
        if index == 0 {
            out.fill(N::ZERO);
            out[states * length] = N::only(0, origin::<N>());
            return 0.0;
        }
        let above_blocks = &profile.layout.rows[index - 1].blocks;
        let shared = overlap(&row.blocks, above_blocks);
        let (skipped, blocks) = (shared.start - row.blocks.start, shared.len());
        let planes = Planes::new(
            above,
            above_blocks.len(),
            shared.start - above_blocks.start..shared.end - above_blocks.start,
        );
        let mut peak = N::ZERO;
        for state in 0..machine.inserts().start {
            let whole = &mut out[state * length..][..length];
            if blocks < length {
                whole.fill(N::ZERO);
            }
            let plane = &mut whole[skipped..][..blocks];
            let edges = among(&machine.graph().sources[state], states, index == 1);
            let sum = Sum { planes, edges, weights: &profile.transitions, partial: &mut self.partial };
            let largest = if machine.matches().contains(&state) {
                advance(simd, sum, &profile.emissions[state][row.strip_start + skipped..], plane)
            } else {
                delete(simd, sum, profile.emissions[state][row.residue], plane)
            };
            peak = peak.larger(simd, largest);
            profile.mask(simd, whole, &row.span);
        }
        peak.peak(simd)
    }

    /// The insert states, a chain at a time, from the states already filled in this row.
    #[inline(always)]
    fn insert<S: Simd>(&mut self, simd: S, profile: &Profile<'_, N>, index: usize, out: &mut [N]) {
        let (machine, row) = (profile.task.machine, &profile.layout.rows[index]);
        let length = row.blocks.len();
        for (chain, links) in machine.graph().chains.iter().zip(&self.links) {
            for &state in &chain.members {
                let (plane, planes) = Planes::around(out, state, length);
                let edges = among(&machine.graph().sources[state], machine.states(), index == 0);
                let sum = Sum { planes, edges, weights: &profile.transitions, partial: &mut self.partial };
                advance(simd, sum, &profile.emissions[state][row.blocks.start..], plane);
            }
            if let Some(links) = links {
                links.scan::<S, false>(simd, out, row.blocks.clone());
            }
            for &state in &chain.members {
                profile.mask(simd, &mut out[state * length..][..length], &row.span);
            }
        }
    }
}

/// Fills the `plane` of a state that writes a residue, and so moves a column on. Returns its largest lanes.
#[inline(always)]
fn advance<S: Simd, N: Number>(simd: S, inflow: Sum<'_, N>, emissions: &[N], plane: &mut [N]) -> N {
    let streams = Streams { read: [emissions], write: [plane] };
    let [_, peak] = inflow.pass::<S, _, false, 1, 1>(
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
    inflow.pass::<S, _, false, 0, 1>(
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
