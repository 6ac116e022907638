//! A path on every branch of a binary tree, and what the sequences then say of each ancestral residue.

use std::sync::Arc;

use ndarray::Array2;

use super::Neighbourhoods;
use crate::Result;
use crate::compose::{BranchWeights, Symbols, dot};
use crate::data::{Family, Placement};
use crate::machine::{END, Elimination, START};
use crate::seq::Column;
use crate::tree::Tree;

/// The states that read or write a residue on one branch, numbered as in the model's machine.
pub(super) type Path = Vec<usize>;

pub(super) struct Branch {
    pub weights: BranchWeights,
    /// The log-weight from each state of a path to the next, with the null states between summed.
    steps: Array2<f64>,
}

/// What stays the same while a family is aligned.
pub(crate) struct Setting<'a> {
    pub(super) machines: &'a Neighbourhoods<'a>,
    pub(super) family: &'a Family,
    pub(super) tree: Arc<Tree>,
    pub(super) children: Vec<Vec<usize>>,
    pub(super) leaves: Vec<usize>,
    /// By the node below. The root has one that is never used.
    pub(super) branches: Vec<Branch>,
    /// Whether ancestors have residues of their own, instead of being summed over.
    pub(super) keeps_residues: bool,
}

impl<'a> Setting<'a> {
    /// `guide` must be binary, with a length on every branch.
    pub fn new(
        machines: &'a Neighbourhoods<'a>,
        family: &'a Family,
        guide: &Placement,
        keeps_residues: bool,
    ) -> Result<Self> {
        let branch = |time: f64| -> Result<Branch> {
            let (model, weights) = (machines.model, machines.evaluator.weights(time)?);
            let machine = model.machine(&weights);
            let is_kept = |state: &usize| *state <= END || machine.states[*state].column.is_some();
            let kept: Vec<usize> = (0..machine.states.len()).filter(is_kept).collect();
            let (elimination, mut steps) =
                (Elimination::new(&machine.transitions, &kept)?, machine.transitions.clone());
            elimination
                .effective()
                .indexed_iter()
                .for_each(|((from, to), weight)| steps[[kept[from], kept[to]]] = weight.ln());
            Ok(Branch { weights: BranchWeights::new(model, &weights)?, steps })
        };
        Ok(Self {
            machines,
            family,
            branches: guide
                .tree
                .nodes
                .iter()
                .map(|node| branch(machines.length(node)))
                .collect::<Result<_>>()?,
            children: guide.tree.children(),
            tree: guide.tree.clone(),
            leaves: guide.leaves.clone(),
            keeps_residues,
        })
    }

    /// One branch as long as those of two siblings together.
    pub(super) fn across(&self, siblings: [usize; 2]) -> Result<BranchWeights> {
        let time = siblings.iter().map(|&node| self.machines.length(&self.tree.nodes[node])).sum();
        BranchWeights::new(self.machines.model, &self.machines.evaluator.weights(time)?)
    }

    pub(super) fn inner_nodes(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.children.len()).filter(|&node| !self.children[node].is_empty())
    }

    pub(super) fn parent(&self, node: usize) -> usize {
        self.tree.nodes[node].parent.unwrap_or(0)
    }

    pub(super) fn sibling(&self, node: usize) -> usize {
        self.children[self.parent(node)].iter().sum::<usize>() - node
    }
}

#[derive(Debug, Clone, Default)]
struct Node {
    /// On the branch above.
    path: Path,
    /// A leaf's codes, and an ancestor's if they are kept.
    codes: Option<Vec<u8>>,
    /// For each residue, the weight of all at and below it, scaled to sum to 1.
    inside: Symbols,
    /// The logarithm of those scales, and of everything below that no residue here leads to.
    log_weight: f64,
}

/// New paths for some branches, and new residues for an ancestor.
#[derive(Debug, Clone, Default)]
pub(super) struct Change {
    pub paths: Vec<(usize, Path)>,
    pub codes: Option<(usize, Option<Vec<u8>>)>,
}

#[derive(Clone)]
pub(super) struct AncestralAlignment<'a> {
    pub(super) setting: &'a Setting<'a>,
    nodes: Vec<Node>,
}

/// Scales each residue's weights to sum to 1, and returns the logarithm of all that was taken out.
fn normalise(symbols: &mut Symbols, size: usize) -> f64 {
    let of_residue = |weights: &mut [f64]| {
        let total: f64 = weights.iter().sum();
        weights.iter_mut().filter(|_| total > 0.0).for_each(|weight| *weight /= total);
        total.ln()
    };
    symbols.chunks_mut(size).map(of_residue).sum()
}

fn multiply(symbols: &mut [f64], by: &[f64]) {
    symbols.iter_mut().zip(by).for_each(|(weight, by)| *weight *= by);
}

impl<'a> AncestralAlignment<'a> {
    /// With no paths yet.
    pub(super) fn of_leaves(setting: &'a Setting<'a>) -> Self {
        let mut lineage = Self { setting, nodes: vec![Node::default(); setting.children.len()] };
        for (&leaf, sequence) in setting.leaves.iter().zip(&setting.family.sequences) {
            lineage.nodes[leaf].codes = Some(sequence.codes.clone());
            lineage.weigh(leaf);
        }
        lineage
    }

    pub(super) fn size(&self) -> usize {
        self.setting.machines.model.alphabet.size()
    }

    pub(super) fn path(&self, node: usize) -> &Path {
        &self.nodes[node].path
    }

    pub(super) fn inside(&self, node: usize) -> &Symbols {
        &self.nodes[node].inside
    }

    /// A node's own residues, if it has them. Otherwise anything goes.
    fn evidence(&self, node: usize, length: usize) -> Symbols {
        let (size, symbols) = (self.size(), &self.setting.machines.symbols);
        let of_code = |&code: &u8| &symbols[usize::from(code) * size..][..size];
        self.nodes[node]
            .codes
            .as_ref()
            .map_or(vec![1.0; length * size], |codes| codes.iter().flat_map(of_code).copied().collect())
    }

    /// What a node's branch and all below it say of its parent's residues, and the logarithm of the rest.
    fn message(&self, node: usize) -> (Symbols, f64) {
        let (Node { path, inside, log_weight, .. }, branch) =
            (&self.nodes[node], &self.setting.branches[node]);
        let (mut message, mut rest, mut from) = (Vec::new(), *log_weight, START);
        let mut residues = inside.chunks(self.size());
        for &state in path {
            let (column, table) = (self.setting.machines.columns[state], branch.weights.emission(state));
            let below =
                if column == Some(Column::Delete) { &[] } else { residues.next().unwrap_or_default() };
            match column {
                Some(Column::Match) => message.extend(table.chunks(self.size()).map(|row| dot(row, below))),
                Some(Column::Delete) => message.extend(table),
                _ => rest += dot(table, below).ln(),
            }
            rest += branch.steps[[std::mem::replace(&mut from, state), state]];
        }
        (message, rest + branch.steps[[from, END]])
    }

    /// Brings a node up to date with its children.
    pub(super) fn weigh(&mut self, node: usize) {
        let messages: Vec<_> = self.setting.children[node].iter().map(|&child| self.message(child)).collect();
        let mut inside = self.evidence(node, messages.first().map_or(0, |(own, _)| own.len() / self.size()));
        messages.iter().for_each(|(own, _)| multiply(&mut inside, own));
        self.nodes[node].log_weight =
            normalise(&mut inside, self.size()) + messages.iter().map(|own| own.1).sum::<f64>();
        self.nodes[node].inside = inside;
    }

    /// Of the sequences and the paths together, and of the ancestors' residues if they are kept.
    pub fn log_probability(&self) -> f64 {
        let (root, weights) = (&self.nodes[0], &self.setting.machines.root);
        let of_residue = |below: &[f64]| (weights.extend() * dot(weights.frequencies(), below)).ln();
        root.log_weight
            + root.inside.chunks(self.size()).map(of_residue).sum::<f64>()
            + (1.0 - weights.extend()).ln()
    }

    fn outside_root(&self) -> Symbols {
        self.setting.machines.root.frequencies().repeat(self.nodes[0].inside.len() / self.size())
    }

    /// The weight of all but a node's branch and what lies below it, for each residue of its parent.
    fn beside(&self, node: usize, mut outside_parent: Symbols) -> Symbols {
        let length = outside_parent.len() / self.size();
        multiply(&mut outside_parent, &self.evidence(self.setting.parent(node), length));
        multiply(&mut outside_parent, &self.message(self.setting.sibling(node)).0);
        normalise(&mut outside_parent, self.size());
        outside_parent
    }

    /// The weight of all that is not at or below a node, for each of its residues.
    fn outside(&self, node: usize, outside_parent: Symbols) -> Symbols {
        let (size, beside) = (self.size(), self.beside(node, outside_parent));
        let (mut outside, mut residues) = (Vec::new(), beside.chunks(size));
        for &state in self.path(node) {
            let (column, table) =
                (self.setting.machines.columns[state], self.setting.branches[node].weights.emission(state));
            if column == Some(Column::Insert) {
                outside.extend(table);
            } else if let (Some(above), Some(Column::Match)) = (residues.next(), column) {
                let first = outside.len();
                outside.resize(first + size, 0.0);
                for (row, weight) in table.chunks(size).zip(above) {
                    outside[first..].iter_mut().zip(row).for_each(|(total, own)| *total += weight * own);
                }
            }
        }
        outside
    }

    /// What the rest of the tree says of the residues at the top of a node's branch.
    pub(super) fn above(&self, node: usize) -> Symbols {
        let ancestors = std::iter::successors(self.setting.tree.nodes[node].parent, |&own| {
            self.setting.tree.nodes[own].parent
        });
        let descent: Vec<usize> = ancestors.filter(|&own| own > 0).collect();
        self.beside(
            node,
            descent.into_iter().rev().fold(self.outside_root(), |outside, own| self.outside(own, outside)),
        )
    }

    /// For each inner node, the posterior of each of its residues given the paths.
    pub(super) fn posteriors(&self) -> Vec<Symbols> {
        let mut all = vec![Symbols::new(); self.nodes.len()];
        for node in self.setting.inner_nodes() {
            all[node] = if node == 0 {
                self.outside_root()
            } else {
                self.outside(node, all[self.setting.parent(node)].clone())
            };
        }
        for (own, node) in all.iter_mut().zip(&self.nodes) {
            multiply(own, &node.inside);
            normalise(own, self.size());
        }
        all
    }

    /// Makes a change without weighing anything, and returns the one that undoes it.
    pub(super) fn put(&mut self, mut change: Change) -> Change {
        change.paths.iter_mut().for_each(|(node, path)| std::mem::swap(&mut self.nodes[*node].path, path));
        change.codes.iter_mut().for_each(|(node, codes)| std::mem::swap(&mut self.nodes[*node].codes, codes));
        change
    }

    /// Makes a change, and returns the one that undoes it.
    pub(super) fn apply(&mut self, change: Change) -> Change {
        let undo = self.put(change);
        let is_same = undo.paths.iter().all(|(node, path)| self.path(*node) == path)
            && undo.codes.iter().all(|(node, codes)| self.nodes[*node].codes == *codes);
        let mut stale =
            undo.paths.iter().map(|&(node, _)| self.setting.parent(node)).max().filter(|_| !is_same);
        while let Some(node) = stale {
            self.weigh(node);
            stale = self.setting.tree.nodes[node].parent;
        }
        undo
    }
}
