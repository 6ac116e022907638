//! A circuit's arcs in *strips*: runs from neighbouring slots to neighbouring slots, which vectorise.
//!
//! A profile whose states are listed kind by kind is about nine strips, however long it is.

use std::marker::PhantomData;
use std::ops::Range;

use crate::dp::semiring::Semiring;
use crate::machine::EliminatedMachine;

#[derive(Debug, Clone)]
struct Strip {
    source: usize,
    target: usize,
    /// Its place among the weights.
    arcs: Range<usize>,
}

/// A arc, as (source, target, its number in the cell_graph).
pub(super) type Arc = (usize, usize, usize);

pub(super) struct Strips<R> {
    strips: Vec<Strip>,
    /// In the order of the strips: each arc's number in the cell_graph, and its weight in the ring.
    pub numbers: Vec<usize>,
    weights: Vec<f64>,
    ring: PhantomData<R>,
}

/// Orders arcs that may run in any order so that they make long strips.
pub(super) fn by_diagonal(mut arcs: Vec<Arc>) -> Vec<Arc> {
    arcs.sort_by_key(|&(source, target, _)| (target.wrapping_sub(source), source));
    arcs
}

impl<R: Semiring> Strips<R> {
    /// Within a row, a strip either misses its own sources or is a chain, in which each target is the next source.
    pub fn new(arcs: &[Arc], machine: &EliminatedMachine<'_>, within_row: bool) -> Self {
        let mut strips: Vec<Strip> = Vec::new();
        for (place, &(source, target, _)) in arcs.iter().enumerate() {
            let continues = |last: &&mut Strip| {
                let overlaps = within_row && source >= last.target && target != source + 1;
                (last.source + last.arcs.len(), last.target + last.arcs.len()) == (source, target)
                    && !overlaps
            };
            match strips.last_mut().filter(continues) {
                Some(last) => last.arcs.end += 1,
                None => strips.push(Strip { source, target, arcs: place..place + 1 }),
            }
        }
        let numbers: Vec<usize> = arcs.iter().map(|arc| arc.2).collect();
        let weights = numbers.iter().map(|&arc| R::of(machine.weights[arc])).collect();
        Self { strips, numbers, weights, ring: PhantomData }
    }

    /// Adds what flows from one row into another.
    #[inline(always)]
    pub fn push(&self, from: &[f64], into: &mut [f64]) {
        for Strip { source, target, arcs } in &self.strips {
            push::<R>(&self.weights[arcs.clone()], &from[*source..], &mut into[*target..]);
        }
    }

    /// The way back: adds to the sources' `ratios` from the `onward` ones, and counts each arc.
    #[inline(always)]
    pub fn pull(&self, values: &[f64], onward: &[f64], ratios: &mut [f64], counts: &mut [f64]) {
        for Strip { source, target, arcs } in &self.strips {
            let (weights, counts) = (&self.weights[arcs.clone()], &mut counts[arcs.clone()]);
            pull::<R>(weights, &values[*source..], &onward[*target..], &mut ratios[*source..], counts);
        }
    }

    #[inline(always)]
    pub fn push_within(&self, row: &mut [f64]) {
        for Strip { source, target, arcs } in &self.strips {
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
        for Strip { source, target, arcs } in self.strips.iter().rev() {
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
fn push<R: Semiring>(weights: &[f64], from: &[f64], into: &mut [f64]) {
    for ((slot, &value), &weight) in into.iter_mut().zip(from).zip(weights) {
        *slot = R::plus(*slot, R::times(value, weight));
    }
}

#[inline(always)]
fn pull<R: Semiring>(
    weights: &[f64],
    values: &[f64],
    onward: &[f64],
    ratios: &mut [f64],
    counts: &mut [f64],
) {
    let arcs = weights.iter().zip(values).zip(onward).zip(ratios).zip(counts);
    for ((((&weight, &value), &onward), ratio), count) in arcs {
        let share = R::times(weight, onward);
        *count += R::probability(R::times(value, share));
        *ratio = R::plus(*ratio, share);
    }
}
