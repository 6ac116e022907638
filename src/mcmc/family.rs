//! An aligned family on its tree: what stays fixed while its histories change.

use std::ops::Range;

use crate::compose::Subtree;
use crate::data::{Family, covers};
use crate::tree::Tree;

/// A node that leads to some sequence of the family.
pub(crate) struct FamilyNode {
    /// Its number in the whole tree.
    pub node: usize,
    pub depth: usize,
    /// The parent, and then the children. A *port* is an index into this list. The root is its own parent.
    pub neighbours: Vec<Neighbour>,
    pub leaf: Option<Leaf>,
    /// The columns that every leaf at or below it is missing, in order. What it has there is summed out: it holds no
    /// residue of them, and its branch does not read its parent's.
    pub missing: Vec<Range<usize>>,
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

    pub fn is_missing(&self, column: u32) -> bool {
        covers(&self.missing, column as usize)
    }
}

pub(crate) struct Leaf {
    pub codes: Vec<u8>,
    /// The column of each residue.
    pub columns: Vec<u32>,
}

/// The columns that are in both lists.
fn intersection(a: &[Range<usize>], b: &[Range<usize>]) -> Vec<Range<usize>> {
    let overlaps = a.iter().flat_map(|a| b.iter().map(move |b| a.start.max(b.start)..a.end.min(b.end)));
    overlaps.filter(|overlap| !overlap.is_empty()).collect()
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
    /// Whether it holds a profile's insertions, whose homology is open.
    pub(super) is_loose: bool,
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
    /// `leaves` has the node of each row, and `missing` the places that it lacks. The family must have columns.
    pub fn new(family: &Family, tree: &Tree, leaves: &[usize], missing: &[Vec<Range<usize>>]) -> Self {
        let (subtree, places) =
            (Subtree::pruned(tree, leaves), family.columns.as_deref().unwrap_or_default());
        let width = places.iter().flatten().max().map_or(0, |last| last + 1);
        let mut residues: Vec<Vec<(usize, u8)>> = vec![Vec::new(); width];
        let mut is_loose = vec![false; width];
        let mut nodes: Vec<FamilyNode> = Vec::with_capacity(subtree.nodes.len());
        for (index, kept) in subtree.nodes.iter().enumerate() {
            let (mut up, mut depth) = (Neighbour { node: kept.parent, back: UP }, 0);
            if index > 0 {
                let parent = &mut nodes[kept.parent];
                (up.back, depth) = (parent.neighbours.len(), parent.depth + 1);
                parent.neighbours.push(Neighbour { node: index, back: UP });
            }
            let leaf = kept.tape.map(|row| {
                let mut codes = Vec::new();
                let sequence = &family.sequences[row];
                for (residue, (&place, &code)) in places[row].iter().zip(&sequence.codes).enumerate() {
                    is_loose[place] = sequence.is_inserted(residue);
                    if !covers(&missing[row], place) {
                        residues[place].push((index, code));
                        codes.push(code);
                    }
                }
                Leaf { codes, columns: Vec::new() }
            });
            nodes.push(FamilyNode {
                node: kept.node,
                depth,
                neighbours: vec![up],
                leaf,
                missing: Vec::new(),
            });
        }
        let mut aligned = Self { nodes, columns: Vec::new() };
        let (mut carrier_of, mut earlier) = (vec![None; aligned.nodes.len()], &[][..]);
        for (place, residues) in residues.iter().enumerate().filter(|(_, residues)| !residues.is_empty()) {
            let is_alike = earlier.iter().map(|&(node, _)| node).eq(residues.iter().map(|&(node, _)| node));
            aligned.add_column(place, residues, is_alike, &mut carrier_of);
            earlier = residues;
        }
        for column in &mut aligned.columns {
            column.is_loose = is_loose[column.place];
        }
        for (index, kept) in subtree.nodes.iter().enumerate().rev() {
            aligned.nodes[index].missing = match kept.tape {
                Some(row) => aligned.columns_at(&missing[row]),
                None => {
                    let mut below = aligned.nodes[index].neighbours[1..]
                        .iter()
                        .map(|child| &aligned.nodes[child.node].missing);
                    let first = below.next().cloned().unwrap_or_default();
                    below.fold(first, |shared, other| intersection(&shared, other))
                }
            };
        }
        aligned
    }

    /// The numbers of the columns at these places of the input.
    fn columns_at(&self, places: &[Range<usize>]) -> Vec<Range<usize>> {
        let number = |place: usize| self.columns.partition_point(|column| column.place < place);
        places
            .iter()
            .map(|places| number(places.start)..number(places.end))
            .filter(|columns| !columns.is_empty())
            .collect()
    }

    /// Whether a node has siblings, and all of them are missing a column.
    pub(super) fn is_alone(&self, node: usize, column: u32) -> bool {
        let children = &self.nodes[self.nodes[node].parent()].neighbours[1..];
        node > 0
            && children.len() > 1
            && children.iter().all(|child| child.node == node || self.nodes[child.node].is_missing(column))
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
        self.columns.push(AlignedColumn {
            place,
            is_loose: false,
            pattern,
            carriers,
            origins,
            first_origin: self.origins(),
        });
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
