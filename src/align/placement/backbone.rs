//! An alignment made ready to have sequences placed on it.
//!
//! A sequence is compared with two profiles. The first is of the whole family, and shows which rows it is most like.
//! The second is of those rows alone, and so has the insertions and the residues of its own subfamily.

use crate::Result;
use crate::align::column_counts::Row;
use crate::align::column_profile::{ColumnProfile, Profiler};
use crate::align::comparison::{Comparer, SURE};
use crate::align::heaviest_chain::{Gain, heaviest_chain};
use crate::align::masked::{Side, across_masks};
use crate::seq::Column;
use crate::sort::StableSort;

/// The rows in the second profile. The weight of one falls by a factor of e for each so much less identity than the nearest has.
const NEIGHBOURS: usize = 12;
const IDENTITY_SCALE: f64 = 0.1;

/// A residue is inserted, and not matched with a lower probability.
const LEAST_MATCH: f64 = 0.02;

/// Stands for no residue in a row. No code is as high.
const GAP: u8 = u8::MAX;

pub(super) struct Backbone<'a> {
    comparer: &'a Comparer<'a>,
    profiler: &'a Profiler<'a>,
    rows: Vec<Row<'a>>,
    shares: Vec<f64>,
    width: usize,
    profile: ColumnProfile,
    /// `[row][column of the profile]`.
    cells: Vec<u8>,
    side: Side,
}

/// Where a sequence goes.
pub(super) struct Placed {
    /// For each residue: the backbone's column, unless it is inserted.
    pub columns: Vec<Option<u32>>,
    /// For each residue: the posterior probability of that.
    pub confidence: Vec<f32>,
    /// The row that it is most like, and the distance to it.
    pub nearest: (usize, f64),
}

impl<'a> Backbone<'a> {
    pub fn new(comparer: &'a Comparer<'a>, rows: Vec<Row<'a>>, width: usize) -> Self {
        let profiler = &comparer.profiler;
        let shares = profiler.row_weights(&rows, width);
        let profile = profiler.of_rows(&rows, &shares, width);
        let cells = rows
            .iter()
            .flat_map(|row| in_profile(&profile, row.columns.iter().copied().zip(row.codes)))
            .collect();
        let side = Side::of_rows(&rows, width, comparer.codes());
        Self { comparer, profiler, rows, shares, width, profile, cells, side }
    }

    pub fn place(&self, codes: &[u8]) -> Result<Placed> {
        let sequence = self.profiler.of_sequence(codes);
        let whole = self.profiler.compare(&sequence, &self.profile)?;
        let likely = whole.iter().filter(|pair| pair.probability > 0.5);
        let neighbours = self.neighbours(&in_profile(
            &self.profile,
            likely.map(|pair| (pair.descendant, &codes[pair.ancestor])),
        ));

        let (rows, shares): (Vec<_>, Vec<_>) =
            neighbours.iter().map(|&(row, closeness)| (self.rows[row], closeness * self.shares[row])).unzip();
        let local = self.profiler.of_rows(&rows, &shares, self.width);
        let sure = whole.iter().filter(|pair| pair.probability > SURE);
        let mut sure = sure.map(|pair| (pair.ancestor, pair.descendant, pair.probability));
        let near = self.profiler.compare_near(&sequence, &local, &mut sure)?;

        let halves =
            whole.iter().chain(&near).map(|pair| (pair.ancestor, pair.descendant, pair.probability / 2.0));
        let gains = summed(halves.collect());
        let columns = self.columns_of(&gains, codes);
        let mut confidence = Vec::from_iter(columns.iter().map(|column| f32::from(column.is_none())));
        for &(position, column, probability) in &gains {
            match columns[position] {
                Some(chosen) if chosen as usize == column => confidence[position] = probability as f32,
                Some(_) => {}
                None => confidence[position] = (confidence[position] - probability as f32).max(0.0),
            }
        }
        let (nearest, row) = (neighbours[0].0, self.rows[neighbours[0].0]);
        let faced = |(column, &code): (&Option<u32>, &u8)| {
            Some((row.codes[row.columns.binary_search(&((*column)? as usize)).ok()?], code, 1.0))
        };
        let distance = self.comparer.estimator.time(columns.iter().zip(codes).filter_map(faced));
        Ok(Placed { columns, confidence, nearest: (nearest, distance) })
    }

    fn columns_of(&self, gains: &[Gain], codes: &[u8]) -> Vec<Option<u32>> {
        let gains = Vec::from_iter(
            gains.iter().map(|&(position, column, gain)| (position, column, gain - LEAST_MATCH)),
        );
        let (mut columns, mut next) = (Vec::with_capacity(codes.len()), 0);
        let chain = heaviest_chain(&gains, codes.len(), self.width);
        for step in across_masks(chain, [&Side::of_sequence(codes, self.comparer.codes()), &self.side]) {
            columns.extend((step != Column::Insert).then_some((step == Column::Match).then_some(next)));
            next += step.advance().1 as u32;
        }
        columns
    }

    /// The rows that share most residues with this one, the nearest first, each with a weight that falls with its distance.
    fn neighbours(&self, cells: &[u8]) -> Vec<(usize, f64)> {
        let width = cells.len();
        // A gap must not agree with a gap.
        let cells = Vec::from_iter(cells.iter().map(|&cell| cell.min(GAP - 1)));
        let shared = |row: usize| -> usize {
            // Sums of bytes are the ones that vectorise well.
            let blocks = self.cells[row * width..][..width].chunks(224).zip(cells.chunks(224));
            blocks
                .map(|(a, b)| {
                    usize::from(a.iter().zip(b).fold(0u8, |sum, (a, b)| sum.wrapping_add(u8::from(a == b))))
                })
                .sum()
        };
        let mut best: Vec<(usize, usize)> = Vec::with_capacity(NEIGHBOURS + 1);
        for (row, shared) in (0..self.rows.len()).map(|row| (row, shared(row))) {
            if best.len() < NEIGHBOURS || shared > best[NEIGHBOURS - 1].1 {
                best.insert(best.partition_point(|other| other.1 >= shared), (row, shared));
                best.truncate(NEIGHBOURS);
            }
        }
        let scale = IDENTITY_SCALE * cells.iter().filter(|&&cell| cell < GAP - 1).count().max(1) as f64;
        best.iter().map(|&(row, shared)| (row, (-((best[0].1 - shared) as f64) / scale).exp())).collect()
    }
}

/// The code in each column of the profile, from some of the alignment's columns in order, each with its code.
fn in_profile<'a>(profile: &ColumnProfile, codes: impl Iterator<Item = (usize, &'a u8)>) -> Vec<u8> {
    let mut codes = codes.peekable();
    let cell = |&wanted: &usize| {
        while codes.next_if(|&(column, _)| column < wanted).is_some() {}
        codes.next_if(|&(column, _)| column == wanted).map_or(GAP, |(_, &code)| code)
    };
    profile.columns.iter().map(cell).collect()
}

/// In order, with the gains of one cell added up.
fn summed(mut gains: Vec<Gain>) -> Vec<Gain> {
    gains.order_by_key(|&(row, column, _)| (row, column));
    let cells = gains.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1));
    cells.map(|same| (same[0].0, same[0].1, same.iter().map(|gain| gain.2).sum())).collect()
}
