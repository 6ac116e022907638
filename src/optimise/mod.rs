//! Numerical optimisation. Nothing here knows about HMMs.

mod lbfgs;
mod preconditioner;
pub(crate) mod squarem;
mod vector;

pub(crate) use self::lbfgs::{Lbfgs, Sample};
pub(crate) use self::preconditioner::RIDGE;
