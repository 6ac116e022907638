//! Names each state by what it does: a match state by its rate, and a gap state by the length of its gaps.

use indexmap::IndexMap;

use super::draft::{Draft, Row};
use crate::Result;
use crate::seq::Column;
use crate::sort::StableSort;

/// The words for one to five states of a kind, by their places among five.
const PLACES: [&[usize]; 5] = [&[], &[1, 3], &[1, 2, 3], &[0, 1, 3, 4], &[0, 1, 2, 3, 4]];
const SPEEDS: [&str; 5] = ["slowest", "slow", "medium", "fast", "fastest"];
const LENGTHS: [&str; 5] = ["shortest", "short", "medium", "long", "longest"];

/// Old names, each with its new one.
pub(super) type Renaming = IndexMap<String, String>;

impl Draft {
    /// For each emitting state: its rate of change if it matches, and otherwise the mean length of its runs.
    pub fn measures(&self) -> Result<IndexMap<String, f64>> {
        let model = self.to_model()?;
        let compiled = model.compile_for_any()?;
        let tables = compiled.by_emission(&compiled.weights(model.typical_time())?);
        let measure = |state: &str| match self.is_gap(state) {
            true => (1.0 - self.effective(state, state)).max(1e-9).recip(),
            false => {
                let size = compiled.alphabet.size();
                let unchanged = tables[state].flattened().iter().step_by(size + 1).sum::<f64>() / size as f64;
                (-unchanged.ln()).max(1e-9)
            }
        };
        Ok(self.emitting().map(|state| (state.to_owned(), measure(state))).collect())
    }

    /// Gives the states, and the parameters that only one of them has, their names. It also puts them in order.
    pub fn name_states(&mut self) -> Result<Renaming> {
        let (measures, mut states, mut parameters) = (self.measures()?, Renaming::new(), Renaming::new());
        for (column, kind, words) in [
            (Column::Match, "match", SPEEDS),
            (Column::Insert, "insert", LENGTHS),
            (Column::Delete, "delete", LENGTHS),
        ] {
            let mut of_kind = Vec::from_iter(self.of_kind(column));
            of_kind.order_by(|a, b| measures[*a].total_cmp(&measures[*b]));
            for (rank, &state) in of_kind.iter().enumerate() {
                let ending = match PLACES.get(of_kind.len() - 1) {
                    Some(places) => {
                        places.get(rank).map_or(String::new(), |&place| format!("_{}", words[place]))
                    }
                    None => format!("_{}", rank + 1),
                };
                states.insert(state.to_owned(), format!("{kind}{ending}"));
                let is_table =
                    self.file.states[state].substitution().is_some_and(|own| own.table().is_some());
                let mut name_own = |base: &str, of: fn(&Self, &str) -> Option<String>| {
                    let is_own = |name: &String| {
                        of_kind.iter().filter(|other| of(self, other).as_ref() == Some(name)).count() == 1
                    };
                    parameters
                        .extend(of(self, state).filter(is_own).map(|old| (old, format!("{base}{ending}"))));
                };
                name_own(if is_table { "table" } else { "s" }, |draft, state| {
                    draft.rate_of(state).map(str::to_owned)
                });
                name_own("pi", |draft, state| draft.frequencies_of(state).map(str::to_owned));
            }
        }
        // A wait state is named after the first state that leads to it.
        let sources =
            Vec::from_iter(states.clone().into_iter().chain([("START".to_owned(), "start".to_owned())]));
        let mut rows = Renaming::from([("START".to_owned(), "START".to_owned())]);
        for (old, new) in &sources {
            if let Some(wait) = self.wait_of(old) {
                states.entry(wait.to_owned()).or_insert(format!("after_{new}"));
            }
        }
        rows.extend(states.clone());

        let renamed = |row: &Row| {
            Row::from_iter(rows.iter().filter_map(|(old, new)| Some((new.clone(), row.get(old)?.clone()))))
        };
        self.rows = rows.iter().map(|(old, new)| (new.clone(), renamed(&self.rows[old]))).collect();
        let is_parameter = Vec::from_iter(self.file.parameters.keys().cloned());
        for from in self.file.drawn_from().filter(|from| !is_parameter.contains(from)) {
            from.clone_from(&states[&*from]);
        }
        self.file.states =
            states.iter().map(|(old, new)| (new.clone(), self.file.states[old].clone())).collect();
        // Two names may be exchanged, so each goes by way of one that is free.
        let mut passing = Vec::new();
        for (old, new) in &parameters {
            passing.push((self.unused_name("passing"), new));
            self.file.rename_parameter(old, &passing[passing.len() - 1].0);
        }
        for (old, new) in passing {
            self.file.rename_parameter(&old, &self.unused_name(new));
        }
        Ok(rows)
    }
}
