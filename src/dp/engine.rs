//! The choice between the fast recursions and the reference ones.

/// Which implementation of the recursions to run. Both give the same results.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// The vector kernel, on the widest instructions that the processor has.
    #[default]
    Vector,
    /// The reference: scalar, in logarithms, with the whole table in memory.
    Plain,
}
