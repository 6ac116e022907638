//! The preconditioner of L-BFGS, from the Cholesky factor of an information matrix.

use ndarray::{Array1, Array2, Axis};

use crate::linalg;

/// Added to the curvature of every coordinate, so that those the data ignore take modest steps.
pub(crate) const RIDGE: f64 = 0.1;

/// A linear change of coordinates in which some information matrix is the identity.
pub(super) struct Preconditioner {
    /// Takes a step in the new coordinates to one in the old.
    transform: Array2<f64>,
    /// The same for further coordinates, each by itself.
    scales: Vec<f64>,
}

impl Preconditioner {
    pub fn new(mut information: Array2<f64>, scales: Vec<f64>) -> Self {
        information.diag_mut().mapv_inplace(|entry| entry * (1.0 + 1e-6) + RIDGE);
        let full = linalg::cholesky(&information).and_then(|lower| linalg::inverse(&lower));
        let scale = |entry: f64| if entry.is_finite() { entry.sqrt().recip() } else { 0.0 };
        let diagonal = || Array2::from_diag(&information.diag().mapv(scale));
        Self { transform: full.map_or_else(diagonal, Array2::reversed_axes), scales }
    }

    pub fn shrink(&mut self, factor: f64) {
        self.transform *= factor;
        self.scales.iter_mut().for_each(|scale| *scale *= factor);
    }

    /// Takes a step from the new coordinates to the old.
    pub fn step(&self, step: &[f64]) -> Vec<f64> {
        self.apply(self.transform.view(), step)
    }

    /// Takes a gradient from the old coordinates to the new.
    pub fn gradient(&self, gradient: &[f64]) -> Vec<f64> {
        self.apply(self.transform.t(), gradient)
    }

    fn apply(&self, matrix: ndarray::ArrayView2<'_, f64>, vector: &[f64]) -> Vec<f64> {
        let (coupled, separate) = vector.split_at(matrix.len_of(Axis(0)));
        let separate = separate.iter().zip(&self.scales).map(|(entry, scale)| entry * scale);
        matrix.dot(&Array1::from(coupled.to_vec())).into_iter().chain(separate).collect()
    }
}
