//! Puts a family's sequences in the order of their names, so that its alignment does not depend on the order of the file.

use std::sync::Arc;

use super::consistency::Aligned;
use crate::data::{Family, Placement};
use crate::io::alignment::distinct_names;
use crate::sort::StableSort;

pub(super) struct RowOrder<'a> {
    family: &'a Family,
    pub sorted: Family,
    /// For each sorted sequence, its row in the file.
    rows: Vec<usize>,
}

impl<'a> RowOrder<'a> {
    pub fn new(family: &'a Family) -> Self {
        let mut rows = Vec::from_iter(0..family.sequences.len());
        rows.order_by_key(|&row| (&family.sequences[row].name, &family.sequences[row].codes));
        Self { family, sorted: family.only(&rows), rows }
    }

    /// The alignment of the family, from that of the sorted one.
    pub fn restore(&self, Aligned { mut msa, guide, confidence }: Aligned) -> Aligned {
        for (sequence, _) in &mut msa.rows {
            *sequence = self.rows[*sequence];
        }
        msa.sort();
        Aligned { msa, guide: self.restore_tree(guide), confidence: self.unsorted(confidence) }
    }

    /// The same for a guide tree.
    pub fn restore_tree(&self, Placement { mut tree, leaves }: Placement) -> Placement {
        let leaves = self.unsorted(leaves);
        // Repeated names are numbered in the order of the file.
        let nodes = &mut Arc::make_mut(&mut tree).nodes;
        for (&leaf, name) in leaves.iter().zip(distinct_names(&self.family.names())) {
            nodes[leaf].name = name;
        }
        Placement { tree, leaves }
    }

    fn unsorted<T: Clone + Default>(&self, sorted: Vec<T>) -> Vec<T> {
        let mut all = vec![T::default(); sorted.len()];
        for (&row, item) in self.rows.iter().zip(sorted) {
            all[row] = item;
        }
        all
    }
}
