//! Each state's emissions: where they come from, and their slots among the weights.

use std::ops::Range;

use super::format::{FIRST_WRITTEN, ModelFile, State};
use super::parameters::Scope;
use super::substitution::Emission;
use crate::Result;
use crate::machine::MOST_TAPES;
use crate::seq::Alphabet;

/// A state's emissions. A `Column` state that substitutes has two: its first residue's, then the others'.
pub(super) struct Emitter {
    pub state: usize,
    pub slots: Range<usize>,
    pub emission: Emission,
}

/// The emitters of all states, in order. They take the slots from `slots` on, which is moved past them.
pub(super) fn emitters(
    file: &ModelFile,
    alphabet: &Alphabet,
    scope: &mut Scope,
    slots: &mut usize,
) -> Result<Vec<Emitter>> {
    let (mut emitters, size, source) = (Vec::new(), alphabet.size(), scope.source);
    for (index, (name, state)) in file.states.iter().enumerate() {
        let path = ["states", name];
        let fail = |cause: &str| Err(source.error(&path, cause));
        let mut add = |emission, length| {
            emitters.push(Emitter { state: FIRST_WRITTEN + index, slots: *slots..*slots + length, emission });
            *slots += length;
        };
        if let State::Column { of, substitution, .. } = state {
            let is_new = |(place, number)| (1..=MOST_TAPES).contains(number) && !of[..place].contains(number);
            if of.is_empty() || !of.iter().enumerate().all(is_new) {
                return fail(&format!("`of` must list different sequences, numbered from 1 to {MOST_TAPES}"));
            }
            if substitution.is_some() && of.len() == 1 {
                return fail("a substitution needs a column of two or more sequences");
            }
        }
        if let State::Insert(from) | State::Emit(from) | State::Column { from, .. } = state {
            let drawn = if state.substitution().is_some() { 1 } else { state.sequences().len().max(1) };
            let (length, each) =
                (size.saturating_pow(drawn as u32), if drawn == 1 { "residue" } else { "column" });
            add(Emission::Values(scope.distribution(from, length, each, &path)?), length);
        }
        if let Some(substitution) = state.substitution() {
            let emission = Emission::new(substitution, alphabet, scope, &path)?;
            if emission.process().is_some_and(|process| process.emits_rates) && !file.subnormalised {
                return fail("`Rates` are not probabilities, so they need `subnormalised: true`");
            }
            add(emission, size * size);
        }
    }
    Ok(emitters)
}
