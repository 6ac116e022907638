//! Recognises an alignment that a profile made, in which lower case marks insertions that are aligned to nothing.
//!
//! Lower case also marks repeats, and columns that are aligned but doubtful. What sets a profile's insertions apart is
//! that they are pushed to the sides of their columns by a fixed rule, whatever their letters.

use std::collections::HashSet;
use std::ops::Range;

use super::record::{Block, any_of};
use crate::seq::is_gap;

/// Real gaps can obey the rule by chance, but hardly in so many different places.
const TELLING_GAPS: usize = 3;

/// Takes the padding out of a profile's alignment, so that it is the same block in every format. `letters` are those of
/// the alphabet.
pub(super) fn unpad(block: &mut Block, letters: &str) {
    if block.loose_insertions {
        for record in &mut block.records {
            record.row.retain(|&letter| letter != b'.');
        }
        return;
    }
    let is_pair = block.records.iter().any(|record| record.name.ends_with("/ancestor"));
    if is_pair || block.records.len() < 2 || letters.contains(char::is_lowercase) {
        return;
    }
    let Some(is_insert) = insert_columns(block) else { return };
    let stretches = stretches(&is_insert);
    // Whatever the file calls them, residues that stand free between gaps were put there by an aligner.
    let is_pushed_aside =
        |row: &[u8]| stretches.iter().all(|stretch| Padding::of(&row[stretch.clone()]).is_one_run());
    if !block.records.iter().all(|record| is_pushed_aside(&record.row)) {
        return;
    }
    let is_declared = block.match_columns.as_ref().is_some_and(|declared| declared.agrees_with(&is_insert));
    if !is_declared {
        if !look_like_insertions(block, &is_insert, &stretches) {
            return;
        }
        block
            .warnings
            .push("lower case was read as a profile's insertions, which are not aligned".to_owned());
    }
    for record in &mut block.records {
        let kept =
            record.row.iter().zip(&is_insert).filter_map(|(&letter, &is_insert)| match is_gap(letter) {
                true => (is_insert == Some(false)).then_some(b'-'),
                false => Some(letter),
            });
        record.row = kept.collect();
    }
    block.aligned = true;
    block.loose_insertions = true;
}

/// Whether each column is in lower case, if some are, some are in capitals, and none is mixed. A column of dashes is
/// one of the profile's that every row lacks, and a column of dots is nothing.
fn insert_columns(block: &Block) -> Option<Vec<Option<bool>>> {
    let rows = || block.records.iter().map(|record| &record.row[..]);
    if !rows().any(|row| any_of(row, |letter| letter.is_ascii_lowercase())) || !block.is_even() {
        return None;
    }
    let mut is_insert = vec![None; rows().next()?.len()];
    for row in rows() {
        for (column, &letter) in is_insert.iter_mut().zip(row).filter(|(_, letter)| !is_gap(**letter)) {
            let is_lower = letter.is_ascii_lowercase() || letter == b'*';
            if *column.get_or_insert(is_lower) != is_lower {
                return None;
            }
        }
    }
    if !is_insert.contains(&Some(false)) {
        return None;
    }
    if rows().any(|row| row.contains(&b'.')) {
        for (column, &letter) in is_insert.iter_mut().zip(rows().next()?) {
            if column.is_none() && letter == b'-' {
                *column = Some(false);
            }
        }
    }
    Some(is_insert)
}

/// The stretches between the profile's columns that hold some insertion.
fn stretches(is_insert: &[Option<bool>]) -> Vec<Range<usize>> {
    let (mut all, mut start) = (Vec::new(), 0);
    for between in is_insert.split(|&column| column == Some(false)) {
        if between.contains(&Some(true)) {
            all.push(start..start + between.len());
        }
        start += between.len() + 1;
    }
    all
}

/// How many residues a row has in a stretch: in all, and touching each side.
struct Padding {
    residues: usize,
    left: usize,
    right: usize,
}

impl Padding {
    fn of(cells: &[u8]) -> Self {
        let is_residue = |letter: &&u8| !is_gap(**letter);
        Self {
            residues: cells.iter().filter(is_residue).count(),
            left: cells.iter().take_while(is_residue).count(),
            right: cells.iter().rev().take_while(is_residue).count(),
        }
    }

    fn is_one_run(&self) -> bool {
        self.left + self.right >= self.residues
    }
}

fn look_like_insertions(block: &Block, is_insert: &[Option<bool>], stretches: &[Range<usize>]) -> bool {
    // HMMER puts half of an insertion on each side of its padding, and other programs put all of it on the left.
    let (mut are_halved, mut are_left) = (true, true);
    let mut padded = HashSet::new();
    // The residues and the cells, within the profile and beyond its ends.
    let mut fill = [(0, 0); 2];
    // A profile would have columns of its own for what every row has.
    let mut has_full_stretch = false;
    for stretch in stretches {
        let is_flank = stretch.start == 0 || stretch.end == is_insert.len();
        let mut filled = 0;
        for record in &block.records {
            let Padding { residues, left, .. } = Padding::of(&record.row[stretch.clone()]);
            filled += residues;
            if !is_flank && 0 < residues && residues < stretch.len() {
                are_halved &= left == residues / 2;
                are_left &= left == residues;
                padded.insert((stretch.start, residues));
            }
        }
        let cells = stretch.len() * block.records.len();
        has_full_stretch |= filled == cells;
        fill[usize::from(is_flank)].0 += filled;
        fill[usize::from(is_flank)].1 += cells;
    }
    let has = |mark: u8, in_insertions: bool| {
        let mut cells = block.records.iter().flat_map(|record| record.row.iter().zip(is_insert));
        cells.any(|(&letter, &column)| letter == mark && (column != Some(false)) == in_insertions)
    };
    let dots_only_pad = has(b'.', true) && !has(b'.', false) && !has(b'-', true);
    let (residues, cells) = if fill[0].1 > 0 { fill[0] } else { fill[1] };
    let is_like_a2m = dots_only_pad && !has_full_stretch && (2 * residues <= cells || has(b'-', false));
    (are_halved || are_left) && (padded.len() >= TELLING_GAPS || is_like_a2m)
}
