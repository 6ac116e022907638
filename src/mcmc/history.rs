//! The state of a chain between two runs of it.

use serde::{Deserialize, Serialize};

use super::family::AlignedFamily;

/// The residues of every node. Those of a parent and a child are homologous if they have the same column.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct History {
    /// By node. Columns that the alignment does not have are numbered after its own.
    pub(super) columns: Vec<Vec<u32>>,
    /// By node, or empty if the letters are summed out.
    pub(super) letters: Vec<Vec<u16>>,
}

impl History {
    /// The history in which each column arose `earlier` branches above the common ancestor of its leaves, and was
    /// lost as few times as can be. With `earlier` at 0, this is Dollo parsimony. Leaves that are missing a column
    /// are no sign that it arose after them.
    pub fn parsimonious(family: &AlignedFamily, earlier: usize) -> Self {
        let mut columns = vec![Vec::new(); family.nodes.len()];
        for (number, column) in family.columns.iter().enumerate() {
            let mut origin = column.origins - 1;
            while family.is_alone(column.carriers[origin].node as usize, number as u32) {
                origin -= 1;
            }
            for carrier in &column.carriers[origin.saturating_sub(earlier)..] {
                columns[carrier.node as usize].push(number as u32);
            }
        }
        Self { columns, letters: Vec::new() }
    }

    /// Whether it can be linked up for this family, over an alphabet of so many `residues`.
    pub fn suits(&self, family: &AlignedFamily, residues: usize) -> bool {
        let has_leaves =
            family.nodes.iter().zip(&self.columns).all(|(node, columns)| {
                node.leaf.as_ref().is_none_or(|leaf| leaf.codes.len() == columns.len())
            });
        let has_letters = self.letters.iter().map(Vec::len).eq(self.columns.iter().map(Vec::len))
            && self.letters.iter().flatten().all(|&letter| usize::from(letter) < residues);
        self.columns.len() == family.nodes.len() && has_leaves && (self.letters.is_empty() || has_letters)
    }

    /// Replaces each column by its difference from the one before, which compresses far better, or else undoes that.
    pub fn difference(&mut self, is_undone: bool) {
        for columns in &mut self.columns {
            let mut previous = 0u32;
            for column in columns {
                let new =
                    if is_undone { column.wrapping_add(previous) } else { column.wrapping_sub(previous) };
                previous = if is_undone { new } else { *column };
                *column = new;
            }
        }
    }
}
