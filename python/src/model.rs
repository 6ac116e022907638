//! A model, with what the command line does not offer: its arrays, its diagram, and changes that are kept.

use std::path::PathBuf;

use branchhmm::{Alphabet, report};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::to_numpy;
use crate::errors::{exception, raised};

/// A valid model. `branchhmm.Model` wraps it.
#[pyclass(frozen, module = "branchhmm._native")]
#[derive(Clone)]
pub struct Model(pub branchhmm::Model);

impl Model {
    /// The alphabet with this name, or else the model's own, or else DNA.
    fn alphabet_named(&self, name: Option<&str>) -> PyResult<Alphabet> {
        let Some(name) = name else { return Ok(self.0.alphabet().cloned().unwrap_or(Alphabet::Dna)) };
        let found =
            crate::cli::ALPHABETS.iter().find(|choice| choice.0 == name).map(|choice| choice.2.clone());
        let cause = || format!("`{name}` is not an alphabet: choose from dna, rna, protein and codon");
        found.ok_or_else(|| exception("Options", cause(), (None, None)))
    }

    /// The changed model is read again from its text, so that a fault shows at once.
    fn changed(&self, change: impl FnOnce(&mut branchhmm::Model) -> branchhmm::Result<()>) -> PyResult<Self> {
        let mut model = self.0.clone();
        change(&mut model).map_err(raised)?;
        Self::from_ron(&model.to_string())
    }
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(name: PathBuf) -> PyResult<Self> {
        branchhmm::Model::load(name).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn from_ron(text: &str) -> PyResult<Self> {
        branchhmm::Model::from_ron(text).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn built_in() -> Vec<&'static str> {
        branchhmm::Model::built_in().map(|(name, _)| name).collect()
    }

    fn to_ron(&self) -> String {
        self.0.to_string()
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        self.0.save(path).map_err(raised)
    }

    fn typical_time(&self) -> f64 {
        self.0.typical_time()
    }

    /// As JSON.
    fn describe(&self, time: f64) -> PyResult<String> {
        Ok(serde_json::to_string(&self.0.describe(time).map_err(raised)?).unwrap_or_default())
    }

    fn diagram(&self, time: f64) -> PyResult<String> {
        report::diagram(&self.0, time).map_err(raised)
    }

    fn matrices<'py>(
        &self,
        py: Python<'py>,
        time: f64,
        alphabet: Option<&str>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let matrices = self.0.matrices(&self.alphabet_named(alphabet)?, time).map_err(raised)?;
        let [fields, tables, frequencies] = [(); 3].map(|()| PyDict::new(py));
        matrices.tables.iter().try_for_each(|(name, table)| tables.set_item(name, to_numpy(py, table)?))?;
        matrices
            .frequencies
            .iter()
            .try_for_each(|(name, list)| frequencies.set_item(name, to_numpy(py, list)?))?;
        fields.set_item("states", &matrices.states)?;
        fields.set_item("transitions", to_numpy(py, &matrices.transitions)?)?;
        fields.set_item("effective_states", &matrices.effective_states)?;
        fields.set_item("effective", to_numpy(py, &matrices.effective)?)?;
        fields.set_item("tables", tables)?;
        fields.set_item("frequencies", frequencies)?;
        Ok(fields)
    }

    fn with_values(&self, name: &str, values: Vec<f64>) -> PyResult<Self> {
        self.changed(|model| model.set(name, &values))
    }

    fn with_fixed(&self, name: &str) -> PyResult<Self> {
        self.changed(|model| model.fix(name))
    }

    fn with_alphabet(&self, alphabet: Option<&str>) -> PyResult<Self> {
        self.0.with_alphabet(&self.alphabet_named(alphabet)?).map(Self).map_err(raised)
    }

    fn with_substitution(&self, choice: &str) -> PyResult<Self> {
        self.changed(|model| model.set_substitution(choice))
    }
}
