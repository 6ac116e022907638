//! Moves the root of a tree: to the middle of its longest path, or between an outgroup and the rest.

use super::{Node, Tree};
use crate::sort::StableSort;

/// A root this near the end of a branch, as a share of it, is at the node there.
const AT_NODE: f64 = 1e-9;

/// A point on the branch above a node.
#[derive(Clone, Copy)]
pub(crate) struct RootPlace {
    pub node: usize,
    /// The share of the branch that lies below it.
    pub share: f64,
}

impl Tree {
    /// Whether it is written as unrooted trees are: with three or more branches at the top, which are not all to leaves.
    pub fn looks_unrooted(&self) -> bool {
        let top = || self.nodes.iter().filter(|node| node.parent == Some(0));
        top().count() >= 3 && top().any(|node| !node.is_leaf)
    }

    /// Halfway between the two of these `leaves` that are furthest apart. Without lengths, each branch counts as 1.
    pub fn midpoint(&self, leaves: &[usize]) -> Option<RootPlace> {
        let has_lengths = self.has_lengths();
        let length = |node: usize| self.nodes[node].length.filter(|_| has_lengths).unwrap_or(1.0);
        // For each node, the furthest leaf below it and how far that is.
        let mut furthest: Vec<Option<(f64, usize)>> = vec![None; self.nodes.len()];
        leaves.iter().for_each(|&leaf| furthest[leaf] = Some((0.0, leaf)));
        // The length of the longest path, and its end that is further from its top.
        let mut longest: Option<(f64, usize)> = None;
        for node in (1..self.nodes.len()).rev() {
            let Some(((below, leaf), parent)) = furthest[node].zip(self.nodes[node].parent) else { continue };
            let own = (below + length(node), leaf);
            let deeper = furthest[parent].filter(|other| other.0 > own.0).unwrap_or(own);
            if let Some((other, _)) = furthest[parent].replace(deeper)
                && longest.is_none_or(|(longest, _)| own.0 + other >= longest)
            {
                longest = Some((own.0 + other, deeper.1));
            }
        }
        let (total, mut node) = longest?;
        let mut left = total / 2.0;
        while let Some(parent) = self.nodes[node].parent.filter(|&parent| parent > 0 && left > length(node)) {
            (left, node) = (left - length(node), parent);
        }
        Some(RootPlace { node, share: if length(node) > 0.0 { (left / length(node)).min(1.0) } else { 0.5 } })
    }

    /// The middle of the branch that parts the `outgroup` from the rest of the `leaves`, if there is one.
    pub fn outgroup_branch(&self, outgroup: &[usize], leaves: &[usize]) -> Option<RootPlace> {
        let mut below = vec![[0; 2]; self.nodes.len()];
        leaves.iter().for_each(|&leaf| below[leaf][usize::from(outgroup.contains(&leaf))] = 1);
        for node in (1..self.nodes.len()).rev() {
            let parent = self.nodes[node].parent?;
            below[parent] = [0, 1].map(|side| below[parent][side] + below[node][side]);
        }
        let [inside, outside] = Some(below[0]).filter(|all| !all.contains(&0))?;
        let node = below.iter().position(|&below| below == [0, outside] || below == [inside, 0])?;
        Some(RootPlace { node, share: 0.5 })
    }

    /// The tree with each node's children in the order of the first names below them, and the new number of each node.
    pub fn in_order_of_names(&self) -> (Self, Vec<usize>) {
        let mut children = self.children();
        let mut firsts = Vec::from_iter(self.nodes.iter().map(|node| node.name.as_str()));
        for (node, children) in children.iter_mut().enumerate().rev() {
            children.order_by_key(|&child| firsts[child]);
            firsts[node] = children.first().map_or(firsts[node], |&child| firsts[child]);
        }
        let mut nodes = Vec::new();
        let mut numbers = vec![0; self.nodes.len()];
        let mut pending = vec![0];
        while let Some(node) = pending.pop() {
            numbers[node] = nodes.len();
            nodes.push(Node {
                parent: self.nodes[node].parent.map(|parent| numbers[parent]),
                ..self.nodes[node].clone()
            });
            pending.extend(children[node].iter().rev());
        }
        (Self { nodes }, numbers)
    }

    /// The tree with a new root, and the new number of each node. An old root that is left with a single child goes.
    pub fn rerooted(&self, RootPlace { node: foot, share }: RootPlace) -> (Self, Vec<usize>) {
        let (children, head) = (self.children(), self.nodes[foot].parent.unwrap_or(0));
        let part = |share: f64| self.nodes[foot].length.map(|length| share * length);
        let (mut nodes, mut numbers) = (vec![Node::default()], vec![0; self.nodes.len()]);
        // A node, the neighbour that it is reached from, its new parent, and the length of the branch to that.
        let mut pending = vec![(head, foot, 0, part(1.0 - share)), (foot, head, 0, part(share))];
        // A branch of no length would stand on whichever side of the node the tree was written from.
        let is_fork = |node: usize| children[node].len() + usize::from(node > 0) > 2;
        let merged = [(foot, share), (head, 1.0 - share)]
            .into_iter()
            .find(|&(node, apart)| apart < AT_NODE && is_fork(node));
        while let Some((node, from, parent, length)) = pending.pop() {
            let down = children[node].iter().map(|&child| (child, self.nodes[child].length));
            let up = self.nodes[node].parent.map(|above| (above, self.nodes[node].length));
            // A stem above the old root leads to no leaf.
            let up = up.filter(|&(above, _)| (0..=above).any(|earlier| children[earlier].len() > 1));
            let onward = Vec::from_iter(down.chain(up).filter(|&(next, _)| next != from));
            if let [(next, more)] = onward[..]
                && up.is_none()
            {
                pending.push((next, node, parent, length.zip(more).map(|(a, b)| a + b)));
                continue;
            }
            if merged.is_some_and(|(merged, _)| merged == node) {
                pending.extend(onward.into_iter().rev().map(|(next, length)| (next, node, 0, length)));
                continue;
            }
            numbers[node] = nodes.len();
            pending.extend(onward.into_iter().rev().map(|(next, length)| (next, node, nodes.len(), length)));
            nodes.push(Node { parent: Some(parent), length, ..self.nodes[node].clone() });
        }
        (Self { nodes }, numbers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::Text;

    fn rooted(newick: &str, outgroup: &[&str]) -> Option<String> {
        let tree = Tree::from_newick(&Text::new("tree", newick)).unwrap();
        let leaves = Vec::from_iter(tree.leaves().map(|(leaf, _)| leaf));
        let outgroup = Vec::from_iter(
            leaves.iter().copied().filter(|&leaf| outgroup.contains(&&*tree.nodes[leaf].name)),
        );
        let place = if outgroup.is_empty() {
            tree.midpoint(&leaves)
        } else {
            tree.outgroup_branch(&outgroup, &leaves)
        };
        let (new, numbers) = tree.rerooted(place?);
        assert!(leaves.iter().all(|&leaf| new.nodes[numbers[leaf]].name == tree.nodes[leaf].name));
        Some(new.to_string())
    }

    #[test]
    fn the_root_moves_and_the_distances_stay() {
        let unrooted = "(a:1,b:2,(c:1,d:11)x:3);";
        assert_eq!(rooted(unrooted, &[]).unwrap(), "(d:8,(c:1,(a:1,b:2):3)x:3);");
        assert_eq!(rooted(unrooted, &["a", "b"]).unwrap(), "((c:1,d:11)x:1.5,(a:1,b:2):1.5);");
        assert_eq!(rooted(unrooted, &["a", "c"]), None);
        assert_eq!(rooted(unrooted, &["a", "b", "c", "d"]), None);
        assert_eq!(rooted("((a:1,b:2):4,(c:1,d:2):3);", &["a"]).unwrap(), "(a:0.5,(b:2,(c:1,d:2):7):0.5);");
        assert_eq!(rooted("(((a:8,b:2):1,c:1):5);", &[]).unwrap(), "(a:5,(b:2,c:2):3);");
        assert_eq!(rooted("(a:1,b:1,(c:2,d:2):1);", &[]).unwrap(), "(c:2,d:2,(a:1,b:1):1);");
        assert_eq!(rooted("(a,b,(c,(d,(e,f))));", &[]).unwrap(), "((d,(e,f)),(c,(a,b)));");
    }
}
