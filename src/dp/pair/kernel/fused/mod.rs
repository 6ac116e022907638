//! Whole rows in one or two loops, for the small machines that most runs use.
//!
//! The arithmetic is that of [`super::loops`], with every transition present and every value kept in
//! registers. It serves a scaled table whose insert states all emit alike, except in rows next to START or END.

/// Calls a method with the numbers of match states, of match and delete states, of insert states and of
/// all states as constants. Each shape is compiled for every instruction set, so the list is kept short.
macro_rules! by_shape {
    ($weights:ident, $fused:ident.$method:ident$(::<$extra:ident>)?($($argument:expr),*)) => {
        match $fused.shape {
            Shape::ThreeState => dispatch!($weights.level, simd =>
                $fused.$method::<_, 1, 2, 1, 3 $(, $extra)?>(simd, $weights, $($argument),*)),
            Shape::TwoGapClasses => dispatch!($weights.level, simd =>
                $fused.$method::<_, 1, 3, 2, 5 $(, $extra)?>(simd, $weights, $($argument),*)),
            Shape::TwoMatchClasses => dispatch!($weights.level, simd =>
                $fused.$method::<_, 2, 3, 1, 4 $(, $extra)?>(simd, $weights, $($argument),*)),
            Shape::TwoResidueClasses => dispatch!($weights.level, simd =>
                $fused.$method::<_, 2, 4, 1, 5 $(, $extra)?>(simd, $weights, $($argument),*)),
        }
    };
}
pub(super) use by_shape;

mod backward;
mod forward;

use std::array::from_fn;

use fearless_simd::Simd;

use super::block::Block;
use super::insert_scan::InsertScan;
use super::layout::RowLayout;
use super::weights::BlockWeights;
use crate::dp::pair::PairMachine;

#[derive(Clone, Copy)]
pub enum Shape {
    ThreeState,
    TwoGapClasses,
    TwoMatchClasses,
    TwoResidueClasses,
}

impl Shape {
    pub fn of(machine: &PairMachine) -> Option<Self> {
        match [machine.matches().len(), machine.deletes().len(), machine.inserts().len()] {
            [1, 1, 1] => Some(Self::ThreeState),
            [1, 2, 2] => Some(Self::TwoGapClasses),
            [2, 1, 1] => Some(Self::TwoMatchClasses),
            [2, 2, 1] => Some(Self::TwoResidueClasses),
            _ => None,
        }
    }
}

pub struct Fused<B> {
    pub shape: Shape,
    /// `[from][to]` over the emitting states.
    transitions: Vec<B>,
    /// It takes all insert states as one group.
    scan: InsertScan<B>,
}

impl<B: Block> Fused<B> {
    /// The loops for one direction, if there are any for this machine.
    pub fn new(weights: &BlockWeights<'_, B>, reverse: bool) -> Option<Self> {
        let machine = weights.task.machine;
        let shape = Shape::of(machine).filter(|_| B::SCALED && weights.inserts_alike)?;
        let states = machine.states();
        let transition = |at| B::from_probability(machine.transition(at / states, at % states));
        let scan = InsertScan::new(weights, machine.inserts().collect(), reverse);
        Some(Self { shape, transitions: (0..states * states).map(transition).collect(), scan })
    }
}

/// A flat table as a square one.
#[inline(always)]
fn square<B, const STATES: usize>(table: &[B]) -> &[[B; STATES]; STATES] {
    table.as_chunks().0.first_chunk().expect("the table has a row for each state")
}

/// A row's emissions: `blocks` for each match state, and one block for each delete state.
#[inline(always)]
fn emissions<'a, B: Block, const MATCHES: usize, const READERS: usize>(
    weights: &'a BlockWeights<'_, B>,
    row: &RowLayout,
    blocks: usize,
) -> ([&'a [B]; MATCHES], [B; READERS]) {
    let matches = from_fn(
        #[inline(always)]
        |state| &weights.emissions[state][row.strip_start..][..blocks],
    );
    let deletes = from_fn(
        #[inline(always)]
        |state| if state < MATCHES { B::ZERO } else { weights.emissions[state][row.residue] },
    );
    (matches, deletes)
}

/// The floor plus `TERMS` products.
#[inline(always)]
fn dot<S: Simd, B: Block, const TERMS: usize>(simd: S, term: impl Fn(usize) -> (B, B)) -> B {
    let mut sum = B::FLOOR;
    for index in 0..TERMS {
        let (value, weight) = term(index);
        sum = value.mul_add(simd, weight, sum);
    }
    sum
}
