//! The marks in rows that programs use in different ways: dots, stops and frameshifts.

use super::record::{Block, Dots, Record};
use crate::seq::{Alphabet, is_gap};

/// Fewer dots than this are too little to judge by.
const LEAST_DOTS: usize = 5;

const SAME_AS_FIRST: &str =
    "dots were read as \"the same as in the first row\"; if they are gaps, write them as `-`";

/// Leaves only residues and gaps in the rows. A mark that is among the alphabet's `letters` is a residue.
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
    // MACSE pads a frameshifted codon with `!`, and keeps stops within a sequence.
    if has(block, b'!') && (block.is_even() || block.is_even_in_twos()) {
        let is_protein = is_protein(block);
        replace(block, b'!', if is_protein { b'X' } else { b'-' });
        if is_protein {
            replace(block, b'*', b'X');
        }
    }
}

fn is_protein(block: &Block) -> bool {
    Alphabet::detect(block.records.iter().map(|record| &record.row[..])) == Alphabet::Protein
}

fn replace(block: &mut Block, from: u8, to: u8) {
    let letters = block.records.iter_mut().flat_map(|record| &mut record.row);
    letters.filter(|letter| **letter == from).for_each(|letter| *letter = to);
}

/// Some gene finders end a protein with a dot. It cannot be a gap if every row has it, or if the rows are uneven.
fn dots_are_stops(block: &Block) -> bool {
    let rows = || block.records.iter().map(|record| &record.row[..]);
    !block.aligned
        && rows().all(|row| !row.strip_suffix(b".").unwrap_or(row).iter().copied().any(is_gap))
        && (rows().all(|row| row.ends_with(b".")) || !(block.is_even() || block.is_even_in_twos()))
        && is_protein(block)
}

fn drop_final_stops(block: &mut Block) {
    // In an alignment the stop becomes a gap, so that the rows stay equally long.
    let keeps_column = !block.loose_insertions && (block.aligned || block.has_gaps()) && block.is_even();
    for Record { row, .. } in &mut block.records {
        match row.iter().rposition(|&letter| !is_gap(letter)) {
            Some(last) if row[last] == b'*' && last + 1 == row.len() && !keeps_column => row.truncate(last),
            Some(last) if row[last] == b'*' => row[last] = b'-',
            _ => {}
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
        block.records.chunks_mut(size).for_each(|group| copy_from_above(group, b'.'));
        block.warnings.push(SAME_AS_FIRST.to_owned());
    }
}

/// Replaces each `mark` by the first row's letter in that column.
pub(super) fn copy_from_above(records: &mut [Record], mark: u8) {
    let Some((first, rest)) = records.split_first_mut() else { return };
    let letters = rest.iter_mut().flat_map(|record| record.row.iter_mut().zip(&first.row));
    letters.filter(|(letter, _)| **letter == mark).for_each(|(letter, above)| *letter = *above);
}

/// The evidence on what dots mean.
#[derive(Default)]
struct Census {
    first_has_dots: bool,
    first_has_capitals: bool,
    has_dashes: bool,
    has_row_without_dots: bool,
    cells: usize,
    dots: usize,
    dots_below_capitals: usize,
    /// In the rows with dots: the residues below a residue of the first row, and those that repeat it.
    residues: usize,
    repeats: usize,
}

impl Census {
    fn add(&mut self, records: &[Record]) {
        let first = &records[0].row;
        self.first_has_dots |= first.contains(&b'.');
        self.first_has_capitals |= first.iter().any(u8::is_ascii_uppercase);
        self.has_dashes |= records.iter().any(|record| record.row.contains(&b'-'));
        for Record { row, .. } in &records[1..] {
            let has_dots = row.contains(&b'.');
            self.cells += row.len();
            self.has_row_without_dots |= !has_dots;
            for (&letter, above) in row.iter().zip(first).filter(|_| has_dots) {
                self.dots += usize::from(letter == b'.');
                self.dots_below_capitals += usize::from(letter == b'.' && above.is_ascii_uppercase());
                let are_residues = !is_gap(letter) && !is_gap(*above);
                self.residues += usize::from(are_residues);
                self.repeats += usize::from(are_residues && letter.eq_ignore_ascii_case(above));
            }
        }
    }

    fn dots_are_matches(&self, usual: Dots) -> bool {
        let is_mostly_dots = 2 * self.dots > self.cells;
        // In A2M, dots pad the insertions, which are in lower case.
        let may_be_a2m = self.first_has_capitals && self.dots_below_capitals == 0;
        // Relatives share many residues. If these rows spell out none that they share, the dots must be those.
        let omits_repeats =
            50 * self.repeats <= self.residues && (self.residues > 0 || !self.has_row_without_dots);
        match usual {
            _ if self.first_has_dots => false,
            Dots::Matches if self.has_dashes || is_mostly_dots => true,
            _ => {
                self.dots >= LEAST_DOTS
                    && !may_be_a2m
                    && (omits_repeats || (self.has_dashes && is_mostly_dots))
            }
        }
    }
}
