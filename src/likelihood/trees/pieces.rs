//! A family with missing data, as pieces that have none.
//!
//! Its columns are cut wherever a row begins or ceases to be missing. Each stretch is then a family of the rows that are
//! known there, and the others are summed out by leaving their branches off the tree. A cut would add an end and a start
//! to the rows that go on across it, and would count a gap that spans it twice. So for those rows, the likelihood of the
//! columns around the cut is multiplied in, and those of its two sides are divided out.

use std::borrow::Cow;
use std::ops::Range;

use crate::data::{Family, covers};

/// The columns on each side of a cut that are taken to depend on each other.
const REACH: usize = 10;

/// Each with the power, 1 or −1, to which its likelihood is raised. `missing` has the columns that each row lacks.
pub(super) fn pieces<'a>(family: &'a Family, missing: &[Vec<Range<usize>>]) -> Vec<(Cow<'a, Family>, f64)> {
    let mut cuts = Vec::from_iter(missing.iter().flatten().flat_map(|range| [range.start, range.end]));
    if cuts.is_empty() {
        return vec![(Cow::Borrowed(family), 1.0)];
    }
    cuts.extend([0, usize::MAX - REACH]);
    cuts.sort_unstable();
    cuts.dedup();
    let mut pieces = Vec::new();
    let mut last: Option<(Vec<usize>, Range<usize>)> = None;
    for columns in cuts.windows(2).map(|cuts| cuts[0]..cuts[1]) {
        let rows = Vec::from_iter((0..missing.len()).filter(|&row| !covers(&missing[row], columns.start)));
        let stretch = family.part(&rows, std::slice::from_ref(&columns));
        if stretch.sequences.iter().all(|sequence| sequence.codes.is_empty()) {
            continue;
        }
        pieces.push((stretch, 1.0));
        if let Some((earlier_rows, earlier)) = last.replace((rows.clone(), columns.clone())) {
            let shared = Vec::from_iter(rows.iter().copied().filter(|row| earlier_rows.contains(row)));
            let left = earlier.start.max(earlier.end.saturating_sub(REACH))..earlier.end;
            let right = columns.start..columns.end.min(columns.start + REACH);
            if shared.is_empty() {
                // Only the root goes on.
                pieces.push((family.part(&rows[..1], &[]), -1.0));
            } else {
                pieces.push((family.part(&shared, &[left.clone(), right.clone()]), 1.0));
                pieces.extend([left, right].map(|side| (family.part(&shared, &[side]), -1.0)));
            }
        }
    }
    if pieces.is_empty() {
        pieces.push((family.part(&[0], &[]), 1.0));
    }
    pieces.into_iter().map(|(piece, power)| (Cow::Owned(piece), power)).collect()
}
