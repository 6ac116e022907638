//! Compiled expressions, and their exact derivatives by reverse-mode differentiation.

/// A node's place in its graph. Operands come before the nodes that use them.
pub(crate) type NodeId = usize;

pub(crate) struct Function {
    pub name: &'static str,
    apply: fn(f64) -> f64,
    /// The derivative, given the argument and the result.
    slope: fn(f64, f64) -> f64,
}

pub(super) static NEGATE: Function = Function { name: "-", apply: |x| -x, slope: |_, _| -1.0 };

pub(super) static FUNCTIONS: [Function; 4] = [
    Function { name: "exp", apply: f64::exp, slope: |_, result| result },
    Function { name: "log", apply: f64::ln, slope: |x, _| x.recip() },
    Function { name: "sqrt", apply: f64::sqrt, slope: |_, result| 0.5 / result },
    Function { name: "exprel", apply: exprel, slope: |x, _| exprel_slope(x) },
];

#[derive(Clone, Copy)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
}

#[derive(Clone, Copy)]
pub(crate) enum Node {
    Constant(f64),
    /// An index into the model's values.
    Value(usize),
    Time,
    Unary(&'static Function, NodeId),
    Binary(Operator, NodeId, NodeId),
}

/// Where one of a substitution process's numbers comes from.
#[derive(Clone, Copy)]
pub(crate) enum Input {
    Constant(f64),
    Value(usize),
    Node(NodeId),
}

impl Input {
    pub fn get(self, values: &[f64], results: &[f64]) -> f64 {
        match self {
            Self::Constant(constant) => constant,
            Self::Value(index) => values[index],
            Self::Node(node) => results[node],
        }
    }

    pub fn add_derivative(self, derivative: f64, by_node: &mut [f64], gradient: &mut [f64]) {
        match self {
            Self::Constant(_) => {}
            Self::Value(index) => gradient[index] += derivative,
            Self::Node(node) => by_node[node] += derivative,
        }
    }
}

#[derive(Default)]
pub(crate) struct ExpressionGraph {
    nodes: Vec<Node>,
    uses_time: Vec<bool>,
}

/// (eˣ − 1) / x, which is 1 at 0.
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
    pub fn values_behind(&self, roots: &[NodeId]) -> Vec<usize> {
        let mut needed = vec![false; self.nodes.len()];
        roots.iter().for_each(|&root| needed[root] = true);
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
                Node::Unary(function, x) => (function.apply)(results[x]),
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
            let (by, result) = (by_node[id], results[id]);
            match node {
                Node::Constant(_) => {}
                Node::Value(index) => gradient[index] += by,
                Node::Time => by_time += by,
                Node::Unary(function, x) => by_node[x] += product(by, (function.slope)(results[x], result)),
                Node::Binary(operator, a, b) => {
                    let slopes = operator.slopes(results[a], results[b], result);
                    by_node[a] += product(by, slopes[0]);
                    by_node[b] += product(by, slopes[1]);
                }
            }
        }
        by_time
    }
}
