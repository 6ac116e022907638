//! A rough alignment of a long pair, from the words that occur once in each sequence.

use std::collections::HashMap;

/// Words are so long that only about one in this many is shared by chance.
const RARITY: f64 = 16.0;
const LONGEST_WORD: f64 = 32.0;

/// The longest increasing chain of cells (row, column) where a shared word starts.
pub(super) fn anchors(ancestor: &[u8], descendant: &[u8]) -> Vec<(usize, usize)> {
    let length = word_length(ancestor, descendant);
    // For each word: how often each sequence has it, and where the descendant does.
    let mut words: HashMap<&[u8], ([u8; 2], usize)> = HashMap::with_capacity(ancestor.len());
    for word in ancestor.windows(length) {
        let ([count, _], _) = words.entry(word).or_default();
        *count = count.saturating_add(1);
    }
    for (column, word) in descendant.windows(length).enumerate() {
        if let Some(([_, count], start)) = words.get_mut(word) {
            (*count, *start) = (count.saturating_add(1), column);
        }
    }
    let shared = |(row, word)| match words[word] {
        ([1, 1], column) => Some((row, column)),
        _ => None,
    };
    longest_chain(&ancestor.windows(length).enumerate().filter_map(shared).collect::<Vec<_>>())
}

fn word_length(ancestor: &[u8], descendant: &[u8]) -> usize {
    let frequencies = |sequence: &[u8]| {
        let mut counts = [0usize; 256];
        sequence.iter().for_each(|&code| counts[usize::from(code)] += 1);
        counts.map(|count| count as f64 / sequence.len().max(1) as f64)
    };
    let identity: f64 = frequencies(ancestor).iter().zip(frequencies(descendant)).map(|(a, b)| a * b).sum();
    let tries = RARITY * ancestor.len().max(descendant.len()).max(1) as f64;
    (tries.ln() / identity.ln().abs()).ceil().clamp(1.0, LONGEST_WORD) as usize
}

/// The longest subsequence of `cells` whose columns increase, by patience sorting.
fn longest_chain(cells: &[(usize, usize)]) -> Vec<(usize, usize)> {
    // For each length, the chain's end that lies furthest left; and for each cell, the one before it.
    let (mut ends, mut before) = (Vec::<usize>::new(), Vec::with_capacity(cells.len()));
    for (index, &(_, column)) in cells.iter().enumerate() {
        let length = ends.partition_point(|&end| cells[end].1 < column);
        before.push(length.checked_sub(1).map(|shorter| ends[shorter]));
        match ends.get_mut(length) {
            Some(end) => *end = index,
            None => ends.push(index),
        }
    }
    let mut chain: Vec<_> = std::iter::successors(ends.last().copied(), |&index| before[index])
        .map(|index| cells[index])
        .collect();
    chain.reverse();
    chain
}
