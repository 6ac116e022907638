//! The changes that a search makes to a draft.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::draft::{Draft, Row, add_to, normalised, redirect};
use crate::model::format::{Parameter, State};
use crate::seq::Column;
use crate::text::{counted, shorten};

/// The two halves of a split must start apart, or training could not tell them apart. The second half of a match state
/// is this many times as fast as the state was, and the first as many times slower. Their gaps open likewise.
const RATE_FACTOR: f64 = 1.7;

/// The odds that a gap goes on are multiplied by these, for the two halves of a gap state.
const LENGTH_FACTORS: [f64; 2] = [0.5, 3.0];

/// The share of a split state's loop that stays in each half.
const STAYS: f64 = 0.92;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum Change {
    Split(String),
    /// Gives START or a state a wait state of its own.
    UntieWait(String),
    /// Gives a match state frequencies of its own.
    UntieFrequencies(String),
    /// Gives the insert states frequencies that only they share.
    UntieInsertions,
    /// Merges the second state into the first. With each comes its share of their uses.
    Merge([(String, f64); 2]),
    /// The same for two wait states, whose rows are then tied.
    Tie([(String, f64); 2]),
    /// Makes these rows the same at every knot.
    Flatten(Vec<String>),
    Prune(Vec<(String, String)>),
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Split(state) => write!(f, "split {state}"),
            Self::UntieWait(source) => write!(f, "untie the row after {source}"),
            Self::UntieFrequencies(state) => write!(f, "untie the frequencies of {state}"),
            Self::UntieInsertions => f.write_str("untie the frequencies of insertions"),
            Self::Merge([(kept, _), (lost, _)]) => write!(f, "merge {kept} and {lost}"),
            Self::Tie([(kept, _), (lost, _)]) => write!(f, "tie {kept} and {lost}"),
            Self::Flatten(rows) if rows.len() == 1 => write!(f, "tie {} across times", shorten(&rows[0], 60)),
            Self::Flatten(rows) => write!(f, "tie {} across times", counted(rows.len(), "row")),
            Self::Prune(transitions) => write!(f, "prune {}", counted(transitions.len(), "transition")),
        }
    }
}

impl Change {
    /// Whether it adds parameters.
    pub fn grows(&self) -> bool {
        matches!(
            self,
            Self::Split(_) | Self::UntieWait(_) | Self::UntieFrequencies(_) | Self::UntieInsertions
        )
    }

    /// Whether it is the same change, perhaps with other shares.
    pub fn repeats(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Merge(a), Self::Merge(b)) | (Self::Tie(a), Self::Tie(b)) => {
                a[0].0 == b[0].0 && a[1].0 == b[1].0
            }
            _ => self == other,
        }
    }

    /// The state that it is for, if it adds parameters to one.
    pub fn state_mut(&mut self) -> Option<&mut String> {
        match self {
            Self::Split(state) | Self::UntieWait(state) | Self::UntieFrequencies(state) => Some(state),
            _ => None,
        }
    }

    pub fn apply(&self, draft: &Draft) -> Draft {
        let mut draft = draft.clone();
        match self {
            Self::Split(state) => draft.split(state),
            Self::UntieWait(source) => draft.untie_wait(source),
            Self::UntieFrequencies(state) => {
                if let Some(old) = draft.frequencies_of(state).map(str::to_owned) {
                    draft.own_copy(state, &old);
                }
            }
            Self::UntieInsertions => {
                if let Some(old) = draft.inserted_frequencies().map(str::to_owned) {
                    let new = State::Insert(draft.copy_parameter(&old, "pi_insert"));
                    let inserts =
                        draft.file.states.values_mut().filter(|state| matches!(state, State::Insert(_)));
                    inserts.for_each(|state| *state = new.clone());
                }
            }
            Self::Merge(both) => {
                both.iter().for_each(|(state, _)| draft.untie_wait(state));
                if let [Some(kept), Some(lost)] =
                    both.each_ref().map(|(state, share)| Some((draft.wait_of(state)?.to_owned(), *share)))
                {
                    draft.merge(&[kept, lost]);
                }
                draft.merge(both);
            }
            Self::Tie(both) => draft.merge(both),
            Self::Flatten(rows) => {
                for weights in draft
                    .rows
                    .iter_mut()
                    .filter(|(name, _)| rows.contains(name))
                    .flat_map(|(_, row)| row.values_mut())
                {
                    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
                    weights.fill(mean);
                }
            }
            Self::Prune(transitions) => {
                transitions.iter().for_each(|(from, to)| _ = draft.rows[from].shift_remove(to))
            }
        }
        draft.drop_unused();
        draft
    }
}

impl Draft {
    fn is_trained(&self, parameter: &str) -> bool {
        self.file.parameters.contains_key(parameter)
            && !self.file.fixed.iter().any(|fixed| fixed == parameter)
    }

    /// The parameter that holds a match state's frequencies, if one does and it is trained.
    pub fn frequencies_of(&self, state: &str) -> Option<&str> {
        self.file.states[state].substitution()?.frequencies().filter(|name| self.is_trained(name))
    }

    /// The trained parameter that every insert state draws from, if there is one.
    pub fn inserted_frequencies(&self) -> Option<&str> {
        let mut inserts = self.of_kind(Column::Insert).map(|name| &self.file.states[name]);
        let first @ State::Insert(name) = inserts.next()? else { return None };
        (inserts.all(|state| state == first) && self.is_trained(name)).then_some(name)
    }

    /// The trained parameter that says how fast a match state changes: its rate, or its table.
    pub fn rate_of(&self, state: &str) -> Option<&str> {
        let substitution = self.file.states[state].substitution()?;
        let is_rate = |name: &&str| {
            matches!(self.file.parameters.get(*name), Some(Parameter::Rate(_) | Parameter::Table(_)))
        };
        substitution
            .table()
            .into_iter()
            .chain(substitution.mentions("rate"))
            .find(is_rate)
            .filter(|name| self.is_trained(name))
    }

    /// Adds a copy of a parameter, with its prior, and returns its name.
    fn copy_parameter(&mut self, old: &str, base: &str) -> String {
        let (new, file) = (self.unused_name(base), &mut self.file);
        let copy = file.parameters[old].clone();
        file.parameters.insert(new.clone(), copy);
        file.priors
            .get(old)
            .cloned()
            .into_iter()
            .for_each(|prior| _ = file.priors.insert(new.clone(), prior));
        new
    }

    /// Gives a match state its own copy of a parameter, and returns that.
    fn own_copy(&mut self, state: &str, old: &str) -> &mut Parameter {
        let new = self.copy_parameter(old, old);
        self.file.states[state].substitution_mut().into_iter().for_each(|own| own.rename(old, &new));
        &mut self.file.parameters[&new]
    }

    fn split(&mut self, first: &str) {
        let (second, is_match) = (self.unused_name(first), !self.is_gap(first));
        let state = self.file.states[first].clone();
        self.file.states.insert(second.clone(), state);
        self.rows.insert(second.clone(), self.rows[first].clone());
        let halves = [first, &second];
        halves.iter().for_each(|half| self.untie_wait(half));
        for (half, factor) in halves.into_iter().zip([RATE_FACTOR.recip(), RATE_FACTOR]) {
            match self.rate_of(half).map(str::to_owned).map(|old| self.own_copy(half, &old)) {
                Some(Parameter::Rate(rate)) => *rate *= factor,
                Some(Parameter::Table(rows)) => {
                    for (residue, row) in rows.iter_mut().enumerate() {
                        row[residue] /= factor;
                        let total: f64 = row.iter().sum();
                        row.iter_mut().for_each(|entry| *entry /= total);
                    }
                }
                _ => {}
            }
        }
        let divided = |(from, row): (&String, &Row)| {
            let owns = |half: &&str| from == half || self.wait_of(half) == Some(from);
            let (owner, mut new) = (halves.iter().position(owns), Row::new());
            for (to, weights) in row {
                // Long gaps are the rarer kind.
                let (factor, to_second) = match (owner, to == first) {
                    (None, _) => (1.0, if is_match { 0.5 } else { 0.25 }),
                    (Some(half), true) => {
                        (if is_match { 1.0 } else { LENGTH_FACTORS[half] }, [1.0 - STAYS, STAYS][half])
                    }
                    (Some(half), false) if is_match && self.is_gap(to) => {
                        ([RATE_FACTOR.recip(), RATE_FACTOR][half], 0.0)
                    }
                    (Some(_), false) => (1.0, 0.0),
                };
                if to == first {
                    add_to(&mut new, first, weights, factor * (1.0 - to_second));
                    add_to(&mut new, &second, weights, factor * to_second);
                } else {
                    add_to(&mut new, to, weights, factor);
                }
            }
            (from.clone(), normalised(&new))
        };
        self.rows = self.rows.iter().map(divided).collect();
    }

    /// Gives the first state the mean of the two rows, and all that led to the second.
    fn merge(&mut self, both: &[(String, f64); 2]) {
        let ([(kept, _), (lost, _)], mut mean) = (both, Row::new());
        for (state, share) in both {
            normalised(&self.rows[state])
                .iter()
                .for_each(|(to, weights)| add_to(&mut mean, to, weights, *share));
        }
        self.rows[kept] = mean;
        self.rows.values_mut().for_each(|row| redirect(row, lost, kept));
        self.file.drawn_from().filter(|from| *from == lost).for_each(|from| from.clone_from(kept));
    }
}
