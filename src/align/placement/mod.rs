//! Places sequences into an alignment, whose own columns stay as they are. The time grows linearly with their number.
//!
//! They go in by batches of growing size. Each batch is placed on all that came before it, so that relatives find
//! each other's insertions.

mod backbone;

use std::sync::Arc;

use self::backbone::{Backbone, Placed};
use super::comparison::Comparer;
use super::msa::Msa;
use super::progress::Stage;
use crate::data::Sequence;
use crate::{Result, parallel};

/// The most rows that a backbone takes from the alignment. Once as many have been added, the rest are one batch.
const MOST_ROWS: usize = 2048;

/// An alignment that sequences have been added to.
pub(super) struct Grown {
    pub msa: Msa,
    /// Where each of the first alignment's columns now is.
    pub old_columns: Vec<usize>,
    /// In the order in which they were added.
    pub additions: Vec<Addition>,
}

pub(super) struct Addition {
    pub sequence: usize,
    /// The posterior probability of each residue's place.
    pub confidence: Vec<f32>,
    /// Whether most of its residues are inserted.
    pub is_unmatched: bool,
    /// The earlier sequence that it is most like, and the distance to it.
    pub nearest: (usize, f64),
}

/// Adds the `new` ones of the `sequences` to `msa`, which must have a row.
pub(super) fn place(
    comparer: &Comparer<'_>,
    sequences: &[Arc<Sequence>],
    msa: Msa,
    new: &[usize],
) -> Result<Grown> {
    let mut grown =
        Grown { old_columns: (0..msa.width).collect(), msa, additions: Vec::with_capacity(new.len()) };
    let meter = comparer.meter(Stage::Placing, new.len());
    // Any stretch of this order is spread over the whole input, which is often sorted by subfamily.
    let order = Vec::from_iter(scattered(new.len()).map(|index| new[index]));
    while grown.additions.len() < new.len() {
        let (done, msa) = (grown.additions.len(), &grown.msa);
        let size = if done < MOST_ROWS { (done / 2).max(1) } else { new.len() };
        let batch = &order[done..new.len().min(done + size)];
        let chosen = Vec::from_iter(scattered(msa.rows.len()).take(2 * MOST_ROWS));
        let rows = msa.rows_of(sequences);
        let backbone = Backbone::new(comparer, chosen.iter().map(|&row| rows[row]).collect(), msa.width);
        let mut placed = parallel::try_map(batch, |&sequence| {
            let Sequence { codes, file, line, .. } = &*sequences[sequence];
            backbone.place(codes).map_err(|error| error.at(file, *line)).inspect(|_| meter.advance())
        })?;
        placed.iter_mut().for_each(|placed| placed.nearest.0 = msa.rows[chosen[placed.nearest.0]].0);
        grown.add(batch, placed);
    }
    Ok(grown)
}

/// The numbers below `count`, with their bits reversed.
pub(super) fn scattered(count: usize) -> impl Iterator<Item = usize> {
    let bits = count.next_power_of_two().ilog2();
    let reversed = move |number: usize| number.reverse_bits().checked_shr(usize::BITS - bits).unwrap_or(0);
    (0..1 << bits).map(reversed).filter(move |&number| number < count)
}

impl Placed {
    /// Each run of inserted residues: the column that it stands before, its first position, and its length. A run keeps
    /// close to the residue before it, or else to the one after.
    fn insertions(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        let mut position = 0;
        self.columns.chunk_by(|a, b| a.is_none() == b.is_none()).filter_map(move |run| {
            let start = position;
            position += run.len();
            let before = match start {
                0 => self.columns.get(position).copied().flatten().unwrap_or(0),
                _ => self.columns[start - 1]? + 1,
            };
            run[0].is_none().then_some((before as usize, start, run.len()))
        })
    }
}

impl Grown {
    /// The insertions of a batch at one place share their columns.
    fn add(&mut self, batch: &[usize], placed: Vec<Placed>) {
        let mut room = vec![0; self.msa.width + 1];
        for (before, _, length) in placed.iter().flat_map(Placed::insertions) {
            room[before] = length.max(room[before]);
        }
        let mut numbers = room.clone();
        (1..numbers.len()).for_each(|column| numbers[column] += numbers[column - 1] + 1);
        self.msa.renumber(&numbers);
        self.msa.width = numbers[self.msa.width];
        self.old_columns.iter_mut().for_each(|column| *column = numbers[*column]);
        for (&sequence, placed) in batch.iter().zip(placed) {
            let mut columns =
                Vec::from_iter(placed.columns.iter().map(|column| numbers[column.unwrap_or(0) as usize]));
            for (before, start, length) in placed.insertions() {
                let first = numbers[before] - if start == 0 { length } else { room[before] };
                columns[start..start + length]
                    .iter_mut()
                    .zip(first..)
                    .for_each(|(column, number)| *column = number);
            }
            self.msa.rows.push((sequence, columns));
            let is_unmatched = 2 * placed.columns.iter().flatten().count() < placed.columns.len();
            self.additions.push(Addition {
                sequence,
                is_unmatched,
                confidence: placed.confidence,
                nearest: placed.nearest,
            });
        }
        self.msa.sort();
    }
}

#[test]
fn scattering_gives_each_number_once_and_spreads_the_first() {
    for count in 0..40 {
        let mut numbers = Vec::from_iter(scattered(count));
        numbers.sort_unstable();
        assert_eq!(numbers, Vec::from_iter(0..count));
    }
    assert_eq!(Vec::from_iter(scattered(1000).take(4)), [0, 512, 256, 768]);
}
