//! Lays the paths on a tree's branches out in columns, in the order in which the Evolutionary HMM writes them.

use super::AncestralAlignment;
use super::state::Path;
use crate::compose::{Reconstruction, Subtree};
use crate::ehmm::History;
use crate::seq::Column;

/// The column of each residue of each joint. `paths` has one for each joint but the root.
pub(super) fn compose<'p>(
    subtree: &Subtree,
    paths: impl Iterator<Item = &'p Path>,
    columns: &[Option<Column>],
) -> Vec<Vec<usize>> {
    let nodes = &subtree.nodes;
    let mut steps: Vec<_> = paths.map(|path| path.iter().map(|&state| columns[state]).peekable()).collect();
    let mut places = vec![Vec::new(); nodes.len()];
    // The nodes that may still insert. The last in preorder goes first.
    let (mut busy, mut column): (Vec<usize>, _) = ((1..nodes.len()).collect(), 0);
    loop {
        let emitter = match busy.pop() {
            Some(joint) if steps[joint - 1].next_if_eq(&Some(Column::Insert)).is_some() => joint,
            Some(_) => continue,
            None if steps.first_mut().is_some_and(|first| first.peek().is_some()) => 0,
            None => return places,
        };
        let mut joint = emitter;
        while joint < nodes[emitter].end {
            busy.extend((joint > 0).then_some(joint));
            if joint == emitter || steps[joint - 1].next() == Some(Some(Column::Match)) {
                places[joint].push(column);
                joint += 1;
            } else {
                joint = nodes[joint].end;
            }
        }
        column += 1;
    }
}

impl AncestralAlignment<'_> {
    /// The columns of every node, and the ancestors' residues.
    pub fn history(&self) -> History {
        let setting = self.setting;
        let paths = (1..setting.children.len()).map(|node| self.path(node));
        let mut places = compose(&Subtree::whole(&setting.tree, &[]), paths, &setting.machines.columns);
        if places.len() == 1 {
            places[0] = (0..setting.family.sequences[0].codes.len()).collect();
        }
        let posteriors = self.posteriors();
        let ancestor = |node: usize| {
            (node, places[node].clone(), posteriors[node].chunks(self.size()).map(<[f64]>::to_vec).collect())
        };
        let found = Reconstruction {
            ancestors: setting.inner_nodes().map(ancestor).collect(),
            sequences: setting.leaves.iter().map(|&leaf| places[leaf].clone()).collect(),
            log_probability: self.log_probability(),
        };
        History::new(setting.family, &setting.tree, &setting.machines.model.alphabet, found)
    }
}
