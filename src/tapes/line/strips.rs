//! A circuit's wires in *strips*: runs from neighbouring slots to neighbouring slots, which vectorise.
//!
//! A profile whose states are listed kind by kind is about nine strips, however long it is.

use std::marker::PhantomData;
use std::ops::Range;

use crate::hmm::Reduced;
use crate::tapes::ring::Ring;

#[derive(Debug, Clone)]
struct Strip {
    source: usize,
    target: usize,
    /// Its place among the weights.
    wires: Range<usize>,
}

/// A wire, as (source, target, its number in the circuit).
pub(super) type Wire = (usize, usize, usize);

pub(super) struct Strips<R> {
    strips: Vec<Strip>,
    /// In the order of the strips: each wire's number in the circuit, and its weight in the ring.
    pub numbers: Vec<usize>,
    weights: Vec<f64>,
    ring: PhantomData<R>,
}

/// Orders wires that may run in any order so that they make long strips.
pub(super) fn by_diagonal(mut wires: Vec<Wire>) -> Vec<Wire> {
    wires.sort_by_key(|&(source, target, _)| (target.wrapping_sub(source), source));
    wires
}

impl<R: Ring> Strips<R> {
    /// Within a row, a strip either misses its own sources or is a chain, in which each target is the next source.
    pub fn new(wires: &[Wire], machine: &Reduced<'_>, within_row: bool) -> Self {
        let mut strips: Vec<Strip> = Vec::new();
        for (place, &(source, target, _)) in wires.iter().enumerate() {
            let continues = |last: &&mut Strip| {
                let overlaps = within_row && source >= last.target && target != source + 1;
                (last.source + last.wires.len(), last.target + last.wires.len()) == (source, target)
                    && !overlaps
            };
            match strips.last_mut().filter(continues) {
                Some(last) => last.wires.end += 1,
                None => strips.push(Strip { source, target, wires: place..place + 1 }),
            }
        }
        let numbers: Vec<usize> = wires.iter().map(|wire| wire.2).collect();
        let weights = numbers.iter().map(|&wire| R::of(machine.weights[wire])).collect();
        Self { strips, numbers, weights, ring: PhantomData }
    }

    /// Adds what flows from one row into another.
    #[inline(always)]
    pub fn push(&self, from: &[f64], into: &mut [f64]) {
        for Strip { source, target, wires } in &self.strips {
            push::<R>(&self.weights[wires.clone()], &from[*source..], &mut into[*target..]);
        }
    }

    /// The way back: adds to the sources' `ratios` from the `onward` ones, and counts each wire.
    #[inline(always)]
    pub fn pull(&self, values: &[f64], onward: &[f64], ratios: &mut [f64], counts: &mut [f64]) {
        for Strip { source, target, wires } in &self.strips {
            let (weights, counts) = (&self.weights[wires.clone()], &mut counts[wires.clone()]);
            pull::<R>(weights, &values[*source..], &onward[*target..], &mut ratios[*source..], counts);
        }
    }

    #[inline(always)]
    pub fn push_within(&self, row: &mut [f64]) {
        for Strip { source, target, wires } in &self.strips {
            let (weights, (before, after)) = (&self.weights[wires.clone()], row.split_at_mut(*target));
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
        for Strip { source, target, wires } in self.strips.iter().rev() {
            let (weights, counts) = (&self.weights[wires.clone()], &mut counts[wires.clone()]);
            if *target == source + 1 {
                let slots = *source..source + wires.len();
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
fn push<R: Ring>(weights: &[f64], from: &[f64], into: &mut [f64]) {
    for ((slot, &value), &weight) in into.iter_mut().zip(from).zip(weights) {
        *slot = R::plus(*slot, R::times(value, weight));
    }
}

#[inline(always)]
fn pull<R: Ring>(weights: &[f64], values: &[f64], onward: &[f64], ratios: &mut [f64], counts: &mut [f64]) {
    let wires = weights.iter().zip(values).zip(onward).zip(ratios).zip(counts);
    for ((((&weight, &value), &onward), ratio), count) in wires {
        let share = R::times(weight, onward);
        *count += R::probability(R::times(value, share));
        *ratio = R::plus(*ratio, share);
    }
}
