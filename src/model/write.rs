//! Writes a model file in the layout of the hand-written ones, with every digit of its numbers.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use super::format::{ModelFile, Parameter, State, TrainingRecord, Weight};
use crate::io::ron_file::{Entries, inline};

/// The longest list or map that stays on one line.
const WIDTH: usize = 90;

/// Items between brackets: on one line if `packed` and they fit, or else a few to a line.
fn bracketed(open: &str, items: Vec<String>, close: &str, packed: bool) -> String {
    let joined = items.join(", ");
    if packed && joined.len() <= WIDTH {
        return format!("{open}{joined}{close}");
    }
    let per_line = if packed && open == "[" && items.iter().all(|item| item.len() < 25) { 4 } else { 1 };
    let indented = |line: &[String]| format!("    {},\n", line.join(", ").replace('\n', "\n    "));
    format!("{open}\n{}{close}", items.chunks(per_line).map(indented).collect::<String>())
}

fn list<T: Serialize>(values: &[T]) -> String {
    bracketed("[", values.iter().map(inline).collect(), "]", true)
}

fn map<T>(entries: &Entries<T>, packed: bool, write: &dyn Fn(&T) -> String) -> String {
    let items = entries.iter().map(|(key, value)| format!("{}: {}", inline(key), write(value)));
    bracketed("{", items.collect(), "}", packed || entries.is_empty())
}

/// Leaves out the fields that are absent, false or empty, unless they are `required`.
fn structure(name: &str, fields: &[(&str, String)], required: &[&str]) -> String {
    let is_shown = |(field, value): &&(&str, String)| {
        required.contains(field) || !["None", "false", "[]", "{}", "\"\""].contains(&value.as_str())
    };
    let items = fields.iter().filter(is_shown).map(|(field, value)| format!("{field}: {value}"));
    bracketed(&format!("{name}("), items.collect(), ")", false)
}

fn parameter(parameter: &Parameter) -> String {
    match parameter {
        Parameter::Distribution(values) => format!("Distribution({})", list(values)),
        Parameter::Table(rows) => {
            bracketed("Table([", rows.iter().map(|row| list(row)).collect(), "])", false)
        }
        scalar => inline(scalar),
    }
}

fn state(state: &State) -> String {
    let content = match state {
        State::Delete | State::Wait | State::Silent => return state.kind_name().to_owned(),
        State::Insert(name) | State::Emit(name) | State::Letter(name) => inline(name),
        State::Match(substitution) => substitution.to_string(),
        State::Column { of, from, substitution } => {
            let last =
                substitution.as_ref().map_or(String::new(), |inner| format!(", substitution: {inner}"));
            format!("of: {}, from: {}{last}", inline(of), inline(from))
        }
    };
    format!("{}({content})", state.kind_name())
}

fn row(row: &Entries<Weight>) -> String {
    map(row, true, &|weight| if *weight == Weight::Number(1.0) { "1".to_owned() } else { inline(weight) })
}

fn training(record: &TrainingRecord) -> String {
    let fields = [
        ("program", inline(&record.program)),
        ("data", list(&record.data)),
        ("pairs", inline(&record.pairs)),
        ("mean_length", inline(&record.mean_length)),
        ("settings", map(&record.settings, true, &inline)),
        ("times", inline(&record.times)),
        ("log_likelihood", inline(&record.log_likelihood)),
        ("iterations", inline(&record.iterations)),
        ("converged", inline(&record.converged)),
        ("std_errors", map(&record.std_errors, true, &inline)),
        ("notes", list(&record.notes)),
        ("steps", inline(&record.steps)),
    ];
    structure("", &fields, &["program", "data", "settings", "converged", "std_errors"])
}

impl Display for ModelFile {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let fields = [
            ("format", inline(&self.format)),
            ("name", inline(&self.name)),
            ("description", inline(&self.description)),
            ("kind", inline(&self.kind)),
            ("alphabet", inline(&self.alphabet)),
            ("genetic_code", inline(&self.genetic_code)),
            ("subnormalised", inline(&self.subnormalised)),
            ("parameters", map(&self.parameters, false, &parameter)),
            ("fixed", list(&self.fixed)),
            ("priors", map(&self.priors, false, &inline)),
            ("definitions", map(&self.definitions, false, &inline)),
            ("classes", map(&self.classes, false, &inline)),
            ("states", map(&self.states, false, &state)),
            ("emissions", map(&self.emissions, false, &ToString::to_string)),
            ("groups", map(&self.groups, false, &|names| list(names))),
            ("knots", list(&self.knots)),
            ("transitions", map(&self.transitions, false, &row)),
            ("root", inline(&self.root)),
            ("training", self.training.as_ref().map_or("None".to_owned(), training)),
        ];
        writeln!(f, "{}", structure("Model", &fields, &["name", "parameters", "states", "transitions"]))
    }
}
