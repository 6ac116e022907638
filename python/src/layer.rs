//! Forward and Backward on arrays.

use branchhmm::Task;
use branchhmm::layer::{Derivatives, Emissions, Kind, Topology};
use pyo3::prelude::*;

use crate::arrays::{from_numpy, to_numpy};
use crate::errors::{exception, raised};
use crate::waiting::wait_for;

type Array<'py> = Bound<'py, PyAny>;

fn kind(name: &String) -> PyResult<Kind> {
    match name.as_str() {
        "Match" => Ok(Kind::Match),
        "Delete" => Ok(Kind::Delete),
        "Insert" => Ok(Kind::Insert),
        "Wait" | "Silent" => Ok(Kind::Null),
        _ => {
            let cause = format!(
                "`{name}` is not a kind of state: choose from Match, Insert, Delete, Wait and Silent"
            );
            Err(exception("Model", cause, (None, None)))
        }
    }
}

/// For each pair of scores for matches, deletions and insertions: the log-likelihood, and its derivatives by the
/// transitions and by those three.
#[pyfunction]
pub fn differentiate<'py>(
    kinds: Vec<String>,
    transitions: &Array<'py>,
    pairs: Vec<[Array<'py>; 3]>,
    threads: usize,
) -> PyResult<Vec<(f64, [Array<'py>; 4])>> {
    let (py, kinds) = (transitions.py(), kinds.iter().map(kind).collect::<PyResult<Vec<_>>>()?);
    let topology = Topology::new(&kinds, &from_numpy(transitions, "transitions")?).map_err(raised)?;
    let emissions = |[matches, deletes, inserts]: &[Array<'py>; 3]| {
        Ok(Emissions::new(
            from_numpy(matches, "match")?,
            from_numpy(deletes, "delete")?,
            from_numpy(inserts, "insert")?,
        ))
    };
    let pairs = pairs.iter().map(emissions).collect::<PyResult<Vec<_>>>()?;
    let work = move |task: &Task, _| {
        task.run(if pairs.len() > 1 { threads } else { 1 }, || topology.differentiate(&pairs))
    };
    let results = wait_for(py, Task::default(), work, &|_| Ok(()))?.map_err(raised)?;
    let arrays = |Derivatives { log_likelihood, transitions, emissions, .. }: &Derivatives| {
        let [deletes, inserts] = [&emissions.deletes, &emissions.inserts].map(|array| to_numpy(py, array));
        Ok((
            *log_likelihood,
            [to_numpy(py, transitions)?, to_numpy(py, &emissions.matches)?, deletes?, inserts?],
        ))
    };
    results.iter().map(arrays).collect()
}
