//! The alignment of maximum expected accuracy.
//!
//! A residue is right if it is matched to its true partner, or is unmatched and has none. Matching i with
//! j therefore gains 2·P(i ~ j) and loses the chances that each is unmatched. The best alignment is the
//! heaviest chain of gains.

use super::heaviest_chain::{Gain, heaviest_chain};
use crate::dp::MatchPosterior;
use crate::seq::Column;

pub(super) struct Posteriors {
    /// In order of the ancestor, then the descendant.
    matches: Vec<MatchPosterior>,
    /// The probability that each residue of the ancestor, and of the descendant, has no partner.
    unmatched: [Vec<f64>; 2],
}

impl Posteriors {
    pub fn new(matches: Vec<MatchPosterior>, ancestor: usize, descendant: usize) -> Self {
        let mut unmatched = [vec![1.0; ancestor], vec![1.0; descendant]];
        for pair in &matches {
            unmatched[0][pair.ancestor] -= pair.probability;
            unmatched[1][pair.descendant] -= pair.probability;
        }
        Self { matches, unmatched }
    }

    /// The share of residues that `columns` are expected to get right. They begin after so many `skipped` ones of the ancestor.
    pub fn accuracy(&self, columns: &[Column], skipped: usize) -> f64 {
        let (mut right, mut row, mut column) = (0.0, skipped, 0);
        for &step in columns {
            right += match step {
                Column::Delete => self.unmatched[0][row],
                Column::Insert => self.unmatched[1][column],
                Column::Match => {
                    let cell = |pair: &MatchPosterior| (pair.ancestor, pair.descendant);
                    let place = self.matches.binary_search_by_key(&(row, column), cell);
                    place.map_or(0.0, |place| 2.0 * self.matches[place].probability)
                }
            };
            (row, column) = (row + step.advance().0, column + step.advance().1);
        }
        if columns.is_empty() { 1.0 } else { (right / (row - skipped + column) as f64).clamp(0.0, 1.0) }
    }

    pub fn most_accurate(&self) -> Vec<Column> {
        let gain = |&MatchPosterior { ancestor, descendant, probability }: &MatchPosterior| {
            let lost = self.unmatched[0][ancestor] + self.unmatched[1][descendant];
            (ancestor, descendant, 2.0 * probability - lost)
        };
        let gains: Vec<Gain> = self.matches.iter().map(gain).collect();
        heaviest_chain(&gains, self.unmatched[0].len(), self.unmatched[1].len())
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::random::stream;
    use crate::testing::assert_close;

    fn all_alignments(rows: usize, columns: usize) -> Vec<Vec<Column>> {
        let mut all = if (rows, columns) == (0, 0) { vec![Vec::new()] } else { Vec::new() };
        for last in [Column::Match, Column::Delete, Column::Insert] {
            let (down, across) = last.advance();
            if rows >= down && columns >= across {
                let starts = all_alignments(rows - down, columns - across);
                all.extend(starts.into_iter().map(|start| [start, vec![last]].concat()));
            }
        }
        all
    }

    #[test]
    fn no_alignment_is_more_accurate() {
        for seed in 0..100 {
            let (random, rows, columns) = (&mut stream(6, seed), seed % 5, seed / 5 % 5);
            let all = all_alignments(rows, columns);
            // The posteriors of a mixture of three alignments.
            let cell =
                |at| MatchPosterior { ancestor: at / columns, descendant: at % columns, probability: 0.0 };
            let mut table: Vec<_> = (0..rows * columns).map(cell).collect();
            for share in [0.45, 0.35, 0.2] {
                let (mut row, mut column) = (0, 0);
                for &step in &all[random.random_range(0..all.len())] {
                    if step == Column::Match {
                        table[row * columns + column].probability += share;
                    }
                    (row, column) = (row + step.advance().0, column + step.advance().1);
                }
            }
            let posteriors = Posteriors::new(table, rows, columns);
            let best = posteriors.most_accurate();
            assert!(all.contains(&best));
            let most = all.iter().map(|columns| posteriors.accuracy(columns, 0)).fold(0.0, f64::max);
            assert_close(posteriors.accuracy(&best, 0), most, 1e-12);
        }
    }
}
