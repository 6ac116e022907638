//! A proof, without Backward, that the floors added a negligible amount to a scaled Forward sum.
//!
//! What a floor adds is its own weight times a Backward value. No Backward value exceeds the largest in
//! the row below by more than a *growth* factor, which is known from the machine and that row's residue.
//! The factor supposes a perfect match, so the bound slackens with length: it serves for about a thousand
//! residues.

use std::f64::consts::LN_2;

use super::block::Block;
use super::table::BlockTable;
use crate::dp::pair::PairMachine;
use crate::dp::pair::floor::PEAK;
use crate::dp::pair::task::Cells;

/// The share of the sum that the floors may have added, as a power of two.
const EXCESS: f64 = -64.0;

impl<B: Block> BlockTable<'_, B> {
    /// Whether the floors cannot have changed the sum, which must be finite.
    pub fn excess_is_bounded(&self) -> bool {
        let (weights, task, shifts) = (&self.weights, self.weights.task, &self.forward.shifts);
        let machine = task.machine;
        let (mut growths, mut largest_emission) = (vec![None; machine.codes()], 1f64);
        let mut growth_at = |residue: usize| {
            *growths[residue].get_or_insert_with(|| {
                let emissions = largest_emissions(machine, &weights.backgrounds, residue);
                largest_emission = emissions.iter().copied().fold(largest_emission, f64::max);
                let term = |from, to| machine.transition(from, to) * emissions[to];
                growth(machine, &|from| (0..emissions.len()).map(|to| term(from, to)).sum())
            })
        };
        // These are exponents of two. Forward's last sum has no floor, so its weights count as at least 1.
        let mut backward = growth(machine, &|from| machine.transition(from, machine.end())).max(0.0);
        let mut scale: f64 = shifts.iter().map(|&shift| f64::from(shift)).sum();
        let mut worst = f64::NEG_INFINITY;
        for (row, &shift) in shifts.iter().enumerate().rev() {
            // Floors are added both before and after a row is rescaled.
            worst = worst.max(backward - scale + f64::from(shift.max(0)));
            scale -= f64::from(shift);
            if row > 0 {
                backward += growth_at(usize::from(task.ancestor[row - 1]));
            }
        }
        // A value takes one floor before its emission, one after it, and one more if it is rescaled.
        let cells = shifts.len() as f64 * (task.descendant.len() + 1) as f64;
        let floors = cells * machine.states() as f64 * (largest_emission + 2.0);
        let excess = worst + floors.log2() + B::FLOOR.weight(0).log2() - PEAK as f64;
        excess < (self.log_total() - weights.log_background) / LN_2 + EXCESS
    }
}

/// For each match and delete state, the most that it can weigh in a row with this residue.
fn largest_emissions(machine: &PairMachine, backgrounds: &[f64], residue: usize) -> Vec<f64> {
    let of_match = |state| {
        let row = machine.emission(state)[residue * machine.codes()..].iter().zip(backgrounds);
        row.map(|(weight, background)| weight / background).fold(0.0, f64::max)
    };
    let deletes = machine.deletes().map(|state| machine.emission(state)[residue]);
    machine.matches().map(of_match).chain(deletes).collect()
}

/// A bound, as a power of two, on the Backward values in a row, given one on each state's ways `out` of
/// it. Inserts emit at most 1, so their runs are bounded by a geometric series.
fn growth(machine: &PairMachine, out: &dyn Fn(usize) -> f64) -> f64 {
    let staying = |from: usize| machine.inserts().map(|to| machine.transition(from, to)).sum::<f64>();
    if machine.inserts().any(|state| staying(state) >= 1.0) {
        return f64::INFINITY;
    }
    let inserting = machine.inserts().map(|state| out(state) / (1.0 - staying(state))).fold(0.0, f64::max);
    // Raising a bound is safe, and keeps what underflowed above from counting as nothing.
    let least = inserting.max(1e-100);
    (0..machine.inserts().start).map(|state| out(state) + staying(state) * least).fold(least, f64::max).log2()
}
