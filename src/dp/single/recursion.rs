//! The steps of Forward and Backward from one row to the next.
//!
//! Backward carries *ratios*: each slot's posterior probability over its Forward value.

use std::ops::Range;

use fearless_simd::Level;

use super::dense::{Dense, MOST_STATES, sized};
use super::diagonals::{Diagonals, by_diagonal};
use super::segment::{FLOOR, LIFT, LOW, PEAK, RATIO_FLOOR, Segment, Sums};
use crate::dp::Symbol;
use crate::dp::semiring::{Scalar, power_of_two};
use crate::dp::simd::dispatch;
use crate::machine::{EliminatedMachine, Transition};

/// The most posterior probability that the floors may have.
const MOST_FROM_FLOORS: f64 = 1e-14;

/// A count or a probability below this may be due to the floors, and is given as 0.
pub(super) fn clear_negligible(values: &mut [f64]) {
    values.iter_mut().for_each(|value| *value = if *value < 1e-40 { 0.0 } else { *value });
}

pub(crate) struct SingleCounts {
    pub log_likelihood: f64,
    pub arcs: Vec<f64>,
    /// For each symbol, the counts of the emitting states.
    pub emitted: Vec<f64>,
}

pub(super) struct Recursion<R> {
    pub states: usize,
    /// The numbers in a row, and in each symbol's emissions. Either may be padded.
    pub width: usize,
    padded_states: usize,
    sources: usize,
    /// These arcs lead to the next row, and the others stay within the row.
    to_emitting: Diagonals<R>,
    to_silent: Diagonals<R>,
    to_end: Diagonals<R>,
    emissions: Vec<f64>,
    /// A faster way to take every step but the first.
    dense: Option<Dense>,
    level: Level,
}

impl<R: Scalar> Recursion<R> {
    const FLOOR: f64 = if R::SCALED { FLOOR } else { R::ZERO };
    const RATIO_FLOOR: f64 = if R::SCALED { RATIO_FLOOR } else { R::ZERO };

    pub fn new(machine: &EliminatedMachine<'_>, emissions: &[f64]) -> Self {
        let graph = machine.cell_graph();
        let (states, sources) = (graph.emitting.len(), graph.sources());
        let into = |slots: Range<usize>| -> Vec<Transition> {
            let arcs = graph.transitions().filter(|arc| slots.contains(&arc.target));
            arcs.map(|arc| Transition { target: arc.target - slots.start, ..arc }).collect()
        };
        // Arcs between silent states must keep their order, and run after the others.
        let (early, late): (Vec<_>, _) = into(0..sources).into_iter().partition(|arc| arc.source <= states);
        let to_emitting = into(sources..graph.end());
        let dense = Dense::new(&to_emitting, machine).filter(|_| R::SCALED);
        let padded_states = dense.as_ref().map_or(states, |dense| dense.size);
        let padding = &[0.0; MOST_STATES][..padded_states - states];
        let padded = emissions.chunks(states).flat_map(|weights| weights.iter().chain(padding));
        Self {
            states,
            width: sources.max(padded_states),
            padded_states,
            sources,
            to_emitting: Diagonals::new(&by_diagonal(to_emitting), machine, false),
            to_silent: Diagonals::new(&[by_diagonal(early), late].concat(), machine, true),
            to_end: Diagonals::new(&into(graph.end()..graph.slots()), machine, false),
            emissions: padded.map(|&weight| R::from_probability(weight)).collect(),
            dense,
            level: crate::dp::best_level(),
        }
    }

    pub fn first_row(&self) -> Vec<f64> {
        let mut row = vec![R::ZERO; self.width];
        row[self.states] = R::from_probability(power_of_two(PEAK));
        row[self.states + 1..self.sources].fill(Self::FLOOR);
        self.to_silent.push_within(&mut row);
        row
    }

    /// What the last row gives END.
    pub fn total(&self, row: &[f64]) -> f64 {
        let mut total = [R::ZERO];
        self.to_end.push(row, &mut total);
        total[0]
    }

    /// The first steps of a segment, which [`Dense`] does not take.
    fn sparse_steps(&self, segment: &Segment) -> usize {
        segment.symbols.len().min(if self.dense.is_some() { segment.is_first.into() } else { usize::MAX })
    }

    fn emissions(&self, symbol: Symbol) -> &[f64] {
        &self.emissions[symbol as usize * self.padded_states..][..self.states]
    }

    /// Fills a segment from its first row.
    pub fn forward(&self, segment: &mut Segment) {
        let steps = self.sparse_steps(segment);
        dispatch!(self.level, _simd => self.forward_sparse(segment, steps));
        if let Some(dense) = &self.dense {
            sized!(dense, self.level, forward(&self.emissions, segment, steps));
        }
    }

    #[inline(always)]
    fn forward_sparse(&self, segment: &mut Segment, steps: usize) {
        let (low, lift) = (R::from_probability(LOW), R::from_probability(power_of_two(LIFT)));
        for step in 0..steps {
            let (before, row) = segment.rows[step * self.width..][..2 * self.width].split_at_mut(self.width);
            row.fill(R::ZERO);
            let emitted = &mut row[..self.states];
            self.to_emitting.push(before, emitted);
            let mut is_high = false;
            for (value, &weight) in emitted.iter_mut().zip(self.emissions(segment.symbols[step])) {
                *value = R::plus(R::times(*value, weight), Self::FLOOR);
                is_high |= *value >= low;
            }
            segment.lifted[step] = !is_high;
            if !is_high {
                emitted.iter_mut().for_each(|value| *value = R::times(*value, lift));
            }
            row[self.states + 1..self.sources].fill(Self::FLOOR);
            self.to_silent.push_within(row);
        }
    }

    fn arcs(&self) -> [&Diagonals<R>; 3] {
        [&self.to_emitting, &self.to_silent, &self.to_end]
    }

    pub fn zero_sums(&self) -> Sums {
        let arcs = self.arcs().map(|diagonals| vec![0.0; diagonals.numbers.len()]);
        let dense = vec![0.0; self.dense.as_ref().map_or(0, |dense| dense.size.pow(2))];
        let (emitted, ratios) = (vec![0.0; self.emissions.len()], vec![0.0; self.width]);
        Sums { arcs, dense, emitted, ratios }
    }

    /// The ratios in the last row.
    pub fn last_ratios(&self, row: &[f64], sums: &mut Sums) -> Vec<f64> {
        let mut ratios = vec![Self::RATIO_FLOOR; self.width];
        let per_total = R::over(R::from_probability(1.0), self.total(row));
        self.to_end.pull(row, &[per_total], &mut ratios, &mut sums.arcs[2]);
        self.pull_silent(row, &mut ratios, sums);
        ratios
    }

    /// Finishes a row's ratios, through its silent states.
    #[inline(always)]
    fn pull_silent(&self, row: &[f64], ratios: &mut [f64], sums: &mut Sums) {
        self.to_silent.pull_within(row, ratios, &mut sums.arcs[1]);
        let silent = self.states + 1..self.sources;
        sums.ratios[silent.clone()].iter_mut().zip(&ratios[silent]).for_each(|(sum, ratio)| *sum += ratio);
    }

    /// Turns the ratios in a filled segment's last row into those in its first. In every row after the first,
    /// the emitting states' values become their posterior probabilities.
    pub fn backward(&self, segment: &mut Segment, ratios: &mut [f64], sums: &mut Sums) {
        let steps = self.sparse_steps(segment);
        if let Some(dense) = &self.dense {
            sized!(dense, self.level, backward(&self.emissions, segment, steps, ratios, sums));
        }
        // Sums of logarithms do not vectorise, so they are compiled only once.
        if R::SCALED {
            dispatch!(self.level, _simd => self.backward_sparse(segment, steps, ratios, sums));
        } else {
            self.backward_sparse(segment, steps, ratios, sums);
        }
    }

    #[inline(always)]
    fn backward_sparse(&self, segment: &mut Segment, steps: usize, ratios: &mut [f64], sums: &mut Sums) {
        let (mut onward, factors) =
            (vec![0.0; self.states], [1.0, power_of_two(LIFT)].map(R::from_probability));
        for step in (0..steps).rev() {
            let (before, row) = segment.rows[step * self.width..][..2 * self.width].split_at_mut(self.width);
            let (symbol, factor) = (segment.symbols[step], factors[usize::from(segment.lifted[step])]);
            let emitted = &mut sums.emitted[symbol as usize * self.padded_states..][..self.states];
            for ((value, count), &ratio) in row.iter_mut().zip(emitted).zip(&*ratios) {
                *value = R::probability(R::times(*value, ratio));
                *count += *value;
            }
            let states = onward.iter_mut().zip(&mut sums.ratios).zip(&*ratios).zip(self.emissions(symbol));
            for (((onward, sum), &ratio), &weight) in states {
                *sum += R::times(ratio, factor);
                *onward = R::times(R::times(ratio, factor), weight);
            }
            ratios.fill(Self::RATIO_FLOOR);
            self.to_emitting.pull(before, &onward, ratios, &mut sums.arcs[0]);
            self.pull_silent(before, ratios, sums);
        }
    }

    /// The counts, unless the floors have a share in them.
    pub fn counts(&self, sums: Sums, log_likelihood: f64) -> Option<SingleCounts> {
        let is_proved = FLOOR * sums.ratios.iter().sum::<f64>() <= MOST_FROM_FLOORS;
        if R::SCALED && !is_proved {
            return None;
        }
        let mut arcs = vec![0.0; sums.arcs.iter().map(Vec::len).sum()];
        for (diagonals, counts) in self.arcs().into_iter().zip(sums.arcs) {
            diagonals.numbers.iter().zip(counts).for_each(|(&arc, count)| arcs[arc] = count);
        }
        self.dense.iter().for_each(|dense| dense.add_counts(&sums.dense, &mut arcs));
        let by_symbol = sums.emitted.chunks(self.padded_states);
        let mut emitted: Vec<f64> = by_symbol.flat_map(|counts| &counts[..self.states]).copied().collect();
        clear_negligible(&mut arcs);
        clear_negligible(&mut emitted);
        Some(SingleCounts { log_likelihood, arcs, emitted })
    }
}
