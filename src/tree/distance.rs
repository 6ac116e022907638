//! Distances between leaves.

use std::collections::HashMap;

use super::Tree;

/// Finds leaves by name, and the length of the path between two nodes.
#[derive(Debug, Clone)]
pub(crate) struct Distances {
    /// Each leaf's node, by its name with `_` for spaces. `None` if several leaves have the name.
    leaves: HashMap<String, Option<usize>>,
    /// Each node's parent, and the length of the branch to it.
    above: Vec<(usize, f64)>,
    /// Whether every branch has a length. If not, each counts as 1.
    pub has_lengths: bool,
}

impl Distances {
    pub fn new(tree: &Tree) -> Self {
        let has_lengths = tree.has_lengths();
        let mut leaves = HashMap::new();
        for (index, node) in tree.leaves() {
            let name = node.name.replace(char::is_whitespace, "_");
            leaves.entry(name).and_modify(|leaf| *leaf = None).or_insert(Some(index));
        }
        let length = |length: Option<f64>| length.filter(|_| has_lengths).unwrap_or(1.0);
        let above = tree.nodes.iter().map(|node| (node.parent.unwrap_or(0), length(node.length)));
        Self { leaves, above: above.collect(), has_lengths }
    }

    /// The leaves' names, in alphabetical order.
    pub fn names(&self) -> Vec<&str> {
        let mut names: Vec<&str> = self.leaves.keys().map(String::as_str).collect();
        names.sort_unstable();
        names
    }

    /// `None` if no leaf has the name, and `Some(None)` if several have.
    pub fn leaf(&self, name: &str) -> Option<Option<usize>> {
        self.leaves.get(name).copied()
    }

    pub fn between(&self, mut a: usize, mut b: usize) -> f64 {
        let mut total = 0.0;
        while a != b {
            // In preorder, the later of two nodes is never above the other.
            let later = if a > b { &mut a } else { &mut b };
            total += self.above[*later].1;
            *later = self.above[*later].0;
        }
        total
    }
}
