//! Writes a model file in the layout of the hand-written ones, with every digit of its numbers.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use super::format::{ModelFile, Parameter, TrainingRecord, Weight};
use crate::io::ron_file::{Entries, inline};

/// The longest list or map that stays on one line.
const WIDTH: usize = 90;

/// Items between brackets: on one line if `packed` and they fit, or else a few to a line.
fn bracketed(brackets: [&str; 2], items: &[String], packed: bool) -> String {
    let joined = items.join(", ");
    if packed && joined.len() <= WIDTH {
        return format!("{}{joined}{}", brackets[0], brackets[1]);
    }
    let per_line =
        if packed && brackets[0] == "[" && items.iter().all(|item| item.len() < 25) { 4 } else { 1 };
    let lines: String = items
        .chunks(per_line)
        .map(|line| format!("    {},\n", line.join(", ").replace('\n', "\n    ")))
        .collect();
    format!("{}\n{lines}{}", brackets[0], brackets[1])
}

fn list<T: Serialize>(values: &[T]) -> String {
    bracketed(["[", "]"], &values.iter().map(inline).collect::<Vec<_>>(), true)
}

fn map<T>(entries: &Entries<T>, packed: bool, value: impl Fn(&T) -> String) -> String {
    let items: Vec<_> =
        entries.iter().map(|(key, item)| format!("{}: {}", inline(key), value(item))).collect();
    bracketed(["{", "}"], &items, packed || items.is_empty())
}

fn parameter(parameter: &Parameter) -> String {
    match parameter {
        Parameter::Distribution(values) => format!("Distribution({})", list(values)),
        Parameter::Table(rows) => format!(
            "Table({})",
            bracketed(["[", "]"], &rows.iter().map(|row| list(row)).collect::<Vec<_>>(), false)
        ),
        other => inline(other),
    }
}

fn weight(weight: &Weight) -> String {
    if *weight == Weight::Number(1.0) { "1".to_owned() } else { inline(weight) }
}

/// The fields that have a value.
fn fields(name: &str, fields: Vec<(&str, Option<String>)>) -> String {
    let items: Vec<_> =
        fields.into_iter().filter_map(|(field, value)| Some(format!("{field}: {}", value?))).collect();
    bracketed([&format!("{name}("), ")"], &items, false)
}

fn training(record: &TrainingRecord) -> String {
    fields(
        "",
        vec![
            ("program", Some(inline(&record.program))),
            ("data", Some(list(&record.data))),
            ("pairs", Some(inline(&record.pairs))),
            ("mean_length", Some(inline(&record.mean_length))),
            ("settings", Some(map(&record.settings, true, inline))),
            ("times", record.times.as_ref().map(inline)),
            ("log_likelihood", Some(inline(&record.log_likelihood))),
            ("iterations", Some(inline(&record.iterations))),
            ("converged", Some(inline(&record.converged))),
            ("std_errors", Some(map(&record.std_errors, true, inline))),
            ("notes", (!record.notes.is_empty()).then(|| list(&record.notes))),
            ("steps", record.steps.as_ref().map(inline)),
        ],
    )
}

impl Display for ModelFile {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let text = fields(
            "Model",
            vec![
                ("format", Some(inline(&self.format))),
                ("name", Some(inline(&self.name))),
                ("description", (!self.description.is_empty()).then(|| inline(&self.description))),
                ("kind", Some(inline(&self.kind))),
                ("alphabet", self.alphabet.as_ref().map(inline)),
                ("subnormalised", self.subnormalised.then(|| inline(&true))),
                ("parameters", Some(map(&self.parameters, false, parameter))),
                ("fixed", (!self.fixed.is_empty()).then(|| list(&self.fixed))),
                ("priors", (!self.priors.is_empty()).then(|| map(&self.priors, false, inline))),
                (
                    "definitions",
                    (!self.definitions.is_empty()).then(|| map(&self.definitions, false, inline)),
                ),
                ("classes", (!self.classes.is_empty()).then(|| map(&self.classes, false, inline))),
                ("states", Some(map(&self.states, false, inline))),
                ("groups", (!self.groups.is_empty()).then(|| map(&self.groups, false, |names| list(names)))),
                ("knots", (!self.knots.is_empty()).then(|| list(&self.knots))),
                ("transitions", Some(map(&self.transitions, false, |row| map(row, true, weight)))),
                ("root", self.root.as_ref().map(inline)),
                ("training", self.training.as_ref().map(training)),
            ],
        );
        writeln!(f, "{text}")
    }
}
