//! Estimates a branch length from matched residues, under the model's substitutions.
//!
//! The log-probability of each substitution is tabulated on a grid of times. So a pair costs one short vector
//! sum for each match, where a search of the full likelihood would fill the table a dozen times.

use std::array::from_fn;

use crate::Result;
use crate::dp::PairMachine;
use crate::likelihood::{PairEStep, TimeSearch};
use crate::model::Evaluator;

const POINTS: usize = 40;

/// The first time on the grid, as a share of the last: 1e-4 substitutions for each site.
const SHORTEST: f64 = 1e-5;

/// The information in a match at the `distant` time, in nats: about 30% identity in proteins and 65% in DNA.
const DISTANT_INFORMATION: f64 = 0.35;

/// Stands for the logarithm of zero.
const IMPOSSIBLE: f64 = -50.0;

pub(super) struct DistanceEstimator {
    pub shortest: f64,
    /// A time at which both near and far pairs are aligned fairly well.
    pub distant: f64,
    /// The grid's spacing, in log t.
    step: f64,
    residues: usize,
    /// `[ancestor][descendant]`, at each point of the grid.
    log_probabilities: Vec<[f32; POINTS]>,
}

impl DistanceEstimator {
    pub fn new(e_step: &PairEStep<'_>, evaluator: &Evaluator<'_>) -> Result<Self> {
        let shortest = SHORTEST * TimeSearch::by_mean_rate(evaluator).longest;
        let (step, residues) = (-SHORTEST.ln() / (POINTS - 1) as f64, e_step.model.alphabet.size());
        let time = |point: usize| shortest * (step * point as f64).exp();
        let table = |point| Ok(substitutions(&e_step.branch(evaluator, time(point))?.machine, residues));
        // Some models hold only on short branches.
        let mut tables: Vec<Vec<f64>> = vec![table(0)?];
        tables.extend((1..POINTS).map_while(|point| Result::ok(table(point))));
        if tables[0].iter().zip(&tables[tables.len() - 1]).all(|(early, late)| (early - late).abs() < 1e-9) {
            // The model's substitutions ignore time, so equal rates of change must do for a distance.
            for (point, table) in tables.iter_mut().enumerate() {
                let kept = (-time(point)).exp();
                for (at, entry) in table.iter_mut().enumerate() {
                    *entry = (1.0 - kept) / residues as f64 + kept * f64::from(at % (residues + 1) == 0);
                }
            }
        }
        let distant = tables.iter().rposition(|table| information(table, residues) > DISTANT_INFORMATION);
        let logarithm = |point: usize, at: usize| {
            tables.get(point).map_or(2.0 * IMPOSSIBLE, |table| table[at].ln().max(IMPOSSIBLE)) as f32
        };
        let log_probabilities =
            (0..residues * residues).map(|at| from_fn(|point| logarithm(point, at))).collect();
        Ok(Self { shortest, distant: time(distant.unwrap_or(0)), step, residues, log_probabilities })
    }

    /// The likeliest time for some matches, each two codes and a weight. Ambiguous residues are skipped, and
    /// a pair with no matches is taken to be distant.
    pub fn time(&self, matches: impl Iterator<Item = (u8, u8, f32)>) -> f64 {
        let (mut totals, mut seen) = ([0f32; POINTS], 0.0);
        matches.for_each(|(above, below, weight)| {
            let (above, below) = (usize::from(above), usize::from(below));
            if above.max(below) < self.residues {
                let terms = &self.log_probabilities[above * self.residues + below];
                totals.iter_mut().zip(terms).for_each(|(total, term)| *total += weight * term);
                seen += weight;
            }
        });
        if seen < 1.0 {
            return self.distant;
        }
        let best = (0..POINTS).fold(0, |best, point| if totals[point] > totals[best] { point } else { best });
        // The peak of the parabola through three points, unless the grid ends here.
        let is_inner =
            best > 0 && best + 1 < POINTS && f64::from(self.log_probabilities[0][best + 1]) >= IMPOSSIBLE;
        let shift = if is_inner {
            let (rise, fall) = (totals[best] - totals[best - 1], totals[best] - totals[best + 1]);
            f64::from((rise - fall) / (rise + fall)) / 2.0
        } else {
            0.0
        };
        self.shortest * (self.step * (best as f64 + shift)).exp()
    }
}

/// P(descendant | ancestor) at a match, with the match states mixed as a long random ancestor uses them.
pub(super) fn substitutions(machine: &PairMachine, residues: usize) -> Vec<f64> {
    let (states, codes) = (machine.states(), machine.codes());
    let row = |state: usize, residue: usize| &machine.emission(state)[residue * codes..][..residues];
    // A state may read only some residues.
    let weight_read = |state: usize| match state {
        _ if machine.matches().contains(&state) => {
            (0..residues).flat_map(|residue| row(state, residue)).sum()
        }
        _ if machine.deletes().contains(&state) => machine.emission(state)[..residues].iter().sum(),
        _ => residues as f64,
    };
    let shares: Vec<f64> = (0..states).map(|state| weight_read(state) / residues as f64).collect();
    let mut entries: Vec<f64> = (0..states).map(|to| machine.transition(machine.start(), to)).collect();
    let mut uses = entries.clone();
    for _ in 0..100 {
        let enter =
            |to| (0..states).map(|from| entries[from] * shares[from] * machine.transition(from, to)).sum();
        entries = (0..states).map(enter).collect();
        uses.iter_mut().zip(&entries).for_each(|(uses, entries)| *uses += entries);
    }
    let mut table = vec![0.0; residues * residues];
    for (residue, mixed) in table.chunks_mut(residues).enumerate() {
        for state in machine.matches() {
            mixed.iter_mut().zip(row(state, residue)).for_each(|(sum, term)| *sum += uses[state] * term);
        }
        let total = mixed.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        mixed.iter_mut().for_each(|mixed| *mixed /= total);
    }
    table
}

/// The mutual information of an ancestor, with all residues equally likely, and its descendant.
fn information(table: &[f64], residues: usize) -> f64 {
    let background: Vec<f64> = (0..residues)
        .map(|below| table[below..].iter().step_by(residues).sum::<f64>() / residues as f64)
        .collect();
    let terms = table.iter().zip(background.iter().cycle()).filter(|(entry, _)| **entry > 0.0);
    terms.map(|(entry, background)| entry * (entry / background).ln()).sum::<f64>() / residues as f64
}
