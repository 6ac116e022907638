//! A fused row of Backward, with its posteriors and counts.

use std::array::from_fn;
use std::mem::replace;

use fearless_simd::Simd;

use super::super::block::{Block, LANES};
use super::super::counts::{Front, LaneCounts, NEGLIGIBLE};
use super::super::insert_scan::ScanState;
use super::super::loops::shift_left;
use super::super::weights::{BlockWeights, Ends};
use super::{Fused, dot, emissions, square};

impl<B: Block> Fused<B> {
    /// Takes `front` through row `index`, going on to the left for as long as paths come from there.
    #[inline(always)]
    pub fn backward<
        S: Simd,
        const MATCHES: usize,
        const READERS: usize,
        const INSERTS: usize,
        const STATES: usize,
        const COUNT: bool,
    >(
        &self,
        simd: S,
        weights: &BlockWeights<'_, B>,
        index: usize,
        forward: &[B],
        front: &mut Front<B>,
        sums: &mut LaneCounts<B>,
    ) {
        let row = &weights.layout.rows[index];
        let (first, length, stride) = (row.blocks.start, row.blocks.len(), weights.layout.columns.len());
        let (least, mut block) = (front.blocks.start - first, front.blocks.end - first);
        assert!(0 < block && block <= length);
        // The copies stay in registers across the stores.
        let (transitions, runs) = (*square::<B, STATES>(&self.transitions), *self.scan.uniform::<INSERTS>());
        let (matches, deletes) = emissions::<B, MATCHES, READERS>(weights, row, length);
        let planes = &mut front.onward[first..][..(READERS - 1) * stride + length];
        let (matched, visited) =
            (&mut front.matched[first..][..length], &mut front.visited[first..][..length]);
        let forward = &forward[..STATES * length];
        let mut by_state = sums.emissions.iter_mut();
        let emission_sums: [&mut [B]; STATES] = from_fn(
            #[inline(always)]
            |state| match by_state.next() {
                Some(sums) if COUNT && state < MATCHES => &mut sums[row.strip_start..][..length],
                Some(sums) if COUNT && state < READERS => &mut sums[row.residue..][..1],
                Some(sums) if COUNT => &mut sums[first..][..length],
                _ => &mut [],
            },
        );
        assert!(!COUNT || emission_sums.iter().all(|sums| !sums.is_empty()));
        let (mut after, mut scan) = ([B::ZERO; STATES], ScanState::<B, INSERTS, true>::new());
        let (mut uses, mut deleted) = (*square::<B, STATES>(&sums.fused), [B::ZERO; READERS]);
        let Ends { first: left, last: mut right } = weights.ends(row, &(first..front.blocks.end));
        // Reading a lane directly would make the compiler split each store of its block.
        let (whole, first_lane) = (B::mask(0..LANES), B::mask(0..1));

        // SAFETY, throughout: `block` stays below `length`, and every slice was cut above to end `length`
        // after the start of its last plane.
        loop {
            block -= 1;
            let mut mask = replace(&mut right, whole);
            if block == 0 {
                mask = mask.masked(simd, left);
            }
            let (mut onward, mut cell) = ([B::ZERO; STATES], [B::ZERO; STATES]);
            for (state, value) in onward[..READERS].iter_mut().enumerate() {
                *value = unsafe { *planes.get_unchecked(state * stride + block) };
            }
            let outflow = from_fn(
                #[inline(always)]
                |insert| {
                    let sum = dot::<S, B, READERS>(
                        simd,
                        #[inline(always)]
                        |to| (onward[to], transitions[READERS + insert][to]),
                    );
                    sum.masked(simd, mask)
                },
            );
            let inserts = scan.next(simd, &runs, outflow);
            for state in READERS..STATES {
                cell[state] = inserts[state - READERS];
                onward[state] = shift_left(simd, 0, cell[state], replace(&mut after[state], cell[state]));
            }
            for from in 0..READERS {
                let sum = dot::<S, B, STATES>(
                    simd,
                    #[inline(always)]
                    |to| (onward[to], transitions[from][to]),
                );
                cell[from] = sum.masked(simd, mask);
                let above = if from < MATCHES {
                    let emitted =
                        cell[from].mul_floored(simd, unsafe { *matches[from].get_unchecked(block) });
                    shift_left(simd, 0, emitted, replace(&mut after[from], emitted))
                } else {
                    cell[from].mul_floored(simd, deletes[from])
                };
                unsafe { *planes.get_unchecked_mut(from * stride + block) = above };
            }
            let mut total = B::ZERO;
            for from in 0..STATES {
                let value = unsafe { *forward.get_unchecked(from * length + block) };
                let posterior = value.mul_floored(simd, cell[from]);
                total = if from == 0 { posterior } else { total.add(simd, posterior) };
                if from + 1 == MATCHES {
                    unsafe { *matched.get_unchecked_mut(block) = total };
                }
                if COUNT {
                    for to in 0..STATES {
                        uses[from][to] = value.mul_add(simd, onward[to], uses[from][to]);
                    }
                    let sum = if (MATCHES..READERS).contains(&from) {
                        &mut deleted[from]
                    } else {
                        unsafe { emission_sums[from].get_unchecked_mut(block) }
                    };
                    *sum = sum.add(simd, posterior);
                }
            }
            unsafe { *visited.get_unchecked_mut(block) = total };
            if block <= least && (block == 0 || total.masked(simd, first_lane).peak(simd) < NEGLIGIBLE) {
                break;
            }
        }
        front.blocks.start = first + block;
        if COUNT {
            for state in MATCHES..READERS {
                emission_sums[state][0] = emission_sums[state][0].add(simd, deleted[state]);
            }
            sums.fused[..STATES * STATES].copy_from_slice(uses.as_flattened());
        }
    }
}
