//! The library's errors as the package's exceptions, which `branchhmm/_errors.py` defines.

use pyo3::prelude::*;

/// `kind` is the name of an [`ErrorKind`](branchhmm::ErrorKind), or `Keyword` for a flag that does not exist.
pub fn exception(kind: &str, message: String, place: (Option<&str>, Option<usize>)) -> PyErr {
    Python::attach(|py| {
        let made =
            py.import("branchhmm._errors")?.call_method1("exception", (kind, message, place.0, place.1))?;
        Ok(PyErr::from_value(made))
    })
    .unwrap_or_else(|failure| failure)
}

pub fn raised(error: branchhmm::Error) -> PyErr {
    exception(&format!("{:?}", error.kind()), error.to_string(), (error.file(), error.line()))
}
