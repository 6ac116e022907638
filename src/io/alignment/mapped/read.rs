//! A read as a mapper describes it.

use noodles_sam::alignment::record::Flags;
use noodles_sam::alignment::record::cigar::{Op, op::Kind};

/// One alignment of a read, on the reference's strand.
pub(crate) struct MappedRead {
    pub name: String,
    pub line: usize,
    pub flags: Flags,
    pub target: String,
    /// Counted from 0.
    pub start: usize,
    pub cigar: Vec<Op>,
    /// `=` stands for the reference's base.
    pub bases: Vec<u8>,
    /// The differences from the reference that the mapper counted.
    pub edits: Option<usize>,
    /// Whether its clipped bases may be aligned in another record.
    pub is_split: bool,
    /// How many bases were clipped before and after it, if the file does not hold them.
    pub lost: Option<[usize; 2]>,
}

impl MappedRead {
    /// The soft-clipped bases at each end, outwards.
    pub(super) fn clipped(&self) -> [Vec<u8>; 2] {
        let is_held = |operation: &&Op| operation.kind() != Kind::HardClip;
        let [first, last] =
            [self.cigar.iter().find(is_held), self.cigar.iter().rfind(is_held)].map(|outer| {
                outer
                    .filter(|outer| outer.kind() == Kind::SoftClip && !self.is_split)
                    .map_or(0, |outer| outer.len())
            });
        [self.bases[..first].iter().rev().copied().collect(), self.bases[self.bases.len() - last..].to_vec()]
    }
}
