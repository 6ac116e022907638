//! An adaptive band: an envelope that follows the alignment of a long pair.
//!
//! It starts around a chain of words that occur once in each sequence, which crosses gaps of any length.
//! Wherever the posterior touches its edge it is widened, twice as far in each round. For related sequences
//! its width does not grow with their length. As with any band, an alignment far from it goes unseen.

use std::collections::HashMap;

use super::{PairMachine, PairTask};
use crate::dp::{Engine, Envelope};

/// The columns on each side of the anchors at first.
const MARGIN: usize = 32;
/// Two anchors are joined by a whole rectangle if it is at most this thick, and otherwise by a line.
const THICKEST: usize = 128;
/// The posterior probability of a cell on the edge that makes the band widen there.
const TOUCH: f64 = 1e-12;
/// Words are so long that only about one in this many is shared by chance.
const RARITY: f64 = 16.0;
const LONGEST_WORD: f64 = 32.0;

/// A table of this many cells takes long enough to be worth a band.
const LONG: usize = 4_000_000;
/// A band is trusted unasked if the shorter sequence has a shared word for each so many residues.
const RESIDUES_PER_WORD: usize = 50;

impl Envelope {
    /// The cells within `margin` of the words that two sequences share, if they are long and plainly related.
    pub(crate) fn around_shared_words(ancestor: &[u8], descendant: &[u8], margin: usize) -> Option<Self> {
        let corner = (ancestor.len(), descendant.len());
        let anchors = (corner.0.saturating_mul(corner.1) >= LONG).then(|| anchors(ancestor, descendant))?;
        // A word that is shared by chance seldom overlaps the next one.
        let sure = anchors.windows(3).filter(|run| (run[0].0 + 2, run[0].1 + 2) == run[2]).map(|run| run[1]);
        let sure = Vec::from_iter(sure);
        (sure.len() * RESIDUES_PER_WORD >= corner.0.min(corner.1))
            .then(|| join(&sure, corner).widened(margin))
    }
}

impl Engine {
    /// A connected envelope whose edge the posterior does not touch. `None` if the machine cannot produce
    /// the pair, or if the envelope would need more than `most_cells`. Words are sought in the sequences' `plain` codes.
    pub(crate) fn adaptive_band(
        self,
        machine: &PairMachine,
        [ancestor, descendant]: [&[u8]; 2],
        plain: [&[u8]; 2],
        most_cells: usize,
    ) -> Option<Envelope> {
        let corner = (ancestor.len(), descendant.len());
        let (mut band, mut reach) = (join(&anchors(plain[0], plain[1]), corner).widened(MARGIN), MARGIN);
        while band.cells() <= most_cells {
            band = match self.visited(PairTask { machine, ancestor, descendant, envelope: &band }, TOUCH) {
                Some(visited) => match widened_where_touched(&band, &visited, reach) {
                    Some(wider) => wider,
                    None => return Some(band),
                },
                None if band == Envelope::full(corner.0, corner.1) => break,
                None => band.widened(reach),
            };
            reach *= 2;
        }
        None
    }
}

/// A thin envelope from the first cell through `anchors` to `corner`.
fn join(anchors: &[(usize, usize)], corner: (usize, usize)) -> Envelope {
    let (mut rows, mut from) = (vec![(usize::MAX, 0); corner.0 + 1], (0, 0));
    for &to in anchors.iter().chain([&corner]) {
        let (down, across) = (to.0 - from.0, to.1 - from.1);
        for (step, (first, last)) in rows[from.0..=to.0].iter_mut().enumerate() {
            let on_line = || from.1 + (step as u128 * across as u128 / down as u128) as usize;
            let ends = if down.min(across) <= THICKEST { (from.1, to.1) } else { (on_line(), on_line()) };
            (*first, *last) = (ends.0.min(*first), ends.1.max(*last));
        }
        from = to;
    }
    Envelope::covering(&rows, corner.1)
}

/// Widens `band` by `reach` rows and columns wherever `visited` touches its edge. `None` if it never does.
fn widened_where_touched(band: &Envelope, visited: &Envelope, reach: usize) -> Option<Envelope> {
    let spans = band.spans();
    let (bottom, right) = (spans.len() - 1, spans[spans.len() - 1].last);
    let mut rows: Vec<_> = spans.iter().map(|span| (span.first, span.last)).collect();
    let mut touched = false;
    for (row, span) in visited.spans().iter().enumerate() {
        // Edges never move left, so the rows below and above have the nearest ones.
        let (below, above) = (spans[(row + 1).min(bottom)].first, spans[row.saturating_sub(1)].last);
        if (below > 0 && span.first <= below) || (above < right && span.last >= above) {
            touched = true;
            // These two corners are enough, since covering them fills in the rest.
            let first = &mut rows[(row + reach).min(bottom)].0;
            *first = span.first.saturating_sub(reach).min(*first);
            let last = &mut rows[row.saturating_sub(reach)].1;
            *last = (span.last + reach).min(right).max(*last);
        }
    }
    touched.then(|| Envelope::covering(&rows, right))
}

/// The longest increasing chain of cells (row, column) where a shared word starts.
fn anchors(ancestor: &[u8], descendant: &[u8]) -> Vec<(usize, usize)> {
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
