//! The two strands of DNA: reverse complements, and a test of which strand a sequence is from.

use rustc_hash::FxHashSet;

/// Of longer sequences, only a share of the words is compared.
const MOST_WORDS: usize = 100_000;

/// How many more shared words than chance would give are needed to decide the strand.
const LEAST_EXCESS: usize = 12;

/// Reverses a row of nucleotides and complements it. Case, gaps and unknown letters are kept.
pub(crate) fn reverse_complement(row: &mut [u8]) {
    const COMPLEMENTS: [u8; 256] = {
        let (from, to) = (b"ACGTURYKMBDHVacgturykmbdhv", b"TGCAAYRMKVHDBtgcaayrmkvhdb");
        let (mut table, mut letter) = ([0; 256], 0);
        while letter < 256 {
            table[letter] = letter as u8;
            letter += 1;
        }
        let mut at = 0;
        while at < from.len() {
            table[from[at] as usize] = to[at];
            at += 1;
        }
        table
    };
    row.reverse();
    row.iter_mut().for_each(|letter| *letter = COMPLEMENTS[usize::from(*letter)]);
}

/// The words of one nucleotide sequence, against which others are oriented. Sequences are given as codes.
pub(crate) struct StrandTest {
    length: usize,
    /// One word in this many is used.
    thinning: u64,
    words: FxHashSet<u64>,
}

impl StrandTest {
    pub fn new(codes: &[u8]) -> Self {
        // With 64 possible words for each position, few are shared by chance.
        let length = (codes.len().max(1).ilog(4) as usize + 4).clamp(8, 24);
        let mut test =
            Self { length, thinning: 1 + (codes.len() / MOST_WORDS) as u64, words: FxHashSet::default() };
        let words = Vec::from_iter(test.words_of(codes.iter().copied()));
        test.words = words.into_iter().collect();
        test
    }

    /// Whether the sequence is from the other strand, unless it shares too little with either to tell.
    pub fn is_reversed(&self, codes: &[u8]) -> Option<bool> {
        // The codes of A, C, G and T are 0 to 3, so a complement flips both bits.
        let forward = self.shared(codes.iter().copied());
        let reverse = self.shared(codes.iter().rev().map(|code| code ^ 3));
        (forward.max(reverse) >= 3 * forward.min(reverse) + LEAST_EXCESS).then_some(reverse > forward)
    }

    /// Each word counts once, so that a repeat does not decide.
    fn shared(&self, codes: impl Iterator<Item = u8>) -> usize {
        let mut shared = Vec::from_iter(self.words_of(codes).filter(|word| self.words.contains(word)));
        shared.sort_unstable();
        shared.dedup();
        shared.len()
    }

    fn words_of(&self, codes: impl Iterator<Item = u8>) -> impl Iterator<Item = u64> {
        let (mut word, mut run) = (0, 0);
        codes.filter_map(move |code| {
            word = (word << 2 | u64::from(code & 3)) & ((1 << (2 * self.length)) - 1);
            run = if code < 4 { run + 1 } else { 0 };
            let is_used = || (word.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32).is_multiple_of(self.thinning);
            (run >= self.length && (self.thinning == 1 || is_used())).then_some(word)
        })
    }
}

#[test]
fn complements_keep_case_gaps_and_ambiguity() {
    let mut row = *b"AAcgU-RyKbDNSW";
    reverse_complement(&mut row);
    assert_eq!(&row, b"WSNHvMrY-AcgTT");
}
