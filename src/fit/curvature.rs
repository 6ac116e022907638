//! The information that complete data would hold, Σ count · (∂ log weight)², as a preconditioner.
//!
//! It costs no dynamic programming. In coordinates where it is the identity, a gradient step is about one
//! EM step, and L-BFGS has only the missing information left to learn.

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

use super::chart::Chart;
use super::problem::{Point, Problem};
use crate::counts::in_order;
use crate::{Result, linalg};

/// A preconditioner need not be exact, so finite differences serve, and so do a few representative times.
const STEP: f64 = 1e-5;
const TIME_BINS: usize = 8;

/// Added to the curvature of every coordinate, so that those the data ignore take modest steps.
const RIDGE: f64 = 0.1;

/// ∂ log(weight), times the root of the count.
fn scores<'a>(counts: &'a [f64], weights: &'a [f64], moved: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    let score = |(count, (weight, moved)): (&f64, (&f64, &f64))| {
        if *count > 0.0 && *weight > 0.0 { count.sqrt() * (moved / weight - 1.0) / STEP } else { 0.0 }
    };
    counts.iter().zip(weights.iter().zip(moved)).map(score)
}

impl Problem<'_> {
    /// Over the chart's coordinates.
    pub fn complete_information(
        &self,
        chart: &Chart,
        point: &Point,
        counts: &[Vec<f64>],
    ) -> Result<Array2<f64>> {
        let mut order: Vec<usize> = (0..point.times.len()).collect();
        order.sort_by(|&a, &b| point.times[a].total_cmp(&point.times[b]));
        let (mut times, mut binned) = (Vec::new(), Vec::new());
        for bin in order.chunks(order.len().div_ceil(TIME_BINS)) {
            times.push(point.times[bin[bin.len() / 2]]);
            binned.extend(
                (0..self.model.slots).map(|slot| bin.iter().map(|&group| counts[group][slot]).sum::<f64>()),
            );
        }
        let weights_at = |values: &[f64]| -> Result<Vec<f64>> {
            let evaluator = self.model.at(values)?;
            Ok(times.iter().map(|&time| evaluator.weights(time)).collect::<Result<Vec<_>>>()?.concat())
        };
        let (origin, weights) = (chart.encode(&point.values), weights_at(&point.values)?);
        let rows: Vec<Vec<f64>> = (0..origin.len())
            .into_par_iter()
            .map(|axis| {
                let mut coordinates = origin.clone();
                coordinates[axis] += STEP;
                let moved = weights_at(&chart.decode(&coordinates)).unwrap_or_else(|_| weights.clone());
                scores(&binned, &weights, &moved).collect()
            })
            .collect();
        let jacobian = Array2::from_shape_fn((origin.len(), binned.len()), |(axis, slot)| rows[axis][slot]);
        Ok(jacobian.dot(&jacobian.t()))
    }

    /// The size of a natural step in the logarithm of each of these groups' times.
    pub fn time_scales(&self, groups: &[usize], point: &Point, counts: &[Vec<f64>]) -> Result<Vec<f64>> {
        let evaluator = self.model.at(&point.values)?;
        in_order(groups.par_iter().map(|&group| {
            let weights = evaluator.weights(point.times[group])?;
            let moved =
                evaluator.weights(point.times[group] * (1.0 - STEP)).unwrap_or_else(|_| weights.clone());
            Ok((RIDGE + scores(&counts[group], &weights, &moved).map(|score| score * score).sum::<f64>())
                .sqrt()
                .recip())
        }))
    }
}

/// A linear change of coordinates in which some information matrix is the identity.
pub(super) struct Whitening {
    /// Takes a step in the new coordinates to one in the old.
    transform: Array2<f64>,
    /// The same for further coordinates, each by itself.
    scales: Vec<f64>,
}

impl Whitening {
    pub fn new(mut information: Array2<f64>, scales: Vec<f64>) -> Self {
        information.diag_mut().mapv_inplace(|own| own * (1.0 + 1e-6) + RIDGE);
        let full = linalg::cholesky(&information).and_then(|lower| linalg::inverse(&lower));
        let diagonal = || {
            Array2::from_diag(
                &information.diag().mapv(|own| if own.is_finite() { own.sqrt().recip() } else { 0.0 }),
            )
        };
        Self { transform: full.map_or_else(diagonal, Array2::reversed_axes), scales }
    }

    pub fn shrink(&mut self, factor: f64) {
        self.transform *= factor;
        self.scales.iter_mut().for_each(|scale| *scale *= factor);
    }

    /// A step in the new coordinates, in the old.
    pub fn step(&self, step: &[f64]) -> Vec<f64> {
        self.apply(self.transform.view(), step)
    }

    /// A gradient in the old coordinates, in the new.
    pub fn gradient(&self, gradient: &[f64]) -> Vec<f64> {
        self.apply(self.transform.t(), gradient)
    }

    fn apply(&self, matrix: ndarray::ArrayView2<'_, f64>, vector: &[f64]) -> Vec<f64> {
        let (joint, separate) = vector.split_at(matrix.len_of(Axis(0)));
        let separate = separate.iter().zip(&self.scales).map(|(entry, scale)| entry * scale);
        matrix.dot(&Array1::from(joint.to_vec())).into_iter().chain(separate).collect()
    }
}
