//! Parses an expression onto a tape.
//!
//! `^` binds tightest and groups to the right, so `-a^b^c` is `-(a^(b^c))`.

use super::expression_graph::{ExpressionGraph, Function, Node, NodeId, Operator};
use crate::text::shorten;
use crate::{Error, Result};

/// The deepest nesting of brackets, signs and powers.
const DEEPEST: usize = 100;

pub(super) const FUNCTIONS: [(&str, Function); 4] =
    [("exp", Function::Exp), ("log", Function::Log), ("sqrt", Function::Sqrt), ("exprel", Function::Exprel)];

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

/// Appends `expression` to `tape`, with `look_up` giving the node of each name.
pub(super) fn parse(
    expression: &str,
    tape: &mut ExpressionGraph,
    look_up: &dyn Fn(&str) -> Result<NodeId>,
) -> Result<NodeId> {
    let mut parser = Parser { whole: expression, rest: expression, tape, look_up, depth: 0 };
    let node = parser.sum()?;
    if parser.rest.trim().is_empty() { Ok(node) } else { Err(parser.expected("an operator")) }
}

struct Parser<'a> {
    whole: &'a str,
    rest: &'a str,
    tape: &'a mut ExpressionGraph,
    look_up: &'a dyn Fn(&str) -> Result<NodeId>,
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
        operators: [(char, Operator); 2],
        operand: fn(&mut Self) -> Result<NodeId>,
    ) -> Result<NodeId> {
        let mut left = operand(self)?;
        while let Some((_, operator)) = operators.into_iter().find(|&(mark, _)| self.take(mark)) {
            let right = operand(self)?;
            left = self.tape.push(Node::Binary(operator, left, right));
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
            self.tape.push(Node::Unary(Function::Negate, operand))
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
        Ok(self.tape.push(Node::Binary(Operator::Power, base, exponent)))
    }

    fn atom(&mut self) -> Result<NodeId> {
        if self.take('(') {
            return self.bracketed();
        }
        self.rest = self.rest.trim_start();
        let (name, after) =
            self.rest.split_at(self.rest.find(|letter| !is_name_letter(letter)).unwrap_or(self.rest.len()));
        if !is_name(name) {
            return self.number();
        }
        self.rest = after;
        if !self.take('(') {
            return (self.look_up)(name);
        }
        let unknown = || {
            Error::model(format!("unknown function `{name}`"))
                .suggesting(name, FUNCTIONS.map(|(name, _)| name))
        };
        let (_, function) = FUNCTIONS.into_iter().find(|&(own, _)| own == name).ok_or_else(unknown)?;
        let argument = self.bracketed()?;
        Ok(self.tape.push(Node::Unary(function, argument)))
    }

    fn bracketed(&mut self) -> Result<NodeId> {
        let inner = self.sum()?;
        if self.take(')') { Ok(inner) } else { Err(self.expected("`)`")) }
    }

    fn number(&mut self) -> Result<NodeId> {
        let mut previous = ' ';
        let ends = |letter: char| {
            let continues = matches!(
                (std::mem::replace(&mut previous, letter), letter),
                (_, '0'..='9' | '.' | 'e' | 'E') | ('e' | 'E', '+' | '-')
            );
            !continues
        };
        let (digits, after) = self.rest.split_at(self.rest.find(ends).unwrap_or(self.rest.len()));
        let number = digits.parse().map_err(|_| self.expected("a number, a name or `(`"))?;
        self.rest = after;
        Ok(self.tape.push(Node::Constant(number)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, slope};

    /// The value of an expression in `a` and `t`, and its derivatives by them.
    fn evaluate(expression: &str, a: f64, time: f64) -> Result<[f64; 3]> {
        let mut tape = ExpressionGraph::default();
        let names = [tape.push(Node::Value(0)), tape.push(Node::Time)];
        let node = parse(expression, &mut tape, &|name| Ok(names[usize::from(name == "t")]))?;
        let results = tape.evaluate(&[a], time);
        let by_node = (0..results.len()).map(|id| f64::from(id == node)).collect();
        let mut gradient = [0.0];
        let by_time = tape.pull_back(&results, by_node, &mut gradient);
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
        for expression in [
            "",
            "1 +",
            "(a",
            "a)",
            "2 a",
            "1e",
            "sin(a)",
            "a ** 2",
            "é$",
            &"(".repeat(100_000),
            &"-".repeat(100_000),
        ] {
            assert!(evaluate(expression, 1.0, 1.0).is_err(), "{expression}");
        }
    }
}
