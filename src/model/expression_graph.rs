//! Compiled expressions, and their exact derivatives by one sweep in reverse.

/// A node's place on its tape. Operands come before the nodes that use them.
pub(crate) type NodeId = usize;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Function {
    Negate,
    Exp,
    Log,
    Sqrt,
    /// (eˣ − 1) / x, which is 1 at 0.
    Exprel,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Node {
    Constant(f64),
    /// An index into the model's values.
    Value(usize),
    Time,
    Unary(Function, NodeId),
    Binary(Operator, NodeId, NodeId),
}

#[derive(Debug, Clone, Default)]
pub(crate) struct ExpressionGraph {
    nodes: Vec<Node>,
    uses_time: Vec<bool>,
}

pub(crate) fn exprel(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { x.exp_m1() / x }
}

fn exprel_slope(x: f64) -> f64 {
    if x.abs() > 0.1 {
        return (x.exp() - exprel(x)) / x;
    }
    // The difference above cancels near 0, so sum the series of k·x^(k−1) / (k + 1)!.
    (1..12).rev().fold(0.0, |rest, k| (f64::from(k) + x * rest) / f64::from(k + 1))
}

impl Function {
    fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            Self::Exp => x.exp(),
            Self::Log => x.ln(),
            Self::Sqrt => x.sqrt(),
            Self::Exprel => exprel(x),
        }
    }

    fn slope(self, x: f64, result: f64) -> f64 {
        match self {
            Self::Negate => -1.0,
            Self::Exp => result,
            Self::Log => x.recip(),
            Self::Sqrt => 0.5 / result,
            Self::Exprel => exprel_slope(x),
        }
    }
}

impl Operator {
    fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
        }
    }

    fn slopes(self, a: f64, b: f64, result: f64) -> [f64; 2] {
        match self {
            Self::Add => [1.0, 1.0],
            Self::Subtract => [1.0, -1.0],
            Self::Multiply => [b, a],
            Self::Divide => [b.recip(), -result / b],
            Self::Power => [product(b, a.powf(b - 1.0)), if a > 0.0 { result * a.ln() } else { 0.0 }],
        }
    }
}

/// A product in which zero beats infinity: `sqrt(s * t)` at t = 0 does not depend on `s`.
fn product(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 { 0.0 } else { a * b }
}

impl ExpressionGraph {
    pub fn push(&mut self, node: Node) -> NodeId {
        self.uses_time.push(match node {
            Node::Constant(_) | Node::Value(_) => false,
            Node::Time => true,
            Node::Unary(_, x) => self.uses_time[x],
            Node::Binary(_, a, b) => self.uses_time[a] || self.uses_time[b],
        });
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    pub fn uses_time(&self, node: NodeId) -> bool {
        self.uses_time[node]
    }

    /// The indices of the values that any of `roots` depends on.
    pub fn values_behind(&self, roots: impl IntoIterator<Item = NodeId>) -> Vec<usize> {
        let mut needed = vec![false; self.nodes.len()];
        roots.into_iter().for_each(|root| needed[root] = true);
        let mut values = Vec::new();
        for (id, &node) in self.nodes.iter().enumerate().rev() {
            match node {
                _ if !needed[id] => {}
                Node::Value(index) => values.push(index),
                Node::Unary(_, x) => needed[x] = true,
                Node::Binary(_, a, b) => (needed[a], needed[b]) = (true, true),
                Node::Constant(_) | Node::Time => {}
            }
        }
        values
    }

    /// The result of every node.
    pub fn evaluate(&self, values: &[f64], time: f64) -> Vec<f64> {
        let mut results: Vec<f64> = Vec::with_capacity(self.nodes.len());
        for &node in &self.nodes {
            results.push(match node {
                Node::Constant(constant) => constant,
                Node::Value(index) => values[index],
                Node::Time => time,
                Node::Unary(function, x) => function.apply(results[x]),
                Node::Binary(operator, a, b) => operator.apply(results[a], results[b]),
            });
        }
        results
    }

    /// Given a quantity's derivatives by the nodes, adds those by the values to `gradient`, and returns
    /// the one by time.
    pub fn pull_back(&self, results: &[f64], mut by_node: Vec<f64>, gradient: &mut [f64]) -> f64 {
        let mut by_time = 0.0;
        for (id, &node) in self.nodes.iter().enumerate().rev() {
            let own = by_node[id];
            match node {
                Node::Constant(_) => {}
                Node::Value(index) => gradient[index] += own,
                Node::Time => by_time += own,
                Node::Unary(function, x) => {
                    by_node[x] += product(own, function.slope(results[x], results[id]))
                }
                Node::Binary(operator, a, b) => {
                    let slopes = operator.slopes(results[a], results[b], results[id]);
                    by_node[a] += product(own, slopes[0]);
                    by_node[b] += product(own, slopes[1]);
                }
            }
        }
        by_time
    }
}
