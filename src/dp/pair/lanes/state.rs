//! A state and a transition, as the sweeps need them.

use fearless_simd::prelude::*;

use super::vector::Vector;
use crate::seq::Column;

#[derive(Clone, Copy)]
pub struct State {
    /// Its number in the machines.
    pub number: usize,
    /// Its place among the states of a step.
    pub place: usize,
    pub column: Column,
    /// Where its part of a [`Layout`](super::layout::Layout) starts.
    pub start: usize,
    /// Whether any of its emissions has a weight other than 1.
    pub has_weights: bool,
}

pub struct Edge<S: Simd> {
    /// The place of the state at its other end.
    pub place: usize,
    pub weight: Vector<S>,
}

/// The steps that entering a state takes.
#[inline(always)]
pub fn delay(column: Column) -> usize {
    1 + usize::from(column == Column::Match)
}

/// Runs `$work` with `$kind` bound to a state's column and `has_weights` as constants, so that it is compiled for each.
macro_rules! by_kind {
    ($state:expr, $kind:ident => $work:expr) => {
        by_kind!($state, $kind, $work, (Match, _, true), (Delete, false, false), (Insert, false, false), (Delete, true, true), (Insert, true, true))
    };
    ($state:expr, $kind:ident, $work:expr, $(($column:ident, $pattern:pat, $has_weights:literal)),*) => {
        match ($state.column, $state.has_weights) {
            $((Column::$column, $pattern) => {
                let $kind = (Column::$column, $has_weights);
                $work
            })*
        }
    };
}
pub(super) use by_kind;
