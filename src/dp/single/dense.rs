//! The steps for a small machine with no silent state, as products of a matrix and a vector whose size is
//! known when compiling.

use std::array::from_fn;

use super::segment::{FLOOR, LIFT, LOW, RATIO_FLOOR, Segment, Sums};
use crate::dp::semiring::power_of_two;
use crate::machine::{EliminatedMachine, Transition};

pub(super) const MOST_STATES: usize = 32;

pub(super) struct Dense {
    /// The emitting states, and their number padded to a power of two.
    states: usize,
    pub size: usize,
    /// Indexed `[from][to]`, and `[to][from]`.
    by_source: Vec<f64>,
    by_target: Vec<f64>,
    arcs: Vec<Transition>,
}

/// Calls a method with the matrix's size as a constant.
macro_rules! sized {
    ($dense:ident, $level:expr, $method:ident $arguments:tt) => {
        match $dense.size {
            2 => dispatch!($level, _simd => $dense.$method::<2> $arguments),
            4 => dispatch!($level, _simd => $dense.$method::<4> $arguments),
            8 => dispatch!($level, _simd => $dense.$method::<8> $arguments),
            16 => dispatch!($level, _simd => $dense.$method::<16> $arguments),
            _ => dispatch!($level, _simd => $dense.$method::<MOST_STATES> $arguments),
        }
    };
}
pub(super) use sized;

#[inline(always)]
fn head<const N: usize>(numbers: &mut [f64]) -> &mut [f64; N] {
    numbers.first_chunk_mut().expect("rows are padded to the size of the matrix")
}

/// Stops the compiler from turning a branch into a selection, which would make every step wait for it.
#[cold]
fn rarely() {
    std::hint::black_box(());
}

impl Dense {
    /// `None` if the machine does not suit.
    pub fn new(to_emitting: &[Transition], machine: &EliminatedMachine<'_>) -> Option<Self> {
        let states = machine.cell_graph().emitting.len();
        if states > MOST_STATES || machine.cell_graph().sources() > states + 1 {
            return None;
        }
        let size = states.next_power_of_two().max(2);
        let arcs: Vec<_> = to_emitting.iter().copied().filter(|arc| arc.source < states).collect();
        let (mut by_source, mut by_target) = (vec![0.0; size * size], vec![0.0; size * size]);
        for &Transition { source, target, index } in &arcs {
            by_source[source * size + target] = machine.weights[index];
            by_target[target * size + source] = machine.weights[index];
        }
        Some(Self { states, size, by_source, by_target, arcs })
    }

    pub fn add_counts(&self, counts: &[f64], arcs: &mut [f64]) {
        self.arcs.iter().for_each(|arc| arcs[arc.index] += counts[arc.target * self.size + arc.source]);
    }

    /// Takes the steps from `first` on.
    #[inline(always)]
    pub fn forward<const N: usize>(&self, emissions: &[f64], segment: &mut Segment, first: usize) {
        let (matrix, emissions) = (&self.by_source.as_chunks::<N>().0[..N], emissions.as_chunks::<N>().0);
        let width = segment.width;
        let floors: [f64; N] = from_fn(|state| if state < self.states { FLOOR } else { 0.0 });
        let mut values = *head::<N>(&mut segment.rows[first * width..]);
        let rows = segment.rows[(first + 1) * width..].chunks_exact_mut(width);
        for ((row, &symbol), lifted) in rows.zip(&segment.symbols[first..]).zip(&mut segment.lifted[first..])
        {
            // Two sums halve the wait for each addition.
            let mut halves: [[f64; N]; 2] =
                from_fn(|source| from_fn(|to| values[source] * matrix[source][to]));
            for source in (2..N).step_by(2) {
                for (sum, source) in halves.iter_mut().zip([source, source + 1]) {
                    *sum = from_fn(|to| sum[to] + values[source] * matrix[source][to]);
                }
            }
            let weights = &emissions[symbol as usize];
            values = from_fn(|to| (halves[0][to] + halves[1][to]) * weights[to] + floors[to]);
            *lifted = !values.iter().fold(false, |is_high, &value| is_high | (value >= LOW));
            if *lifted {
                rarely();
                values = values.map(|value| value * power_of_two(LIFT));
            }
            *head(row) = values;
        }
    }

    /// Goes back over the same steps.
    #[inline(always)]
    pub fn backward<const N: usize>(
        &self,
        emissions: &[f64],
        segment: &mut Segment,
        first: usize,
        last_ratios: &mut [f64],
        sums: &mut Sums,
    ) {
        let (matrix, emissions) = (&self.by_target.as_chunks::<N>().0[..N], emissions.as_chunks::<N>().0);
        let (emitted, width) = (sums.emitted.as_chunks_mut::<N>().0, segment.width);
        let (mut ratios, mut ratio_sums, mut counts) = (*head::<N>(last_ratios), [0.0; N], [[0.0; N]; N]);
        for step in (first..segment.symbols.len()).rev() {
            let (before, row) = segment.rows[step * width..].split_at_mut(width);
            let (before, row, symbol) = (*head::<N>(before), head::<N>(row), segment.symbols[step] as usize);
            *row = from_fn(|state| row[state] * ratios[state]);
            emitted[symbol] = from_fn(|state| emitted[symbol][state] + row[state]);
            if segment.lifted[step] {
                ratios = ratios.map(|ratio| ratio * power_of_two(LIFT));
            }
            ratio_sums = from_fn(|state| ratio_sums[state] + ratios[state]);
            let onward: [f64; N] = from_fn(|state| ratios[state] * emissions[symbol][state]);
            let mut halves = [[RATIO_FLOOR; N]; 2];
            for target in (0..N).step_by(2) {
                for (sum, target) in halves.iter_mut().zip([target, target + 1]) {
                    let shares: [f64; N] = from_fn(|from| matrix[target][from] * onward[target]);
                    *sum = from_fn(|from| sum[from] + shares[from]);
                    counts[target] = from_fn(|from| counts[target][from] + before[from] * shares[from]);
                }
            }
            ratios = from_fn(|from| halves[0][from] + halves[1][from]);
        }
        *head(last_ratios) = ratios;
        sums.dense.iter_mut().zip(counts.as_flattened()).for_each(|(total, count)| *total += count);
        sums.ratios.iter_mut().zip(&ratio_sums[..self.states]).for_each(|(total, sum)| *total += sum);
    }
}
