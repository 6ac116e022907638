//! Dense routines from LAPACK.

use ndarray::{Array1, Array2};
use ndarray_linalg::{Cholesky, Eigh, Inverse, UPLO};

pub fn inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    matrix.inv().ok()
}

pub fn symmetric_eigen(matrix: &Array2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    matrix.eigh(UPLO::Lower).ok()
}

pub fn cholesky(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    matrix.cholesky(UPLO::Lower).ok()
}
