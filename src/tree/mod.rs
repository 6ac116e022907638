//! Rooted trees with branch lengths.

mod distance;
mod newick;

pub(crate) use distance::Distances;

/// One node, and the branch above it.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Node {
    pub parent: Option<usize>,
    pub name: String,
    pub length: Option<f64>,
    pub is_leaf: bool,
}

/// Nodes in preorder: the root first, and parents before their children.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Tree {
    pub nodes: Vec<Node>,
}

impl Tree {
    pub fn leaves(&self) -> impl Iterator<Item = (usize, &Node)> {
        self.nodes.iter().enumerate().filter(|(_, node)| node.is_leaf)
    }
}
