//! Writes the commonest large input, a list of pairs of strings, several times as fast as Python can.

use std::io::Write;

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString, PyTuple};

/// `None` unless each item is a tuple of two strings that are plain sequences, with or without a float for its time.
#[pyfunction]
pub fn pairs_to_fasta<'py>(pairs: &Bound<'py, PyList>) -> Option<Bound<'py, PyBytes>> {
    let mut text = Vec::new();
    for (number, pair) in (1..).zip(pairs) {
        let pair = pair.cast::<PyTuple>().ok().filter(|pair| (2..=3).contains(&pair.len()))?;
        for (place, role) in ["ancestor", "descendant"].into_iter().enumerate() {
            let item = pair.get_item(place).ok()?;
            let letters =
                item.cast::<PyString>().ok()?.to_str().ok().filter(|letters| !letters.contains('>'))?;
            write!(text, ">pair{number}/{role}").ok()?;
            if place == 1 && pair.len() == 3 {
                write!(text, " t={}", pair.get_item(2).ok()?.extract::<f64>().ok()?).ok()?;
            }
            writeln!(text, "\n{letters}").ok()?;
        }
    }
    Some(PyBytes::new(pairs.py(), &text))
}
