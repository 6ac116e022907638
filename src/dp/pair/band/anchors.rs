//! The words that two long sequences share, their longest chain, and the places where a better alignment may leave it.

use std::collections::HashMap;
use std::ops::Range;

/// A row and a column.
pub(super) type Cell = (usize, usize);

/// Words are so long that only about one in this many is shared by chance.
const RARITY: f64 = 16.0;
const LONGEST_WORD: f64 = 32.0;

/// Two anchors are on one stretch of alignment if their diagonals, and their rows, are this close.
const NEAR_DIAGONALS: usize = 16;
const NEAR_ROWS: usize = 150;

/// A run of one residue that is this long, as in a masked genome, can match nothing in particular.
const BLANK_RUN: usize = 16;

/// A rival chain needs so many words that each have a neighbour on their stretch.
const LEAST_RIVAL: usize = 12;

pub(super) struct Anchors<'a> {
    sequences: [&'a [u8]; 2],
    word_length: usize,
    shared: Vec<Cell>,
    pub chain: Vec<Cell>,
    /// Those of the chain that overlap their neighbours, as a word that is shared by chance seldom does.
    pub sure: Vec<Cell>,
}

/// The part of the table between two sure anchors, or corners.
pub(super) struct Region {
    pub from: Cell,
    pub to: Cell,
}

impl Region {
    pub fn cells(&self) -> usize {
        (self.to.0 - self.from.0).saturating_mul(self.to.1 - self.from.1)
    }

    /// The indices of those `cells`, sorted by row, that are in its rows.
    pub fn rows_of(&self, cells: &[Cell]) -> Range<usize> {
        cells.partition_point(|cell| cell.0 < self.from.0)..cells.partition_point(|cell| cell.0 < self.to.0)
    }
}

/// The residues outside blank runs.
fn telling(residues: &[u8]) -> impl Iterator<Item = &u8> {
    residues.chunk_by(|a, b| a == b).filter(|run| run.len() < BLANK_RUN).flatten()
}

fn are_near(from: Cell, to: Cell) -> bool {
    to.0 - from.0 <= NEAR_ROWS && (to.0 + from.1).abs_diff(from.0 + to.1) <= NEAR_DIAGONALS
}

impl<'a> Anchors<'a> {
    pub fn new(sequences: [&'a [u8]; 2]) -> Self {
        let word_length = word_length(sequences[0], sequences[1]);
        let shared = shared_words(sequences[0], sequences[1], word_length);
        let chain = longest_chain(&shared);
        let sure =
            chain.windows(3).filter(|run| (run[0].0 + 2, run[0].1 + 2) == run[2]).map(|run| run[1]).collect();
        Self { sequences, word_length, shared, chain, sure }
    }

    pub fn corner(&self) -> Cell {
        (self.sequences[0].len(), self.sequences[1].len())
    }

    /// The residues that could have been in a shared word, if the blank runs of the two sequences do not face each other.
    pub fn comparable(&self) -> usize {
        let known = self.sequences.map(|sequence| telling(sequence).count());
        let longer = self.corner().0.max(self.corner().1);
        let blank = [0, 1].map(|side| self.sequences[side].len() - known[side]);
        known[0].min(known[1]).min(longer.saturating_sub(blank[0] + blank[1]))
    }

    /// The regions in which the chain may be wrong, in order.
    ///
    /// A better alignment must gain on residues that the chain leaves unaligned in both sequences. It has fewer words, so it
    /// gains less for each residue, and can give up no more of the chain than the length of what it gains.
    pub fn doubtful_regions(&self) -> Vec<Region> {
        let points = [&[(0, 0)], &self.sure[..], &[self.corner()]].concat();
        let loose = Vec::from_iter(points.windows(2).map(|step| self.unaligned(step[0], step[1])));
        let mut gains = Vec::from_iter(loose.iter().map(|[above, below]| *above.max(below)));
        for steps in within_reach(&points, &gains) {
            let [above, below] =
                [0, 1].map(|side| loose[steps.clone()].iter().map(|step| step[side]).sum::<usize>());
            for gain in &mut gains[steps] {
                *gain = above.min(below).min(*gain);
            }
        }
        let region = |steps: Range<usize>| Region { from: points[steps.start], to: points[steps.end] };
        within_reach(&points, &gains).into_iter().map(region).collect()
    }

    /// The residues of each sequence that a step between two anchors leaves without a partner.
    fn unaligned(&self, from: Cell, to: Cell) -> [usize; 2] {
        if are_near(from, to) {
            return [0, 0];
        }
        let between = [&self.sequences[0][from.0..to.0], &self.sequences[1][from.1..to.1]];
        let blank: usize = between.iter().map(|residues| residues.len() - telling(residues).count()).sum();
        let [above, below] = between.map(|residues| residues.len().saturating_sub(blank));
        if are_near((0, 0), (above, below)) { [0, 0] } else { [above, below] }
    }

    /// The longest chain through a region that keeps away from the first, if it is too long to be there by chance.
    pub fn rival(&self, region: &Region) -> Option<Vec<Cell>> {
        let is_apart = |&cell: &Cell| {
            let next = self.sure.partition_point(|sure| sure.0 < cell.0);
            let is_after = next > 0 && are_near(self.sure[next - 1], cell);
            !is_after && !self.sure.get(next).is_some_and(|&sure| are_near(cell, sure))
        };
        let inside = self.shared[region.rows_of(&self.shared)].iter().copied();
        let others = Vec::from_iter(
            inside.filter(|cell| (region.from.1..region.to.1).contains(&cell.1)).filter(is_apart),
        );
        // How many words follow or precede each on its stretch, without overlapping it.
        let mut neighbours = vec![0; others.len()];
        for (index, &cell) in others.iter().enumerate() {
            let later =
                others.iter().enumerate().skip(index).take_while(|(_, other)| other.0 - cell.0 <= NEAR_ROWS);
            for (other, _) in
                later.filter(|&(_, &other)| other.0 >= cell.0 + self.word_length && are_near(cell, other))
            {
                neighbours[index] += 1;
                neighbours[other] += 1;
            }
        }
        let supported = others.iter().zip(neighbours).filter(|&(_, count)| count > 1).map(|(&cell, _)| cell);
        Some(longest_chain(&Vec::from_iter(supported))).filter(|chain| chain.len() >= LEAST_RIVAL)
    }
}

/// The runs of steps between `points` that either have a gain, or are within the sum of those on one side of them.
fn within_reach(points: &[Cell], gains: &[usize]) -> Vec<Range<usize>> {
    let mut is_reached = vec![false; gains.len()];
    for is_backwards in [false, true] {
        let mut reach = 0;
        for count in 0..gains.len() {
            let step = if is_backwards { gains.len() - 1 - count } else { count };
            reach += gains[step];
            is_reached[step] |= reach > 0;
            if gains[step] == 0 {
                let (from, to) = (points[step], points[step + 1]);
                reach = reach.saturating_sub((to.0 - from.0).min(to.1 - from.1));
            }
        }
    }
    let (mut runs, mut start) = (Vec::new(), 0);
    for run in is_reached.chunk_by(|a, b| a == b) {
        runs.extend(run[0].then_some(start..start + run.len()));
        start += run.len();
    }
    runs
}

/// The cells where a word of this `length` starts that each sequence has once, by row.
fn shared_words(ancestor: &[u8], descendant: &[u8], length: usize) -> Vec<Cell> {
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
    ancestor.windows(length).enumerate().filter_map(shared).collect()
}

fn word_length(ancestor: &[u8], descendant: &[u8]) -> usize {
    let frequencies = |sequence: &[u8]| {
        let mut counts = [0usize; 256];
        for &code in telling(sequence) {
            counts[usize::from(code)] += 1;
        }
        let total = counts.iter().sum::<usize>().max(1);
        counts.map(|count| count as f64 / total as f64)
    };
    let identity: f64 = frequencies(ancestor).iter().zip(frequencies(descendant)).map(|(a, b)| a * b).sum();
    let tries = RARITY * ancestor.len().max(descendant.len()).max(1) as f64;
    (tries.ln() / identity.ln().abs()).ceil().clamp(1.0, LONGEST_WORD) as usize
}

/// The longest subsequence of `cells` whose columns increase, by patience sorting.
fn longest_chain(cells: &[Cell]) -> Vec<Cell> {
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
