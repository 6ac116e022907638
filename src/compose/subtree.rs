//! The part of a tree that an Evolutionary HMM is built on.

use std::collections::BTreeSet;

use crate::machine::MOST_TAPES;
use crate::text::counted;
use crate::tree::Tree;
use crate::{Error, Result};

/// What to try when an Evolutionary HMM, or its table, is too large.
pub(crate) const TOO_LARGE_HELP: &str =
    "use [`pairing = cherries`], or fewer leaves, or raise [`memory_limit`]";

/// Building recurses once for each node. Only branches on which nothing happens could come near this.
const MOST_NODES: usize = 100;

#[derive(Clone)]
pub(crate) struct SubtreeNode {
    /// Its number in the whole tree.
    pub node: usize,
    /// The root is its own parent.
    pub parent: usize,
    /// One past the last node below it.
    pub end: usize,
    /// Where its sequence is written, if it is observed.
    pub tape: Option<usize>,
}

/// Nodes in preorder. Throughout a composition, a node is known by its place in this list.
#[derive(Clone)]
pub(crate) struct Subtree {
    pub nodes: Vec<SubtreeNode>,
}

impl Subtree {
    /// Every node, with these ones on the tapes in turn.
    pub fn whole(tree: &Tree, observed: &[usize]) -> Self {
        Self::of_nodes(tree, observed, (0..tree.nodes.len()).collect())
    }

    /// Without the branches that lead to nothing observed, which a normalised model sums to 1.
    pub fn pruned(tree: &Tree, observed: &[usize]) -> Self {
        let mut nodes = BTreeSet::new();
        observed.iter().for_each(|&node| _ = tree.path_to_root(node).all(|above| nodes.insert(above)));
        Self::of_nodes(tree, observed, nodes.into_iter().collect())
    }

    fn of_nodes(tree: &Tree, observed: &[usize], kept: Vec<usize>) -> Self {
        let place = |node: usize| kept.partition_point(|&kept| kept < node);
        let keep = |(&node, end): (&usize, _)| SubtreeNode {
            node,
            parent: tree.nodes[node].parent.map_or(0, place),
            end,
            tape: None,
        };
        let mut nodes: Vec<SubtreeNode> = kept.iter().zip(1..).map(keep).collect();
        observed.iter().enumerate().for_each(|(tape, &node)| nodes[place(node)].tape = Some(tape));
        for index in (1..nodes.len()).rev() {
            let SubtreeNode { parent, end, .. } = nodes[index];
            nodes[parent].end = nodes[parent].end.max(end);
        }
        Self { nodes }
    }

    pub fn tapes(&self) -> usize {
        self.nodes.iter().filter(|node| node.tape.is_some()).count()
    }

    /// Fails if the tree is too large whatever the memory.
    pub fn check_size(&self) -> Result<()> {
        if self.tapes() <= MOST_TAPES && self.nodes.len() <= MOST_NODES {
            return Ok(());
        }
        Err(self.too_large(&format!("is past the limit of {MOST_TAPES} sequences and {MOST_NODES} nodes")))
    }

    pub(super) fn too_large(&self, fault: &str) -> Error {
        let sequences = counted(self.tapes(), "sequence");
        let subject = format!("for {sequences} on {}", counted(self.nodes.len() - 1, "branch"));
        Error::limit(format!("{subject}, the Evolutionary HMM {fault}")).with_help(TOO_LARGE_HELP)
    }

    pub fn children(&self, node: usize) -> impl Iterator<Item = usize> {
        let within = move |child: usize| (child < self.nodes[node].end).then_some(child);
        std::iter::successors(within(node + 1), move |&child| within(self.nodes[child].end))
    }
}
