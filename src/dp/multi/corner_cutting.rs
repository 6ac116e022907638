//! The whole table, and what corner cutting leaves of it (Nielsen, section 13).
//!
//! Tapes are taken in turn. Given the counts on the earlier ones, a tape's range runs from the first to the
//! last count that the pairwise tables let through.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::lattice::{Builder, Lattice, Link, Row, Symbol};
use crate::dp::Envelope;
use crate::machine::{CellGraph, TapeSet, tapes_of};

/// Which cells of the table of several sequences to visit. All but the first two consult the posterior
/// probability that the alignment of two sequences alone visits a cell, and compare it with ε.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum CornerCutting {
    /// Every cell.
    None,
    /// Those near the diagonal.
    Band,
    /// Each sequence is judged against the first.
    First,
    /// Each is judged against the one before it.
    Previous,
    /// Each is judged against all before it, by the mean of the probabilities.
    Sum,
    /// By their geometric mean.
    Product,
    /// By the greatest of them.
    Max,
    /// By the least of them.
    Min,
}

crate::text::display_in_lower_case!(CornerCutting);

impl CornerCutting {
    /// The earlier tapes that `tape` is judged against.
    pub(crate) fn consults(self, tape: usize) -> Range<usize> {
        match self {
            Self::None => 0..0,
            Self::First => 0..tape.min(1),
            Self::Previous => tape.saturating_sub(1)..tape,
            _ => 0..tape,
        }
    }

    fn combine(self, values: impl ExactSizeIterator<Item = f64>) -> f64 {
        let count = values.len() as f64;
        match self {
            Self::Sum => values.sum::<f64>() / count,
            Self::Product => (values.map(f64::ln).sum::<f64>() / count).exp(),
            Self::Max => values.fold(0.0, f64::max),
            _ => values.fold(1.0, f64::min),
        }
    }
}

/// How likely a pair's alignment is to visit each cell. Each row holds its first column with a positive
/// probability, and the probabilities from there on.
pub(crate) struct CellPosteriors(Vec<(u32, Vec<f32>)>);

impl CellPosteriors {
    /// Trims a whole table with so many columns.
    pub fn of_table(table: &[f32], columns: usize) -> Self {
        let trimmed = |row: &[f32]| {
            let first = row.iter().position(|&visit| visit > 0.0).unwrap_or(0);
            let end = row.iter().rposition(|&visit| visit > 0.0).map_or(0, |last| last + 1);
            (first as u32, row[first..end].to_vec())
        };
        Self(table.chunks(columns).map(trimmed).collect())
    }

    /// The cells within the envelope are certain, and the rest impossible.
    pub fn of_envelope(envelope: &Envelope) -> Self {
        Self(envelope.spans().iter().map(|span| (span.first as u32, vec![1.0; span.width()])).collect())
    }

    fn span(&self, row: u32) -> Range<u32> {
        let (first, values) = &self.0[row as usize];
        *first..first + values.len() as u32
    }

    pub fn at(&self, row: u32, column: u32) -> f64 {
        let (first, values) = &self.0[row as usize];
        values.get(column.wrapping_sub(*first) as usize).map_or(0.0, |&visit| visit.into())
    }
}

/// Chooses the cells to visit.
pub(crate) struct CellFilter {
    pub strategy: CornerCutting,
    pub epsilon: f64,
    /// For each tape, a table against each of those that the strategy [consults](CornerCutting::consults).
    pub visits: Vec<Vec<CellPosteriors>>,
}

impl CellFilter {
    pub const WHOLE: Self = Self { strategy: CornerCutting::None, epsilon: 0.0, visits: Vec::new() };

    /// The counts to visit on the tape after `counts`, which has this `length`.
    pub fn range(&self, counts: &[u32], length: usize) -> Range<u32> {
        let consulted = self.strategy.consults(counts.len());
        if consulted.is_empty() {
            return 0..length as u32 + 1;
        }
        let tables = || self.visits[counts.len()].iter().zip(&counts[consulted.clone()]);
        let spans = tables().map(|(table, &row)| table.span(row));
        let mut range = spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0);
        let passes = |&count: &u32| {
            self.strategy.combine(tables().map(|(table, &row)| table.at(row, count))) > self.epsilon
        };
        range.find(passes).map_or(0..0, |first| first..range.rfind(passes).unwrap_or(first) + 1)
    }

    /// Estimates the number of cells, and the bytes for their list and for Forward. It takes the middle of
    /// each range to be typical, which for the whole table is exact.
    pub fn estimate(&self, tapes: &[Vec<Symbol>], graph: &CellGraph) -> (f64, f64) {
        let (mut rows, mut cells, mut largest) = (0.0, 0.0, 0.0f64);
        for first in 0..=tapes[0].len() as u32 {
            let (mut counts, mut layer_rows, mut layer_cells) = (vec![first], 1.0, 1.0);
            for tape in &tapes[1..] {
                let range = if layer_cells > 0.0 { self.range(&counts, tape.len()) } else { 0..0 };
                (layer_rows, layer_cells) = (layer_cells, layer_cells * range.len() as f64);
                counts.push(range.start.midpoint(range.end.saturating_sub(1)));
            }
            (rows, cells, largest) = (rows + layer_rows, cells + layer_cells, largest.max(layer_cells));
        }
        let row_bytes = size_of::<Row>() as f64 + size_of::<Link>() as f64 * 2f64.powi(tapes.len() as i32);
        (cells, rows * row_bytes + 2.0 * largest * Lattice::cell_bytes(graph) as f64)
    }

    /// Visits each row that begins with `counts`, in order, until `visit` gives `None`.
    fn rows(
        &self,
        tapes: &[Vec<Symbol>],
        counts: &mut Vec<u32>,
        visit: &mut impl FnMut(&[u32], Range<u32>) -> Option<()>,
    ) -> Option<()> {
        let range = self.range(counts, tapes[counts.len()].len());
        if counts.len() + 1 == tapes.len() {
            return if range.is_empty() { Some(()) } else { visit(counts, range) };
        }
        for count in range {
            counts.push(count);
            self.rows(tapes, counts, visit)?;
            counts.pop();
        }
        Some(())
    }
}

impl Lattice {
    /// The cells that `filter` lets through. The outer `None` means that the lattice would take more than so
    /// many `bytes`, and the inner one that it lacks a corner of the table.
    pub fn from_filter(tapes: &[Vec<Symbol>], filter: &CellFilter, bytes: usize) -> Option<Option<Self>> {
        let (mut builder, last) = (Builder::new(tapes), tapes.len() - 1);
        // The rows of this layer and of the one before, by their counts.
        let mut numbered: [FxHashMap<Vec<u32>, u32>; 2] = Default::default();
        let (mut latest, mut source, mut has_origin) = (Vec::new(), Vec::new(), false);
        filter.rows(tapes, &mut Vec::new(), &mut |counts, span| {
            if builder.lattice.rows.is_empty() || counts.first() != latest.first() {
                builder.start_layer();
                numbered = [FxHashMap::default(), std::mem::take(&mut numbered[0])];
            }
            has_origin |= span.start == 0 && counts.iter().all(|&count| count == 0);
            let row = builder.add_row(span);
            builder.add_link(row, 1 << last, counts);
            for others in 1..(1 as TapeSet) << last {
                source.clear();
                source.extend(counts);
                tapes_of(others).for_each(|tape| source[tape] = counts[tape].wrapping_sub(1));
                if let Some(&from) = numbered[others as usize & 1].get(&source) {
                    builder.add_link(from, others, counts);
                    builder.add_link(from, others | 1 << last, counts);
                }
            }
            latest = counts.to_vec();
            numbered[0].insert(latest.clone(), row);
            (!builder.exceeds(bytes)).then_some(())
        })?;
        latest.extend(builder.lattice.rows.last().map(|row| row.span.end - 1));
        let has_end = latest.iter().map(|&count| count as usize).eq(tapes.iter().map(Vec::len));
        Some((has_origin && has_end).then_some(builder.lattice))
    }
}
