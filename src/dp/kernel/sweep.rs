//! Backward over a filled table: it verifies the Forward sum, and gathers counts or posteriors.

use super::super::{LEAST_POSTERIOR, MatchPosterior, PairCounts};
use super::backward::{Backward, Sums};
use super::layout::RowLayout;
use super::number::{LANES, Number};
use super::table::Table;
use crate::seq::Column;

/// The largest share of the Forward sum that may have come from the floor. Rounding stays well below it.
const TOLERANCE: f64 = 1e-10;

/// A count, without what the floor leaves in one that should be zero.
fn real(count: f64) -> f64 {
    if count > 1e-40 { count } else { 0.0 }
}

/// What a verified sweep found.
struct Sweep<N> {
    /// In the order of the graph's transitions.
    transitions: Vec<f64>,
    emissions: Vec<Vec<N>>,
}

impl<N: Number> Table<'_, N> {
    /// Whether the table holds a path, and its sum can be trusted.
    pub fn verify(&mut self) -> bool {
        if N::SCALED { self.sweep::<false>(|_, _, _| {}).is_some() } else { self.log_total().is_finite() }
    }

    /// Adds the pair's counts, unless the table fails [`Self::verify`].
    pub fn add_counts(&mut self, counts: &mut PairCounts) -> Option<()> {
        let sweep = self.sweep::<true>(|_, _, _| {})?;
        let (machine, layout) = (self.profile.task.machine, &self.profile.layout);
        for (&(from, to, _), &count) in machine.graph().transitions.iter().zip(&sweep.transitions) {
            counts.transitions[[from, if to == machine.states() { machine.end() } else { to }]] +=
                real(count);
        }
        let by_column = |table: &mut [f64], columns: &[[u8; LANES]], sums: &[N]| {
            for (codes, sum) in columns.iter().zip(sums) {
                for (lane, &code) in codes.iter().enumerate() {
                    if let Some(count) = table.get_mut(usize::from(code)) {
                        *count += real(sum.weight(lane));
                    }
                }
            }
        };
        for (state, (table, sums)) in counts.emissions.iter_mut().zip(&sweep.emissions).enumerate() {
            match machine.column(state) {
                Column::Insert => by_column(table, &layout.columns, sums),
                Column::Delete => {
                    table.iter_mut().zip(sums).for_each(|(count, sum)| *count += real(sum.sum()))
                }
                Column::Match => {
                    for strip in &layout.strips {
                        let Some(residue) = strip.residue else { continue };
                        let table = &mut table[residue * machine.codes()..][..machine.codes()];
                        by_column(table, &layout.columns[strip.blocks.clone()], &sums[strip.start..]);
                    }
                }
            }
        }
        Some(())
    }

    /// The match posteriors, unless the table fails [`Self::verify`].
    pub fn posteriors(&mut self) -> Option<Vec<MatchPosterior>> {
        let matches = self.profile.task.machine.matches();
        let mut posteriors = Vec::new();
        self.sweep::<true>(|index, row, sums| {
            let by_state = &mut sums.emissions[matches.clone()];
            for (at, block) in
                (row.strip_start..row.strip_start + row.blocks.len()).zip(row.blocks.clone()).rev()
            {
                let mut lanes = [0.0; LANES];
                for sums in by_state.iter_mut() {
                    let sum = std::mem::replace(&mut sums[at], N::FLOOR);
                    lanes.iter_mut().enumerate().for_each(|(lane, total)| *total += sum.weight(lane));
                }
                for (lane, probability) in lanes.into_iter().enumerate().rev() {
                    let column = block * LANES + lane;
                    if probability >= LEAST_POSTERIOR && index > 0 && column > 0 {
                        posteriors.push(MatchPosterior {
                            ancestor: index - 1,
                            descendant: column - 1,
                            probability,
                        });
                    }
                }
            }
        })?;
        posteriors.reverse();
        Some(posteriors)
    }

    fn sweep<const COUNT: bool>(
        &mut self,
        mut after_row: impl FnMut(usize, &RowLayout, &mut Sums<N>),
    ) -> Option<Sweep<N>> {
        if !self.log_total().is_finite() {
            return None;
        }
        let mut backward = Backward::new(&self.profile, self.per_total(), COUNT);
        let first_row = if COUNT { Vec::new() } else { self.first_row() };
        for index in (0..self.profile.layout.rows.len()).rev() {
            if COUNT {
                self.hold(index);
            }
            let forward = if COUNT { self.row(index) } else { &first_row };
            backward.step::<COUNT>(&self.profile, index, self.scale(index), forward);
            after_row(index, &self.profile.layout.rows[index], &mut backward.sums);
        }

        let (profile, Sums { transitions, emissions, fused }) = (&self.profile, backward.sums);
        let (machine, states) = (profile.task.machine, profile.task.machine.states());
        let uses = |(index, &(from, to, _)): (usize, &(usize, usize, f64))| {
            let weight = profile.transitions[index];
            let in_fused = if from.max(to) < states { fused[from * states + to] } else { N::ZERO };
            profile.mul_add(transitions[index], weight, profile.mul_add(in_fused, weight, N::ZERO)).sum()
        };
        let transitions: Vec<f64> = machine.graph().transitions.iter().enumerate().map(uses).collect();
        let from_start: f64 =
            machine.graph().all_targets[machine.start()].iter().map(|edge| transitions[edge.weight]).sum();
        let trusted =
            (from_start - 1.0).abs() < TOLERANCE && transitions.iter().all(|count| count.is_finite());
        (trusted || !N::SCALED).then_some(Sweep { transitions, emissions })
    }
}
