//! The native part of the Python package. `branchhmm/_native.pyi` lists what it offers.
//!
//! A call from Python runs a command of the command line in this process, on files that are held in memory. So the
//! keywords, the defaults and the numbers are those of the program.

#[path = "../../src/cli/mod.rs"]
mod cli;

mod arrays;
mod command;
mod errors;
mod fasta;
mod layer;
mod model;
mod waiting;

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the program with its name and arguments, and returns its exit status.
#[pyfunction(name = "main")]
fn program(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| cli::main(arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<model::Model>()?;
    module.add_class::<command::Output>()?;
    module.add_function(wrap_pyfunction!(program, module)?)?;
    module.add_function(wrap_pyfunction!(command::run, module)?)?;
    module.add_function(wrap_pyfunction!(fasta::pairs_to_fasta, module)?)?;
    module.add_function(wrap_pyfunction!(layer::differentiate, module)?)
}
