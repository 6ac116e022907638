//! A fused row of Forward.
//!
//! The scan has a loop of its own. In one loop with the rest, each block would be a chain of dependent
//! instructions too long for the processor to overlap with the next.

use std::array::from_fn;
use std::mem::replace;

use fearless_simd::Simd;

use super::super::block::Block;
use super::super::insert_scan::ScanState;
use super::super::loops::{Planes, shift_right};
use super::super::weights::BlockWeights;
use super::{Fused, dot, emissions, square};

impl<B: Block> Fused<B> {
    /// Fills the first `length` blocks of row `index`. `above` starts at the same block, and may end
    /// sooner. Returns about the largest value.
    #[inline(always)]
    pub fn forward<
        S: Simd,
        const MATCHES: usize,
        const READERS: usize,
        const INSERTS: usize,
        const STATES: usize,
    >(
        &self,
        simd: S,
        weights: &BlockWeights<'_, B>,
        index: usize,
        above: Planes<'_, B>,
        out: &mut [B],
        length: usize,
    ) -> f64 {
        let row = &weights.layout.rows[index];
        let (stride, shared) = (row.blocks.len(), above.blocks);
        assert!(0 < shared && shared <= length && length <= stride && STATES * stride <= out.len());
        // The copies stay in registers across the stores.
        let mut transitions = *square::<B, STATES>(&self.transitions);
        let (matches, deletes) = emissions::<B, MATCHES, READERS>(weights, row, shared);
        // A delete state's emission is the same all along the row.
        for from in &mut transitions {
            for to in MATCHES..READERS {
                from[to] = from[to].mul(simd, deletes[to]);
            }
        }
        let above: [&[B]; STATES] = from_fn(
            #[inline(always)]
            |state| above.plane(state),
        );
        let ends = weights.ends(row, &(row.blocks.start..row.blocks.start + length));
        let (mut last_inflow, mut peak) = ([B::ZERO; STATES], B::ZERO);

        // SAFETY, throughout: `above` and `matches` have `shared` blocks, and `out` has `stride` for each
        // state, which is at least `length`.
        let mut fill_block = std::convert::identity(
            #[inline(always)]
            |block: usize, mask: Option<B>| {
                let source: [B; STATES] = from_fn(
                    #[inline(always)]
                    |state| unsafe { *above[state].get_unchecked(block) },
                );
                let mut cell = [B::ZERO; STATES];
                for to in 0..READERS {
                    let inflow = dot::<S, B, STATES>(
                        simd,
                        #[inline(always)]
                        |from| (source[from], transitions[from][to]),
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
                for to in READERS..STATES {
                    let inflow = dot::<S, B, READERS>(
                        simd,
                        #[inline(always)]
                        |from| (cell[from], transitions[from][to]),
                    );
                    cell[to] = shift_right(simd, 0, replace(&mut last_inflow[to], inflow), inflow);
                }
                for (state, value) in cell.into_iter().enumerate() {
                    unsafe { *out.get_unchecked_mut(state * stride + block) = value };
                }
            },
        );
        // Cells left of the span would feed its inserts. Those on the right can be cleared afterwards.
        fill_block(0, Some(ends.first));
        for block in 1..shared {
            fill_block(block, None);
        }
        for block in shared..length {
            for (state, inflow) in last_inflow.iter_mut().enumerate() {
                let inserted = shift_right(simd, 0, replace(inflow, B::FLOOR), B::FLOOR);
                out[state * stride + block] = if state < READERS { B::ZERO } else { inserted };
            }
        }

        let runs = *self.scan.uniform::<INSERTS>();
        let mut scan = ScanState::<B, INSERTS, false>::new();
        for block in 0..length {
            let inflow = from_fn(
                #[inline(always)]
                |insert| unsafe { *out.get_unchecked((READERS + insert) * stride + block) },
            );
            for (insert, value) in scan.next(simd, &runs, inflow).into_iter().enumerate() {
                unsafe { *out.get_unchecked_mut((READERS + insert) * stride + block) = value };
            }
        }
        for state in 0..STATES {
            ends.clear(simd, &mut out[state * stride..][..length]);
        }
        peak.peak(simd)
    }
}
