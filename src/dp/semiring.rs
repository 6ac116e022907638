//! The kinds of number that a table is filled with.

use crate::machine::EliminatedMachine;

/// In doubles, a state's value is kept only down to this, beside the best of its cell.
pub(super) const LEAST: f64 = 1e-120;

/// Transitions within one cell may then shrink it by this much, and it is still a normal double.
const LEAST_ROUTE: f64 = 1e-170;

pub(super) trait Semiring {
    const ZERO: f64;
    /// For scaled doubles, what a positive value below [`LEAST`] becomes.
    const ROUNDS_TO: Option<f64> = None;

    fn of(probability: f64) -> f64;
    fn probability(value: f64) -> f64;
    fn ln(value: f64) -> f64;
    fn plus(a: f64, b: f64) -> f64;
    fn times(a: f64, b: f64) -> f64;
    fn over(a: f64, b: f64) -> f64;
}

/// Doubles, which drop what is too small or else raise it.
pub(super) struct Double<const RAISES: bool>;
pub(super) type Lower = Double<false>;
pub(super) type Upper = Double<true>;

impl<const RAISES: bool> Semiring for Double<RAISES> {
    const ZERO: f64 = 0.0;
    const ROUNDS_TO: Option<f64> = Some(if RAISES { LEAST } else { 0.0 });

    fn of(probability: f64) -> f64 {
        probability
    }

    fn probability(value: f64) -> f64 {
        value
    }

    fn ln(value: f64) -> f64 {
        value.ln()
    }

    fn plus(a: f64, b: f64) -> f64 {
        a + b
    }

    fn times(a: f64, b: f64) -> f64 {
        a * b
    }

    fn over(a: f64, b: f64) -> f64 {
        a / b
    }
}

/// Logarithms, of sums or else of the best path.
pub(super) struct Log<const SUMS: bool>;
pub(super) type Logarithm = Log<true>;
pub(super) type Best = Log<false>;

impl<const SUMS: bool> Semiring for Log<SUMS> {
    const ZERO: f64 = f64::NEG_INFINITY;

    fn of(probability: f64) -> f64 {
        probability.ln()
    }

    fn probability(value: f64) -> f64 {
        value.exp()
    }

    fn ln(value: f64) -> f64 {
        value
    }

    fn plus(a: f64, b: f64) -> f64 {
        let (low, high) = if a < b { (a, b) } else { (b, a) };
        if SUMS && low > Self::ZERO { high + (low - high).exp().ln_1p() } else { high }
    }

    fn times(a: f64, b: f64) -> f64 {
        a + b
    }

    fn over(a: f64, b: f64) -> f64 {
        a - b
    }
}

/// Whether no slot can underflow within a cell, whichever single state has a value.
pub(super) fn suits_doubles(machine: &EliminatedMachine<'_>) -> bool {
    let cell_graph = machine.cell_graph();
    let mut least = vec![1.0f64; cell_graph.slots()];
    for source in 0..cell_graph.sources() {
        for arc in cell_graph.arcs(source).filter(|&arc| machine.weights[arc] > 0.0) {
            let target = cell_graph.targets[arc] as usize;
            least[target] = least[target].min(least[source] * machine.weights[arc]);
        }
    }
    least.iter().all(|&route| route >= LEAST_ROUTE)
}

/// 2 to a power that is not above 1023, or 0 if that is too small for a normal double.
pub(super) const fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits(if exponent > -1023 { (exponent + 1023) as u64 } else { 0 } << 52)
}

/// The power of two to take out of a cell whose largest value is this. It is 0 while that is moderate.
pub(super) fn excess_exponent(largest: f64) -> i64 {
    let exponent = (largest.abs().to_bits() >> 52) as i64 - 1023;
    if (-48..16).contains(&exponent) { 0 } else { exponent.clamp(-1000, 1000) }
}

/// The exponent of a cell that no path reaches.
pub(super) const UNREACHED: i64 = i64::MIN / 4;
