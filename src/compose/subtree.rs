//! The part of a tree that an Evolutionary HMM is built on.

use std::collections::HashMap;

use super::SMALLER;
use crate::machine::MOST_TAPES;
use crate::text::counted;
use crate::tree::Tree;
use crate::{Error, Result};

/// Building recurses once for each node. Only branches on which nothing happens could come near this.
const MOST_JOINTS: usize = 100;

#[derive(Debug, Clone)]
pub(crate) struct SubtreeNode {
    /// The node of the tree.
    pub node: usize,
    /// The root is its own parent.
    pub parent: usize,
    /// One past the last joint below it.
    pub end: usize,
    /// Where its sequence is written, if it is observed.
    pub tape: Option<usize>,
}

/// In preorder.
#[derive(Debug, Clone)]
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
        let above = |&node: &usize| std::iter::successors(Some(node), |&node| tree.nodes[node].parent);
        let mut nodes: Vec<usize> = observed.iter().flat_map(above).collect();
        nodes.sort_unstable();
        nodes.dedup();
        Self::of_nodes(tree, observed, nodes)
    }

    fn of_nodes(tree: &Tree, observed: &[usize], nodes: Vec<usize>) -> Self {
        let tapes: HashMap<usize, usize> = observed.iter().copied().zip(0..).collect();
        let joint = |(index, &node): (usize, &usize)| SubtreeNode {
            node,
            parent: tree.nodes[node].parent.map_or(0, |parent| nodes.partition_point(|&own| own < parent)),
            end: index + 1,
            tape: tapes.get(&node).copied(),
        };
        let mut nodes: Vec<SubtreeNode> = nodes.iter().enumerate().map(joint).collect();
        for index in (1..nodes.len()).rev() {
            let SubtreeNode { parent, end, .. } = nodes[index];
            nodes[parent].end = nodes[parent].end.max(end);
        }
        Self { nodes }
    }

    pub fn tapes(&self) -> usize {
        self.nodes.iter().filter(|joint| joint.tape.is_some()).count()
    }

    /// Fails on a tree that no memory would serve.
    pub fn admit(&self) -> Result<()> {
        if self.tapes() <= MOST_TAPES && self.nodes.len() <= MOST_JOINTS {
            return Ok(());
        }
        Err(self.refusal(&format!("is past the limit of {MOST_TAPES} sequences and {MOST_JOINTS} nodes")))
    }

    pub(super) fn refusal(&self, fault: &str) -> Error {
        let (sequences, branches) =
            (counted(self.tapes(), "sequence"), counted(self.nodes.len() - 1, "branch"));
        Error::model(format!("for {sequences} on {branches}, the Evolutionary HMM {fault}"))
            .with_help(SMALLER)
    }

    pub fn children(&self, joint: usize) -> impl Iterator<Item = usize> {
        let within = move |child: usize| (child < self.nodes[joint].end).then_some(child);
        std::iter::successors(within(joint + 1), move |&child| within(self.nodes[child].end))
    }
}
