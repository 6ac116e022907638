//! Edits of a model file that must reach every place where a parameter is named.

use super::expression::{renamed, words};
use super::format::{ModelFile, State, Weight};

impl ModelFile {
    /// The names of the distributions that inserted residues and the root are drawn from.
    pub fn drawn_from(&mut self) -> impl Iterator<Item = &mut String> {
        let inserted = self.states.values_mut().filter_map(|state| match state {
            State::Insert(name) => Some(name),
            _ => None,
        });
        inserted.chain(self.root.iter_mut().map(|root| &mut root.frequencies))
    }

    /// Visits each text of a Branch model that can mention a parameter, other than its definitions.
    fn for_each_text(&mut self, visit: &mut dyn FnMut(&mut String)) {
        self.drawn_from().for_each(&mut *visit);
        let substitutions = self.states.values_mut().filter_map(State::substitution_mut);
        substitutions.chain(self.emissions.values_mut()).for_each(|own| own.for_each_text(visit));
        let weights = self.transitions.values_mut().flat_map(|row| row.values_mut());
        weights
            .chain(self.root.iter_mut().flat_map(|root| &mut root.extend))
            .filter_map(Weight::text_mut)
            .for_each(visit);
    }

    pub fn rename_parameter(&mut self, old: &str, new: &str) {
        let mut rename = |text: &mut String| *text = renamed(text, old, new);
        self.for_each_text(&mut rename);
        self.definitions.values_mut().filter_map(Weight::text_mut).chain(&mut self.fixed).for_each(rename);
        self.parameters
            .get_index_of(old)
            .into_iter()
            .for_each(|at| _ = self.parameters.replace_index(at, new.to_owned()));
        self.priors
            .get_index_of(old)
            .into_iter()
            .for_each(|at| _ = self.priors.replace_index(at, new.to_owned()));
    }

    /// Removes the parameters and definitions that a Branch model does not use.
    pub fn drop_unmentioned(&mut self) {
        let mut mentioned = indexmap::IndexSet::new();
        self.for_each_text(&mut |text| mentioned.extend(words(text).map(str::to_owned)));
        for index in 0.. {
            let Some(name) = mentioned.get_index(index) else { break };
            let text = self.definitions.get(name).and_then(Weight::text).unwrap_or_default();
            mentioned.extend(words(text).map(str::to_owned));
        }
        self.definitions.retain(|name, _| mentioned.contains(name));
        let unused =
            Vec::from_iter(self.parameters.keys().filter(|name| !mentioned.contains(*name)).cloned());
        for name in unused {
            self.remove_parameter(&name);
        }
    }

    pub fn remove_parameter(&mut self, name: &str) {
        self.parameters.shift_remove(name);
        self.priors.shift_remove(name);
        self.fixed.retain(|fixed| fixed != name);
    }
}
