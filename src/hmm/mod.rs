//! A machine in numbers, and the elimination of its null states (Holmes 2003).

mod elimination;
mod machine;
#[cfg(test)]
pub(crate) mod random_machine;

pub(crate) use elimination::{Elimination, reachable};
pub(crate) use machine::{END, Machine, MachineCounts, START, State};
