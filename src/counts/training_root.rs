//! The root that a joint likelihood is trained with.
//!
//! A few roots say little of their own composition, and their lengths must not decide the rates of the branches.

use crate::likelihood::Options;
use crate::model::format::{Parameter, Root, State};
use crate::model::substitution::Substitution;
use crate::{Dataset, Model, Result};

/// The match state whose equilibrium is that of every match state, if there is one.
fn common_process(model: &Model) -> Option<&str> {
    let matches = model.file.states.iter().filter(|(_, state)| matches!(state, State::Match(_)));
    let processes = Vec::from_iter(matches.filter_map(|(name, state)| Some((name, state.substitution()?))));
    let &(name, first) = processes.first()?;
    let is_alike = |&(_, other): &(_, &Substitution)| {
        other.has_rate() && other.mentions("frequencies") == first.mentions("frequencies")
    };
    (processes.iter().all(is_alike) && !model.file.parameters.contains_key(name)).then_some(name)
}

/// The model with a length for its root that is free of its rates. On a tree, one that has no root gets one with the
/// frequencies of its process, or else with those of the data, which stay fixed.
pub(crate) fn with_training_root(model: &Model, data: &Dataset, options: &Options) -> Result<Model> {
    if model.sequences().is_some() || !options.is_joint_for(data) {
        return Ok(model.clone());
    }
    let mut model = model.with_alphabet(data.alphabet())?;
    let frequencies = match &model.file.root {
        Some(root) if model.compile(data.alphabet(), true)?.has_root_length_from_rates() => {
            root.frequencies.clone()
        }
        Some(_) => return Ok(model),
        None if data.holds_pairs() => return Ok(model),
        None => match common_process(&model) {
            Some(state) => state.to_owned(),
            None => {
                model = model.with_root(data.mean_length(), data.frequencies()?);
                model.fix("root_frequencies")?;
                return Ok(model);
            }
        },
    };
    let length = data.mean_length();
    model.file.parameters.insert("root_extend".to_owned(), Parameter::Probability(length / (1.0 + length)));
    model.file.root = Some(Root { extend: Some("root_extend".into()), frequencies });
    Ok(model)
}
