//! One stretch of a read, and where it was placed.

use std::ops::Range;

use noodles_sam::alignment::record::Flags;
use noodles_sam::alignment::record::cigar::{Op, op::Kind};

use crate::io::alignment::Record;
use crate::io::alignment::mapped::{LONGEST_OVERHANG, MappedRead};
use crate::seq::reverse_complement;

/// Two parts continue each other if the distances between them in the read and in the reference differ by no more than
/// this many bases, or than half of the first.
const LONGEST_JUMP: usize = 1000;

pub(super) struct Part {
    /// On the strand that was sequenced.
    pub in_read: Range<usize>,
    pub target: String,
    pub in_target: Range<usize>,
    pub is_reversed: bool,
    /// On the reference's strand.
    pub cigar: Vec<Op>,
    pub quality: u8,
    pub is_supplementary: bool,
}

impl Part {
    /// Whether the `next` part of a read goes on from this one, as it does after a stretch of poor bases. If the sequence
    /// is a circle, that has a `circumference`.
    pub fn continues(&self, next: &Self, circumference: Option<usize>) -> bool {
        let (before, after) = if self.is_reversed { (next, self) } else { (self, next) };
        let skipped = next.in_read.start.saturating_sub(self.in_read.end);
        let is_near = |turn: usize| {
            (after.in_target.start + turn).abs_diff(before.in_target.end + skipped)
                <= LONGEST_JUMP.max(skipped / 2)
        };
        (&self.target, self.is_reversed) == (&next.target, next.is_reversed)
            && (is_near(0) || circumference.is_some_and(is_near))
    }

    /// As a mapper would write it. `is_outer` says whether it is the read's first part, and whether its last.
    pub fn mapped(&self, read: &Record, is_outer: [bool; 2]) -> MappedRead {
        let mut clipped = [self.in_read.start, read.row.len() - self.in_read.end];
        for (clipped, is_outer) in clipped.iter_mut().zip(is_outer) {
            if !is_outer || *clipped > LONGEST_OVERHANG {
                *clipped = 0;
            }
        }
        let mut bases = read.row[self.in_read.start - clipped[0]..self.in_read.end + clipped[1]].to_vec();
        let mut flags = Flags::empty();
        flags.set(Flags::SUPPLEMENTARY, self.is_supplementary);
        if self.is_reversed {
            flags.insert(Flags::REVERSE_COMPLEMENTED);
            reverse_complement(&mut bases);
            clipped.reverse();
        }
        let [first, last] = clipped.map(|length| [Op::new(Kind::SoftClip, length)]);
        MappedRead {
            name: read.name.clone(),
            line: read.line,
            flags,
            target: self.target.clone(),
            start: self.in_target.start,
            cigar: [&first[..], &self.cigar, &last].concat(),
            bases,
            edits: None,
            is_split: false,
            lost: None,
        }
    }
}
