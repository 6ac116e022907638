//! Rooted trees with branch lengths.

mod distance;
mod newick;
mod write;

pub(crate) use distance::Distances;

/// One node, and the branch above it.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Node {
    pub parent: Option<usize>,
    pub name: String,
    pub length: Option<f64>,
    pub is_leaf: bool,
}

/// Nodes in preorder: the root first, and each subtree straight after its own root. It displays as Newick.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Tree {
    pub nodes: Vec<Node>,
}

impl Tree {
    pub fn leaves(&self) -> impl Iterator<Item = (usize, &Node)> {
        self.nodes.iter().enumerate().filter(|(_, node)| node.is_leaf)
    }

    /// Each node's children, in order.
    pub fn children(&self) -> Vec<Vec<usize>> {
        let mut children = vec![Vec::new(); self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate() {
            node.parent.into_iter().for_each(|parent| children[parent].push(index));
        }
        children
    }
}
