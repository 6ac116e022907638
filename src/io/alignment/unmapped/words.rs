//! The sensitive search for a read's place. It looks up every short word of the read, and extends the diagonals on which
//! they cover most of it.

use std::cmp::Reverse;
use std::ops::Range;

use super::part::Part;
use crate::io::alignment::Record;
use crate::io::alignment::mapped::NamedSequences;
use crate::io::alignment::mapped::extension::{Scores, UNKNOWN, cigar_of, code, codes};

/// Words are as short as they can be without occurring more often than this by chance. A read of 50 bases with 10% errors
/// nearly always keeps one of 8 bases, which serves up to 8 million.
const CHANCE_HITS: usize = 128;
const SHORTEST_WORD: usize = 7;

/// A word that is this much commoner than that is of a repeat, and is skipped.
const REPEATED: usize = 8;

/// Words are taken from up to so many stretches of the read, each of so many bases.
const WINDOWS: usize = 3;
const WINDOW: usize = 128;

/// Hits belong together if their diagonals are this close.
const DRIFT: u64 = 6;

/// The most places that are tried for each window.
const CANDIDATES: usize = 12;

/// The errors for each base that alignments are scored for. The reads with fewer were placed by the quick search.
const ERRORS: f32 = 0.16;

pub(super) struct WordIndex {
    /// The codes of all sequences, with an unknown one after each.
    codes: Vec<u8>,
    /// Each sequence's name and place among them.
    sequences: Vec<(String, Range<usize>)>,
    length: usize,
    /// For each word, where its `positions` start.
    starts: Vec<u32>,
    positions: Vec<u32>,
}

/// A point that an alignment may pass through.
struct Candidate {
    /// How many bases of the read the words near its diagonal cover.
    covered: usize,
    is_reversed: bool,
    in_read: usize,
    in_reference: usize,
}

/// Gives `visit` the start and the number of each word without an unknown base.
fn for_each_word(codes: &[u8], length: usize, mut visit: impl FnMut(usize, usize)) {
    let (mut word, mut run) = (0, 0);
    for (position, &code) in codes.iter().enumerate() {
        word = (word << 2 | usize::from(code & 3)) & ((1 << (2 * length)) - 1);
        run = if code == UNKNOWN { 0 } else { run + 1 };
        if run >= length {
            visit(position + 1 - length, word);
        }
    }
}

impl WordIndex {
    /// The reference must have fewer than 2³² bases.
    pub fn new(reference: &NamedSequences) -> Self {
        let mut codes = Vec::with_capacity(reference.iter().map(|(_, bases)| bases.len() + 1).sum());
        let mut sequences = Vec::new();
        for (name, bases) in reference.iter() {
            sequences.push((name.to_owned(), codes.len()..codes.len() + bases.len()));
            codes.extend(bases.iter().map(|&letter| code(letter)));
            codes.push(UNKNOWN);
        }
        let length = SHORTEST_WORD.max(1 + (codes.len() / CHANCE_HITS).max(1).ilog(4) as usize);
        // A counting sort. Filling moves each start on to the next word's, so they are counted one place late.
        let mut starts = vec![0u32; (1 << (2 * length)) + 2];
        for_each_word(&codes, length, |_, word| starts[word + 2] += 1);
        for word in 1..starts.len() {
            starts[word] += starts[word - 1];
        }
        let mut positions = vec![0; starts[starts.len() - 1] as usize];
        for_each_word(&codes, length, |position, word| {
            positions[starts[word + 1] as usize] = position as u32;
            starts[word + 1] += 1;
        });
        Self { codes, sequences, length, starts, positions }
    }

    /// The read's best place, and a bound on the probability that an unrelated read has as good a one.
    pub fn place(&self, read: &Record) -> Option<(Part, f64)> {
        let forward = codes(&read.row);
        let complement = |&code: &u8| if code == UNKNOWN { code } else { code ^ 3 };
        let reverse = Vec::from_iter(forward.iter().rev().map(complement));
        let (strands, length) = ([forward, reverse], read.row.len());

        let windows = length.div_ceil(WINDOW).min(WINDOWS);
        let mut candidates = Vec::new();
        for window in 0..windows {
            let middle = (2 * window + 1) * length / (2 * windows);
            let window = middle.saturating_sub(WINDOW / 2)..length.min(middle + WINDOW / 2);
            for is_reversed in [false, true] {
                self.add_candidates(
                    &strands[usize::from(is_reversed)],
                    window.clone(),
                    is_reversed,
                    &mut candidates,
                );
            }
        }
        let order = |one: &Candidate| (Reverse(one.covered), one.is_reversed, one.in_reference, one.in_read);
        if candidates.len() > CANDIDATES * windows {
            candidates.select_nth_unstable_by_key(CANDIDATES * windows, order);
            candidates.truncate(CANDIDATES * windows);
        }
        candidates.sort_unstable_by_key(order);
        let most_covered = candidates.first()?.covered;

        let scores = Scores::new(ERRORS);
        let mut found = Vec::new();
        for candidate in candidates.iter().take_while(|candidate| 2 * candidate.covered >= most_covered) {
            found.push(self.extend(&strands[usize::from(candidate.is_reversed)], candidate, &scores));
        }
        let best = (0..found.len()).rev().max_by(|&a, &b| found[a].1.total_cmp(&found[b].1))?;
        let (mut part, score) = found.swap_remove(best);
        let is_elsewhere = |other: &Part| {
            let overlaps =
                other.in_target.start < part.in_target.end && part.in_target.start < other.in_target.end;
            !overlaps || other.target != part.target
        };
        let chance = (2.0 * self.codes.len() as f32).ln();
        let rival =
            found.iter().filter(|other| is_elsewhere(&other.0)).map(|other| other.1).fold(chance, f32::max);
        part.quality = (10.0 * (score - rival) / std::f32::consts::LN_10).min(60.0) as u8;
        Some((part, f64::from(chance - score).exp()))
    }

    fn add_candidates(&self, read: &[u8], window: Range<usize>, is_reversed: bool, all: &mut Vec<Candidate>) {
        // Each hit is its diagonal, and then its place in the window.
        let mut hits: Vec<u64> = Vec::new();
        for_each_word(&read[window.clone()], self.length, |start, word| {
            let positions = &self.positions[self.starts[word] as usize..self.starts[word + 1] as usize];
            if positions.len() <= REPEATED * CHANCE_HITS {
                let hit =
                    |&position: &u32| (u64::from(position) + (WINDOW - start) as u64) << 8 | start as u64;
                hits.extend(positions.iter().map(hit));
            }
        });
        hits.sort_unstable();
        for cluster in hits.chunk_by(|a, b| (b >> 8) - (a >> 8) <= DRIFT) {
            let bases = |hit: &u64| ((1u128 << self.length) - 1) << (hit & 255);
            let covered = cluster.iter().fold(0, |all, hit| all | bases(hit)).count_ones() as usize;
            // The longest run of words is the least likely to be there by chance.
            let run = cluster.chunk_by(|a, b| a + 1 == *b).max_by_key(|run| run.len()).unwrap_or(cluster);
            let hit = run[run.len() / 2];
            let (diagonal, start) = ((hit >> 8) as usize, (hit & 255) as usize + self.length / 2);
            let (in_read, in_reference) = (window.start + start, diagonal + start - WINDOW);
            all.push(Candidate { covered, is_reversed, in_read, in_reference });
        }
    }

    /// The alignment through a candidate, and its score. The `read` is on the reference's strand.
    fn extend(&self, read: &[u8], candidate: &Candidate, scores: &Scores) -> (Part, f32) {
        let &Candidate { is_reversed, in_read, in_reference, .. } = candidate;
        let (name, whole) =
            &self.sequences[self.sequences.partition_point(|(_, all)| all.end <= in_reference)];
        let backwards = |codes: &[u8]| Vec::from_iter(codes.iter().rev().take(2 * in_read + WINDOW).copied());
        let left =
            scores.extend(&backwards(&read[..in_read]), &backwards(&self.codes[whole.start..in_reference]));
        let right = scores.extend(&read[in_read..], &self.codes[in_reference..whole.end]);

        let steps = Vec::from_iter(left.steps.iter().rev().chain(&right.steps).copied());
        let (covered, position) = (in_read - left.read..in_read + right.read, in_reference - whole.start);
        let part = Part {
            in_read: if is_reversed { read.len() - covered.end..read.len() - covered.start } else { covered },
            target: name.clone(),
            in_target: position - left.reference..position + right.reference,
            is_reversed,
            cigar: cigar_of(&steps),
            quality: 0,
            is_supplementary: false,
        };
        (part, left.score + right.score)
    }
}
