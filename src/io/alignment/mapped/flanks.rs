//! What lies on each side of a read's alignment. Nobody knows just where a read begins and ends in the reference, and a
//! mapper chooses the ends that hide most errors.

use noodles_sam::alignment::record::cigar::{Op, op::Kind};

use super::extension::{Scores, cigar_of, codes};
use crate::seq::reverse_complement;

/// How much further along the reference a read may reach than its alignment does.
const MARGIN: usize = 10;

/// A mapper would have aligned more bases than this, if they belonged here.
pub(crate) const LONGEST_OVERHANG: usize = 150;

/// The bases beyond one end of an alignment, in the order and on the strand of its pair.
#[derive(Debug, Clone, Default)]
pub(crate) struct Flank {
    pub reference: Vec<u8>,
    /// The bases that the mapper clipped, unless they are foreign.
    pub read: Vec<u8>,
    /// Their best alignment, outwards.
    pub cigar: Vec<Op>,
    /// How many bases were clipped, if the file does not hold them.
    pub lost: Option<usize>,
}

/// The surroundings of a pair that is a read and its piece of the reference.
#[derive(Debug, Clone, Default)]
pub(crate) struct Flanks {
    /// Before the pair, and after it.
    pub sides: [Flank; 2],
    /// Whether the pair is on the other strand than the reference.
    pub is_reversed: bool,
    /// Of the reference's whole sequence, which may be a circle.
    pub target_length: usize,
}

impl Flank {
    /// Both the `clipped` bases and the `reference` run outwards from the alignment, and so does the result.
    pub(super) fn new(mut clipped: Vec<u8>, reference: impl Iterator<Item = u8>, scores: &Scores) -> Self {
        if clipped.len() > LONGEST_OVERHANG {
            clipped.clear();
        }
        let mut reference = Vec::from_iter(reference.take(2 * (clipped.len() + MARGIN)));
        let (mut cigar, mut covered) = (Vec::new(), 0);
        if !clipped.is_empty() {
            let extension = scores.extend(&codes(&clipped), &codes(&reference));
            if extension.read == clipped.len() {
                covered = extension.reference;
                cigar = cigar_of(&extension.steps);
            } else {
                clipped.clear();
            }
        }
        reference.truncate(covered + MARGIN);
        Self { reference, read: clipped, cigar, lost: None }
    }

    /// How many bases of the reference the read's are aligned to.
    pub fn covered(&self) -> usize {
        self.cigar
            .iter()
            .filter(|operation| operation.kind() != Kind::Insertion)
            .map(|operation| operation.len())
            .sum()
    }
}

impl Flanks {
    /// Puts them on the other strand.
    pub(super) fn turn(&mut self) {
        self.is_reversed = !self.is_reversed;
        self.sides.reverse();
        for side in &mut self.sides {
            reverse_complement(&mut side.reference);
            reverse_complement(&mut side.read);
        }
    }

    /// The `name` of the pair's ancestor, if that takes in the flanks and then leaves out the `skipped` bases at each end.
    pub fn renamed(&self, name: &str, skipped: [usize; 2]) -> Option<String> {
        let (target, start) = name.rsplit_once(':')?;
        let (side, length) = (usize::from(self.is_reversed), self.target_length.max(1));
        let from_zero = start.parse::<usize>().ok()?.checked_sub(1)?;
        let start = (from_zero + skipped[side] + length - self.sides[side].reference.len() % length) % length;
        Some(format!("{target}:{}", start + 1))
    }
}
