//! A multiple sequence alignment, held as the column of each residue.

use std::sync::Arc;

use super::column_counts::Row;
use crate::data::Sequence;
use crate::seq::{Column, Spelling};
use crate::sort::StableSort;
use crate::{Error, Result};

/// An alignment of some of a family's sequences.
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
        let mut joined = Self { rows, width: columns.len() };
        joined.sort();
        joined
    }

    /// The alignment of the sequences that `keep` accepts, without empty columns.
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

    pub fn rows_of<'a>(&'a self, sequences: &'a [Arc<Sequence>]) -> Vec<Row<'a>> {
        self.rows
            .iter()
            .map(|(sequence, columns)| Row { codes: &sequences[*sequence].codes, columns })
            .collect()
    }

    /// The gapped rows, unless they would take more than `memory_limit`.
    pub fn spelt(
        &self,
        sequences: &[Arc<Sequence>],
        spelling: &Spelling,
        memory_limit: usize,
    ) -> Result<Vec<String>> {
        // They are held once more as a file's text.
        let bytes = (2 * spelling.span * self.rows.len()).saturating_mul(self.width);
        if bytes > memory_limit {
            let subject = format!("an alignment of {} rows and {} columns", self.rows.len(), self.width);
            let help = "leave out the sequences with long unrelated parts, or raise [`memory_limit`]";
            return Err(Error::over_memory_limit(&subject, bytes, memory_limit).with_help(help));
        }
        let row = |(sequence, columns): &(usize, Vec<usize>)| {
            spelling.row_of_places(&sequences[*sequence].letters, columns, self.width)
        };
        Ok(self.rows.iter().map(row).collect())
    }

    pub fn sort(&mut self) {
        self.rows.order_by_key(|&(sequence, _)| sequence);
    }

    /// Moves each column to its new number.
    pub fn renumber(&mut self, numbers: &[usize]) {
        self.rows.iter_mut().flat_map(|(_, columns)| columns).for_each(|column| *column = numbers[*column]);
    }
}
