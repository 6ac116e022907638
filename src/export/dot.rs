//! Graphviz DOT.

use super::{Exported, TIME_LOSS};
use crate::model::Compiled;
use crate::model::format::State;
use crate::text::dot_quoted as quoted;
use crate::text::significant;

/// The colour of a kind of state, in every picture.
pub(crate) fn colour(state: &State) -> &'static str {
    match state {
        State::Match(_) | State::Column { .. } => "#bcd9f2",
        State::Insert(_) | State::Emit(_) | State::Letter(_) => "#c4e8c2",
        State::Delete => "#f6cdb6",
        State::Wait => "#eeeeee",
        State::Silent => "#ffffff",
    }
}

pub(super) fn write(model: &Compiled, weights: &[f64], title: &str) -> Exported {
    let mut lines = vec![
        format!("label = {};", quoted(title)),
        "rankdir = LR;".to_owned(),
        "node [style = filled];".to_owned(),
    ];
    for (index, name) in model.topology.names.iter().enumerate() {
        let state = model.file.states.get(name);
        let shape = match state {
            Some(State::Match(_) | State::Emit(_) | State::Letter(_) | State::Column { .. }) => "box",
            Some(State::Insert(_)) => "diamond",
            Some(State::Delete) => "circle",
            Some(State::Wait) => "octagon",
            Some(State::Silent) => "ellipse",
            None => "plaintext",
        };
        let colour = state.map_or("#ffffff", colour);
        lines
            .push(format!("s{index} [label = {}, shape = {shape}, fillcolor = \"{colour}\"];", quoted(name)));
    }
    for arrow in model.arrows(weights) {
        let label =
            significant(arrow.weight, 3) + &arrow.class.map_or(String::new(), |class| format!(" if {class}"));
        lines.push(format!("s{} -> s{} [label = {}];", arrow.from, arrow.to, quoted(&label)));
    }
    Exported {
        text: format!("digraph model {{\n    {}\n}}\n", lines.join("\n    ")),
        loses: vec![
            TIME_LOSS.to_owned(),
            "the emissions, and all but three digits of each transition".to_owned(),
        ],
        usage: "dot -Tsvg FILE > model.svg".to_owned(),
    }
}
