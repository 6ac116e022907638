//! Whole rows in one loop, for the small machines that most runs use.
//!
//! This is the arithmetic of the separate passes, with every transition taken to be present and every
//! value kept in registers between steps. It serves the ordinary rows of a scaled table whose insert
//! states all emit alike. Rows next to START or END, or that reach past their neighbour, take the passes.

use std::array::from_fn;
use std::convert::identity;

use fearless_simd::Simd;

use super::backward::Sums;
use super::number::Number;
use super::passes::{Planes, shift_left, shift_right};
use super::profile::Profile;
use super::scan::{Links, STAGES, scan_block};

/// Calls a method with the numbers of match states, of match and delete states, of insert states and of
/// all states as constants. Each shape is compiled for every instruction set, so the list is kept short.
macro_rules! by_shape {
    ($shape:expr, $fused:ident.$method:ident::<$($extra:ident),*>($($argument:expr),*)) => {
        match $shape {
            Shape::ThreeState => $fused.$method::<_, 1, 2, 1, 3, $($extra),*>($($argument),*),
            Shape::TwoGapClasses => $fused.$method::<_, 1, 3, 2, 5, $($extra),*>($($argument),*),
            Shape::TwoResidueClasses => $fused.$method::<_, 2, 4, 1, 5, $($extra),*>($($argument),*),
        }
    };
}

/// Runs `$body` on the blocks `$first`, `$between` and `$last`, with `$mask` clearing what is outside the
/// span. Only the end blocks need that, and the loop between them stays free of branches.
macro_rules! for_each_block {
    ($profile:ident, $simd:ident, $row:ident, $first:expr, $last:expr, $between:expr, |$block:ident, $mask:ident| $body:expr) => {
        for (end, $block) in [$first, $last].into_iter().enumerate().take($row.blocks.len()) {
            let lanes = $profile.span_lanes($simd, $block, &$row.span);
            let $mask = identity(
                #[inline(always)]
                |value: N| value.mul($simd, lanes),
            );
            $body;
            if end == 0 {
                for $block in $between {
                    let $mask = identity::<N>;
                    $body;
                }
            }
        }
    };
}

#[derive(Clone, Copy)]
enum Shape {
    ThreeState,
    TwoGapClasses,
    TwoResidueClasses,
}

pub struct Fused<N> {
    shape: Shape,
    /// `[from][to]` over the emitting states.
    weights: Vec<N>,
    /// Over all insert states as one chain.
    links: Links<N>,
}

impl<N: Number> Fused<N> {
    /// The loops for one direction, if there are any for this machine.
    pub fn new<const REVERSE: bool>(profile: &Profile<'_, N>) -> Option<Self> {
        let machine = profile.task.machine;
        let shape = match [machine.matches(), machine.deletes(), machine.inserts()].map(|states| states.len())
        {
            _ if !N::SCALED || !profile.inserts_alike => return None,
            [1, 1, 1] => Shape::ThreeState,
            [1, 2, 2] => Shape::TwoGapClasses,
            [2, 2, 1] => Shape::TwoResidueClasses,
            _ => return None,
        };
        let states = machine.states();
        let weights =
            (0..states * states).map(|at| N::splat(machine.transition(at / states, at % states))).collect();
        Some(Self {
            shape,
            weights,
            links: profile.chain_links::<REVERSE>(&machine.inserts().collect::<Vec<_>>()),
        })
    }

    /// Fills row `index` from the same blocks of the row `above`. Returns its largest value.
    pub fn forward(
        &self,
        profile: &Profile<'_, N>,
        index: usize,
        above: Planes<'_, N>,
        out: &mut [N],
    ) -> f64 {
        if !N::SCALED {
            return 0.0;
        }
        dispatch!(profile.level, simd => by_shape!(self.shape, self.forward_row::<>(simd, profile, index, above, out)))
    }

    /// Turns the match and delete planes of `onward` from those of row `index` into those of the row above.
    pub fn backward<const COUNT: bool>(
        &self,
        profile: &Profile<'_, N>,
        index: usize,
        forward: &[N],
        onward: &mut [N],
        sums: &mut Sums<N>,
    ) {
        if N::SCALED {
            dispatch!(profile.level, simd => by_shape!(self.shape, self.backward_row::<COUNT>(simd, profile, index, forward, onward, sums)));
        }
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
        profile: &Profile<'_, N>,
        index: usize,
        above: Planes<'_, N>,
        out: &mut [N],
    ) -> f64 {
        let row = &profile.layout.rows[index];
        let length = row.blocks.len();
        let weights = self.square::<STATES>();
        let runs = self.links.uniform::<INSERTS>();
        let above: [&[N]; STATES] = from_fn(
            #[inline(always)]
            |state| &above.plane(state)[..length],
        );
        let emissions: [&[N]; MATCHES] = from_fn(
            #[inline(always)]
            |state| &profile.emissions[state][row.strip_start..][..length],
        );
        let deletions: [N; RECEIVERS] = from_fn(
            #[inline(always)]
            |state| if state < MATCHES { N::ZERO } else { profile.emissions[state][row.residue] },
        );
        let out = &mut out[..STATES * length];
        let (mut last_inflow, mut behind, mut peak) =
            ([N::ZERO; STATES], [[N::ZERO; INSERTS]; STAGES], N::ZERO);

        for_each_block!(profile, simd, row, 0, length - 1, 1..length - 1, |block, mask| {
            // SAFETY, here and below: `block` is less than `length`, to which every plane was cut above.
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
                cell[to] = mask(if to < MATCHES {
                    let diagonal =
                        shift_right(simd, 0, std::mem::replace(&mut last_inflow[to], inflow), inflow);
                    diagonal.mul_floored(simd, unsafe { *emissions[to].get_unchecked(block) })
                } else {
                    inflow.mul_floored(simd, deletions[to])
                });
                peak = peak.larger(simd, cell[to]);
            }
            let mut chain = [N::ZERO; INSERTS];
            for to in RECEIVERS..STATES {
                let inflow = dot::<S, N, RECEIVERS>(
                    simd,
                    #[inline(always)]
                    |from| (cell[from], weights[from][to]),
                );
                chain[to - RECEIVERS] =
                    shift_right(simd, 0, std::mem::replace(&mut last_inflow[to], inflow), inflow);
            }
            scan_block::<S, N, false>(
                simd,
                runs.as_flattened().as_flattened(),
                &mut chain,
                &mut [N::ZERO; INSERTS],
                behind.as_flattened_mut(),
            );
            for state in 0..STATES {
                let value = if state < RECEIVERS { cell[state] } else { mask(chain[state - RECEIVERS]) };
                unsafe { *out.get_unchecked_mut(state * length + block) = value };
            }
        });
        peak.peak(simd)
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
        profile: &Profile<'_, N>,
        index: usize,
        forward: &[N],
        planes: &mut [N],
        sums: &mut Sums<N>,
    ) {
        let row = &profile.layout.rows[index];
        let (length, stride) = (row.blocks.len(), profile.layout.columns.len());
        let weights = self.square::<STATES>();
        let runs = self.links.uniform::<INSERTS>();
        let emissions: [&[N]; MATCHES] = from_fn(
            #[inline(always)]
            |state| &profile.emissions[state][row.strip_start..][..length],
        );
        let deletions: [N; RECEIVERS] = from_fn(
            #[inline(always)]
            |state| if state < MATCHES { N::ZERO } else { profile.emissions[state][row.residue] },
        );
        let planes = &mut planes[row.blocks.start..][..(RECEIVERS - 1) * stride + length];
        let forward = &forward[..if COUNT { STATES * length } else { 0 }];
        let mut by_state = sums.emissions.iter_mut();
        let tallies: [&mut [N]; STATES] = from_fn(
            #[inline(always)]
            |state| match by_state.next() {
                Some(sums) if COUNT && state < MATCHES => &mut sums[row.strip_start..][..length],
                Some(sums) if COUNT && state < RECEIVERS => &mut sums[row.residue..][..1],
                Some(sums) if COUNT => &mut sums[row.blocks.start..][..length],
                _ => &mut [],
            },
        );
        assert!(!COUNT || tallies.iter().all(|tally| !tally.is_empty()));
        let (mut after, mut behind) = ([N::ZERO; STATES], [[N::ZERO; INSERTS]; STAGES]);
        let (mut uses, mut deleted) = ([[N::FLOOR; STATES]; STATES], [N::FLOOR; RECEIVERS]);

        for_each_block!(profile, simd, row, length - 1, 0, (1..length - 1).rev(), |block, mask| {
            let (mut onward, mut cell) = ([N::ZERO; STATES], [N::ZERO; STATES]);
            for (state, value) in onward[..RECEIVERS].iter_mut().enumerate() {
                // SAFETY, here and below: `block` is less than `length`, and every slice was cut above
                // to end `length` after the start of its last plane.
                *value = unsafe { *planes.get_unchecked(state * stride + block) };
            }
            let mut chain: [N; INSERTS] = from_fn(
                #[inline(always)]
                |insert| {
                    mask(dot::<S, N, RECEIVERS>(
                        simd,
                        #[inline(always)]
                        |to| (onward[to], weights[RECEIVERS + insert][to]),
                    ))
                },
            );
            scan_block::<S, N, true>(
                simd,
                runs.as_flattened().as_flattened(),
                &mut chain,
                &mut [N::ZERO; INSERTS],
                behind.as_flattened_mut(),
            );
            for state in RECEIVERS..STATES {
                cell[state] = chain[state - RECEIVERS];
                onward[state] =
                    shift_left(simd, 0, cell[state], std::mem::replace(&mut after[state], cell[state]));
            }
            for from in 0..RECEIVERS {
                cell[from] = mask(dot::<S, N, STATES>(
                    simd,
                    #[inline(always)]
                    |to| (onward[to], weights[from][to]),
                ));
                let above = if from < MATCHES {
                    let emitted =
                        cell[from].mul_floored(simd, unsafe { *emissions[from].get_unchecked(block) });
                    shift_left(simd, 0, emitted, std::mem::replace(&mut after[from], emitted))
                } else {
                    cell[from].mul_floored(simd, deletions[from])
                };
                unsafe { *planes.get_unchecked_mut(from * stride + block) = above };
            }
            for from in 0..if COUNT { STATES } else { 0 } {
                let value = unsafe { *forward.get_unchecked(from * length + block) };
                for to in 0..STATES {
                    uses[from][to] = value.mul_add(simd, onward[to], uses[from][to]);
                }
                let is_delete = (MATCHES..RECEIVERS).contains(&from);
                let sum = if is_delete {
                    &mut deleted[from]
                } else {
                    unsafe { tallies[from].get_unchecked_mut(block) }
                };
                *sum = value.mul_add(simd, cell[from], *sum);
            }
        });
        if COUNT {
            for state in MATCHES..RECEIVERS {
                tallies[state][0] = tallies[state][0].add(simd, deleted[state]);
            }
            let dense = &mut sums.fused[..STATES * STATES];
            for at in 0..STATES * STATES {
                dense[at] = dense[at].add(simd, uses[at / STATES][at % STATES]);
            }
        }
    }

    #[inline(always)]
    fn square<const STATES: usize>(&self) -> &[[N; STATES]] {
        &self.weights.as_chunks().0[..STATES]
    }
}

/// The floor plus `TERMS` products.
#[inline(always)]
fn dot<S: Simd, N: Number, const TERMS: usize>(simd: S, term: impl Fn(usize) -> (N, N)) -> N {
    let mut sum = N::FLOOR;
    for index in 0..TERMS {
        let (value, weight) = term(index);
        sum = value.mul_add(simd, weight, sum);
    }
    sum
}
