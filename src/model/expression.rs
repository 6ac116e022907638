//! Expressions as a file writes them, and their parser.
//!
//! `^` binds tightest and groups to the right, so `-a^b^c` is `-(a^(b^c))`.

use std::fmt;

use serde::de::value::SeqAccessDeserializer;
use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::expression_graph::{ExpressionGraph, FUNCTIONS, NEGATE, Node, NodeId, Operator};
use crate::text::shorten;
use crate::{Error, Result};

/// The deepest nesting of brackets, signs and powers.
const DEEPEST: usize = 100;

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub(crate) enum Weight {
    Number(f64),
    Expression(String),
    /// One probability for each of the model's knots.
    Curve(Vec<f64>),
}

impl Weight {
    pub fn text(&self) -> Option<&str> {
        if let Self::Expression(text) = self { Some(text) } else { None }
    }

    pub fn text_mut(&mut self) -> Option<&mut String> {
        if let Self::Expression(text) = self { Some(text) } else { None }
    }
}

impl From<&str> for Weight {
    fn from(expression: &str) -> Self {
        Self::Expression(expression.to_owned())
    }
}

impl<'de> Deserialize<'de> for Weight {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_any(WeightVisitor)
    }
}

struct WeightVisitor;

impl<'de> Visitor<'de> for WeightVisitor {
    type Value = Weight;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, or an expression in quotes")
    }

    fn visit_f64<E>(self, number: f64) -> std::result::Result<Weight, E> {
        Ok(Weight::Number(number))
    }

    fn visit_i64<E>(self, number: i64) -> std::result::Result<Weight, E> {
        Ok(Weight::Number(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> std::result::Result<Weight, E> {
        Ok(Weight::Number(number as f64))
    }

    fn visit_str<E>(self, expression: &str) -> std::result::Result<Weight, E> {
        Ok(expression.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> std::result::Result<Weight, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(list)).map(Weight::Curve)
    }
}

/// Whether `name` can be written in an expression.
pub(super) fn is_name(name: &str) -> bool {
    name.starts_with(|first: char| first.is_alphabetic() || first == '_') && name.chars().all(is_name_letter)
}

fn is_name_letter(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// The names that `expression` mentions, and perhaps some pieces of numbers.
pub(super) fn words(expression: &str) -> impl Iterator<Item = &str> {
    expression.split(|letter| !is_name_letter(letter)).filter(|word| is_name(word))
}

/// `expression` with every mention of the name `old` replaced by `new`.
pub(super) fn renamed(expression: &str, old: &str, new: &str) -> String {
    let pieces = expression.split_inclusive(|letter| !is_name_letter(letter));
    let rename = |piece: &str| match piece.strip_prefix(old) {
        Some(rest) if !rest.starts_with(is_name_letter) => format!("{new}{rest}"),
        _ => piece.to_owned(),
    };
    pieces.map(rename).collect()
}

/// Gives the node of a name.
type LookUp<'a> = &'a dyn Fn(&str) -> Result<NodeId>;

/// Adds `expression` to `graph`.
pub(super) fn parse(expression: &str, graph: &mut ExpressionGraph, look_up: LookUp) -> Result<NodeId> {
    let mut parser = Parser { whole: expression, rest: expression, graph, look_up, depth: 0 };
    let node = parser.sum()?;
    if parser.rest.trim().is_empty() { Ok(node) } else { Err(parser.expected("an operator")) }
}

struct Parser<'a> {
    whole: &'a str,
    rest: &'a str,
    graph: &'a mut ExpressionGraph,
    look_up: LookUp<'a>,
    depth: usize,
}

impl Parser<'_> {
    fn expected(&self, what: &str) -> Error {
        let place = match self.rest.trim() {
            "" => "at the end".to_owned(),
            rest => format!("at `{}`", shorten(rest, 20)),
        };
        Error::model(format!("expected {what} {place} of the expression \"{}\"", shorten(self.whole, 80)))
    }

    fn take(&mut self, mark: char) -> bool {
        self.rest.trim_start().strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn sum(&mut self) -> Result<NodeId> {
        self.chain([('+', Operator::Add), ('-', Operator::Subtract)], Self::product)
    }

    fn product(&mut self) -> Result<NodeId> {
        self.chain([('*', Operator::Multiply), ('/', Operator::Divide)], Self::signed)
    }

    fn chain(
        &mut self,
        marks: [(char, Operator); 2],
        operand: fn(&mut Self) -> Result<NodeId>,
    ) -> Result<NodeId> {
        let mut left = operand(self)?;
        while let Some((_, operator)) = marks.into_iter().find(|&(mark, _)| self.take(mark)) {
            let right = operand(self)?;
            left = self.graph.push(Node::Binary(operator, left, right));
        }
        Ok(left)
    }

    fn signed(&mut self) -> Result<NodeId> {
        self.depth += 1;
        if self.depth > DEEPEST {
            let cause = format!("the expression is nested more than {DEEPEST} deep");
            return Err(Error::model(cause).with_help("give its parts names in `definitions`"));
        }
        let node = if self.take('-') {
            let operand = self.signed()?;
            self.graph.push(Node::Unary(&NEGATE, operand))
        } else if self.take('+') {
            self.signed()?
        } else {
            self.power()?
        };
        self.depth -= 1;
        Ok(node)
    }

    fn power(&mut self) -> Result<NodeId> {
        let base = self.atom()?;
        if !self.take('^') {
            return Ok(base);
        }
        let exponent = self.signed()?;
        Ok(self.graph.push(Node::Binary(Operator::Power, base, exponent)))
    }

    fn atom(&mut self) -> Result<NodeId> {
        if self.take('(') {
            return self.bracketed();
        }
        self.rest = self.rest.trim_start();
        let after = self.rest.trim_start_matches(is_name_letter);
        let name = &self.rest[..self.rest.len() - after.len()];
        if !is_name(name) {
            return self.number();
        }
        self.rest = after;
        if !self.take('(') {
            return (self.look_up)(name);
        }
        let Some(function) = FUNCTIONS.iter().find(|function| function.name == name) else {
            let names = FUNCTIONS.iter().map(|function| function.name);
            return Err(Error::model(format!("unknown function `{name}`")).suggesting(name, names));
        };
        let argument = self.bracketed()?;
        Ok(self.graph.push(Node::Unary(function, argument)))
    }

    fn bracketed(&mut self) -> Result<NodeId> {
        let inner = self.sum()?;
        if self.take(')') { Ok(inner) } else { Err(self.expected("`)`")) }
    }

    fn number(&mut self) -> Result<NodeId> {
        let mut previous = ' ';
        let ends = |letter: char| {
            let letters = (std::mem::replace(&mut previous, letter), letter);
            !matches!(letters, (_, '0'..='9' | '.' | 'e' | 'E') | ('e' | 'E', '+' | '-'))
        };
        let (digits, after) = self.rest.split_at(self.rest.find(ends).unwrap_or(self.rest.len()));
        let number = digits.parse().map_err(|_| self.expected("a number, a name or `(`"))?;
        self.rest = after;
        Ok(self.graph.push(Node::Constant(number)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, slope};

    /// The value of an expression in `a` and `t`, and its derivatives by them.
    fn evaluate(expression: &str, a: f64, time: f64) -> Result<[f64; 3]> {
        let mut graph = ExpressionGraph::default();
        let names = [graph.push(Node::Value(0)), graph.push(Node::Time)];
        let node = parse(expression, &mut graph, &|name| Ok(names[usize::from(name == "t")]))?;
        let results = graph.evaluate(&[a], time);
        let by_node = (0..results.len()).map(|id| f64::from(id == node)).collect();
        let mut gradient = [0.0];
        let by_time = graph.pull_back(&results, by_node, &mut gradient);
        Ok([results[node], gradient[0], by_time])
    }

    #[test]
    fn operators_bind_as_in_mathematics() {
        for (expression, value) in [
            ("1 - 2 - 3", -4.0),
            ("-2^2", -4.0),
            ("2^3^2", 512.0),
            ("2^-1 * 8 / 4 / 2", 0.5),
            ("1e-1+.5E+1*(a)", 15.1),
        ] {
            assert_close(evaluate(expression, 3.0, 0.0).unwrap()[0], value, 1e-15);
        }
    }

    #[test]
    fn derivatives_match_finite_differences() {
        for expression in
            ["a^t * log(a + t) / sqrt(t)", "exp(-a * t) - (t - a)^2", "exprel(a - t)", "exprel(-9 * a)"]
        {
            for (a, time) in [(0.7, 0.4), (0.5, 0.5), (0.5, 0.41), (0.5, 0.5 + 1e-9)] {
                let [_, by_a, by_time] = evaluate(expression, a, time).unwrap();
                assert_close(by_a, slope(a, |a| evaluate(expression, a, time).unwrap()[0]), 1e-9);
                assert_close(by_time, slope(time, |time| evaluate(expression, a, time).unwrap()[0]), 1e-9);
            }
        }
        assert_eq!(evaluate("sqrt(a * t) + t^a", 2.0, 0.0).unwrap()[1], 0.0);
    }

    #[test]
    fn malformed_expressions_are_errors() {
        let (brackets, signs) = ("(".repeat(100_000), "-".repeat(100_000));
        for expression in ["", "1 +", "(a", "a)", "2 a", "1e", "sin(a)", "a ** 2", "é$", &brackets, &signs] {
            assert!(evaluate(expression, 1.0, 1.0).is_err(), "{expression}");
        }
    }
}
