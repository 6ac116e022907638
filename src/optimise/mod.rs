//! Numerical optimisation. Nothing here knows about HMMs.

pub(crate) mod lbfgs;
mod preconditioner;

pub(crate) use self::preconditioner::{Preconditioner, RIDGE};
