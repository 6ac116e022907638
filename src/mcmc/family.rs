//! An aligned family on its tree: what stays fixed while its histories change.

use crate::compose::Subtree;
use crate::data::{Family, KnownPart};
use crate::tree::Tree;

/// A node that leads to some sequence of the family.
pub(crate) struct FamilyNode {
    /// Its number in the whole tree.
    pub node: usize,
    pub depth: usize,
    /// The parent, and then the children. A *port* is an index into this list. The root is its own parent.
    pub neighbours: Vec<Neighbour>,
    pub leaf: Option<Leaf>,
}

#[derive(Clone, Copy)]
pub(crate) struct Neighbour {
    pub node: usize,
    /// The neighbour's port that leads back.
    pub back: usize,
}

/// The port that leads to a node's parent.
pub(super) const UP: usize = 0;

impl FamilyNode {
    pub fn parent(&self) -> usize {
        self.neighbours[UP].node
    }
}

pub(crate) struct Leaf {
    pub codes: Vec<u8>,
    /// The column of each residue.
    pub columns: Vec<u32>,
    /// Whether the sequence is a fragment that lacks its start, and its end.
    pub missing_ends: [bool; 2],
}

/// A node that has a leaf of some column at or below it.
#[derive(Clone, Copy)]
pub(super) struct Carrier {
    pub node: u32,
    /// The parent's place among the column's carriers.
    pub parent: u32,
    /// The residue, if the node is a leaf.
    pub code: Option<u8>,
}

/// A column of the alignment in which some leaf has a residue.
pub(crate) struct AlignedColumn {
    /// Its place in the input, where columns of gaps count too.
    pub place: usize,
    /// Adjacent columns with the same leaves have the same number.
    pub(super) pattern: u32,
    /// In preorder. The first `origins` lead from the root to the common ancestor of the column's leaves, and are
    /// the nodes at which it can have arisen.
    pub(super) carriers: Vec<Carrier>,
    pub(super) origins: usize,
    /// The sum of `origins` over the earlier columns.
    pub(super) first_origin: usize,
}

pub(crate) struct AlignedFamily {
    /// In preorder. A branch is known by the node below it.
    pub nodes: Vec<FamilyNode>,
    pub columns: Vec<AlignedColumn>,
}

impl AlignedFamily {
    /// `leaves` has the node of each row, and `known` what was observed of it. The family must have columns.
    pub fn new(family: &Family, tree: &Tree, leaves: &[usize], known: &[KnownPart]) -> Self {
        let (subtree, places) =
            (Subtree::pruned(tree, leaves), family.columns.as_deref().unwrap_or_default());
        let width = places.iter().flatten().max().map_or(0, |last| last + 1);
        let mut residues: Vec<Vec<(usize, u8)>> = vec![Vec::new(); width];
        let mut nodes: Vec<FamilyNode> = Vec::with_capacity(subtree.nodes.len());
        for (index, kept) in subtree.nodes.iter().enumerate() {
            let (mut up, mut depth) = (Neighbour { node: kept.parent, back: UP }, 0);
            if index > 0 {
                let parent = &mut nodes[kept.parent];
                (up.back, depth) = (parent.neighbours.len(), parent.depth + 1);
                parent.neighbours.push(Neighbour { node: index, back: UP });
            }
            let leaf = kept.tape.map(|row| {
                let KnownPart { residues: known, missing_ends } = known[row].clone();
                let codes = family.sequences[row].codes[known.clone()].to_vec();
                places[row][known]
                    .iter()
                    .zip(&codes)
                    .for_each(|(&at, &code)| residues[at].push((index, code)));
                Leaf { codes, columns: Vec::new(), missing_ends }
            });
            nodes.push(FamilyNode { node: kept.node, depth, neighbours: vec![up], leaf });
        }
        let mut aligned = Self { nodes, columns: Vec::new() };
        let (mut carrier_of, mut earlier) = (vec![None; aligned.nodes.len()], &[][..]);
        for (place, residues) in residues.iter().enumerate().filter(|(_, residues)| !residues.is_empty()) {
            let is_alike = earlier.iter().map(|&(node, _)| node).eq(residues.iter().map(|&(node, _)| node));
            aligned.add_column(place, residues, is_alike, &mut carrier_of);
            earlier = residues;
        }
        aligned
    }

    /// `residues` are in preorder. `carrier_of` is room to work in, and is left as it was found.
    fn add_column(
        &mut self,
        place: usize,
        residues: &[(usize, u8)],
        is_like_last: bool,
        carrier_of: &mut [Option<u32>],
    ) {
        let (mut carriers, mut origins) = (Vec::<Carrier>::new(), self.nodes[residues[0].0].depth + 1);
        for &(leaf, code) in residues {
            let above = |&node: &usize| (node > 0).then(|| self.nodes[node].parent());
            let path =
                std::iter::successors(Some(leaf), above).take_while(|&node| carrier_of[node].is_none());
            for node in Vec::from_iter(path).into_iter().rev() {
                let parent = carrier_of[self.nodes[node].parent()].unwrap_or(0);
                if parent as usize + 1 < carriers.len() {
                    origins = origins.min(parent as usize + 1);
                }
                carrier_of[node] = Some(carriers.len() as u32);
                carriers.push(Carrier { node: node as u32, parent, code: (node == leaf).then_some(code) });
            }
            self.nodes[leaf].leaf.iter_mut().for_each(|leaf| leaf.columns.push(self.columns.len() as u32));
        }
        carriers.iter().for_each(|carrier| carrier_of[carrier.node as usize] = None);
        carriers.shrink_to_fit();
        let pattern = self.columns.last().map_or(0, |last| last.pattern + u32::from(!is_like_last));
        self.columns.push(AlignedColumn { place, pattern, carriers, origins, first_origin: self.origins() });
    }

    /// The number of pairs of a column and a node at which it can have arisen.
    pub(super) fn origins(&self) -> usize {
        self.columns.last().map_or(0, |last| last.first_origin + last.origins)
    }

    /// The place, in a list of all those pairs, of a column that arose at `node`.
    pub(super) fn origin(&self, column: u32, node: usize) -> usize {
        self.columns[column as usize].first_origin + self.nodes[node].depth
    }

    pub fn inner_nodes(&self) -> impl Iterator<Item = usize> {
        (0..self.nodes.len()).filter(|&node| self.nodes[node].leaf.is_none())
    }

    /// The ports of a node that lead along a branch.
    pub(super) fn ports(&self, node: usize) -> std::ops::Range<usize> {
        usize::from(node == 0)..self.nodes[node].neighbours.len()
    }

    /// The branch that a port leads along.
    pub(super) fn branch(&self, node: usize, port: usize) -> usize {
        if port == UP { node } else { self.nodes[node].neighbours[port].node }
    }
}
