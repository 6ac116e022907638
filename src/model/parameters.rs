//! The parameters and definitions of a model or a scenario, checked and compiled to values and expressions.

use std::ops::Range;

use indexmap::{IndexMap, IndexSet};

use super::expression;
use super::expression_graph::{ExpressionGraph, FUNCTIONS, Node, NodeId};
use super::format::{Parameter, Weight};
use super::substitution::usual_frequencies;
use crate::io::ron_file::{Entries, Source};
use crate::seq::Alphabet;
use crate::text::{counted, rounded, shorten};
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
    // A trained file must reload to the same bits.
    if (sum - 1.0).abs() > 1e-13 {
        values.iter_mut().for_each(|value| *value /= sum);
    }
    Ok(())
}

/// A parameter's numbers, if they suit its kind.
fn checked_values(name: &str, parameter: &Parameter) -> Result<Vec<f64>> {
    let mut values = parameter.values();
    let broken_rule = match *parameter {
        Parameter::Rate(x) | Parameter::Positive(x) if !(x.is_finite() && x >= 0.0) => {
            "finite and not negative"
        }
        Parameter::Probability(x) if !(0.0..=1.0).contains(&x) => "between 0 and 1",
        Parameter::Real(x) if !x.is_finite() => "finite",
        Parameter::Distribution(_) => return normalise(&mut values, &format!("`{name}`")).map(|()| values),
        Parameter::Table(ref rows) => {
            if rows.is_empty() || rows.iter().any(|row| row.len() != rows.len()) {
                let cause = format!("`{name}` must have as many numbers in each row as it has rows");
                return Err(Error::model(cause));
            }
            for (index, row) in values.chunks_mut(rows.len()).enumerate() {
                normalise(row, &format!("row {} of `{name}`", index + 1))?;
            }
            return Ok(values);
        }
        _ => return Ok(values),
    };
    Err(Error::model(format!("`{name}` is {}, but must be {broken_rule}", values[0])))
}

/// Gives numbers to the parameters that were waiting for an alphabet.
pub(crate) fn fill_frequencies(parameters: &mut Entries<Parameter>, alphabet: &Alphabet) {
    for parameter in parameters.values_mut().filter(|parameter| **parameter == Parameter::Frequencies) {
        *parameter = Parameter::Distribution(usual_frequencies(alphabet));
    }
}

pub(crate) fn set_parameter(parameters: &mut Entries<Parameter>, name: &str, values: &[f64]) -> Result<()> {
    let mut changed = match parameters.get(name) {
        Some(Parameter::Frequencies) => Parameter::Distribution(values.to_vec()),
        Some(parameter) => parameter.clone(),
        None => {
            let error = Error::options(format!("there is no parameter `{name}` to set"));
            return Err(error.suggesting(name, parameters.names()));
        }
    };
    let numbers = changed.values_mut();
    if numbers.len() != values.len() {
        let needed = counted(numbers.len(), "number");
        return Err(Error::options(format!("`{name}` takes {needed}, not {}", values.len())));
    }
    numbers.into_iter().zip(values).for_each(|(number, value)| *number = *value);
    checked_values(name, &changed)?;
    parameters[name] = changed;
    Ok(())
}

/// What the names in a file stand for, while it is compiled.
pub(crate) struct Scope<'a> {
    pub source: &'a Source,
    parameters: &'a Entries<Parameter>,
    /// Every parameter's numbers, one after another.
    pub values: Vec<f64>,
    /// Where each parameter's numbers are.
    ranges: Vec<Range<usize>>,
    pub expressions: ExpressionGraph,
    nodes: IndexMap<&'a str, NodeId>,
}

impl<'a> Scope<'a> {
    pub fn new(
        source: &'a Source,
        parameters: &'a Entries<Parameter>,
        definitions: &'a Entries<Weight>,
    ) -> Result<Self> {
        let (values, ranges, expressions, nodes) = Default::default();
        let mut scope = Self { source, parameters, values, ranges, expressions, nodes };
        scope.nodes.insert("t", scope.expressions.push(Node::Time));
        for (name, parameter) in parameters.iter() {
            let start = scope.values.len();
            let values = check_name(name).and_then(|()| checked_values(name, parameter));
            scope.values.extend(values.map_err(|error| source.at(&["parameters", name], error))?);
            scope.ranges.push(start..scope.values.len());
            if parameter.is_scalar() {
                scope.nodes.insert(name, scope.expressions.push(Node::Value(start)));
            }
        }
        for name in definitions.names() {
            let at = |error| source.at(&["definitions", name], error);
            check_name(name).map_err(at)?;
            if parameters.contains_key(name) {
                return Err(at(Error::model(format!("`{name}` is both a parameter and a definition"))));
            }
        }
        for name in definition_order(definitions, source)? {
            let node = scope.expression(&definitions[name], &["definitions", name])?;
            scope.nodes.insert(name, node);
        }
        Ok(scope)
    }

    /// Compiles the number or expression that stands at `path`.
    pub fn expression(&mut self, weight: &Weight, path: &[&str]) -> Result<NodeId> {
        let (nodes, parameters) = (&self.nodes, self.parameters);
        let look_up = |name: &str| {
            nodes.get(name).copied().ok_or_else(|| match parameters.get(name) {
                Some(_) => Error::model(format!(
                    "`{name}` holds several numbers, so it cannot be used in an expression"
                )),
                None => {
                    Error::model(format!("unknown name `{name}`")).suggesting(name, nodes.keys().copied())
                }
            })
        };
        let node = match weight {
            Weight::Number(number) => Ok(self.expressions.push(Node::Constant(*number))),
            Weight::Expression(text) => expression::parse(text, &mut self.expressions, &look_up),
            Weight::Curve(_) => Err(Error::model("expected a number or an expression, not a list")),
        };
        node.map_err(|error| self.source.at(path, error))
    }

    /// Compiles an expression that must not depend on the branch length.
    pub fn timeless(&mut self, weight: &Weight, path: &[&str], what: &str) -> Result<NodeId> {
        let node = self.expression(weight, path)?;
        if self.expressions.uses_time(node) {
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
            let error = Error::model(format!("unknown parameter `{name}`"));
            return Err(self.source.at(path, error.suggesting(name, self.parameters.names())));
        };
        if parameter.is_scalar() || matches!(parameter, Parameter::Table(_)) != (kind == "Table") {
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

/// The names of the definitions, each after those that it uses. The search keeps a stack of its path, since
/// a long chain of definitions would overflow a recursion.
fn definition_order<'a>(definitions: &'a Entries<Weight>, source: &Source) -> Result<IndexSet<&'a str>> {
    let mut order = IndexSet::new();
    for first in definitions.names() {
        let mut path = IndexSet::from([first]);
        while let Some(&name) = path.last() {
            let mut words = expression::words(definitions[name].text().unwrap_or_default());
            let Some(used) = words.find(|&word| definitions.contains_key(word) && !order.contains(word))
            else {
                order.extend(path.pop());
                continue;
            };
            if let (start, false) = path.insert_full(used) {
                let circle: Vec<&str> = path[start..].iter().copied().chain([used]).collect();
                let cause = format!("circular definition: {}", shorten(&circle.join(" -> "), 200));
                return Err(source.error(&["definitions", used], cause));
            }
        }
    }
    Ok(order)
}

fn check_name(name: &str) -> Result<()> {
    let fault = if name == "t" {
        "is the branch length, and cannot name anything else"
    } else if FUNCTIONS.iter().any(|function| function.name == name) {
        "is a function, and cannot name anything else"
    } else if !expression::is_name(name) {
        "is not a name: use letters, digits and `_`, and do not start with a digit"
    } else {
        return Ok(());
    };
    Err(Error::model(format!("`{name}` {fault}")))
}
