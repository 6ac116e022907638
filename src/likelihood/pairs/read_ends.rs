//! Sums over where each read begins and ends in the reference.
//!
//! The pair is given its [flanks](crate::io::alignment::mapped::Flanks), and the machine two more states, which skip the
//! ancestor's first and last residues at no cost. The recursions need know nothing of this.

use std::iter::repeat_n;
use std::sync::Arc;

use ndarray::{Array2, s};

use crate::Result;
use crate::data::{Dataset, Pair, Rows, Sequence};
use crate::dp::PairMachine;
use crate::likelihood::{AlignmentMode, Options};
use crate::machine::{END, Machine, MachineCounts, START, State};
use crate::model::Compiled;
use crate::seq::{Codes, Column, Side};

/// A mapper clips the ends that have most errors. If those are lost, the ends that it kept would show too few, so this many
/// bases are left out at both ends of every read. An end with errors is seldom clipped further.
const TRIMMED: usize = 16;

/// If reads have this mean length, their ends are too few to move a rate, and are held. The model's own machine is faster.
const LONG: f64 = 2000.0;

#[derive(Clone, Copy)]
pub(crate) struct ReadEnds {
    are_free: bool,
    trims: bool,
}

impl ReadEnds {
    /// `None` unless the data are reads whose alignments are summed over.
    pub(super) fn new(model: &Compiled, data: &Dataset, options: &Options) -> Option<Self> {
        // The joint likelihood is of one given ancestor, and a flank would shift a reading frame.
        let is_fixed = options.joint || model.alphabet.span() > 1 || model.codes.reading_frame().is_some();
        if !data.is_placed || is_fixed || options.alignment_for(data) != AlignmentMode::Ignore {
            return None;
        }
        let flanks = data.pairs().ok()?.iter().filter_map(|pair| pair.flanks.as_ref());
        let mut lost = flanks.flat_map(|flanks| &flanks.sides).filter_map(|side| side.lost);
        let are_free = options.keeps_whole_reads || data.mean_length() < LONG;
        let trims =
            are_free && !options.keeps_whole_reads && lost.any(|bases| (1..=TRIMMED).contains(&bases));
        Some(Self { are_free, trims })
    }

    /// The pair between its flanks, as a model with these `codes` reads it.
    pub(super) fn rows(self, pair: &Pair, codes: &Codes) -> Result<Rows> {
        let (rows, flanks) = (pair.rows()?, pair.flanks.clone().unwrap_or_default());
        let [before, after] = &flanks.sides;
        let [first, last] =
            [before, after].map(|side| if self.are_free { side.reference.len() } else { side.covered() });
        let mut columns = Vec::from_iter(guide(first, before.read.len()));
        columns.extend(rows.columns.iter().flatten());
        columns.extend(guide(last, after.read.len()).rev());
        let reference = [
            &before.reference[before.reference.len() - first..],
            &rows.ancestor.letters,
            &after.reference[..last],
        ]
        .concat();
        let mut read = [&before.read[..], &rows.descendant.letters, &after.read].concat();

        if self.trims && read.len() > 2 * TRIMMED {
            let [first, last] =
                [before, after].map(|side| side.lost.map_or(0, |lost| TRIMMED.saturating_sub(lost)));
            let kept = first..read.len() - last;
            let mut position = 0;
            columns.retain_mut(|column| {
                let is_trimmed = *column != Column::Delete && !kept.contains(&position);
                position += column.advance().1;
                let is_dropped = is_trimmed && *column == Column::Insert;
                if is_trimmed {
                    *column = Column::Delete;
                }
                !is_dropped
            });
            read = read[kept].to_vec();
        }

        let with_letters = |sequence: &Sequence, side: Side, letters: Vec<u8>| {
            let code = |&letter: &u8| codes.code(letter).or(codes.code(b'?')).unwrap_or_default();
            let mut encoded = Vec::from_iter(letters.iter().map(code));
            if codes.has_contexts() {
                encoded = codes.in_context(side, &encoded);
            }
            Arc::new(Sequence { letters, codes: encoded, width: columns.len(), ..sequence.clone() })
        };
        let ancestor = with_letters(&rows.ancestor, Side::Ancestor, reference);
        let descendant = with_letters(&rows.descendant, Side::Descendant, read);
        let mut rows = rows.into_owned();
        rows.ancestor = ancestor;
        rows.descendant = descendant;
        rows.columns = Some(columns);
        Ok(rows)
    }

    /// The `machine` with the two states that skip, which come last.
    pub(super) fn machine(self, machine: Machine, codes: &Codes) -> Machine {
        if !self.are_free {
            return machine;
        }
        let Machine { mut states, transitions: own } = machine;
        let count = states.len();
        let [leading, trailing] = [count, count + 1];
        let mut transitions = Array2::zeros([count + 2; 2]);
        transitions.slice_mut(s![..count, ..count]).assign(&own);
        transitions.slice_mut(s![leading, ..count]).assign(&own.row(START));
        transitions.slice_mut(s![..count, trailing]).assign(&own.column(END));
        for step in [[START, leading], [leading, leading], [trailing, trailing], [trailing, END]] {
            transitions[step] = 1.0;
        }
        let emission = vec![1.0; codes.readings(Side::Ancestor).len()];
        states.extend(repeat_n(State { column: Some(Column::Delete), emission }, 2));
        Machine { states, transitions }
    }

    /// Turns the counts of [`Self::machine`] into those of the model's own.
    pub(super) fn restore(self, counts: &mut MachineCounts) {
        if !self.are_free {
            return;
        }
        let count = counts.emissions.len() - 2;
        let all = &counts.transitions;
        let mut own = all.slice(s![..count, ..count]).to_owned();
        own.row_mut(START).scaled_add(1.0, &all.slice(s![count, ..count]));
        own.column_mut(END).scaled_add(1.0, &all.slice(s![..count, count + 1]));
        counts.transitions = own;
        counts.emissions.truncate(count);
    }
}

/// A rough alignment of a flank, from its outer end.
fn guide(reference: usize, read: usize) -> impl DoubleEndedIterator<Item = Column> {
    let matches = reference.min(read);
    repeat_n(Column::Delete, reference - matches)
        .chain(repeat_n(Column::Insert, read - matches))
        .chain(repeat_n(Column::Match, matches))
}

impl ReadEnds {
    /// The steps of a path that are in the model's own states, and so not those that skip the reference around a read.
    pub fn own_steps(self, machine: &PairMachine, path: &[usize]) -> std::ops::Range<usize> {
        if !self.are_free {
            return 0..path.len();
        }
        let deletes = machine.deletes();
        let skips = |state: &&usize| (deletes.end - 2..deletes.end).contains(*state);
        let first = path.iter().take_while(skips).count();
        first..path.len() - path[first..].iter().rev().take_while(skips).count()
    }
}
