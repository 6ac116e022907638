//! A model's numbers at one branch length, as arrays.

use indexmap::IndexMap;
use ndarray::{Array1, Array2};

use super::{Model, Shaped};
use crate::machine::{END, Elimination, START};
use crate::{Alphabet, Error, MEMORY_LIMIT, Result};

/// A model at one branch length. See [`Model::matrices`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Matrices {
    /// START, END, and then the states as written. If rows depend on the class of the next residue, a
    /// state that reads it has a copy for each class, such as `M | hydrophobic`.
    pub states: Vec<String>,
    /// The weights between `states`, as `[from, to]`. A Generator with no END may stop with weight 1.
    pub transitions: Array2<f64>,
    /// START, END, and then the states that read or write a residue.
    pub effective_states: Vec<String>,
    /// The weights between `effective_states`, summed over all paths through the others.
    pub effective: Array2<f64>,
    /// Each match state's P(descendant | ancestor), as `[ancestor, descendant]`, and each `Column`'s table.
    pub tables: IndexMap<String, Array2<f64>>,
    /// The residue frequencies of each `Insert` or `Emit` state. `NAME first` has those of a `Column`.
    pub frequencies: IndexMap<String, Array1<f64>>,
}

impl Model {
    /// The model's transitions and emissions at `time`, with residues in the order of `alphabet`.
    /// [`Model::describe`] lists its states' kinds, its parameters, and which of them are fixed.
    ///
    /// ```
    /// use branchhmm::{Alphabet, Model};
    ///
    /// let tkf91 = Model::load("tkf91")?.matrices(&Alphabet::Dna, 0.5)?;
    /// assert_eq!(tkf91.effective_states, ["START", "END", "M", "D", "I"]);
    /// assert_eq!(tkf91.effective[[2, 4]], tkf91.transitions[[3, 5]]);
    /// assert!((tkf91.tables["M"].row(0).sum() - 1.0).abs() < 1e-15);
    /// assert_eq!(tkf91.frequencies["I"].to_vec(), [0.25; 4]);
    /// # Ok::<(), branchhmm::Error>(())
    /// ```
    pub fn matrices(&self, alphabet: &Alphabet, time: f64) -> Result<Matrices> {
        crate::tree::check_time(time)?;
        let model = self.compile_any_kind(alphabet, false)?;
        let weights = model.weights(time)?;
        let (states, transitions, emits): (Vec<_>, _, Vec<_>) = if let Some(generator) = &model.generator {
            let size = model.topology.names.len();
            // Elimination holds about eight square matrices.
            let bytes = size.saturating_pow(2).saturating_mul(8 * size_of::<f64>());
            if bytes > MEMORY_LIMIT {
                return Err(Error::over_memory_limit("the dense matrices", bytes, MEMORY_LIMIT));
            }
            let mut transitions = Array2::zeros((size, size));
            for (&(from, to), weight) in generator.graph.edges.iter().zip(generator.edge_weights(&weights)) {
                transitions[[from as usize, to as usize]] = weight;
            }
            (
                model.topology.names.clone(),
                transitions,
                (0..size).map(|state| generator.emits(state)).collect(),
            )
        } else {
            let name = |copy: usize| match model.topology.copies[copy].class {
                Some(class) => format!("{} | {}", model.state_name(copy), model.file.classes.keys()[class]),
                None => model.state_name(copy).to_owned(),
            };
            let machine = model.machine(&weights);
            let emits = machine.states.iter().map(|state| state.column.is_some()).collect();
            ((0..machine.states.len()).map(name).collect(), machine.transitions, emits)
        };
        let kept: Vec<_> =
            [START, END].into_iter().chain((0..states.len()).filter(|&state| emits[state])).collect();
        let effective = Elimination::new(&transitions, &kept)?.effective().clone();
        let effective_states = kept.iter().map(|&state| states[state].clone()).collect();
        let (mut tables, mut frequencies) = (IndexMap::new(), IndexMap::new());
        for (name, emission) in model.by_emission(&weights) {
            if let Shaped::Table(rows) = emission {
                tables.insert(name, Array2::from_shape_fn((rows.len(), rows[0].len()), |(i, j)| rows[i][j]));
            } else {
                frequencies.insert(name, emission.flattened().into());
            }
        }
        Ok(Matrices { states, transitions, effective_states, effective, tables, frequencies })
    }
}
