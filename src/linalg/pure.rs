//! Dense routines from `nalgebra`.

use nalgebra::DMatrix;
use ndarray::{Array1, Array2};

fn import(matrix: &Array2<f64>) -> DMatrix<f64> {
    DMatrix::from_fn(matrix.nrows(), matrix.ncols(), |row, column| matrix[[row, column]])
}

fn export(matrix: &DMatrix<f64>) -> Array2<f64> {
    Array2::from_shape_fn(matrix.shape(), |index| matrix[index])
}

pub fn inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    // Asked for by name, since `try_inverse` uses cofactors on small matrices, which cancel.
    import(matrix).lu().try_inverse().map(|inverse| export(&inverse))
}

pub fn symmetric_eigen(matrix: &Array2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    let eigen = import(matrix).try_symmetric_eigen(f64::EPSILON, 1000 * matrix.nrows())?;
    Some((eigen.eigenvalues.iter().copied().collect(), export(&eigen.eigenvectors)))
}

pub fn cholesky(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    import(matrix).cholesky().map(|factor| export(&factor.l()))
}
