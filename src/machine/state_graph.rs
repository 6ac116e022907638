//! The shape of a sparse machine on any number of tapes, without its weights.

/// A *pattern*: the tapes that a state or a column writes to, one bit each. A silent state has none.
pub(crate) type TapeSet = u32;

/// The most tapes that a [`TapeSet`] holds.
pub(crate) const MOST_TAPES: usize = TapeSet::BITS as usize;

/// States, of which the first two are [`START`](super::START) and [`END`](super::END), and transitions.
#[derive(Debug, Clone, Default)]
pub(crate) struct StateGraph {
    pub tape_sets: Vec<TapeSet>,
    /// Each is (from, to). Weights and counts are listed in this order. Two edges may join the same states.
    pub edges: Vec<(u32, u32)>,
}

/// The tapes in a pattern.
pub(crate) fn tapes_of(pattern: TapeSet) -> impl Iterator<Item = usize> + Clone {
    (0..(TapeSet::BITS - pattern.leading_zeros()) as usize).filter(move |tape| pattern >> tape & 1 == 1)
}
