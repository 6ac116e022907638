//! Arrays cross to Python as their shape and their bytes, which NumPy then wraps.

use branchhmm::ndarray::{Array, ArrayD, Dimension};
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

pub fn to_numpy<'py, D: Dimension>(py: Python<'py>, array: &Array<f64, D>) -> PyResult<Bound<'py, PyAny>> {
    let bytes = PyByteArray::new_with(py, size_of::<f64>() * array.len(), |bytes| {
        bytes.as_chunks_mut().0.iter_mut().zip(array).for_each(|(bytes, value)| *bytes = value.to_ne_bytes());
        Ok(())
    })?;
    py.import("numpy")?.call_method1("ndarray", (array.shape().to_vec(), "float64", bytes))
}

/// `name` is for the error, if the array has another number of axes.
pub fn from_numpy<D: Dimension>(array: &Bound<'_, PyAny>, name: &str) -> PyResult<Array<f64, D>> {
    let buffer = PyBuffer::<f64>::get(array)?;
    let values = ArrayD::from_shape_vec(buffer.shape(), buffer.to_vec(array.py())?);
    values.and_then(ArrayD::into_dimensionality).map_err(|_| {
        PyValueError::new_err(format!(
            "{name} has {} axes, not {}",
            buffer.dimensions(),
            D::NDIM.unwrap_or(0)
        ))
    })
}
