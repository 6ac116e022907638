//! Each state's emissions: where they come from, and their slots among the weights.

use std::ops::Range;

use super::classes::{class_number, split_name};
use super::format::{FIRST_WRITTEN, ModelFile, Parameter, State};
use super::parameters::Scope;
use super::substitution::{Emission, base_by_base};
use crate::machine::MOST_TAPES;
use crate::seq::{Alphabet, GeneticCode};
use crate::{Error, Result};

/// A state's emissions. A `Column` state that substitutes has two: its first residue's, then the others'.
pub(super) struct Emitter {
    pub state: usize,
    /// The class of residue that it is for, if it comes from the file's `emissions`.
    pub class: Option<usize>,
    /// Empty until the emitters are [placed](place).
    pub slots: Range<usize>,
    pub emission: Emission,
}

/// The distribution over so many residues that `name` stands for: a parameter, or else a match state's equilibrium.
pub(super) fn distribution(
    file: &ModelFile,
    name: &str,
    size: usize,
    scope: &Scope,
    path: &[&str],
) -> Result<Emission> {
    let Some(state) = file.state_number(name).filter(|_| !file.parameters.contains_key(name)) else {
        return scope.distribution(name, size, "residue", path).map(Emission::Values);
    };
    match file.states[name].substitution().is_some_and(|substitution| substitution.has_rate()) {
        true => Ok(Emission::Equilibrium(state)),
        false => Err(scope
            .source
            .error(path, format!("`{name}` has no process with a rate, and so no equilibrium"))),
    }
}

/// The emitters of all states in order, and then those for classes of residue.
pub(super) fn emitters(file: &ModelFile, alphabet: &Alphabet, scope: &mut Scope) -> Result<Vec<Emitter>> {
    let (mut emitters, size, source) = (Vec::new(), alphabet.size(), scope.source);
    let code = GeneticCode::numbered(file.genetic_code.unwrap_or(1));
    let code = code.map_err(|error| source.at(&["genetic_code"], error))?;
    let substitute = |written, scope: &mut Scope, path: &[&str]| {
        let emission = Emission::new(written, (alphabet, code), scope, path)?;
        if emission.processes().iter().any(|process| process.emits_rates) && !file.subnormalised {
            return Err(
                source.error(path, "`Rates` are not probabilities, so they need `subnormalised: true`")
            );
        }
        Ok(emission)
    };
    for (index, (name, state)) in file.states.iter().enumerate() {
        let path = ["states", name];
        let fail = |cause: &str| Err(source.error(&path, cause));
        let mut add = |emission| {
            emitters.push(Emitter { state: FIRST_WRITTEN + index, class: None, slots: 0..0, emission })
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
        match state {
            State::Insert(from) if matches!(file.parameters.get(from), Some(Parameter::Table(_))) => {
                add(Emission::AfterResidue(scope.table(from, size, &path)?))
            }
            State::Column { of, from, substitution: None } if of.len() > 1 => add(Emission::Values(
                scope.distribution(from, size.saturating_pow(of.len() as u32), "column", &path)?,
            )),
            State::Insert(from) | State::Emit(from) | State::Column { from, .. } => {
                add(distribution(file, from, size, scope, &path)?)
            }
            _ => {}
        }
        if let Some(substitution) = state.substitution() {
            add(substitute(substitution, scope, &path)?);
        }
    }
    for (name, substitution) in file.emissions.iter() {
        let (path, (state, class)) = (["emissions", name], split_name(name));
        let at = |error| source.at(&path, error);
        let state =
            file.state_number(state).filter(|&state| matches!(file.state(state), Some(State::Match(_))));
        let Some((state, class)) = state.zip(class) else {
            return Err(at(Error::model(format!(
                "`{name}` must be a Match state and a class, as in \"M | CpG\""
            ))));
        };
        let class = Some(class_number(file, class).map_err(at)?);
        if emitters.iter().any(|emitter| (emitter.state, emitter.class) == (state, class)) {
            return Err(at(Error::model(format!("`{name}` is given twice"))));
        }
        emitters.push(Emitter {
            state,
            class,
            slots: 0..0,
            emission: substitute(substitution, scope, &path)?,
        });
    }
    Ok(emitters)
}

/// Gives the emitters the slots from `slots` on, which is moved past them. A process has so many `tables`.
pub(super) fn place(emitters: &mut [Emitter], size: usize, tables: usize, slots: &mut usize) {
    for emitter in emitters {
        let length = match &emitter.emission {
            Emission::Values(range) => range.len(),
            Emission::AfterResidue(range) => size + range.len(),
            Emission::Equilibrium(_) => size,
            Emission::Identity => size * size,
            Emission::Mixture(_) => {
                emitter.emission.frame().map_or(tables * size * size, base_by_base::slots)
            }
        };
        emitter.slots = *slots..*slots + length;
        *slots += length;
    }
}
