//! A multiple sequence alignment, held as the column of each residue.

use crate::seq::Column;
use crate::sort::StableSort;

/// An alignment of some of a family's sequences, with no empty column.
pub(super) struct Msa {
    /// Each sequence's number, in order, and the column of each of its residues.
    pub rows: Vec<(usize, Vec<usize>)>,
    pub width: usize,
}

impl Msa {
    pub fn single(sequence: usize, length: usize) -> Self {
        Self { rows: vec![(sequence, (0..length).collect())], width: length }
    }

    /// Two alignments made one, with the first as the ancestor of `columns`.
    pub fn joined(parts: [Self; 2], columns: &[Column]) -> Self {
        let mut rows = Vec::new();
        for (mut part, absent) in parts.into_iter().zip([Column::Insert, Column::Delete]) {
            let numbers: Vec<_> = (0..columns.len()).filter(|&column| columns[column] != absent).collect();
            part.renumber(&numbers);
            rows.append(&mut part.rows);
        }
        rows.order_by_key(|&(sequence, _)| sequence);
        Self { rows, width: columns.len() }
    }

    /// The alignment of the sequences that `keep` accepts.
    pub fn only(&self, keep: impl Fn(usize) -> bool) -> Self {
        let rows = self.rows.iter().filter(|&&(sequence, _)| keep(sequence)).cloned().collect();
        let (mut part, mut numbers) = (Self { rows, width: 0 }, vec![0; self.width]);
        part.rows.iter().flat_map(|(_, columns)| columns).for_each(|&column| numbers[column] = 1);
        for number in &mut numbers {
            part.width += std::mem::replace(number, part.width);
        }
        part.renumber(&numbers);
        part
    }

    /// The column of each residue of a sequence, if it is here.
    pub fn columns(&self, sequence: usize) -> Option<&[usize]> {
        Some(&self.rows[self.rows.binary_search_by_key(&sequence, |row| row.0).ok()?].1)
    }

    fn renumber(&mut self, numbers: &[usize]) {
        self.rows.iter_mut().flat_map(|(_, columns)| columns).for_each(|column| *column = numbers[*column]);
    }
}
