//! The likelihood of aligned pairs as a product of *factors*: substitutions, inserted residues and shapes of gaps.
//!
//! This is exact for a machine with one match state, whose gaps weigh the same whatever residues they hold. Any
//! number of pairs is then only a count of each factor.

use rustc_hash::FxHashMap;

use super::gaps::{GapForward, GapTable};
use super::histogram::Histogram;
use super::machine::{MATCH, PairCounts, PairMachine};

/// The numbers of some factors, each with how often it is used.
pub(crate) type Uses = Vec<(usize, f64)>;

/// Numbers the factors: the substitutions, then the inserted residues, then the shapes as they are met.
pub(crate) struct FactorTable {
    codes: usize,
    gaps: GapTable,
    shapes: FxHashMap<Vec<usize>, usize>,
}

/// Some of the factors of a table.
pub(crate) struct Factors {
    /// In order.
    pub numbers: Vec<usize>,
    codes: usize,
    gaps: GapTable,
}

/// Factors under one machine.
pub(crate) struct WeighedFactors<'a> {
    factors: &'a Factors,
    machine: &'a PairMachine,
    gaps: GapForward,
}

fn emissions(codes: usize) -> usize {
    codes * codes + codes
}

impl FactorTable {
    pub fn new(codes: usize, keeps_order: bool) -> Self {
        Self { codes, gaps: GapTable::new(keeps_order), shapes: FxHashMap::default() }
    }

    pub fn len(&self) -> usize {
        emissions(self.codes) + self.shapes.len()
    }

    /// The cells that its gaps take.
    pub fn cells(&self) -> usize {
        self.gaps.cells()
    }

    /// The factors of the pairs in a histogram, in order.
    pub fn add(&mut self, histogram: Histogram) -> Uses {
        let emitted = histogram.emissions().enumerate().filter(|&(_, count)| count > 0);
        let mut uses = Vec::from_iter(emitted.map(|(factor, count)| (factor, count as f64)));
        for (shape, count) in histogram.into_shapes() {
            let next = self.len();
            let new = |shape: &Vec<usize>| {
                self.gaps.add(shape);
                next
            };
            uses.push((*self.shapes.entry(shape).or_insert_with_key(new), count as f64));
        }
        uses.shrink_to_fit();
        uses
    }

    pub fn select(&self, is_wanted: impl Fn(usize) -> bool) -> Factors {
        let numbers = Vec::from_iter((0..self.len()).filter(|&factor| is_wanted(factor)));
        let gaps =
            self.gaps.select(numbers.iter().filter_map(|factor| factor.checked_sub(emissions(self.codes))));
        Factors { numbers, codes: self.codes, gaps }
    }
}

impl Factors {
    pub fn weigh<'a>(&'a self, machine: &'a PairMachine) -> WeighedFactors<'a> {
        WeighedFactors { factors: self, machine, gaps: self.gaps.forward(machine) }
    }
}

impl WeighedFactors<'_> {
    /// The factors that are emissions, each with its state and its place in that state's table. All inserted
    /// residues are credited to the first insert state.
    fn emissions(&self) -> impl Iterator<Item = (usize, Option<(usize, usize)>)> {
        let Factors { numbers, codes, .. } = self.factors;
        let place = move |factor: usize| match factor.checked_sub(codes * codes) {
            None => Some((MATCH, factor)),
            Some(code) => Some((self.machine.inserts().next()?, code)),
        };
        numbers
            .iter()
            .take_while(move |&&factor| factor < emissions(*codes))
            .map(move |&factor| (factor, place(factor)))
    }

    /// In the order of [`Factors::numbers`]. An impossible factor has −∞.
    pub fn log_weights(&self) -> impl Iterator<Item = f64> {
        let weight = |(_, place): (_, Option<_>)| {
            place.map_or(0.0, |(state, at): (_, usize)| self.machine.emission(state)[at])
        };
        self.emissions().map(weight).map(f64::ln).chain(self.gaps.log_weights().iter().copied())
    }

    /// Adds the counts that so many `uses` of each factor give. They are linear in the uses, which may be negative.
    pub fn add_counts(&self, uses: impl Fn(usize) -> f64, counts: &mut PairCounts) {
        for (factor, (state, at)) in self.emissions().filter_map(|(factor, place)| Some((factor, place?))) {
            counts.emissions[state][at] += uses(factor);
        }
        let shapes =
            self.factors.numbers.iter().skip_while(|&&factor| factor < emissions(self.factors.codes));
        self.gaps.add_counts(shapes.map(|&factor| uses(factor)), &mut counts.transitions);
    }
}

/// The pairs of one histogram, ready to be scored under any machine.
pub(crate) struct AlignedPairs {
    factors: Factors,
    uses: Vec<f64>,
}

impl AlignedPairs {
    pub fn new(histogram: Histogram) -> Self {
        let mut table = FactorTable::new(histogram.codes, histogram.keeps_order);
        let sparse = table.add(histogram);
        let mut uses = vec![0.0; table.len()];
        sparse.into_iter().for_each(|(factor, count)| uses[factor] = count);
        Self { factors: table.select(|factor| uses[factor] > 0.0), uses }
    }

    /// Adds the pairs' counts, and returns their log-likelihood, which is −∞ if any of them is impossible.
    pub fn add_counts(&self, machine: &PairMachine, counts: &mut PairCounts) -> f64 {
        let weighed = self.factors.weigh(machine);
        weighed.add_counts(|factor| self.uses[factor], counts);
        self.factors
            .numbers
            .iter()
            .zip(weighed.log_weights())
            .map(|(&factor, log)| self.uses[factor] * log)
            .sum()
    }
}
