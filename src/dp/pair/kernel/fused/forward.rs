//! A fused row of Forward.
//!
//! The scan has a loop of its own. In one loop with the rest, each block would be a chain of dependent
//! instructions too long for the processor to overlap with the next.

use std::array::from_fn;
use std::mem::replace;

use fearless_simd::Simd;

use super::super::number::Number;
use super::super::passes::{Planes, shift_right};
use super::super::profile::BlockWeights;
use super::super::scan::Scan;
use super::{Fused, Shape, dot, emissions, square};

impl<N: Number> Fused<N> {
    /// Fills the first `length` blocks of row `index`. `above` starts at the same block, and may end
    /// sooner. Returns about the largest value.
    #[inline(always)]
    pub fn forward(
        &self,
        profile: &BlockWeights<'_, N>,
        index: usize,
        above: Planes<'_, N>,
        out: &mut [N],
        length: usize,
    ) -> f64 {
        if N::SCALED { by_shape!(profile, self.forward_row(index, above, out, length)) } else { 0.0 }
    }

    #[inline(always)]
    fn forward_row<
        S: Simd,
        const MATCHES: usize,
        const RECEIVERS: usize,
        const INSERTS: usize,
        const STATES: usize,
    >(
        &self,
        simd: S,
        profile: &BlockWeights<'_, N>,
        index: usize,
        above: Planes<'_, N>,
        out: &mut [N],
        length: usize,
    ) -> f64 {
        let row = &profile.layout.rows[index];
        let (stride, shared) = (row.blocks.len(), above.blocks());
        assert!(0 < shared && shared <= length && length <= stride && STATES * stride <= out.len());
        // Copied, so that they stay in registers across the stores.
        let mut weights = *square::<N, STATES>(&self.weights);
        let (matches, deletes) = emissions::<N, MATCHES, RECEIVERS>(profile, row, shared);
        // A delete state's emission is the same all along the row.
        for from in &mut weights {
            for to in MATCHES..RECEIVERS {
                from[to] = from[to].mul(simd, deletes[to]);
            }
        }
        let above: [&[N]; STATES] = from_fn(
            #[inline(always)]
            |state| above.plane(state),
        );
        let ends = profile.ends(row, &(row.blocks.start..row.blocks.start + length));
        let (mut last_inflow, mut peak) = ([N::ZERO; STATES], N::ZERO);

        // SAFETY, throughout: `above` and `matches` have `shared` blocks, and `out` has `stride` for each
        // state, which is at least `length`.
        let mut receive = std::convert::identity(
            #[inline(always)]
            |block: usize, mask: Option<N>| {
                let source: [N; STATES] = from_fn(
                    #[inline(always)]
                    |state| unsafe { *above[state].get_unchecked(block) },
                );
                let mut cell = [N::ZERO; STATES];
                for to in 0..RECEIVERS {
                    let inflow = dot::<S, N, STATES>(
                        simd,
                        #[inline(always)]
                        |from| (source[from], weights[from][to]),
                    );
                    cell[to] = if to < MATCHES {
                        let diagonal = shift_right(simd, 0, replace(&mut last_inflow[to], inflow), inflow);
                        diagonal.mul_floored(simd, unsafe { *matches[to].get_unchecked(block) })
                    } else {
                        inflow
                    };
                    if let Some(mask) = mask {
                        cell[to] = cell[to].masked(simd, mask);
                    }
                    // A sum is near enough, and unlike a maximum it does not compete with the multiplications.
                    peak = peak.add(simd, cell[to]);
                }
                for to in RECEIVERS..STATES {
                    let inflow = dot::<S, N, RECEIVERS>(
                        simd,
                        #[inline(always)]
                        |from| (cell[from], weights[from][to]),
                    );
                    cell[to] = shift_right(simd, 0, replace(&mut last_inflow[to], inflow), inflow);
                }
                for (state, value) in cell.into_iter().enumerate() {
                    unsafe { *out.get_unchecked_mut(state * stride + block) = value };
                }
            },
        );
        // Cells left of the span would feed its inserts. Those on the right can be cleared afterwards.
        receive(0, Some(ends.first));
        for block in 1..shared {
            receive(block, None);
        }
        for block in shared..length {
            for (state, inflow) in last_inflow.iter_mut().enumerate() {
                let inserted = shift_right(simd, 0, replace(inflow, N::FLOOR), N::FLOOR);
                out[state * stride + block] = if state < RECEIVERS { N::ZERO } else { inserted };
            }
        }

        let runs = *self.links.uniform::<INSERTS>();
        let mut scan = Scan::<N, INSERTS, false>::new();
        for block in 0..length {
            let inflow = from_fn(
                #[inline(always)]
                |insert| unsafe { *out.get_unchecked((RECEIVERS + insert) * stride + block) },
            );
            for (insert, value) in scan.next(simd, &runs, inflow).into_iter().enumerate() {
                unsafe { *out.get_unchecked_mut((RECEIVERS + insert) * stride + block) = value };
            }
        }
        for state in 0..STATES {
            ends.clear(simd, &mut out[state * stride..][..length]);
        }
        peak.peak(simd)
    }
}
