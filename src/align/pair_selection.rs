//! Chooses which sequences of a family to compare, so that the work grows linearly with their number.
//!
//! A few *hubs*, which between them resemble all the rest, are compared with every sequence. Each other
//! sequence is also compared with its nearest neighbours. In a small family, every sequence is a hub.

use std::collections::BTreeSet;

use rayon::prelude::*;

use crate::sort::StableSort;

const HUBS: usize = 24;
const NEIGHBOURS: usize = 8;

/// Words are as long as it takes for there to be this many for each residue of the longest sequence.
const WORDS_PER_RESIDUE: usize = 100;

/// The pairs to compare, in order, each with its earlier sequence first.
pub(super) fn select_pairs(sequences: &[&[u8]], residues: usize) -> Vec<[usize; 2]> {
    let count = sequences.len();
    if count <= HUBS + NEIGHBOURS {
        return (0..count).flat_map(|first| (first + 1..count).map(move |second| [first, second])).collect();
    }
    let shared = shared_words(sequences, residues);
    let mut pairs = BTreeSet::new();
    let hubs = hubs(&shared);
    for (a, shared) in shared.iter().enumerate() {
        let mut nearest: Vec<usize> = (0..count).filter(|b| *b != a && !hubs.contains(b)).collect();
        // Ties go to the rows that follow, so that no one row is the neighbour of all its copies.
        nearest.order_by_key(|&b| (std::cmp::Reverse(shared[b]), (count + b - a) % count));
        let partners = nearest.iter().take(NEIGHBOURS).chain(&hubs).filter(|&&b| b != a);
        pairs.extend(partners.map(|&b| [a.min(b), a.max(b)]));
    }
    pairs.into_iter().collect()
}

/// About the sum of the mean lengths of the pairs that [`select_pairs`] gives for sequences of these lengths.
pub(super) fn selected_residues(mut lengths: Vec<usize>) -> usize {
    let (count, total) = (lengths.len(), lengths.iter().sum::<usize>());
    if count <= HUBS + NEIGHBOURS {
        return total * count.saturating_sub(1) / 2;
    }
    // Hubs tend to be the longest sequences, and about half of the neighbours choose each other.
    lengths.sort_unstable();
    let in_hubs: usize = lengths[count - HUBS..].iter().sum();
    ((count - 1) * in_hubs + HUBS * (total - in_hubs)) / 2 + NEIGHBOURS * (total - in_hubs) * 3 / 4
}

/// How many different words each pair of sequences has in common.
fn shared_words(sequences: &[&[u8]], residues: usize) -> Vec<Vec<u32>> {
    let longest = sequences.iter().map(|sequence| sequence.len()).max().unwrap_or(0);
    let length = 1 + (WORDS_PER_RESIDUE * longest).max(1).ilog(residues.max(2)) as usize;
    let mut words: Vec<(&[u8], usize)> = Vec::new();
    for (holder, sequence) in sequences.iter().enumerate() {
        words.extend(sequence.windows(length).map(|word| (word, holder)));
    }
    words.par_sort_unstable();
    words.dedup();
    let mut shared = vec![vec![0; sequences.len()]; sequences.len()];
    for holders in words.chunk_by(|a, b| a.0 == b.0) {
        for &(_, a) in holders {
            holders.iter().for_each(|&(_, b)| shared[a][b] += 1);
        }
    }
    shared
}

/// Each hub in turn adds most to the words that the sequences share with their nearest hubs. So hubs
/// spread over the subfamilies, and a fragment is seldom one.
fn hubs(shared: &[Vec<u32>]) -> Vec<usize> {
    let (mut hubs, mut covered) = (Vec::new(), vec![0; shared.len()]);
    for _ in 0..HUBS {
        let gain = |&hub: &usize| -> u64 {
            let counts = shared[hub].iter().zip(&covered);
            counts.map(|(words, &covered)| u64::from(words.saturating_sub(covered))).sum()
        };
        let Some(hub) = (0..shared.len()).filter(|hub| !hubs.contains(hub)).max_by_key(gain) else { break };
        covered.iter_mut().zip(&shared[hub]).for_each(|(covered, &words)| *covered = words.max(*covered));
        hubs.push(hub);
    }
    hubs
}
