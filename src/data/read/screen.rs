//! Looks for rows that would distort the results without being errors: missing data, and the wrong strand.

use std::collections::HashMap;
use std::sync::Arc;

use crate::data::Sequence;
use crate::io::alignment::Record;
use crate::seq::{Codes, StrandTest, is_gap};
use crate::text::{counted, shorten};

/// A sequence shorter than this may really have been lost whole.
const LEAST_MISSING_LENGTH: usize = 20;

/// Two rows are from one strand if more than this many of the 64 columns after their middle agree.
const SAME_STRAND_IDENTITIES: usize = 40;

/// A row that is unrelated to the rest decides nothing, so up to this many are tried.
const MOST_STRAND_REFERENCES: usize = 3;

/// An inner gap of so many columns may be a gene that a concatenated alignment lacks.
const LEAST_GENE: usize = 150;

/// Some rows, for a warning.
#[derive(Default)]
struct RowList {
    count: usize,
    first_names: Vec<String>,
}

impl RowList {
    fn add(&mut self, sequence: &Sequence) {
        self.count += 1;
        if self.count <= 5 {
            self.first_names.push(format!(
                "`{}` ({}:{})",
                shorten(&sequence.name, 60),
                sequence.file,
                sequence.line
            ));
        }
    }

    fn warning(&self, text: impl FnOnce(String) -> String) -> Option<String> {
        let (names, more) =
            (self.first_names.join(", "), if self.count > self.first_names.len() { ", ..." } else { "" });
        (self.count > 0).then(|| format!("{}: {names}{more}", text(counted(self.count, "sequence"))))
    }
}

#[derive(Default)]
pub(super) struct Screen {
    missing: RowList,
    reversed: RowList,
    gapped: RowList,
}

impl Screen {
    /// Which of these relatives have no known residue, and so are missing data and not one long deletion.
    pub fn missing_rows(&mut self, relatives: &[Arc<Sequence>], codes: &Codes) -> Vec<bool> {
        let is_long = relatives.iter().any(|sequence| sequence.codes.len() >= LEAST_MISSING_LENGTH);
        // A pair that calls itself an ancestor and its descendant says what really happened.
        let is_history = matches!(relatives, [first, _] if first.name.ends_with("/ancestor"));
        let is_missing = |sequence: &Arc<Sequence>| {
            let is_unknown = sequence.codes.iter().all(|&code| codes.is_wildcard(code));
            (is_long && !is_history && is_unknown).then(|| self.missing.add(sequence)).is_some()
        };
        relatives.iter().map(is_missing).collect()
    }

    /// Whether a sequence that has no relatives is a long row of gaps.
    pub fn is_all_gaps(&mut self, sequence: &Sequence) -> bool {
        (sequence.codes.is_empty() && sequence.width >= LEAST_MISSING_LENGTH)
            .then(|| self.missing.add(sequence))
            .is_some()
    }

    /// Notes the rows of a family that have a very long inner gap where at least half the rows have residues.
    pub fn check_long_gaps(&mut self, relatives: &[Arc<Sequence>], records: &[Record]) {
        let is_filled = |column: usize| {
            let filled =
                records.iter().filter(|record| record.row.get(column).is_some_and(|&letter| !is_gap(letter)));
            2 * filled.count() >= records.len()
        };
        // Most long gaps of a large family are opposite the same few insertions.
        let mut known = HashMap::new();
        for (sequence, Record { row, .. }) in relatives.iter().zip(records) {
            let mut start = 0;
            for run in row.chunk_by(|&a, &b| is_gap(a) == is_gap(b)) {
                let is_long_gap =
                    run.len() >= LEAST_GENE && is_gap(run[0]) && start > 0 && start + run.len() < row.len();
                let mut quartiles = (1..4).map(|quarter| start + quarter * run.len() / 4);
                if is_long_gap
                    && quartiles.all(|column| *known.entry(column).or_insert_with(|| is_filled(column)))
                {
                    self.gapped.add(sequence);
                    break;
                }
                start += run.len();
            }
        }
    }

    /// Notes the nucleotide sequences that are from the other strand than most of their relatives.
    pub fn check_strands(&mut self, relatives: &[Arc<Sequence>], records: &[Record]) {
        let mut undecided = Vec::from_iter(0..relatives.len());
        for _ in 0..MOST_STRAND_REFERENCES {
            if undecided.len() > 1 {
                self.check_against_longest(relatives, records, &mut undecided);
            }
        }
    }

    /// Leaves in `rows` those that share too little with the longest to tell.
    fn check_against_longest(
        &mut self,
        relatives: &[Arc<Sequence>],
        records: &[Record],
        rows: &mut Vec<usize>,
    ) {
        let Some(&longest) = rows.iter().rev().max_by_key(|&&row| relatives[row].codes.len()) else { return };
        let (mut test, mut strands, reference) = (None, [Vec::new(), Vec::new()], &records[longest].row);
        rows.retain(|&row| {
            let columns = records[row].row.iter().zip(reference).skip(reference.len() / 2).take(64);
            let identities =
                columns.filter(|(a, b)| a.eq_ignore_ascii_case(b) && !is_gap(**a) && **a != b'N');
            let is_reversed = match row == longest || identities.count() > SAME_STRAND_IDENTITIES {
                true => Some(false),
                false => test
                    .get_or_insert_with(|| StrandTest::new(&relatives[longest].codes))
                    .is_reversed(&relatives[row].codes),
            };
            is_reversed
                .inspect(|&is_reversed| strands[usize::from(is_reversed)].push(&relatives[row]))
                .is_none()
        });
        // On a tie, the earlier rows are taken to be right.
        let fewer = strands
            .into_iter()
            .min_by_key(|rows| (rows.len(), std::cmp::Reverse(rows.first().map(|row| row.line))));
        fewer.into_iter().flatten().for_each(|sequence| self.reversed.add(sequence));
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let missing = self
            .missing
            .warning(|rows| format!("left out, as missing data, {rows} with only gaps or unknown residues"));
        let reversed = self.reversed.warning(|rows| {
            format!("{rows} may be reverse-complemented, and should be turned to the strand of the rest")
        });
        let gapped = self.gapped.warning(|rows| {
            format!("an inner gap of {LEAST_GENE} or more columns counts as one event, so if it is a gene that was not sequenced, fill it with `?` in {rows}")
        });
        missing.into_iter().chain(reversed).chain(gapped)
    }
}
