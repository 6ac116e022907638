//! A cell graph's arcs as *diagonals* of its matrix: runs from neighbouring slots to neighbouring slots,
//! which vectorise.
//!
//! A profile HMM whose states are listed kind by kind is about nine diagonals, however long it is.

use std::marker::PhantomData;
use std::ops::Range;

use crate::dp::semiring::Scalar;
use crate::machine::{EliminatedMachine, Transition};
use crate::sort::StableSort;

struct Diagonal {
    source: usize,
    target: usize,
    /// Its place among the weights.
    arcs: Range<usize>,
}

pub(super) struct Diagonals<R> {
    diagonals: Vec<Diagonal>,
    /// In the order of the diagonals: each arc's number in the cell graph, and its weight in the semiring.
    pub numbers: Vec<usize>,
    weights: Vec<f64>,
    semiring: PhantomData<R>,
}

/// Orders arcs that may run in any order so that they make long diagonals.
pub(super) fn by_diagonal(mut arcs: Vec<Transition>) -> Vec<Transition> {
    arcs.order_by_key(|arc| (arc.target.wrapping_sub(arc.source), arc.source));
    arcs
}

impl<R: Scalar> Diagonals<R> {
    /// Within a row, a diagonal either misses its sources or is a chain, in which each target is the next source.
    pub fn new(arcs: &[Transition], machine: &EliminatedMachine<'_>, within_row: bool) -> Self {
        let mut diagonals: Vec<Diagonal> = Vec::new();
        for (place, &Transition { source, target, .. }) in arcs.iter().enumerate() {
            let continues = |last: &&mut Diagonal| {
                let overlaps = within_row && source >= last.target && target != source + 1;
                let length = last.arcs.len();
                (last.source + length, last.target + length) == (source, target) && !overlaps
            };
            match diagonals.last_mut().filter(continues) {
                Some(last) => last.arcs.end += 1,
                None => diagonals.push(Diagonal { source, target, arcs: place..place + 1 }),
            }
        }
        let numbers: Vec<usize> = arcs.iter().map(|arc| arc.index).collect();
        let weights = numbers.iter().map(|&arc| R::from_probability(machine.weights[arc])).collect();
        Self { diagonals, numbers, weights, semiring: PhantomData }
    }

    /// Adds what flows from one row into another.
    #[inline(always)]
    pub fn push(&self, from: &[f64], into: &mut [f64]) {
        for Diagonal { source, target, arcs } in &self.diagonals {
            push::<R>(&self.weights[arcs.clone()], &from[*source..], &mut into[*target..]);
        }
    }

    /// For Backward: adds to the sources' `ratios` from the `onward` ones, and counts each arc.
    #[inline(always)]
    pub fn pull(&self, values: &[f64], onward: &[f64], ratios: &mut [f64], counts: &mut [f64]) {
        for Diagonal { source, target, arcs } in &self.diagonals {
            let (weights, counts) = (&self.weights[arcs.clone()], &mut counts[arcs.clone()]);
            pull::<R>(weights, &values[*source..], &onward[*target..], &mut ratios[*source..], counts);
        }
    }

    #[inline(always)]
    pub fn push_within(&self, row: &mut [f64]) {
        for Diagonal { source, target, arcs } in &self.diagonals {
            let (weights, (before, after)) = (&self.weights[arcs.clone()], row.split_at_mut(*target));
            if *target == source + 1 {
                let mut carried = before[*source];
                for (slot, &weight) in after.iter_mut().zip(weights) {
                    carried = R::plus(*slot, R::times(carried, weight));
                    *slot = carried;
                }
            } else {
                push::<R>(weights, &before[*source..], after);
            }
        }
    }

    #[inline(always)]
    pub fn pull_within(&self, values: &[f64], ratios: &mut [f64], counts: &mut [f64]) {
        for Diagonal { source, target, arcs } in self.diagonals.iter().rev() {
            let (weights, counts) = (&self.weights[arcs.clone()], &mut counts[arcs.clone()]);
            if *target == source + 1 {
                let slots = *source..source + arcs.len();
                let mut carried = ratios[slots.end];
                let links = ratios[slots.clone()].iter_mut().zip(&values[slots]).zip(weights).zip(counts);
                for (((ratio, &value), &weight), count) in links.rev() {
                    let share = R::times(weight, carried);
                    *count += R::probability(R::times(value, share));
                    carried = R::plus(*ratio, share);
                    *ratio = carried;
                }
            } else {
                let (before, after) = ratios.split_at_mut(*target);
                pull::<R>(weights, &values[*source..], after, &mut before[*source..], counts);
            }
        }
    }
}

#[inline(always)]
fn push<R: Scalar>(weights: &[f64], from: &[f64], into: &mut [f64]) {
    for ((slot, &value), &weight) in into.iter_mut().zip(from).zip(weights) {
        *slot = R::plus(*slot, R::times(value, weight));
    }
}

#[inline(always)]
fn pull<R: Scalar>(weights: &[f64], values: &[f64], onward: &[f64], ratios: &mut [f64], counts: &mut [f64]) {
    let arcs = weights.iter().zip(values).zip(onward).zip(ratios).zip(counts);
    for ((((&weight, &value), &onward), ratio), count) in arcs {
        let share = R::times(weight, onward);
        *count += R::probability(R::times(value, share));
        *ratio = R::plus(*ratio, share);
    }
}
