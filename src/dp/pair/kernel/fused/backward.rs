//! A fused row of Backward, with its posteriors and counts.

use std::array::from_fn;
use std::mem::replace;

use fearless_simd::Simd;

use super::super::backward::{Front, NEGLIGIBLE};
use super::super::number::{LANES, Number};
use super::super::passes::shift_left;
use super::super::profile::{BlockWeights, Ends};
use super::super::scan::Scan;
use super::super::sums::Sums;
use super::{Fused, Shape, dot, emissions, square};

impl<N: Number> Fused<N> {
    /// Takes `front` through row `index`, going on to the left for as long as paths come from there.
    #[inline(always)]
    pub fn backward<const COUNT: bool>(
        &self,
        profile: &BlockWeights<'_, N>,
        index: usize,
        forward: &[N],
        front: &mut Front<N>,
        sums: &mut Sums<N>,
    ) {
        if N::SCALED {
            by_shape!(profile, self.backward_row::<COUNT>(index, forward, front, sums));
        }
    }

    #[inline(always)]
    fn backward_row<
        S: Simd,
        const MATCHES: usize,
        const RECEIVERS: usize,
        const INSERTS: usize,
        const STATES: usize,
        const COUNT: bool,
    >(
        &self,
        simd: S,
        profile: &BlockWeights<'_, N>,
        index: usize,
        forward: &[N],
        front: &mut Front<N>,
        sums: &mut Sums<N>,
    ) {
        let row = &profile.layout.rows[index];
        let (first, length, stride) = (row.blocks.start, row.blocks.len(), profile.layout.columns.len());
        let (least, mut block) = (front.blocks.start - first, front.blocks.end - first);
        assert!(0 < block && block <= length);
        // Copied, so that they stay in registers across the stores.
        let (weights, runs) = (*square::<N, STATES>(&self.weights), *self.links.uniform::<INSERTS>());
        let (matches, deletes) = emissions::<N, MATCHES, RECEIVERS>(profile, row, length);
        let planes = &mut front.onward[first..][..(RECEIVERS - 1) * stride + length];
        let (matched, visited) =
            (&mut front.matched[first..][..length], &mut front.visited[first..][..length]);
        let forward = &forward[..STATES * length];
        let mut by_state = sums.emissions.iter_mut();
        let tallies: [&mut [N]; STATES] = from_fn(
            #[inline(always)]
            |state| match by_state.next() {
                Some(sums) if COUNT && state < MATCHES => &mut sums[row.strip_start..][..length],
                Some(sums) if COUNT && state < RECEIVERS => &mut sums[row.residue..][..1],
                Some(sums) if COUNT => &mut sums[first..][..length],
                _ => &mut [],
            },
        );
        assert!(!COUNT || tallies.iter().all(|tally| !tally.is_empty()));
        let (mut after, mut scan) = ([N::ZERO; STATES], Scan::<N, INSERTS, true>::new());
        let (mut uses, mut deleted) = (*square::<N, STATES>(&sums.fused), [N::ZERO; RECEIVERS]);
        let Ends { first: left, last: mut right } = profile.ends(row, &(first..front.blocks.end));
        // Reading a lane directly would make the compiler split each store of its block.
        let (whole, first_lane) = (N::mask(0..LANES), N::mask(0..1));

        // SAFETY, throughout: `block` stays below `length`, and every slice was cut above to end `length`
        // after the start of its last plane.
        loop {
            block -= 1;
            let mut mask = replace(&mut right, whole);
            if block == 0 {
                mask = mask.masked(simd, left);
            }
            let (mut onward, mut cell) = ([N::ZERO; STATES], [N::ZERO; STATES]);
            for (state, value) in onward[..RECEIVERS].iter_mut().enumerate() {
                *value = unsafe { *planes.get_unchecked(state * stride + block) };
            }
            let outflow = from_fn(
                #[inline(always)]
                |insert| {
                    let sum = dot::<S, N, RECEIVERS>(
                        simd,
                        #[inline(always)]
                        |to| (onward[to], weights[RECEIVERS + insert][to]),
                    );
                    sum.masked(simd, mask)
                },
            );
            let inserts = scan.next(simd, &runs, outflow);
            for state in RECEIVERS..STATES {
                cell[state] = inserts[state - RECEIVERS];
                onward[state] = shift_left(simd, 0, cell[state], replace(&mut after[state], cell[state]));
            }
            for from in 0..RECEIVERS {
                let sum = dot::<S, N, STATES>(
                    simd,
                    #[inline(always)]
                    |to| (onward[to], weights[from][to]),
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
            let mut total = N::ZERO;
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
                    let sum = if (MATCHES..RECEIVERS).contains(&from) {
                        &mut deleted[from]
                    } else {
                        unsafe { tallies[from].get_unchecked_mut(block) }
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
            for state in MATCHES..RECEIVERS {
                tallies[state][0] = tallies[state][0].add(simd, deleted[state]);
            }
            sums.fused[..STATES * STATES].copy_from_slice(uses.as_flattened());
        }
    }
}
