//! Distances between leaves.

use std::collections::HashMap;

use super::Tree;

/// A tree with no more levels than this is quicker to climb one branch at a time.
const SHALLOW: usize = 64;

/// Finds leaves by name, and the length of the path between two nodes.
#[derive(Debug, Clone)]
pub(crate) struct Distances {
    /// Each leaf's node, by its name with `_` for spaces. `None` if several leaves have the name.
    leaves: HashMap<String, Option<usize>>,
    /// Each node's parent, and the length of the branch to it.
    above: Vec<(usize, f64)>,
    /// In a deep tree: a higher ancestor of each node, and the distance to it (Myers's skew-binary jumps, 1983).
    jumps: Vec<(usize, f64)>,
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
        let above: Vec<(usize, f64)> = above.collect();
        let (mut jumps, mut levels) = (vec![(0, 0.0)], vec![0]);
        for &(parent, length) in &above[1..] {
            let (first, second) = (jumps[parent], jumps[jumps[parent].0]);
            let are_equal = levels[parent] - levels[first.0] == levels[first.0] - levels[second.0];
            jumps.push(if are_equal { (second.0, length + first.1 + second.1) } else { (parent, length) });
            levels.push(levels[parent] + 1);
        }
        let jumps = if levels.iter().any(|&level| level > SHALLOW) { jumps } else { Vec::new() };
        Self { leaves, above, jumps, has_lengths }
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

    pub fn between(&self, a: usize, b: usize) -> f64 {
        self.climb(a, b, &[])
    }

    /// The same apart from rounding, in time that grows only as the logarithm of the tree's depth.
    pub fn roughly_between(&self, a: usize, b: usize) -> f64 {
        self.climb(a, b, &self.jumps)
    }

    fn climb(&self, mut a: usize, mut b: usize, jumps: &[(usize, f64)]) -> f64 {
        let mut total = 0.0;
        while a != b {
            // In preorder, the later of two nodes is never above the other.
            let (earlier, later) = (a.min(b), a.max(b));
            let (next, length) =
                *jumps.get(later).filter(|jump| jump.0 >= earlier).unwrap_or(&self.above[later]);
            (a, b, total) = (earlier, next, total + length);
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::Text;
    use crate::testing::assert_close;

    #[test]
    fn jumps_give_the_distances_of_single_steps() {
        let rungs: String = (0..150).map(|rung| format!(",(a:{rung},b:0.5):2):0.{rung}")).collect();
        let tree = Tree::from_newick(&Text::new("tree", &format!("{}x:1{rungs};", "(".repeat(150)))).unwrap();
        let distances = Distances::new(&tree);
        assert!(!distances.jumps.is_empty());
        for (a, b) in (0..tree.nodes.len()).flat_map(|a| (0..a).step_by(7).map(move |b| (a, b))) {
            assert_close(distances.roughly_between(a, b), distances.between(a, b), 1e-12);
        }
    }
}
