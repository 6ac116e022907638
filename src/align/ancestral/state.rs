//! A path on every branch of a binary tree, with Felsenstein's pruning along those paths.

use super::setting::Setting;
use crate::compose::felsenstein::{Symbols, add_to_child, dot, multiply, normalise, to_parent};
use crate::compose::{Reconstruction, Subtree};
use crate::ehmm::History;
use crate::machine::{END, START};
use crate::seq::Column;

/// The states that read or write a residue on one branch, numbered as in the model's machine.
pub(super) type Path = Vec<usize>;

#[derive(Clone, Default)]
pub(super) struct NodeState {
    /// The path on the branch above.
    pub path: Path,
    /// A leaf's codes, and an ancestor's if they are drawn.
    codes: Option<Vec<u8>>,
    /// For each position, the likelihood of the node's subtree given each residue, scaled to sum to 1.
    pub inside: Symbols,
    /// The logarithm of those scales, and of the transitions and insertions in the subtree.
    log_weight: f64,
}

/// New paths for some branches, and new residues for an ancestor.
pub(super) struct Change {
    pub paths: Vec<(usize, Path)>,
    pub codes: Option<(usize, Option<Vec<u8>>)>,
}

#[derive(Clone)]
pub(super) struct AncestralAlignment<'a> {
    pub setting: &'a Setting<'a>,
    pub nodes: Vec<NodeState>,
}

impl<'a> AncestralAlignment<'a> {
    /// The leaves alone, with no paths yet.
    pub fn of_leaves(setting: &'a Setting<'a>) -> Self {
        let mut alignment = Self { setting, nodes: vec![NodeState::default(); setting.tree.nodes.len()] };
        for (leaf, _) in setting.tree.leaves() {
            let row = setting.subtree.nodes[leaf].tape;
            alignment.nodes[leaf].codes = row.map(|row| setting.family.sequences[row].codes.clone());
            alignment.update(leaf);
        }
        alignment
    }

    pub fn residues(&self) -> usize {
        self.setting.machines.root.frequencies().len()
    }

    /// The length of a node's sequence.
    pub fn length(&self, node: usize) -> usize {
        self.nodes[node].inside.len() / self.residues()
    }

    /// A node's codes as weights. Without codes, every residue has the weight 1.
    fn evidence(&self, node: usize, length: usize) -> Symbols {
        let (size, symbols) = (self.residues(), &self.setting.machines.symbols);
        let of_code = |&code: &u8| &symbols[usize::from(code) * size..][..size];
        match &self.nodes[node].codes {
            Some(codes) => codes.iter().flat_map(of_code).copied().collect(),
            None => vec![1.0; length * size],
        }
    }

    /// The likelihood of a node's branch and subtree: a factor for each position of the parent, and the
    /// logarithm of the factor that does not depend on the parent's residues.
    fn message(&self, node: usize) -> (Symbols, f64) {
        let (child, branch) = (&self.nodes[node], &self.setting.branches[node]);
        let (mut message, mut log_weight, mut from) = (Vec::new(), child.log_weight, START);
        let mut positions = child.inside.chunks(self.residues());
        let mut inside = || positions.next().expect("the path writes the node's sequence");
        for &state in &child.path {
            let table = branch.weights.emission(state);
            match self.setting.machines.kinds[state] {
                Some(Column::Match) => message.extend(to_parent(table, inside())),
                Some(Column::Delete) => message.extend(table),
                _ => log_weight += dot(table, inside()).ln(),
            }
            log_weight += branch.log_transitions[[std::mem::replace(&mut from, state), state]];
        }
        (message, log_weight + branch.log_transitions[[from, END]])
    }

    /// Brings a node up to date with its children.
    pub fn update(&mut self, node: usize) {
        let (size, children) = (self.residues(), self.setting.subtree.children(node));
        let (messages, log_weights): (Vec<_>, Vec<f64>) = children.map(|child| self.message(child)).unzip();
        let mut inside = self.evidence(node, messages.first().map_or(0, |message| message.len() / size));
        messages.iter().for_each(|message| multiply(&mut inside, message));
        self.nodes[node].log_weight = normalise(&mut inside, size) + log_weights.iter().sum::<f64>();
        self.nodes[node].inside = inside;
    }

    /// The log-probability of the sequences, the paths, and any residues that are drawn.
    pub fn log_probability(&self) -> f64 {
        let (root, weights) = (&self.nodes[0], &self.setting.machines.root);
        let of_position = |inside| (weights.extend() * dot(weights.frequencies(), inside)).ln();
        let positions: f64 = root.inside.chunks(self.residues()).map(of_position).sum();
        root.log_weight + positions + (1.0 - weights.extend()).ln()
    }

    /// The weight of all but a node's branch and subtree, for each position of its parent.
    fn outside_branch(&self, node: usize, mut outside_parent: Symbols) -> Symbols {
        let parent = self.setting.parent(node);
        multiply(&mut outside_parent, &self.evidence(parent, self.length(parent)));
        multiply(&mut outside_parent, &self.message(self.setting.sibling(node)).0);
        normalise(&mut outside_parent, self.residues());
        outside_parent
    }

    /// The weight of all but a node's subtree, for each of its positions. The root needs no `outside_parent`.
    fn outside(&self, node: usize, outside_parent: Symbols) -> Symbols {
        if node == 0 {
            return self.setting.machines.root.frequencies().repeat(self.length(0));
        }
        let (size, above) = (self.residues(), self.outside_branch(node, outside_parent));
        let (mut outside, mut positions) = (Vec::new(), above.chunks(size));
        for &state in &self.nodes[node].path {
            let (kind, table) =
                (self.setting.machines.kinds[state], self.setting.branches[node].weights.emission(state));
            if kind == Some(Column::Insert) {
                outside.extend(table);
            } else if let (Some(parent), Some(Column::Match)) = (positions.next(), kind) {
                let first = outside.len();
                outside.resize(first + size, 0.0);
                add_to_child(table, parent, &mut outside[first..]);
            }
        }
        outside
    }

    /// The evidence of the rest of the tree on the residues at the top of a node's branch.
    pub fn above(&self, node: usize) -> Symbols {
        let ancestors: Vec<usize> = self.setting.tree.path_to_root(node).skip(1).collect();
        let descend = |outside, &ancestor| self.outside(ancestor, outside);
        self.outside_branch(node, ancestors.iter().rev().fold(Symbols::new(), descend))
    }

    /// Makes a change without updating any node, and returns the change that undoes it.
    pub fn swap(&mut self, mut change: Change) -> Change {
        change.paths.iter_mut().for_each(|(node, path)| std::mem::swap(&mut self.nodes[*node].path, path));
        change.codes.iter_mut().for_each(|(node, codes)| std::mem::swap(&mut self.nodes[*node].codes, codes));
        change
    }

    /// Makes a change, and returns the one that undoes it.
    pub fn apply(&mut self, change: Change) -> Change {
        let (setting, undo) = (self.setting, self.swap(change));
        let is_same = undo.paths.iter().all(|(node, path)| self.nodes[*node].path == *path)
            && undo.codes.iter().all(|(node, codes)| self.nodes[*node].codes == *codes);
        if !is_same && let Some(lowest) = undo.paths.iter().map(|&(node, _)| setting.parent(node)).max() {
            setting.tree.path_to_root(lowest).for_each(|node| self.update(node));
        }
        undo
    }

    pub fn history(&self) -> History {
        let Setting { machines, family, tree, subtree, .. } = self.setting;
        let mut columns = self.columns(subtree, self.nodes[1..].iter().map(|node| &node.path));
        if let [only] = &mut columns[..] {
            only.extend(0..self.length(0));
        }
        let mut posteriors = vec![Symbols::new(); self.nodes.len()];
        for node in self.setting.inner_nodes() {
            posteriors[node] = self.outside(node, posteriors[self.setting.parent(node)].clone());
        }
        for (outside, node) in posteriors.iter_mut().zip(&self.nodes) {
            multiply(outside, &node.inside);
            normalise(outside, self.residues());
        }
        let nodes = Reconstruction { subtree, columns, posteriors, log_probability: self.log_probability() };
        let order = Vec::from_iter(0..family.sequences.len());
        History::new(family, &order, tree, &machines.evaluator.model.alphabet, nodes)
    }

    /// The column of each residue of each node, in the order in which the Evolutionary HMM writes them. `paths`
    /// has one for each node but the root.
    pub fn columns<'p>(&self, subtree: &Subtree, paths: impl Iterator<Item = &'p Path>) -> Vec<Vec<usize>> {
        let (nodes, kinds) = (&subtree.nodes, &self.setting.machines.kinds);
        let mut steps: Vec<_> = paths.map(|path| path.iter().map(|&state| kinds[state]).peekable()).collect();
        let mut columns = vec![Vec::new(); nodes.len()];
        // The nodes that may still insert. The last in preorder goes first.
        let (mut active, mut column) = (Vec::from_iter(1..nodes.len()), 0);
        loop {
            let emitter = match active.pop() {
                Some(node) if steps[node - 1].next_if_eq(&Some(Column::Insert)).is_some() => node,
                Some(_) => continue,
                None if steps.first_mut().is_some_and(|first| first.peek().is_some()) => 0,
                None => return columns,
            };
            let mut node = emitter;
            while node < nodes[emitter].end {
                active.extend((node > 0).then_some(node));
                if node == emitter || steps[node - 1].next() == Some(Some(Column::Match)) {
                    columns[node].push(column);
                    node += 1;
                } else {
                    node = nodes[node].end;
                }
            }
            column += 1;
        }
    }
}
