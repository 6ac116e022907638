//! The cells along a given alignment of all the tapes, or of all but the last.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::lattice::{Builder, Lattice, Symbol};
use crate::dp::Envelope;
use crate::machine::{TapeSet, tapes_of};

/// The orders in which an alignment's columns may come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    AsGiven,
    /// Any order that keeps each sequence in order.
    Free,
}

/// The rough size of a cell of the layer under construction, for each tape.
const PENDING_BYTES: usize = 100;

impl Lattice {
    /// `columns` holds the column of each symbol of each tape, rising along the tape. `None` if the lattice
    /// would take more than so many `bytes`.
    pub fn along_alignment(
        tapes: &[Vec<Symbol>],
        columns: &[Vec<usize>],
        order: Order,
        bytes: usize,
    ) -> Option<Self> {
        let mut tape_sets: Vec<TapeSet> = vec![0; columns.iter().flatten().max().map_or(0, |last| last + 1)];
        for (tape, tape_columns) in columns.iter().enumerate() {
            tape_columns.iter().for_each(|&column| tape_sets[column] |= 1 << tape);
        }
        // A layer is the cells after so many columns, each with the links into it.
        let mut builder = Builder::new(tapes);
        let mut layer = IndexMap::<Vec<u32>, Vec<(u32, TapeSet)>, FxBuildHasher>::default();
        layer.insert(vec![0; tapes.len()], Vec::new());
        while !layer.is_empty() {
            builder.start_layer();
            for (counts, links) in std::mem::take(&mut layer) {
                let position = counts[tapes.len() - 1];
                let row = builder.add_row(position..position + 1);
                links.into_iter().for_each(|(from, pattern)| builder.add_link(from, pattern, &counts));

                let next = |tape: usize| columns[tape].get(counts[tape] as usize).copied();
                let mut ready: Vec<usize> = (0..tapes.len()).filter_map(next).collect();
                ready.sort_unstable();
                ready.dedup();
                ready.retain(|&column| tapes_of(tape_sets[column]).all(|tape| next(tape) == Some(column)));
                ready.truncate(if order == Order::AsGiven { 1 } else { tapes.len() });
                for pattern in ready.into_iter().map(|column| tape_sets[column]) {
                    let mut after = counts.clone();
                    tapes_of(pattern).for_each(|tape| after[tape] += 1);
                    layer.entry(after).or_default().push((row, pattern));
                }
                if builder.exceeds(bytes.saturating_sub(layer.len() * tapes.len() * PENDING_BYTES)) {
                    return None;
                }
            }
        }
        Some(builder.lattice)
    }

    /// The other tapes keep these columns, in this order, and the last is aligned to them within `envelope`.
    pub fn beside_alignment(tapes: &[Vec<Symbol>], kept: &[TapeSet], envelope: &Envelope) -> Self {
        let (mut builder, mut counts) = (Builder::new(tapes), vec![0; tapes.len() - 1]);
        let last = 1 << counts.len();
        for (span, column) in envelope.spans().iter().zip([None].into_iter().chain(kept.iter().map(Some))) {
            builder.start_layer();
            let row = builder.add_row(span.first as u32..span.last as u32 + 1);
            builder.add_link(row, last, &counts);
            if let Some(&pattern) = column {
                tapes_of(pattern).for_each(|tape| counts[tape] += 1);
                builder.add_link(row - 1, pattern, &counts);
                builder.add_link(row - 1, pattern | last, &counts);
            }
        }
        builder.lattice
    }
}
