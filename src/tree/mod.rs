//! Rooted trees with branch lengths.

mod distance;
mod joining;
mod root_places;
mod rooting;

use std::collections::HashMap;
use std::fmt::{self, Write};

pub(crate) use distance::Distances;
pub(crate) use joining::Joins;
pub(crate) use root_places::RootDoubt;
pub(crate) use rooting::RootPlace;

use crate::text::significant;
use crate::{Error, Result};

/// After this many substitutions per site, nothing is left of the root's sequence.
const SATURATED_DEPTH: f64 = 5.0;

/// A tree whose leaves are all equally deep is usually dated, so it is suspect at a lesser depth.
const DATED_DEPTH: f64 = 2.0;

/// A node of a tree, and the branch above it.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Node {
    /// The parent's number. The root has none.
    pub parent: Option<usize>,
    /// As written, and empty if there is none.
    pub name: String,
    /// The length of the branch, if it is given.
    pub length: Option<f64>,
    /// Whether the node has no children.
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

    /// The node, and then each of its ancestors.
    pub fn path_to_root(&self, node: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(node), |&node| self.nodes[node].parent)
    }

    pub fn has_lengths(&self) -> bool {
        self.nodes.iter().skip(1).all(|node| node.length.is_some())
    }

    /// The same tree with each length that it has changed or removed.
    pub fn with_each_length(&self, change: impl Fn(f64) -> Option<f64>) -> Self {
        let changed = |node: &Node| Node { length: node.length.and_then(&change), ..node.clone() };
        Self { nodes: self.nodes.iter().map(changed).collect() }
    }

    /// The mean distance from the root to a leaf, and whether all the leaves are that far.
    fn depth(&self) -> (f64, bool) {
        let mut depths = vec![0.0; self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate() {
            depths[index] = node.parent.map_or(0.0, |parent| depths[parent] + node.length.unwrap_or(0.0));
        }
        let depth = self.leaves().map(|(leaf, _)| depths[leaf]).sum::<f64>() / self.leaves().count() as f64;
        let is_ultrametric = self.leaves().all(|(leaf, _)| (depths[leaf] - depth).abs() <= 0.01 * depth);
        (depth, is_ultrametric)
    }

    /// Whether it has lengths that could be substitutions per site, and so is neither dated nor a cladogram.
    pub fn has_plausible_lengths(&self) -> bool {
        let (depth, is_ultrametric) = self.depth();
        let is_cladogram =
            self.nodes.len() > 5 && self.nodes[1..].iter().all(|node| node.length == Some(1.0));
        self.has_lengths()
            && !is_cladogram
            && depth <= if is_ultrametric { DATED_DEPTH } else { 4.0 * SATURATED_DEPTH }
    }

    /// A warning, if the lengths are too great to be substitutions per site, as those of a dated tree are.
    pub fn length_warning(&self) -> Option<String> {
        let (depth, is_ultrametric) = self.depth();
        (depth > if is_ultrametric { DATED_DEPTH } else { SATURATED_DEPTH }).then(|| {
            format!(
                "the tree's leaves are on average {} from its root, which is too long for substitutions per site; rates that are fitted to it are in its unit",
                significant(depth, 3)
            )
        })
    }

    /// A name for any node. One is made up if an inner node's is missing, repeated or a support value.
    pub fn label(&self, node: usize) -> String {
        self.label_given(node, &|name| self.nodes.iter().filter(|node| node.name == name).count())
    }

    /// Every node's [`Self::label`], in time that grows only linearly.
    pub fn labels(&self) -> Vec<String> {
        let mut uses: HashMap<&str, usize> = HashMap::new();
        self.nodes.iter().for_each(|node| *uses.entry(&node.name).or_default() += 1);
        (0..self.nodes.len())
            .map(|node| self.label_given(node, &|name| *uses.get(name).unwrap_or(&0)))
            .collect()
    }

    /// `uses` says how many nodes have a name.
    fn label_given(&self, node: usize, uses: &dyn Fn(&str) -> usize) -> String {
        let name = &self.nodes[node].name;
        let is_number = name.chars().all(|letter| letter.is_ascii_digit() || "./".contains(letter));
        if !name.is_empty() && (self.nodes[node].is_leaf || (!is_number && uses(name) == 1)) {
            return name.replace(char::is_whitespace, "_");
        }
        let mut label = if node == 0 { "root".to_owned() } else { format!("node{node}") };
        while uses(&label) > 0 {
            label.push('_');
        }
        label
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

/// Fails unless `time` can be a branch length.
pub(crate) fn check_time(time: f64) -> Result<()> {
    if time.is_finite() && time >= 0.0 {
        return Ok(());
    }
    Err(Error::options(format!("{time} is not a branch length: it must be finite and not negative")))
}

fn write_name_and_length(node: &Node, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    // Newick's own marks, those that NEXUS adds, and those that begin PAML's labels.
    let is_mark = |letter: char| letter.is_whitespace() || "()[]'\":;,={}\\".contains(letter);
    if node.name.contains(is_mark) || node.name.starts_with(['#', '$', '@']) {
        write!(f, "'{}'", node.name.replace('\'', "''"))?;
    } else {
        f.write_str(&node.name)?;
    }
    node.length.map_or(Ok(()), |length| write!(f, ":{length}"))
}

impl fmt::Display for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, node) in self.nodes.iter().enumerate() {
            if !node.is_leaf {
                f.write_char('(')?;
                continue;
            }
            write_name_and_length(node, f)?;
            // Every bracket closes up to the one that the next node is in.
            let (mut open, next) = (node.parent, self.nodes.get(index + 1).and_then(|next| next.parent));
            while let Some(inner) = open.filter(|_| open != next) {
                f.write_char(')')?;
                write_name_and_length(&self.nodes[inner], f)?;
                open = self.nodes[inner].parent;
            }
            f.write_char(if next.is_some() { ',' } else { ';' })?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::Text;

    #[test]
    fn what_is_read_is_written() {
        for newick in ["((a:0.1,'b ''x'', y':0.2)95:0.3,c:4,((d)));", "a;", "(a,(b,c)x)root:0;"] {
            assert_eq!(Tree::from_newick(&Text::new("tree", newick)).unwrap().to_string(), newick);
        }
    }
}
