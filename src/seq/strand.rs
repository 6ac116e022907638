//! The two strands of DNA: reverse complements, and a test of which strand a sequence is from.

/// Of longer sequences, only a share of the words is compared.
const MOST_WORDS: usize = 100_000;

/// Longer words share the places of a table with this many bits in its index.
const MOST_BITS: usize = 24;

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
    /// A bit for each possible word.
    words: Vec<u64>,
}

impl StrandTest {
    pub fn new(codes: &[u8]) -> Self {
        // With 64 possible words for each position, few are shared by chance.
        let length = (codes.len().max(1).ilog(4) as usize + 4).clamp(8, 24);
        let mut words = vec![0; 1 << ((2 * length).min(MOST_BITS) - 6)];
        let test = Self { length, thinning: 1 + (codes.len() / MOST_WORDS) as u64, words: Vec::new() };
        test.for_each_word(codes.iter().copied(), |place| words[place / 64] |= 1 << (place % 64));
        Self { words, ..test }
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
        let mut shared = Vec::with_capacity(64);
        self.for_each_word(codes, |place| {
            if self.words[place / 64] >> (place % 64) & 1 == 1 {
                shared.push(place);
            }
        });
        shared.sort_unstable();
        shared.dedup();
        shared.len()
    }

    /// Gives `visit` the place of each word that is used.
    fn for_each_word(&self, codes: impl Iterator<Item = u8>, mut visit: impl FnMut(usize)) {
        let (mut word, mut run, mask) = (0, 0, (1 << (2 * self.length)) - 1);
        for code in codes {
            word = (word << 2 | u64::from(code & 3)) & mask;
            run = if code < 4 { run + 1 } else { 0 };
            let hash = word.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            if run >= self.length && (self.thinning == 1 || (hash >> 32).is_multiple_of(self.thinning)) {
                visit(if 2 * self.length > MOST_BITS { hash >> (64 - MOST_BITS) } else { word } as usize);
            }
        }
    }
}

#[test]
fn complements_keep_case_gaps_and_ambiguity() {
    let mut row = *b"AAcgU-RyKbDNSW";
    reverse_complement(&mut row);
    assert_eq!(&row, b"WSNHvMrY-AcgTT");
}
