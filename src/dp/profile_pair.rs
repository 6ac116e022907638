//! The posterior probability that a column of one profile matches a column of another, in O(cells).
//!
//! Both profiles follow their own match, insert and delete states, which gives five states for the pair (Söding 2005).
//! A single sequence is a profile too. A path begins and ends at any pair of matched columns.
//!
//! The weight of a path is the same when it is read backwards, so Backward is Forward on the reversed profiles.

use super::envelope::{Envelope, Span};
use super::pair::MatchPosterior;

/// A row is scaled down when its sum passes this.
const GREATEST: f64 = 1e60;

/// A path may always begin with this scaled weight, which keeps the arithmetic clear of subnormal numbers.
const FLOOR: f64 = 1e-200;

const LEAST_POSTERIOR: f64 = 0.01;

/// The weights of the steps between two neighbouring columns, or at an end.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Junction {
    pub match_match: f64,
    pub match_delete: f64,
    pub delete_match: f64,
    pub delete_delete: f64,
    pub match_insert: f64,
    pub insert_match: f64,
    pub insert_insert: f64,
    /// Of beginning at the next column, and of ending at the last. Both must be above zero.
    pub begin: f64,
    pub end: f64,
}

impl Junction {
    fn reversed(&self) -> Self {
        Self {
            match_delete: self.delete_match,
            delete_match: self.match_delete,
            match_insert: self.insert_match,
            insert_match: self.match_insert,
            begin: self.end,
            end: self.begin,
            ..*self
        }
    }
}

pub(crate) struct ProfileWeights {
    /// `[residue][column]`. The odds of matching two columns are the dot product of theirs.
    pub emissions: Vec<f32>,
    /// One more than there are columns.
    pub junctions: Vec<Junction>,
}

/// What a row leaves to the next at one column.
#[derive(Clone, Copy, Default)]
struct Cell {
    matched: f64,
    /// The first profile's column is deleted, or is an insertion into the second.
    deleted: f64,
    inserted: f64,
    /// The weight that may match the next column of each.
    onward: f64,
}

/// The odds of the columns that a row may match, from column `first` on.
struct OddsRow {
    first: usize,
    odds: Vec<f32>,
}

impl ProfileWeights {
    pub fn width(&self) -> usize {
        self.junctions.len() - 1
    }

    /// The likely matches, in order, with `self` as the ancestor. It is quickest if that is a single sequence.
    pub fn posteriors(&self, other: &Self, envelope: &Envelope) -> Vec<MatchPosterior> {
        let width = other.width();
        let mut rows = self.odds(other, envelope);
        let (mut forward, mut scales) =
            (Vec::with_capacity(envelope.cells()), Vec::with_capacity(rows.len()));
        let log_total = sweep([&self.junctions, &other.junctions], &rows, &mut |_, entering, log_scale| {
            forward.extend_from_slice(entering);
            scales.push(log_scale);
        });

        rows.reverse();
        for row in &mut rows {
            row.first = width - row.first - row.odds.len();
            row.odds.reverse();
        }
        let [above, below] = [self, other]
            .map(|profile| Vec::from_iter(profile.junctions.iter().rev().map(Junction::reversed)));
        let (mut matches, mut unread) = (Vec::new(), forward.len());
        sweep([&above, &below], &rows, &mut |index, leaving, log_scale| {
            let (row, ancestor) = (&rows[index], rows.len() - 1 - index);
            let factor = (scales[ancestor] + log_scale - log_total).exp().min(1e150);
            unread -= leaving.len();
            let entering = forward[unread..][..leaving.len()].iter().rev();
            for (step, ((entering, leaving), &odds)) in entering.zip(leaving).zip(&row.odds).enumerate() {
                // Two values at the floor would have a subnormal product.
                let weight = (entering * factor).max(1e-100) * leaving * f64::from(odds);
                if weight >= LEAST_POSTERIOR {
                    let descendant = width - 1 - row.first - step;
                    matches.push(MatchPosterior { ancestor, descendant, probability: weight.min(1.0) });
                }
            }
        });
        matches.reverse();
        matches
    }

    fn odds(&self, other: &Self, envelope: &Envelope) -> Vec<OddsRow> {
        let (height, width) = (self.width(), other.width());
        let row = |(row, span): (usize, &Span)| {
            let first = span.first.saturating_sub(1);
            let mut odds = vec![0.0; span.last - first];
            let residues = self.emissions[row..].iter().step_by(height).enumerate();
            for (residue, &weight) in residues.filter(|&(_, &weight)| weight > 0.0) {
                let others = &other.emissions[residue * width + first..];
                odds.iter_mut().zip(others).for_each(|(odds, other)| *odds += weight * other);
            }
            OddsRow { first, odds }
        };
        envelope.spans()[1..].iter().enumerate().map(row).collect()
    }
}

/// Forward. `visit` is given each row's number, the weights that enter its matches, and their scale. It returns the
/// logarithm of the total. Neither edge of the rows may move left.
fn sweep(
    [above, below]: [&[Junction]; 2],
    rows: &[OddsRow],
    visit: &mut dyn FnMut(usize, &[f64], f64),
) -> f64 {
    let (mut cells, mut entering) = (vec![Cell::default(); below.len()], vec![0.0; below.len()]);
    let (mut total, mut log_scale, mut scale) = (0.0, 0.0, 1.0);
    for (index, OddsRow { first, odds }) in rows.iter().enumerate() {
        let (before, after, begin) = (above[index], above[index + 1], above[index].begin * scale);
        let begin = if begin < FLOOR { FLOOR } else { begin };
        let mut diagonal = std::mem::take(&mut cells[*first].onward);
        let (cells, entering) = (&mut cells[first + 1..][..odds.len()], &mut entering[..odds.len()]);
        // These two are the second profile's column, deleted or inserted into the first.
        let (mut deleted, mut inserted, mut sum) = (0.0, 0.0, 0.0);
        let columns = below[*first..].windows(2).zip(odds);
        for ((cell, entering), (sides, &odds)) in cells.iter_mut().zip(entering.iter_mut()).zip(columns) {
            let next = &sides[1];
            *entering = std::mem::replace(&mut diagonal, cell.onward) + begin * sides[0].begin;
            cell.inserted =
                before.match_match * (cell.matched * next.match_insert + cell.inserted * next.insert_insert);
            cell.deleted = cell.matched * before.match_delete + cell.deleted * before.delete_delete;
            cell.matched = *entering * f64::from(odds);
            let waiting = cell.matched * after.match_match
                + cell.deleted * after.delete_match
                + inserted * after.insert_match;
            cell.onward = waiting * next.match_match
                + after.match_match * (cell.inserted * next.insert_match + deleted * next.delete_match);
            inserted = cell.matched * (after.match_insert * next.match_match)
                + inserted * (after.insert_insert * next.match_match);
            deleted = cell.matched * next.match_delete + deleted * next.delete_delete;
            sum += cell.matched * next.end;
        }
        visit(index, entering, log_scale);
        total += sum * after.end;
        if sum > GREATEST {
            for Cell { matched, deleted, inserted, onward } in cells {
                [matched, deleted, inserted, onward].into_iter().for_each(|value| *value /= sum);
            }
            total /= sum;
            log_scale += sum.ln();
            scale = (-log_scale).exp();
        }
    }
    total.ln() + log_scale
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;
    use rand::RngExt;

    use super::*;
    use crate::random::{Random, stream};
    use crate::testing::assert_close;

    fn random_profile(width: usize, random: &mut Random) -> ProfileWeights {
        let mut draw = || random.random_range(0.05..1.0);
        let junction = |_| Junction {
            match_match: draw(),
            match_delete: draw(),
            delete_match: draw(),
            delete_delete: draw(),
            match_insert: draw(),
            insert_match: draw(),
            insert_insert: draw(),
            begin: draw(),
            end: draw(),
        };
        let junctions = (0..=width).map(junction).collect();
        ProfileWeights { junctions, emissions: (0..2 * width).map(|_| 2.0 * draw() as f32).collect() }
    }

    /// The weight of going from column `from` of `long` to column `to`, while `short` goes on by one column.
    fn gap(long: &[Junction], [from, to]: [usize; 2], short: &Junction) -> f64 {
        let steps = &long[from + 1..=to];
        let [first, inner @ .., last] = steps else { return steps[0].match_match * short.match_match };
        let deleted: f64 = inner.iter().map(|step| step.delete_delete).product();
        let matched: f64 = steps.iter().map(|step| step.match_match).product();
        first.match_delete * deleted * last.delete_match * short.match_match
            + matched * short.match_insert * short.insert_insert.powi(inner.len() as i32) * short.insert_match
    }

    #[test]
    fn posteriors_are_those_of_every_chain_of_matches() {
        for seed in 0..60 {
            let (random, height, width) = (&mut stream(9, seed), seed % 6, seed / 6 % 6);
            let [a, b] = [height, width].map(|width| random_profile(width, random));
            let odds = |(i, j): (usize, usize)| {
                f64::from(a.emissions[i] * b.emissions[j] + a.emissions[height + i] * b.emissions[width + j])
            };
            let cells = || (0..height).flat_map(|i| (0..width).map(move |j| (i, j)));
            let start = |(i, j): (usize, usize)| (vec![(i, j)], a.junctions[i].begin * b.junctions[j].begin);
            let (mut chains, mut sums) = (Vec::from_iter(cells().map(start)), Array2::zeros([height, width]));
            let mut total = 0.0;
            while let Some((chain, weight)) = chains.pop() {
                let (i, j) = chain[chain.len() - 1];
                let weight = weight * odds((i, j));
                let ended = weight * a.junctions[i + 1].end * b.junctions[j + 1].end;
                total += ended;
                chain.iter().for_each(|&cell| sums[cell] += ended);
                for (k, l) in cells().filter(|&(k, l)| k > i && l > j && (k == i + 1 || l == j + 1)) {
                    let step = match k == i + 1 {
                        true => gap(&b.junctions, [j, l], &a.junctions[k]),
                        false => gap(&a.junctions, [i, k], &b.junctions[l]),
                    };
                    chains.push(([&chain[..], &[(k, l)]].concat(), weight * step));
                }
            }
            let found = a.posteriors(&b, &Envelope::full(height, width));
            assert_eq!(
                found.len(),
                sums.iter().filter(|&&sum: &&f64| sum / total >= LEAST_POSTERIOR).count()
            );
            for pair in found {
                assert_close(pair.probability, sums[(pair.ancestor, pair.descendant)] / total, 1e-6);
            }
        }
    }

    #[test]
    fn a_long_match_is_scaled_and_a_band_changes_nothing() {
        let (random, width) = (&mut stream(9, 99), 1500);
        let mut profile = random_profile(width, random);
        profile.junctions.iter_mut().for_each(|junction| junction.match_match = 1.0);
        profile.emissions = vec![0.1; 20 * width];
        (0..width).for_each(|column| profile.emissions[random.random_range(0..20) * width + column] = 9.0);
        let [whole, banded] = [Envelope::full(width, width), Envelope::around_diagonal(width, width, 30)]
            .map(|envelope| profile.posteriors(&profile, &envelope));
        assert_eq!(whole.len(), banded.len());
        whole.iter().zip(&banded).for_each(|(a, b)| assert_close(a.probability, b.probability, 1e-9));
        assert_eq!(
            whole.iter().filter(|pair| pair.ancestor == pair.descendant && pair.probability > 0.5).count(),
            width
        );
    }
}
