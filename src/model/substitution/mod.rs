//! How a matched residue changes along a branch.
//!
//! A [`Substitution`] is what a file says. It compiles to a [`Process`] for each class of site, which at given
//! parameter values becomes a [`RateMatrix`]. To add a process, see [`named`].

pub(super) mod base_by_base;
mod codon;
mod gamma;
pub(super) mod named;
mod process;
mod rate_matrix;
mod written;

pub(crate) use self::named::{equal_frequencies, residue_pairs, usual_frequencies};
pub(crate) use self::process::{Emission, Mixture, Process};
pub(crate) use self::rate_matrix::{RateMatrix, usual_probabilities};
pub(crate) use self::written::{Arguments, Substitution};
