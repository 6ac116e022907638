//! The few dense routines, from LAPACK with the `lapack` feature and from pure Rust without it.

#[cfg(feature = "lapack")]
#[path = "lapack.rs"]
mod backend;
#[cfg(not(feature = "lapack"))]
#[path = "pure.rs"]
mod backend;

use ndarray::{Array1, Array2};

/// The inverse of a square matrix, unless it is singular.
pub(crate) fn inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    if matrix.is_empty() {
        return Some(matrix.clone());
    }
    backend::inverse(matrix).filter(is_finite)
}

/// The eigenvalues of a symmetric matrix, and its orthonormal eigenvectors as columns.
pub(crate) fn symmetric_eigen(matrix: &Array2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    if matrix.is_empty() {
        return Some((Array1::zeros(0), matrix.clone()));
    }
    is_finite(matrix).then(|| backend::symmetric_eigen(matrix)).flatten()
}

/// The lower triangular L with L Lᵀ equal to a symmetric matrix, if that is positive definite.
pub(crate) fn cholesky(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    if matrix.is_empty() {
        return Some(matrix.clone());
    }
    backend::cholesky(matrix).filter(is_finite)
}

fn is_finite(matrix: &Array2<f64>) -> bool {
    matrix.iter().all(|entry| entry.is_finite())
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::testing::assert_all_close;

    #[test]
    fn inverts_or_says_it_cannot() {
        let matrix = array![[2.0, 1.0, 0.0], [0.5, 3.0, 1.0], [0.0, -1.0, 4.0]];
        assert_all_close(&matrix.dot(&inverse(&matrix).unwrap()), &Array2::eye(3), 1e-14);
        assert!(inverse(&array![[1.0, 2.0], [2.0, 4.0]]).is_none());
    }

    #[test]
    fn factors_rebuild_the_matrix() {
        let matrix = array![[2.0, 1.0, 0.3], [1.0, 3.0, -1.0], [0.3, -1.0, 4.0]];
        let (values, vectors) = symmetric_eigen(&matrix).unwrap();
        assert_all_close(&(&vectors * &values).dot(&vectors.t()), &matrix, 1e-13);
        let lower = cholesky(&matrix).unwrap();
        assert_all_close(&lower.dot(&lower.t()), &matrix, 1e-14);
        assert!(cholesky(&-matrix).is_none());
    }
}
