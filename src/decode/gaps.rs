//! The stretches of a sequence in which nothing is known, such as the gaps of an assembly. No state is called there.

use std::ops::Range;

use crate::seq::Codes;

/// A shorter run of unknown residues is a few that could not be read, and its neighbours tell its states.
const SHORTEST_GAP: usize = 10;

#[derive(Debug)]
pub(super) struct Gaps(Vec<Range<usize>>);

impl Gaps {
    pub fn find(sequence: &[u8], codes: &Codes) -> Self {
        let (mut gaps, mut start) = (Vec::new(), 0);
        let is_unknown = |code: &u8| codes.is_wildcard(*code);
        while let Some(known) = sequence[start..].iter().position(is_unknown) {
            start += known;
            let length = sequence[start..].iter().take_while(|code| is_unknown(code)).count();
            if length >= SHORTEST_GAP.min(sequence.len()) {
                gaps.push(start..start + length);
            }
            start += length;
        }
        Self(gaps)
    }

    pub fn contain(&self, position: usize) -> bool {
        let next = self.0.partition_point(|gap| gap.end <= position);
        self.0.get(next).is_some_and(|gap| gap.start <= position)
    }

    /// The stretches between them, in a sequence of this length.
    pub fn pieces(&self, length: usize) -> Vec<Range<usize>> {
        let starts = std::iter::once(0).chain(self.0.iter().map(|gap| gap.end));
        let ends = self.0.iter().map(|gap| gap.start).chain([length]);
        starts
            .zip(ends)
            .map(|(start, end)| start..end)
            .filter(|piece| !piece.is_empty() || length == 0)
            .collect()
    }
}
