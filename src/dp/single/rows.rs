//! The steps from one row to the next, and back.
//!
//! The way back carries *ratios*: each slot's posterior probability over its Forward value.

use fearless_simd::{Level, dispatch};

use super::dense::{Dense, MOST_STATES};
use super::strips::{Arc, Strips, by_diagonal};
use super::{NEGLIGIBLE, SingleCounts};
use crate::dp::Symbol;
use crate::dp::semiring::{Semiring, power_of_two};
use crate::machine::EliminatedMachine;

/// In powers of two: START's value, and the factor that lifts a row whose values are all below [`LOW`].
pub(super) const PEAK: i64 = 600;
pub(super) const LIFT: i64 = 100;
pub(super) const LOW: f64 = power_of_two(PEAK - LIFT);

/// Added to every double. It exceeds whatever underflow takes away, even before a lift.
pub(super) const FLOOR: f64 = power_of_two(-900);

/// Added to every ratio, only to keep it a normal double. It is a probability of about 2⁻²⁰⁰ at most.
pub(super) const RATIO_FLOOR: f64 = power_of_two(-800);

/// The most posterior probability that the floors may have.
const MOST_FROM_FLOORS: f64 = 1e-14;

/// Part of a tape. Step i leads from row i, by symbol i, to row i + 1.
pub(super) struct Segment {
    /// Whether row 0 is the first of the tape.
    pub is_first: bool,
    pub symbols: Vec<Symbol>,
    pub rows: Vec<f64>,
    /// Whether each step lifted its row.
    pub lifted: Vec<bool>,
}

/// What the way back gathers.
pub(super) struct Tally {
    outer: Vec<f64>,
    inner: Vec<f64>,
    closing: Vec<f64>,
    /// The counts of [`Dense`], in its own layout.
    pub dense: Vec<f64>,
    /// Laid out as the emissions.
    pub emitted: Vec<f64>,
    /// The sum of each slot's ratios, over the rows.
    pub ratios: Vec<f64>,
}

pub(super) struct Rows<R> {
    pub states: usize,
    /// The numbers in a row, and in each symbol's emissions. Either may be padded.
    pub width: usize,
    padded_states: usize,
    sources: usize,
    /// The arcs to the next row's emitting states, to this row's silent ones, and to END.
    outer: Strips<R>,
    inner: Strips<R>,
    closing: Strips<R>,
    emissions: Vec<f64>,
    /// A faster way to take every step but the first.
    dense: Option<Dense>,
    level: Level,
}

impl<R: Semiring> Rows<R> {
    const IS_SCALED: bool = R::ROUNDS_TO.is_some();
    const FLOOR: f64 = if Self::IS_SCALED { FLOOR } else { R::ZERO };
    const RATIO_FLOOR: f64 = if Self::IS_SCALED { RATIO_FLOOR } else { R::ZERO };

    pub fn new(machine: &EliminatedMachine<'_>, emissions: &[f64]) -> Self {
        let cell_graph = machine.cell_graph();
        let (states, sources) = (cell_graph.emitting.len(), cell_graph.sources());
        let into = |slots: std::ops::Range<usize>, first: usize| -> Vec<Arc> {
            let all = (0..sources).flat_map(|source| cell_graph.arcs(source).map(move |arc| (source, arc)));
            let all = all.map(|(source, arc)| (source, cell_graph.targets[arc] as usize, arc));
            all.filter(|arc| slots.contains(&arc.1))
                .map(|(source, target, arc)| (source, target - first, arc))
                .collect()
        };
        // Arcs between silent states must keep their order, and run after the others.
        let (early, late): (Vec<Arc>, _) = into(0..sources, 0).into_iter().partition(|arc| arc.0 <= states);
        let outer = into(sources..cell_graph.end(), sources);
        let dense = Dense::new(&outer, machine).filter(|_| Self::IS_SCALED);
        let padded_states = dense.as_ref().map_or(states, |dense| dense.size);
        let padded = emissions
            .chunks(states)
            .flat_map(|own| own.iter().chain(&[0.0; MOST_STATES][..padded_states - states]));
        Self {
            states,
            width: sources.max(padded_states),
            padded_states,
            sources,
            outer: Strips::new(&by_diagonal(outer), machine, false),
            inner: Strips::new(&[by_diagonal(early), late].concat(), machine, true),
            closing: Strips::new(
                &into(cell_graph.end()..cell_graph.slots(), cell_graph.end()),
                machine,
                false,
            ),
            emissions: padded.map(|&weight| R::of(weight)).collect(),
            dense,
            level: Level::new(),
        }
    }

    pub fn first_row(&self) -> Vec<f64> {
        let mut row = vec![R::ZERO; self.width];
        row[self.states] = R::of(power_of_two(PEAK));
        row[self.states + 1..self.sources].fill(Self::FLOOR);
        self.inner.push_within(&mut row);
        row
    }

    /// What the last row gives END.
    pub fn total(&self, row: &[f64]) -> f64 {
        let mut total = [R::ZERO];
        self.closing.push(row, &mut total);
        total[0]
    }

    /// The first steps of a segment, which [`Dense`] does not take.
    fn sparse_steps(&self, segment: &Segment) -> usize {
        if self.dense.is_some() { usize::from(segment.is_first) } else { usize::MAX }
            .min(segment.symbols.len())
    }

    fn emissions(&self, symbol: Symbol) -> &[f64] {
        &self.emissions[symbol as usize * self.padded_states..][..self.states]
    }

    /// Fills a segment from its first row.
    pub fn advance(&self, segment: &mut Segment) {
        let steps = self.sparse_steps(segment);
        dispatch!(self.level, _ => self.advance_sparse(segment, steps));
        if let Some(dense) = &self.dense {
            dense.advance(self.level, &self.emissions, (segment, self.width), steps);
        }
    }

    #[inline(always)]
    fn advance_sparse(&self, segment: &mut Segment, steps: usize) {
        let (low, lift) = (R::of(LOW), R::of(power_of_two(LIFT)));
        for step in 0..steps {
            let (before, row) = segment.rows[step * self.width..][..2 * self.width].split_at_mut(self.width);
            row.fill(R::ZERO);
            let emitted = &mut row[..self.states];
            self.outer.push(before, emitted);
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
            self.inner.push_within(row);
        }
    }

    pub fn no_counts(&self) -> Tally {
        let [outer, inner, closing] =
            [&self.outer, &self.inner, &self.closing].map(|strips| vec![0.0; strips.numbers.len()]);
        let dense = vec![0.0; self.dense.as_ref().map_or(0, |dense| dense.size.pow(2))];
        let (emitted, ratios) = (vec![0.0; self.emissions.len()], vec![0.0; self.width]);
        Tally { outer, inner, closing, dense, emitted, ratios }
    }

    /// The ratios in the last row.
    pub fn last_ratios(&self, row: &[f64], tally: &mut Tally) -> Vec<f64> {
        let mut ratios = vec![Self::RATIO_FLOOR; self.width];
        self.closing.pull(row, &[R::over(R::of(1.0), self.total(row))], &mut ratios, &mut tally.closing);
        self.settle(row, &mut ratios, tally);
        ratios
    }

    /// Finishes a row's ratios, through its silent states.
    #[inline(always)]
    fn settle(&self, row: &[f64], ratios: &mut [f64], tally: &mut Tally) {
        self.inner.pull_within(row, ratios, &mut tally.inner);
        let silent = self.states + 1..self.sources;
        tally.ratios[silent.clone()].iter_mut().zip(&ratios[silent]).for_each(|(sum, ratio)| *sum += ratio);
    }

    /// Turns the ratios in a filled segment's last row into those in its first. In every row after the first,
    /// the emitting states' values become their posterior probabilities.
    pub fn retreat(&self, segment: &mut Segment, ratios: &mut [f64], tally: &mut Tally) {
        let steps = self.sparse_steps(segment);
        if let Some(dense) = &self.dense {
            dense.retreat(self.level, &self.emissions, (segment, self.width), steps, ratios, tally);
        }
        dispatch!(self.level, _ => self.retreat_sparse(segment, steps, ratios, tally));
    }

    #[inline(always)]
    fn retreat_sparse(&self, segment: &mut Segment, steps: usize, ratios: &mut [f64], tally: &mut Tally) {
        let (mut onward, factors) = (vec![0.0; self.states], [1.0, power_of_two(LIFT)].map(R::of));
        for step in (0..steps).rev() {
            let (before, row) = segment.rows[step * self.width..][..2 * self.width].split_at_mut(self.width);
            let (symbol, factor) = (segment.symbols[step], factors[usize::from(segment.lifted[step])]);
            let emitted = &mut tally.emitted[symbol as usize * self.padded_states..][..self.states];
            for ((value, count), &ratio) in row.iter_mut().zip(emitted).zip(&*ratios) {
                *value = R::probability(R::times(*value, ratio));
                *count += *value;
            }
            let states = onward.iter_mut().zip(&mut tally.ratios).zip(&*ratios).zip(self.emissions(symbol));
            for (((onward, sum), &ratio), &weight) in states {
                *sum += R::times(ratio, factor);
                *onward = R::times(R::times(ratio, factor), weight);
            }
            ratios.fill(Self::RATIO_FLOOR);
            self.outer.pull(before, &onward, ratios, &mut tally.outer);
            self.settle(before, ratios, tally);
        }
    }

    /// The counts, unless the floors have a share in them.
    pub fn counts(&self, tally: Tally, log_likelihood: f64) -> Option<SingleCounts> {
        let is_proved = FLOOR * tally.ratios.iter().sum::<f64>() <= MOST_FROM_FLOORS;
        if Self::IS_SCALED && !is_proved {
            return None;
        }
        let parts = [(&self.outer, tally.outer), (&self.inner, tally.inner), (&self.closing, tally.closing)];
        let mut arcs = vec![0.0; parts.iter().map(|part| part.1.len()).sum()];
        for (strips, counts) in parts {
            strips.numbers.iter().zip(counts).for_each(|(&arc, count)| arcs[arc] = count);
        }
        self.dense.iter().for_each(|dense| dense.add_counts(&tally.dense, &mut arcs));
        let by_symbol = tally.emitted.chunks(self.padded_states);
        let mut emitted: Vec<f64> = by_symbol.flat_map(|own| &own[..self.states]).copied().collect();
        arcs.iter_mut()
            .chain(&mut emitted)
            .filter(|count| **count < NEGLIGIBLE)
            .for_each(|count| *count = 0.0);
        Some(SingleCounts { log_likelihood, arcs, emitted })
    }
}
