//! The marks in rows that programs use in different ways: dots, stops and frameshifts.

use super::record::{Block, Dots, Record};
use crate::seq::{Alphabet, is_gap};

/// Fewer dots than this are too little to judge by.
const LEAST_DOTS: usize = 5;

const SAME_AS_FIRST: &str =
    "dots were read as \"the same as in the first row\"; if they are gaps, write them as `-`";

/// Leaves only residues, inner stops and gaps in the rows. A mark that is among the alphabet's `letters` is a residue.
pub(super) fn resolve(block: &mut Block, letters: &str) {
    let has = |block: &Block, mark: u8| {
        !letters.contains(char::from(mark)) && block.records.iter().any(|record| record.row.contains(&mark))
    };
    if block.dots != Dots::Gaps && !block.loose_insertions && has(block, b'.') {
        if !letters.contains('*') && dots_are_stops(block) {
            replace(block, b'.', b'*');
        } else {
            expand_dots(block);
        }
    }
    if !letters.contains('*') {
        drop_final_stops(block);
    }
    // MACSE pads a frameshifted codon with `!`.
    if has(block, b'!') && (block.is_even() || block.is_even_in_twos()) {
        replace(block, b'!', if is_protein(block) { b'X' } else { b'-' });
    }
    if has(block, b'*') && is_protein(block) {
        // In a profile's alignment `*` would pass for an insertion.
        if block.loose_insertions {
            replace(block, b'*', b'X');
        }
        block.warnings.push("stop codons within proteins were read as unknown residues".to_owned());
    }
}

fn is_protein(block: &Block) -> bool {
    block.is_protein
        || Alphabet::detect(block.records.iter().map(|record| &record.row[..])) == Alphabet::Protein
}

fn replace(block: &mut Block, from: u8, to: u8) {
    let letters = block.records.iter_mut().flat_map(|record| &mut record.row);
    letters.filter(|letter| **letter == from).for_each(|letter| *letter = to);
}

/// Some gene finders write a stop as a dot. It cannot be a gap if the rows are uneven, or if it only ends them all.
fn dots_are_stops(block: &Block) -> bool {
    let rows = || block.records.iter().map(|record| &record.row[..]);
    let has_only_final_dot = |row: &[u8]| row.strip_suffix(b".").is_some_and(|rest| !rest.contains(&b'.'));
    let is_uneven = !(block.is_even() || block.is_even_in_twos());
    let has_gap_runs =
        |row: &[u8]| row.contains(&b'-') || row.contains(&b'~') || row.windows(2).any(|two| two == b"..");
    !block.aligned
        && !rows().any(has_gap_runs)
        && (rows().all(has_only_final_dot) || (is_uneven && rows().any(|row| row.ends_with(b"."))))
        && is_protein(block)
}

fn drop_final_stops(block: &mut Block) {
    // In an alignment the stop becomes a gap, so that the rows stay equally long.
    let keeps_column = !block.loose_insertions && (block.aligned || block.has_gaps()) && block.is_even();
    for Record { row, final_stop, .. } in &mut block.records {
        *final_stop = row.iter().rposition(|&letter| !is_gap(letter)).filter(|&last| row[last] == b'*');
        match *final_stop {
            Some(last) if last + 1 == row.len() && !keeps_column => row.truncate(last),
            Some(last) => row[last] = b'-',
            None => {}
        }
    }
}

/// Replaces dots that mean "as in the first row", or in a file of pairs "as in the ancestor".
fn expand_dots(block: &mut Block) {
    let has_plain_ancestors = block.records.iter().step_by(2).all(|record| !record.row.contains(&b'.'));
    let size = match block.records.len() {
        _ if has_plain_ancestors && block.is_even_in_twos() => 2,
        rows if block.is_even() => rows,
        _ => return,
    };
    let mut census = Census::default();
    block.records.chunks(size).for_each(|group| census.add(group));
    if census.dots_are_matches(block.dots) {
        for group in block.records.chunks_mut(size) {
            let source = spelt_row(group);
            copy_from_row(group, source, b'.');
        }
        block.warnings.push(SAME_AS_FIRST.to_owned());
    }
}

/// A row without the dots at its ends.
fn inside(row: &[u8]) -> &[u8] {
    let ends =
        [row.iter().position(|&letter| letter != b'.'), row.iter().rposition(|&letter| letter != b'.')];
    if let [Some(first), Some(last)] = ends { &row[first..=last] } else { &[] }
}

/// The row that dots would stand for: the first that is spelt out, which is usually the very first.
fn spelt_row(records: &[Record]) -> usize {
    let is_spelt =
        |Record { row, .. }: &Record| 2 * inside(row).len() > row.len() && !inside(row).contains(&b'.');
    records.iter().position(is_spelt).unwrap_or(0)
}

/// Replaces each `mark` by the letter of the row `source` in that column.
pub(super) fn copy_from_row(records: &mut [Record], source: usize, mark: u8) {
    let Some(source) = records.get(source).map(|record| record.row.clone()) else { return };
    let letters = records.iter_mut().flat_map(|record| record.row.iter_mut().zip(&source));
    letters.filter(|(letter, _)| **letter == mark).for_each(|(letter, copied)| *letter = *copied);
}

/// The evidence on what dots mean. The source is the row that they would stand for.
#[derive(Default)]
struct Census {
    source_is_not_first: bool,
    source_has_end_dots: bool,
    source_has_inner_dots: bool,
    source_has_capitals: bool,
    has_dashes: bool,
    has_row_without_dots: bool,
    /// In the other rows: all their columns and dots, and those that are not at a row's ends.
    cells: [usize; 2],
    dots: [usize; 2],
    dots_below_capitals: usize,
    /// In the rows with dots: the known residues opposite those of the source, and how many are the same.
    residues: usize,
    repeats: usize,
    /// Whether some codon has both dots and letters, or is spelt out although it is the source's.
    breaks_codons: bool,
}

impl Census {
    fn add(&mut self, records: &[Record]) {
        let index = spelt_row(records);
        let source = &records[index].row;
        let is_known = |letter: u8| !is_gap(letter) && !b"NnXx?".contains(&letter);
        self.source_is_not_first |= index > 0;
        self.source_has_end_dots |= source.contains(&b'.');
        self.source_has_inner_dots |= inside(source).contains(&b'.');
        self.source_has_capitals |= source.iter().any(u8::is_ascii_uppercase);
        self.has_dashes |= records.iter().any(|record| record.row.contains(&b'-'));
        for Record { row, .. } in records[..index].iter().chain(&records[index + 1..]) {
            for (part, letters) in [&row[..], inside(row)].into_iter().enumerate() {
                self.cells[part] += letters.len();
                self.dots[part] += letters.iter().filter(|&&letter| letter == b'.').count();
            }
            if !row.contains(&b'.') {
                self.has_row_without_dots = true;
                continue;
            }
            for (&letter, &above) in row.iter().zip(source) {
                self.dots_below_capitals += usize::from(letter == b'.' && above.is_ascii_uppercase());
                self.residues += usize::from(is_known(letter) && is_known(above));
                self.repeats += usize::from(is_known(letter) && letter.eq_ignore_ascii_case(&above));
            }
            let is_broken = |(codon, above): (&[u8], &[u8])| {
                let is_repeat = codon.eq_ignore_ascii_case(above) && codon.iter().copied().all(is_known);
                is_repeat || (codon.contains(&b'.') && codon != b"...")
            };
            self.breaks_codons |= row.chunks(3).zip(source.chunks(3)).any(is_broken);
        }
    }

    fn dots_are_matches(&self, usual: Dots) -> bool {
        let [is_mostly_dots, is_mostly_dots_inside] =
            [0, 1].map(|part| 2 * self.dots[part] > self.cells[part]);
        let first_is_plain = !self.source_is_not_first && !self.source_has_end_dots;
        if usual == Dots::Matches && first_is_plain && (self.has_dashes || is_mostly_dots) {
            return true;
        }
        // In A2M, dots pad the insertions, which are in lower case.
        let may_be_a2m = self.source_has_capitals && self.dots_below_capitals == 0;
        // Relatives share many residues and codons. If these rows spell out none that they share, the dots must be
        // those. Rows of nothing but dots are copies, unless other rows are spelt out.
        let omits_repeats = match self.residues {
            0 => first_is_plain && !self.has_row_without_dots,
            _ if first_is_plain => 50 * self.repeats <= self.residues,
            _ => 50 * self.repeats <= self.residues && self.dots[1] > 0,
        };
        let omits_codons = !self.breaks_codons && is_mostly_dots_inside;
        // Where dashes are the gaps, a few spelt-out letters do not make gaps of so many dots.
        let has_other_gaps =
            first_is_plain && self.has_dashes && is_mostly_dots_inside && 2 * self.repeats < self.residues;
        self.dots[0] >= LEAST_DOTS
            && !self.source_has_inner_dots
            && !may_be_a2m
            && (omits_repeats || omits_codons || has_other_gaps)
    }
}
