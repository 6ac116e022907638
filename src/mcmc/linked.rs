//! A history as linked lists, so that a move costs no more than the residues that it touches.
//!
//! Each residue is linked to those beside it, and to its homologue in each neighbouring node. Every sequence has a
//! [`HEAD`] and a [`TAIL`], which are linked as if they were matched residues.

use super::family::{AlignedFamily, FamilyNode, UP};
use super::history::History;
use super::weights::FamilyWeights;
use crate::machine::{END, START};
use crate::seq::Column;

pub(super) const HEAD: u32 = 0;
pub(super) const TAIL: u32 = 1;
pub(super) const NONE: u32 = u32::MAX;

/// The column of a residue that reaches no leaf.
pub(crate) const HIDDEN: u32 = u32::MAX;

#[derive(Clone, Copy, Default)]
pub(super) struct Residue {
    pub previous: u32,
    pub next: u32,
    pub column: u32,
    /// The given column of some leaf's residue that it is homologous to, which lasts when the alignment changes.
    pub place: u32,
    /// The state that matches it to its parent's residue, if it has one.
    pub state: u16,
    pub letter: u16,
    /// What was observed, in a leaf.
    pub code: u8,
    /// Whether its column has a leaf at or below this node, and whether it has one elsewhere.
    pub has_leaf_below: bool,
    pub has_leaf_outside: bool,
}

/// The residues of one node. A residue is known by its place in `residues`, which says nothing of their order.
#[derive(Default)]
pub(super) struct Sequence {
    pub residues: Vec<Residue>,
    /// For each residue, its homologue through each port.
    links: Vec<u32>,
    ports: usize,
    unused: Vec<u32>,
    pub length: usize,
}

impl std::ops::Index<u32> for Sequence {
    type Output = Residue;

    fn index(&self, residue: u32) -> &Residue {
        &self.residues[residue as usize]
    }
}

impl std::ops::IndexMut<u32> for Sequence {
    fn index_mut(&mut self, residue: u32) -> &mut Residue {
        &mut self.residues[residue as usize]
    }
}

impl Sequence {
    fn new(ports: usize, capacity: usize) -> Self {
        let mut sequence = Self { ports, ..Self::default() };
        sequence.residues.reserve(capacity + 2);
        sequence.links.reserve((capacity + 2) * ports);
        for (end, state) in [(HEAD, START), (TAIL, END)] {
            let residue =
                Residue { previous: HEAD, next: TAIL, column: HIDDEN, place: HIDDEN, ..Residue::default() };
            sequence.residues.push(Residue { state: state as u16, ..residue });
            sequence.links.extend(std::iter::repeat_n(end, ports));
        }
        sequence
    }

    pub fn link(&self, residue: u32, port: usize) -> u32 {
        self.links[residue as usize * self.ports + port]
    }

    pub fn set_link(&mut self, residue: u32, port: usize, other: u32) {
        self.links[residue as usize * self.ports + port] = other;
    }

    /// The residues after this one, up to the end of the sequence.
    pub fn after(&self, residue: u32) -> impl Iterator<Item = u32> + Clone {
        std::iter::successors(Some(self[residue].next), |&residue| Some(self[residue].next))
            .take_while(|&residue| residue != TAIL)
    }

    /// So many residues, from `first` on.
    pub fn run(&self, first: u32, length: usize) -> impl Iterator<Item = u32> + Clone {
        std::iter::successors(Some(first), |&residue| Some(self[residue].next)).take(length)
    }

    pub fn join(&mut self, before: u32, after: u32) {
        (self[before].next, self[after].previous) = (after, before);
    }

    /// Adds a residue that has no homologues yet.
    pub fn insert_after(&mut self, before: u32, residue: Residue) -> u32 {
        let new = self.unused.pop().unwrap_or_else(|| {
            self.residues.push(residue);
            self.links.extend(std::iter::repeat_n(NONE, self.ports));
            self.residues.len() as u32 - 1
        });
        let after = self[before].next;
        self[new] = residue;
        self.join(before, new);
        self.join(new, after);
        self.length += 1;
        new
    }

    /// Makes room for others in place of a run that was taken out of the list.
    pub fn recycle(&mut self, mut residue: u32, length: usize) {
        for _ in 0..length {
            self.links[residue as usize * self.ports..][..self.ports].fill(NONE);
            self.unused.push(residue);
            residue = self[residue].next;
        }
    }
}

/// The part of a branch between two matches.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub branch: usize,
    /// The parent's residues in those two matches.
    pub flanks: [u32; 2],
}

/// What lies on a branch between two matches that follow each other. It may be nothing.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    /// The parent's and the child's residue in the match before, and in the one after.
    pub before: [u32; 2],
    pub after: [u32; 2],
    pub deleted: usize,
    pub inserted: usize,
    /// Whether the child is missing some of the parent's residues here. Neither those nor any hidden ones beside them
    /// count as deleted.
    pub has_missing: bool,
}

/// Whether a node is missing the residue of its `parent` that has this `place`, and lies between these matched `flanks`.
///
/// The flanks must be known to lie on its two sides. Otherwise a residue could drift into a missing stretch at no cost,
/// and one history would be counted many times.
fn is_missing_between(node: &FamilyNode, parent: &Sequence, [first, last]: [u32; 2], place: u32) -> bool {
    let follows_first = first == HEAD || parent[first].place < place;
    let precedes_last = last == TAIL || (place..HIDDEN).contains(&parent[last].place);
    follows_first && precedes_last && node.is_missing(place)
}

pub(crate) struct Linked<'a> {
    pub(super) family: &'a AlignedFamily,
    pub(super) sequences: Vec<Sequence>,
}

impl<'a> Linked<'a> {
    pub(super) fn new(family: &'a AlignedFamily, history: &History, weights: &FamilyWeights) -> Self {
        let state = weights.states.first_match();
        let width = history.columns.iter().flatten().max().map_or(0, |&last| last as usize + 1);
        let (mut sequences, mut residue_of) = (Vec::<Sequence>::new(), vec![NONE; width]);
        for (index, (node, columns)) in family.nodes.iter().zip(&history.columns).enumerate() {
            let (mut sequence, mut last) = (Sequence::new(node.neighbours.len(), columns.len()), HEAD);
            for (position, &column) in columns.iter().enumerate() {
                let column = if (column as usize) < family.columns.len() { column } else { HIDDEN };
                let letter = history.letters.get(index).map_or(0, |letters| letters[position]);
                let code = node.leaf.as_ref().map_or(0, |leaf| leaf.codes[position]);
                let place = node.leaf.as_ref().map_or(HIDDEN, |leaf| leaf.columns[position]);
                last = sequence
                    .insert_after(last, Residue { column, place, state, letter, code, ..Residue::default() });
            }
            if index > 0 {
                let (up, parent) = (node.neighbours[UP], &history.columns[node.parent()]);
                // A new sequence holds its residues in order, after the head and the tail.
                parent.iter().zip(2..).for_each(|(&column, residue)| residue_of[column as usize] = residue);
                for (&column, residue) in columns.iter().zip(2..) {
                    let above = residue_of[column as usize];
                    if above != NONE {
                        sequence.set_link(residue, UP, above);
                        sequences[up.node].set_link(above, up.back, residue);
                    }
                }
                parent.iter().for_each(|&column| residue_of[column as usize] = NONE);
            }
            sequences.push(sequence);
        }
        let mut linked = Self { family, sequences };
        linked.find_leaves();
        linked
    }

    /// Cuts the tie to the given alignment, once some matches have changed.
    pub(super) fn forget_columns(&mut self) {
        let residues = self.sequences.iter_mut().flat_map(|sequence| &mut sequence.residues);
        residues.for_each(|residue| residue.column = HIDDEN);
        self.find_leaves();
    }

    /// Works out which way each residue's column has leaves, and its place.
    fn find_leaves(&mut self) {
        let nodes = &self.family.nodes;
        let mut children_with_leaves: Vec<Vec<u32>> =
            self.sequences.iter().map(|sequence| vec![0; sequence.residues.len()]).collect();
        for (index, node) in nodes.iter().enumerate().rev() {
            for residue in 2..self.sequences[index].residues.len() as u32 {
                let sequence = &mut self.sequences[index];
                let is_below = node.leaf.is_some() || children_with_leaves[index][residue as usize] > 0;
                sequence[residue].has_leaf_below = is_below;
                let (above, place) = (sequence.link(residue, UP), sequence[residue].place);
                if is_below && above != NONE {
                    children_with_leaves[node.parent()][above as usize] += 1;
                    self.sequences[node.parent()][above].place = place;
                }
            }
        }
        for residue in self.sequences[0].residues.iter_mut().filter(|residue| !residue.has_leaf_below) {
            residue.place = HIDDEN;
        }
        for (index, node) in nodes.iter().enumerate().skip(1) {
            for residue in 2..self.sequences[index].residues.len() as u32 {
                let (above, own) = (self.sequences[index].link(residue, UP), self.sequences[index][residue]);
                self.sequences[index][residue].has_leaf_outside = above != NONE
                    && (self.sequences[node.parent()][above].has_leaf_outside
                        || children_with_leaves[node.parent()][above as usize]
                            > u32::from(own.has_leaf_below));
                if !own.has_leaf_below {
                    self.sequences[index][residue].place =
                        if above == NONE { HIDDEN } else { self.sequences[node.parent()][above].place };
                }
            }
        }
    }

    /// Unless it `keeps_columns`, every column is numbered afresh, as it must be once the alignment has changed.
    pub(super) fn to_history(&self, keeps_columns: bool, has_letters: bool) -> History {
        let (mut history, mut next) = (History::default(), self.family.columns.len() as u32);
        let mut column_of: Vec<Vec<u32>> = Vec::new();
        for (node, sequence) in self.family.nodes.iter().zip(&self.sequences) {
            let mut columns = vec![HIDDEN; sequence.residues.len()];
            for residue in sequence.after(HEAD) {
                columns[residue as usize] = match (sequence.link(residue, UP), sequence[residue].column) {
                    (NONE, column) if keeps_columns && column != HIDDEN => column,
                    (NONE, _) => (next, next += 1).0,
                    (above, _) => column_of[node.parent()][above as usize],
                };
            }
            history.columns.push(sequence.after(HEAD).map(|residue| columns[residue as usize]).collect());
            if has_letters {
                history.letters.push(sequence.after(HEAD).map(|residue| sequence[residue].letter).collect());
            }
            column_of.push(columns);
        }
        history
    }

    /// The parent's sequence, its port along the branch, and the child's sequence.
    pub(super) fn ends_of(&self, branch: usize) -> (&Sequence, usize, &Sequence) {
        let up = self.family.nodes[branch].neighbours[UP];
        (&self.sequences[up.node], up.back, &self.sequences[branch])
    }

    pub(super) fn whole(branch: usize) -> Window {
        Window { branch, flanks: [HEAD, TAIL] }
    }

    /// The nearest residues of a node that are matched through a port, outside the run from `first` to `last`.
    pub(super) fn flanks(&self, node: usize, port: usize, [first, last]: [u32; 2]) -> [u32; 2] {
        let sequence = &self.sequences[node];
        let (mut before, mut after) = (sequence[first].previous, sequence[last].next);
        while sequence.link(before, port) == NONE {
            before = sequence[before].previous;
        }
        while sequence.link(after, port) == NONE {
            after = sequence[after].next;
        }
        [before, after]
    }

    /// The window between those flanks.
    pub(super) fn window(&self, node: usize, port: usize, run: [u32; 2]) -> Window {
        let in_parent = |flank| if port == UP { self.sequences[node].link(flank, UP) } else { flank };
        Window { branch: self.family.branch(node, port), flanks: self.flanks(node, port, run).map(in_parent) }
    }

    pub(super) fn gaps(&self, Window { branch, flanks: [start, end] }: Window) -> impl Iterator<Item = Gap> {
        let (parent, port, child) = self.ends_of(branch);
        let node = &self.family.nodes[branch];
        let mut before = [start, parent.link(start, port)];
        std::iter::from_fn(move || {
            if before[0] == end {
                return None;
            }
            let (mut above, mut below) = (parent[before[0]].next, child[before[1]].next);
            let (mut deleted, mut inserted) = (0, 0);
            while parent.link(above, port) == NONE {
                (above, deleted) = (parent[above].next, deleted + 1);
            }
            while child.link(below, UP) == NONE {
                (below, inserted) = (child[below].next, inserted + 1);
            }
            let places = || parent.after(before[0]).take(deleted).map(|residue| parent[residue].place);
            let is_missing = |place: u32| is_missing_between(node, parent, [before[0], above], place);
            let has_missing = !node.missing.is_empty() && places().any(is_missing);
            if has_missing {
                deleted = places().filter(|&place| place != HIDDEN && !is_missing(place)).count();
            }
            let after = [above, below];
            Some(Gap { before: std::mem::replace(&mut before, after), after, deleted, inserted, has_missing })
        })
    }

    /// The parent's residues that a gap on this branch deletes.
    pub(super) fn deleted(&self, branch: usize, gap: Gap) -> impl Iterator<Item = u32> {
        let (parent, node) = (self.ends_of(branch).0, &self.family.nodes[branch]);
        let is_read = move |&residue: &u32| {
            let place = parent[residue].place;
            let flanks = [gap.before[0], gap.after[0]];
            !gap.has_missing || (place != HIDDEN && !is_missing_between(node, parent, flanks, place))
        };
        parent.after(gap.before[0]).filter(is_read).take(gap.deleted)
    }

    /// The columns of a node's residues.
    pub fn columns(&self, node: usize) -> impl Iterator<Item = u32> {
        self.sequences[node].after(HEAD).map(move |residue| self.sequences[node][residue].column)
    }

    /// Calls `visit` with the kind and the columns of each deletion and each insertion on a branch.
    pub fn events(&self, branch: usize, visit: &mut dyn FnMut(Column, &mut dyn Iterator<Item = u32>)) {
        let (parent, _, child) = self.ends_of(branch);
        for gap in self.gaps(Self::whole(branch)) {
            if gap.deleted > 0 {
                visit(Column::Delete, &mut self.deleted(branch, gap).map(|at| parent[at].column));
            }
            if gap.inserted > 0 {
                visit(
                    Column::Insert,
                    &mut child.after(gap.before[1]).take(gap.inserted).map(|at| child[at].column),
                );
            }
        }
    }

    /// The residues of all the nodes.
    pub fn residues(&self) -> usize {
        self.sequences.iter().map(|sequence| sequence.length).sum()
    }
}
