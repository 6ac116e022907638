//! The tree that the library's user reads and inspects.

use std::path::Path;

use crate::Result;
use crate::io::{Text, TreeFile};
use crate::tree::{Node, Tree};

/// A rooted tree. A node may have any number of children. Nodes are numbered in preorder, and a method panics
/// if it is given a number that is out of range.
///
/// ```
/// let tree = branchhmm::ehmm::Phylogeny::from_newick("((a:0.2,b:0.3):0.1,c:0.4);")?;
/// assert_eq!(tree.children(tree.root()), [1, 4]);
/// assert_eq!(tree.leaves().collect::<Vec<_>>(), [2, 3, 4]);
/// let b = &tree.nodes()[3];
/// assert_eq!((&*b.name, b.parent, b.length), ("b", Some(1), Some(0.3)));
/// # Ok::<(), branchhmm::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Phylogeny {
    pub(super) tree: Tree,
    pub(super) file: String,
    children: Vec<Vec<usize>>,
    /// What was changed or left out in reading it.
    pub(super) warnings: Vec<String>,
}

impl Phylogeny {
    /// Reads a Newick or NEXUS file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::parse(Text::read(path.as_ref())?)
    }

    /// Reads Newick text, such as the `tree` of a [`History`](super::History).
    pub fn from_newick(newick: &str) -> Result<Self> {
        Self::parse(Text::new("tree", newick))
    }

    fn parse(text: Text) -> Result<Self> {
        let TreeFile { tree, warnings } = TreeFile::parse(&text)?;
        Ok(Self { children: tree.children(), tree, file: text.name, warnings })
    }

    /// Every node, by its number.
    pub fn nodes(&self) -> &[Node] {
        &self.tree.nodes
    }

    /// The number of the root.
    pub fn root(&self) -> usize {
        0
    }

    /// The numbers of the leaves, from left to right.
    pub fn leaves(&self) -> impl Iterator<Item = usize> {
        self.tree.leaves().map(|(leaf, _)| leaf)
    }

    /// The numbers of a node's children, from left to right.
    pub fn children(&self, node: usize) -> &[usize] {
        &self.children[node]
    }

    /// What options and results call a node: its name, or else `root`, `node1` and so on.
    pub fn label(&self, node: usize) -> String {
        self.tree.label(node)
    }
}
