//! The buffers that the steps along a sequence work in, and the scales of their values.

use std::ops::Range;

use crate::dp::Symbol;
use crate::dp::semiring::power_of_two;

/// The exponents of START's value, and of the factor that lifts a row whose values are all below [`LOW`].
pub(super) const PEAK: i64 = 600;
pub(super) const LIFT: i64 = 100;
pub(super) const LOW: f64 = power_of_two(PEAK - LIFT);

/// This is added to every double. It exceeds whatever underflow takes away, even before a lift.
pub(super) const FLOOR: f64 = power_of_two(-900);

/// This is added to every ratio, only to keep it a normal double. It is a probability of about 2⁻²⁰⁰ at most.
pub(super) const RATIO_FLOOR: f64 = power_of_two(-800);

/// A sequence, in bytes where its symbols fit.
#[derive(Clone, Copy)]
pub(crate) enum Symbols<'a> {
    Bytes(&'a [u8]),
    Symbols(&'a [Symbol]),
}

impl Symbols<'_> {
    pub fn len(self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Symbols(symbols) => symbols.len(),
        }
    }

    pub fn read(self, range: Range<usize>) -> Vec<Symbol> {
        match self {
            Self::Bytes(bytes) => bytes[range].iter().copied().map(Symbol::from).collect(),
            Self::Symbols(symbols) => symbols[range].to_vec(),
        }
    }
}

/// Part of a table. Step i leads from row i, by symbol i, to row i + 1.
pub(super) struct Segment {
    /// Whether row 0 is the first of the table.
    pub is_first: bool,
    pub symbols: Vec<Symbol>,
    pub width: usize,
    pub rows: Vec<f64>,
    /// Whether each step lifted its row.
    pub lifted: Vec<bool>,
}

/// What Backward gathers.
pub(super) struct Sums {
    /// The counts of the arcs to emitting states, to silent ones and to END.
    pub arcs: [Vec<f64>; 3],
    /// The counts of the dense steps, `[to][from]`.
    pub dense: Vec<f64>,
    /// These are laid out as the emissions.
    pub emitted: Vec<f64>,
    /// The sum of each slot's ratios, over the rows.
    pub ratios: Vec<f64>,
}
