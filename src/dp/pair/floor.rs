//! What the two vector kernels share to keep plain doubles in range, and to prove that nothing was lost.

use super::PairMachine;
use crate::dp::semiring::power_of_two;

/// This is added to every value, to stand in for whatever underflow could lose.
pub const FLOOR: f64 = power_of_two(-950);

/// The exponent near which each row's largest value is kept. It is high, to leave room below.
pub const PEAK: i64 = 700;

/// The largest share of the Forward sum that may have come from the floor, or have been dropped by
/// Backward. Rounding stays well below it.
pub const TOLERANCE: f64 = 1e-10;

/// A count below this is due to the floor, and should be zero.
pub const LEAST_COUNT: f64 = 1e-40;

pub fn above_floor(count: f64) -> f64 {
    if count > LEAST_COUNT { count } else { 0.0 }
}

/// What the emissions of a descendant's residue are divided by: its largest insert emission. Values then stay
/// near those of the best path, and cannot grow along a row.
pub fn background(machine: &PairMachine, code: usize) -> f64 {
    let largest = machine.inserts().map(|state| machine.emission(state)[code]).fold(0.0, f64::max);
    if largest > 1e-30 { largest } else { 1.0 }
}
