//! Whole rows in one or two loops, for the small machines that most runs use.
//!
//! This is the arithmetic of the separate passes, with every transition taken to be present and every
//! value kept in registers between steps. It serves the ordinary rows of a scaled table whose insert
//! states all emit alike. Rows next to START or END take the passes.

/// Calls a method with the numbers of match states, of match and delete states, of insert states and of
/// all states as constants. Each shape is compiled for every instruction set, so the list is kept short.
macro_rules! by_shape {
    ($profile:ident, $fused:ident.$method:ident$(::<$extra:ident>)?($($argument:expr),*)) => {
        match $fused.shape {
            Shape::ThreeState => by_shape!(@ $profile, $fused.$method::<1, 2, 1, 3 $(, $extra)?>($($argument),*)),
            Shape::TwoGapClasses => by_shape!(@ $profile, $fused.$method::<1, 3, 2, 5 $(, $extra)?>($($argument),*)),
            Shape::TwoMatchClasses => by_shape!(@ $profile, $fused.$method::<2, 3, 1, 4 $(, $extra)?>($($argument),*)),
            Shape::TwoResidueClasses => by_shape!(@ $profile, $fused.$method::<2, 4, 1, 5 $(, $extra)?>($($argument),*)),
        }
    };
    (@ $profile:ident, $fused:ident.$method:ident::<$($constant:tt),*>($($argument:expr),*)) => {
        dispatch!($profile.level, simd => $fused.$method::<_, $($constant),*>(simd, $profile, $($argument),*))
    };
}

mod backward;
mod forward;

use std::array::from_fn;

use fearless_simd::Simd;

use super::layout::RowLayout;
use super::number::Number;
use super::profile::BlockWeights;
use super::scan::Links;

#[derive(Clone, Copy)]
enum Shape {
    ThreeState,
    TwoGapClasses,
    TwoMatchClasses,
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
    pub fn new<const REVERSE: bool>(profile: &BlockWeights<'_, N>) -> Option<Self> {
        let machine = profile.task.machine;
        let shape = match [machine.matches(), machine.deletes(), machine.inserts()].map(|states| states.len())
        {
            _ if !N::SCALED || !profile.inserts_alike => return None,
            [1, 1, 1] => Shape::ThreeState,
            [1, 2, 2] => Shape::TwoGapClasses,
            [2, 1, 1] => Shape::TwoMatchClasses,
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
}

/// A flat table as a square one.
#[inline(always)]
fn square<N, const STATES: usize>(table: &[N]) -> &[[N; STATES]; STATES] {
    table.as_chunks().0.first_chunk().expect("the table has a row for each state")
}

/// A row's emissions: `blocks` for each match state, and one block for each delete state.
#[inline(always)]
fn emissions<'a, N: Number, const MATCHES: usize, const RECEIVERS: usize>(
    profile: &'a BlockWeights<'_, N>,
    row: &RowLayout,
    blocks: usize,
) -> ([&'a [N]; MATCHES], [N; RECEIVERS]) {
    let matches = from_fn(
        #[inline(always)]
        |state| &profile.emissions[state][row.strip_start..][..blocks],
    );
    let deletes = from_fn(
        #[inline(always)]
        |state| if state < MATCHES { N::ZERO } else { profile.emissions[state][row.residue] },
    );
    (matches, deletes)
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
