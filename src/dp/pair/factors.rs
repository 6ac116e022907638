//! The likelihood of aligned pairs in terms of *factors*: substitutions, inserted residues and shapes of gaps.
//!
//! This is exact for a machine whose gaps weigh the same whatever residues they hold. With one match state, a
//! pair's likelihood is a product of factors, so any number of pairs is only a count of each.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::chain::PairFactors;
use super::gaps::{GapForward, GapTable};
use super::histogram::Histogram;
use super::links::{ADJACENT, Link, for_each_link};
use super::machine::{PairCounts, PairMachine};
use crate::seq::Column;

/// A single pair's gaps are weighed under many machines. So with a gap of more cells than this, it is faster in
/// the kernel.
const MOST_GAP_CELLS: usize = 1 << 10;

/// The factors are numbered: the substitutions by their codes and then their match state, then the inserted
/// residues, and then the gaps as their shapes are met.
#[derive(Clone, Copy)]
struct Numbering {
    codes: usize,
    matches: usize,
}

impl Numbering {
    fn first_insertion(self) -> usize {
        self.codes * self.codes * self.matches
    }

    fn first_gap(self) -> usize {
        self.first_insertion() + self.codes
    }
}

pub(crate) struct FactorTable {
    numbering: Numbering,
    keeps_order: bool,
    is_emitted: Vec<bool>,
    gaps: GapTable,
    /// The number of each shape's first gap.
    shapes: FxHashMap<Vec<usize>, usize>,
}

/// Some of the factors of a table.
pub(crate) struct Factors {
    /// In order.
    pub numbers: Vec<usize>,
    numbering: Numbering,
    gaps: GapTable,
}

/// Factors under `N` machines with the same states.
pub(crate) struct WeighedFactors<'a, const N: usize> {
    factors: &'a Factors,
    machines: &'a [PairMachine; N],
    gaps: GapForward<N>,
}

impl FactorTable {
    /// Without `keeps_order`, the deletions and insertions of a gap may come in any order.
    pub fn new(codes: usize, matches: usize, keeps_order: bool) -> Self {
        let (numbering, gaps) = (Numbering { codes, matches }, GapTable::new(keeps_order, matches));
        Self {
            numbering,
            keeps_order,
            is_emitted: vec![false; numbering.first_gap()],
            gaps,
            shapes: FxHashMap::default(),
        }
    }

    /// The factors of a histogram's pairs, and the uses of each.
    pub(super) fn of_histogram(histogram: Histogram) -> (Factors, Vec<f64>) {
        let mut table = Self::new(histogram.codes, 1, histogram.keeps_order);
        let mut uses = Vec::from_iter(histogram.emissions().map(|count| count as f64));
        table.is_emitted = uses.iter().map(|&uses| uses > 0.0).collect();
        for (shape, count) in histogram.into_shapes() {
            table.number(&shape);
            uses.push(count as f64);
        }
        (table.select(|_| true), uses)
    }

    pub fn len(&self) -> usize {
        self.numbering.first_gap() + self.shapes.len() * self.numbering.matches.pow(2)
    }

    /// The cells that its gaps take.
    pub fn cells(&self) -> usize {
        self.gaps.cells()
    }

    /// The number of a shape's first gap.
    fn number(&mut self, shape: &[usize]) -> usize {
        self.shapes.get(shape).copied().unwrap_or_else(|| {
            let next = self.len();
            self.gaps.add(shape);
            self.shapes.insert(shape.to_vec(), next);
            next
        })
    }

    /// Takes in a pair's shapes. `None` if it has too large a gap.
    pub fn add(&mut self, sequences: [&[u8]; 2], columns: &[Column]) -> Option<PairFactors> {
        let (numbering, adjacent) = (self.numbering, self.number(&ADJACENT));
        let Numbering { codes, matches } = numbering;
        let (mut known, mut hidden, mut links) = (Vec::new(), Vec::new(), Vec::new());
        let mut blocks = FxHashMap::default();
        let is_small = for_each_link(sequences, columns, (codes, self.keeps_order, MOST_GAP_CELLS), |link| {
            let Link { shape, inserted, matched } = link;
            known.extend(inserted.iter().map(|&code| numbering.first_insertion() + usize::from(code)));
            let gap = shape.map_or(adjacent, |shape| self.number(shape));
            if matches == 1 {
                return known.extend([gap].into_iter().chain(matched));
            }
            let mut block = |first: usize, size: usize| {
                *blocks.entry(first).or_insert_with(|| {
                    hidden.extend((first..first + size).map(|factor| factor as u32));
                    (hidden.len() - size) as u32
                })
            };
            links.push([
                block(gap, matches * matches),
                matched.map_or(0, |place| block(place * matches, matches)),
            ]);
        });
        known.sort_unstable();
        let known: Box<[_]> =
            known.chunk_by(|a, b| a == b).map(|run| (run[0] as u32, run.len() as u32)).collect();
        let all = known.iter().map(|known| known.0).chain(hidden.iter().copied());
        let (gaps, emissions): (Vec<_>, _) =
            all.partition(|&factor| factor as usize >= numbering.first_gap());
        emissions.into_iter().for_each(|factor| self.is_emitted[factor as usize] = true);
        is_small.then(|| PairFactors {
            known,
            hidden: hidden.into(),
            links: links.into(),
            matches,
            gaps: gaps.into(),
        })
    }

    /// The gaps that are wanted, and every emission that any pair has.
    pub fn select(&self, is_wanted: impl Fn(usize) -> bool) -> Factors {
        let is_kept =
            |&factor: &usize| self.is_emitted.get(factor).copied().unwrap_or_else(|| is_wanted(factor));
        let numbers = Vec::from_iter((0..self.len()).filter(is_kept));
        let gaps = self
            .gaps
            .select(numbers.iter().filter_map(|factor| factor.checked_sub(self.numbering.first_gap())));
        Factors { numbers, numbering: self.numbering, gaps }
    }
}

impl Factors {
    pub fn weigh<'a, const N: usize>(&'a self, machines: &'a [PairMachine; N]) -> WeighedFactors<'a, N> {
        WeighedFactors { factors: self, machines, gaps: self.gaps.forward(machines) }
    }
}

impl<const N: usize> WeighedFactors<'_, N> {
    /// The factors that are emissions, each with its state and its place in that state's table. All inserted
    /// residues are credited to the first insert state.
    fn emissions(&self) -> impl Iterator<Item = (usize, Option<(usize, usize)>)> {
        let Factors { numbers, numbering, .. } = self.factors;
        let place = move |factor: usize| match factor.checked_sub(numbering.first_insertion()) {
            None => Some((factor % numbering.matches, factor / numbering.matches)),
            Some(code) => Some((self.machines[0].inserts().next()?, code)),
        };
        numbers
            .iter()
            .take_while(|&&factor| factor < numbering.first_gap())
            .map(move |&factor| (factor, place(factor)))
    }

    /// In the order of [`Factors::numbers`]. An impossible factor has −∞.
    pub fn log_weights(&self) -> impl Iterator<Item = [f64; N]> {
        let logs =
            |(state, at): (usize, usize)| from_fn(|index| self.machines[index].emission(state)[at].ln());
        self.emissions()
            .map(move |(_, place)| place.map_or([f64::NEG_INFINITY; N], logs))
            .chain(self.gaps.log_weights())
    }

    /// Adds the counts that so many `uses` of each factor give. They are linear in the uses, which may be negative.
    pub fn add_counts(&self, uses: impl Fn(usize) -> [f64; N], counts: &mut [PairCounts; N]) {
        for (factor, (state, at)) in self.emissions().filter_map(|(factor, place)| Some((factor, place?))) {
            counts
                .iter_mut()
                .zip(uses(factor))
                .for_each(|(counts, uses)| counts.emissions[state][at] += uses);
        }
        let gaps =
            self.factors.numbers.iter().skip_while(|&&factor| factor < self.factors.numbering.first_gap());
        self.gaps.add_counts(gaps.map(|&factor| uses(factor)), counts);
    }
}
