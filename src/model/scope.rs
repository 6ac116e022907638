//! The parameters and definitions of a model or a scenario, as numbers and tape nodes.

use std::ops::Range;

use indexmap::IndexMap;

use super::expression::{self, FUNCTIONS};
use super::expression_graph::{ExpressionGraph, Node, NodeId};
use super::format::{Parameter, Weight};
use super::substitution::usual_frequencies;
use crate::io::ron_file::{Entries, Source};
use crate::seq::Alphabet;
use crate::text::rounded;
use crate::{Error, Result};

/// How far from 1 the sum of written probabilities may be. They are then scaled to sum to 1.
pub(super) const SUM_TOLERANCE: f64 = 1e-4;

/// Checks that `values` are a distribution, and removes the rounding of written numbers.
pub(crate) fn normalise(values: &mut [f64], what: &str) -> Result<()> {
    if let Some(bad) = values.iter().find(|value| !(0.0..=1.0 + SUM_TOLERANCE).contains(*value)) {
        return Err(Error::model(format!("{what} holds {bad}, which is not a probability")));
    }
    let sum: f64 = values.iter().sum();
    if (sum - 1.0).abs() > SUM_TOLERANCE {
        return Err(Error::model(format!("{what} sums to {}, not 1", rounded(sum))));
    }
    // Numbers that we wrote are left exactly as they are.
    if (sum - 1.0).abs() > 1e-13 {
        values.iter_mut().for_each(|value| *value /= sum);
    }
    Ok(())
}

/// A parameter's numbers, if they suit its kind.
fn checked_values(name: &str, parameter: &Parameter) -> Result<Vec<f64>> {
    let mut values = parameter.values();
    let require = |holds: bool, rule: &str| {
        if holds {
            Ok(())
        } else {
            Err(Error::model(format!("`{name}` is {}, but must be {rule}", parameter.values()[0])))
        }
    };
    match parameter {
        Parameter::Rate(value) | Parameter::Positive(value) => {
            require(value.is_finite() && *value >= 0.0, "finite and not negative")?
        }
        Parameter::Probability(value) => require((0.0..=1.0).contains(value), "between 0 and 1")?,
        Parameter::Real(value) => require(value.is_finite(), "finite")?,
        Parameter::Distribution(_) => normalise(&mut values, &format!("`{name}`"))?,
        Parameter::Frequencies => {}
        Parameter::Table(rows) if rows.is_empty() || rows.iter().any(|row| row.len() != rows.len()) => {
            return Err(Error::model(format!(
                "`{name}` must have as many numbers in each row as it has rows"
            )));
        }
        Parameter::Table(rows) => {
            for (index, row) in values.chunks_mut(rows.len()).enumerate() {
                normalise(row, &format!("row {} of `{name}`", index + 1))?;
            }
        }
    }
    Ok(values)
}

/// Gives numbers to the parameters that were waiting for an alphabet.
pub(crate) fn fill_frequencies(parameters: &mut Entries<Parameter>, alphabet: &Alphabet) {
    for parameter in parameters.values_mut().filter(|parameter| **parameter == Parameter::Frequencies) {
        *parameter = Parameter::Distribution(usual_frequencies(alphabet));
    }
}

/// Gives a parameter new numbers.
pub(crate) fn set_parameter(parameters: &mut Entries<Parameter>, name: &str, values: &[f64]) -> Result<()> {
    let Some(parameter) = parameters.get(name) else {
        return Err(Error::model(format!("there is no parameter `{name}` to set"))
            .suggesting(name, parameters.names()));
    };
    let mut changed = if *parameter == Parameter::Frequencies {
        Parameter::Distribution(values.to_vec())
    } else {
        parameter.clone()
    };
    let slots = changed.values_mut();
    if slots.len() != values.len() {
        let cause =
            format!("`{name}` takes {}, not {}", crate::text::counted(slots.len(), "number"), values.len());
        return Err(Error::model(cause));
    }
    slots.into_iter().zip(values).for_each(|(slot, value)| *slot = *value);
    checked_values(name, &changed)?;
    parameters[name] = changed;
    Ok(())
}

pub(crate) struct Scope<'a> {
    pub source: &'a Source,
    parameters: &'a Entries<Parameter>,
    /// Every parameter's numbers, one after another.
    pub values: Vec<f64>,
    /// Where each parameter's numbers are.
    pub ranges: Vec<Range<usize>>,
    pub tape: ExpressionGraph,
    nodes: IndexMap<&'a str, NodeId>,
}

impl<'a> Scope<'a> {
    pub fn new(
        source: &'a Source,
        parameters: &'a Entries<Parameter>,
        definitions: &'a Entries<Weight>,
    ) -> Result<Self> {
        let mut scope = Self {
            source,
            parameters,
            values: Vec::new(),
            ranges: Vec::new(),
            tape: ExpressionGraph::default(),
            nodes: IndexMap::new(),
        };
        scope.nodes.insert("t", scope.tape.push(Node::Time));
        for (name, parameter) in parameters.iter() {
            let start = scope.values.len();
            let values = check_name(name).and_then(|()| checked_values(name, parameter));
            scope.values.extend(values.map_err(|error| source.at(&["parameters", name], error))?);
            scope.ranges.push(start..scope.values.len());
            if parameter.is_scalar() {
                scope.nodes.insert(name, scope.tape.push(Node::Value(start)));
            }
        }
        for index in scope.definition_order(definitions)? {
            let (name, definition) = definitions.get_index(index).expect("the order lists definitions");
            let node = scope.expression(definition, &["definitions", name])?;
            scope.nodes.insert(name, node);
        }
        Ok(scope)
    }

    /// The definitions, each after those that it uses.
    fn definition_order(&self, definitions: &Entries<Weight>) -> Result<Vec<usize>> {
        let names: Vec<&str> = definitions.names().collect();
        for name in &names {
            check_name(name).map_err(|error| self.source.at(&["definitions", name], error))?;
            if self.parameters.contains_key(*name) {
                return Err(self.source.error(
                    &["definitions", name],
                    format!("`{name}` is both a parameter and a definition"),
                ));
            }
        }
        let uses = |index: usize| match &definitions[index] {
            Weight::Expression(text) => {
                expression::words(text).filter_map(|word| definitions.get_index_of(word)).collect()
            }
            _ => Vec::new(),
        };
        let (mut order, mut placed, mut open) =
            (Vec::new(), vec![false; names.len()], vec![false; names.len()]);
        for first in 0..names.len() {
            let mut path = vec![first];
            while let Some(&current) = path.last().filter(|&&current| !placed[current]) {
                open[current] = true;
                match uses(current).into_iter().find(|&used| !placed[used]) {
                    Some(used) if open[used] => {
                        let circle: Vec<_> = path
                            .iter()
                            .skip_while(|&&step| step != used)
                            .chain([&used])
                            .map(|&step| names[step])
                            .collect();
                        let cause = format!(
                            "circular definition: {}",
                            crate::text::shorten(&circle.join(" -> "), 200)
                        );
                        return Err(self.source.error(&["definitions", names[used]], cause));
                    }
                    Some(used) => path.push(used),
                    None => {
                        placed[current] = true;
                        order.extend(path.pop());
                    }
                }
            }
        }
        Ok(order)
    }

    /// Compiles the number or expression that stands at `path`.
    pub fn expression(&mut self, weight: &Weight, path: &[&str]) -> Result<NodeId> {
        let (nodes, parameters) = (&self.nodes, self.parameters);
        let look_up = |name: &str| match nodes.get(name) {
            Some(&node) => Ok(node),
            None if parameters.contains_key(name) => Err(Error::model(format!(
                "`{name}` holds several numbers, so it cannot be used in an expression"
            ))),
            None => {
                Err(Error::model(format!("unknown name `{name}`")).suggesting(name, nodes.keys().copied()))
            }
        };
        let node = match weight {
            Weight::Number(number) => Ok(self.tape.push(Node::Constant(*number))),
            Weight::Expression(text) => expression::parse(text, &mut self.tape, &look_up),
            Weight::Curve(_) => Err(Error::model("expected a number or an expression, not a list")),
        };
        node.map_err(|error| self.source.at(path, error))
    }

    /// Compiles an expression that must not depend on the branch length.
    pub fn timeless(&mut self, weight: &Weight, path: &[&str], what: &str) -> Result<NodeId> {
        let node = self.expression(weight, path)?;
        if self.tape.uses_time(node) {
            return Err(self.source.error(path, format!("{what} cannot depend on `t`")));
        }
        Ok(node)
    }

    /// The numbers of the `Distribution` called `name`, which must have `length` of them, one for `each`.
    pub fn distribution(&self, name: &str, length: usize, each: &str, path: &[&str]) -> Result<Range<usize>> {
        self.list(name, "Distribution", length, each, path)
    }

    /// The numbers of the `Table` called `name`.
    pub fn table(&self, name: &str, residues: usize, path: &[&str]) -> Result<Range<usize>> {
        self.list(name, "Table", residues * residues, "pair of residues", path)
    }

    fn list(&self, name: &str, kind: &str, length: usize, each: &str, path: &[&str]) -> Result<Range<usize>> {
        let Some((index, _, parameter)) = self.parameters.get_full(name) else {
            let error =
                Error::model(format!("unknown parameter `{name}`")).suggesting(name, self.parameters.names());
            return Err(self.source.at(path, error));
        };
        if !matches!(
            (parameter, kind),
            (Parameter::Distribution(_), "Distribution") | (Parameter::Table(_), "Table")
        ) {
            return Err(self.source.error(path, format!("`{name}` must be a {kind} to be used here")));
        }
        let range = self.ranges[index].clone();
        if range.len() != length {
            let cause =
                format!("`{name}` has {} numbers, but needs {length}: one for each {each}", range.len());
            return Err(self.source.error(&["parameters", name], cause));
        }
        Ok(range)
    }
}

fn check_name(name: &str) -> Result<()> {
    if name == "t" {
        Err(Error::model("`t` is the branch length, and cannot name anything else"))
    } else if FUNCTIONS.iter().any(|&(function, _)| function == name) {
        Err(Error::model(format!("`{name}` is a function, and cannot name anything else")))
    } else if expression::is_name(name) {
        Ok(())
    } else {
        Err(Error::model(format!(
            "`{name}` is not a name: use letters, digits and `_`, and do not start with a digit"
        )))
    }
}
