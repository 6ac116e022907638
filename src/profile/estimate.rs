//! From counts to a profile's file.
//!
//! Each distribution starts at its counts plus pseudocounts, and keeps the pseudocounts as its prior. For a
//! column they are what its residues would become along a branch, which favours residues like those seen.

use super::counts::{DELETED, INSERTED, MATCHED, ProfileCounts};
use crate::model::format::{FORMAT, Kind, ModelFile, Parameter, Prior, State, Weight};
use crate::model::substitution::{usual_frequencies, usual_probabilities};
use crate::{Alphabet, Model, Result};

/// The names of the two groups that make a Generator a profile.
pub(super) const MATCH: &str = "match";
pub(super) const INSERT: &str = "insert";

const BACKGROUND: &str = "background";

/// A column's total of pseudocounts, and the length of their branch: for proteins, and for other alphabets.
const PROTEIN_PRIOR: (f64, f64) = (4.0, 1.3);
const DEFAULT_PRIOR: (f64, f64) = (2.0, 0.6);

/// Pseudocounts of transitions, indexed `[kind of source][kind of target]`.
const INNER_PRIOR: [[f64; 3]; 3] = [[5.8, 0.1, 0.1], [0.6, 1.36, 0.04], [0.6, 0.04, 1.36]];

/// The same before the first column and after the last, since a family's ends are often ragged.
const END_PRIOR: [[f64; 3]; 3] = [[1.0, 0.5, 0.5], [0.2, 1.76, 0.04], [1.9, 0.1, 0.0]];

/// Six places keep the file short and its sums within the format's tolerance.
fn rounded(value: f64) -> f64 {
    (value * 1e6).round().max(1.0) / 1e6
}

fn estimate(counts: &[f64], pseudo: &[f64]) -> (Vec<f64>, Prior) {
    let total: f64 = counts.iter().chain(pseudo).sum();
    let values = counts.iter().zip(pseudo).map(|(count, pseudo)| rounded((count + pseudo) / total));
    (values.collect(), Prior::Dirichlet(pseudo.iter().map(|count| rounded(1.0 + count)).collect()))
}

/// `origin` ends the description.
pub(super) fn model(
    name: &str,
    origin: &str,
    alphabet: &Alphabet,
    observed: &ProfileCounts,
) -> Result<Model> {
    let length = observed.residues.len();
    let state = |kind: usize, column: usize| match (kind, column) {
        (MATCHED, 0) => "START".to_owned(),
        (MATCHED, _) if column > length => "END".to_owned(),
        _ => format!("{}{column}", ["M", "I", "D"][kind]),
    };
    let all = |kind| (usize::from(kind != INSERTED)..=length).map(move |column| state(kind, column));
    let kinds = [(MATCH, MATCHED), (INSERT, INSERTED)];
    let mut file = ModelFile {
        format: FORMAT,
        name: name.to_owned(),
        description: format!("A profile of {}, {origin}", crate::text::counted(length, "column")),
        kind: Kind::Generator,
        alphabet: Some(alphabet.clone()),
        fixed: vec![BACKGROUND.to_owned()],
        groups: kinds.into_iter().map(|(name, kind)| (name.to_owned(), all(kind).collect())).collect(),
        ..ModelFile::default()
    };

    let background = usual_frequencies(alphabet);
    let (worth, distance) = if *alphabet == Alphabet::Protein { PROTEIN_PRIOR } else { DEFAULT_PRIOR };
    let substitutions = usual_probabilities(alphabet, distance);
    let frequencies = background.iter().copied().map(rounded).collect();
    file.parameters.insert(BACKGROUND.to_owned(), Parameter::Distribution(frequencies));
    // States are listed kind by kind, which lets the kernel take a whole kind at a time.
    for (column, counts) in (1..).zip(&observed.residues) {
        let seen = if counts.iter().any(|&count| count > 0.0) { counts } else { &background };
        let (mut pseudo, scale) = (vec![0.0; seen.len()], worth / seen.iter().sum::<f64>());
        for (count, row) in seen.iter().zip(substitutions.chunks(seen.len())) {
            pseudo.iter_mut().zip(row).for_each(|(total, probability)| *total += scale * count * probability);
        }
        let ((values, prior), name) = (estimate(counts, &pseudo), format!("column{column}"));
        file.states.insert(state(MATCHED, column), State::Emit(name.clone()));
        file.parameters.insert(name.clone(), Parameter::Distribution(values));
        file.priors.insert(name, prior);
    }
    file.states.extend(all(INSERTED).map(|name| (name, State::Emit(BACKGROUND.to_owned()))));
    file.states.extend(all(DELETED).map(|name| (name, State::Silent)));

    for (column, transitions) in observed.transitions.iter().enumerate() {
        let pseudo = if column == 0 || column == length { END_PRIOR } else { INNER_PRIOR };
        let targets = [state(MATCHED, column + 1), state(INSERTED, column), state(DELETED, column + 1)];
        let exits = if column < length { 3 } else { 2 };
        for kind in [MATCHED, INSERTED, DELETED].into_iter().filter(|&kind| column > 0 || kind != DELETED) {
            let (values, prior) = estimate(&transitions[kind][..exits], &pseudo[kind][..exits]);
            let row = targets.iter().cloned().zip(values.into_iter().map(Weight::Number));
            file.transitions.insert(state(kind, column), row.collect());
            file.priors.insert(state(kind, column), prior);
        }
    }
    Model::from_ron(&file.to_string())
}
