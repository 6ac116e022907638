//! Graphviz DOT.

use super::Exported;
use crate::model::Compiled;
use crate::model::format::State;
use crate::text::{dot_quoted, significant};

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
    let mut lines = vec![format!("label = {};", dot_quoted(title))];
    lines.extend(["rankdir = LR;", "node [style = filled];"].map(str::to_owned));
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
        let (label, colour) = (dot_quoted(name), state.map_or("#ffffff", colour));
        lines.push(format!("s{index} [label = {label}, shape = {shape}, fillcolor = \"{colour}\"];"));
    }
    for arrow in model.arrows(weights) {
        let condition = arrow.class.map_or(String::new(), |class| format!(" if {class}"));
        let label = dot_quoted(&(significant(arrow.weight, 3) + &condition));
        lines.push(format!("s{} -> s{} [label = {label}];", arrow.from, arrow.to));
    }
    let text = format!("digraph model {{\n    {}\n}}\n", lines.join("\n    "));
    let loss = "the emissions, and all but three digits of each transition";
    Exported::new(text, &[loss], "dot -Tsvg FILE > model.svg")
}
