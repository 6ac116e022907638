//! Makes profiles of aligned rows, and compares them.
//!
//! The Branch model gives the prior. It says which residues may replace those that were seen, and how likely a gap is
//! where none was. The constants were chosen by adding rows back to HOMSTRAD, Pfam and Rfam alignments.

use std::sync::Arc;

use super::column_counts::{ColumnCounts, Row, Steps, row_weights};
use super::distance::substitutions;
use super::heaviest_chain::{Gain, around_chain};
use super::msa::Msa;
use crate::counts::Options;
use crate::data::Sequence;
use crate::dp::{Envelope, Junction, MatchPosterior, ProfileWeights, StateChain};
use crate::likelihood::PairEStep;
use crate::model::Evaluator;
use crate::seq::Codes;
use crate::{Error, Result};

/// How many independent rows the prior is worth, for residues and for gaps.
const RESIDUE_PRIOR: f64 = 16.0;
const GAP_PRIOR: f64 = 0.3;

/// If both sides are profiles, each allows for substitution over this share of the long branch.
const EACH_SIDE: f64 = 0.3;

/// Deletions stand for the model's shorter gaps, and insertions for its longer ones. Each has a share of the probability
/// that a gap opens, and a power of the probability that it goes on.
const DELETIONS: (f64, f64) = (0.7, 1.5);
const INSERTIONS: (f64, f64) = (0.175, 0.25);

/// The weight of beginning or ending at a column where no row does.
const RAGGED_END: f64 = 0.002;

/// Long, related profiles are compared within this many columns of the words that they share.
const MARGIN: usize = 128;

const BYTES_PER_CELL: usize = 12;

pub(super) struct ColumnProfile {
    /// The alignment's columns that are in the profile.
    pub columns: Vec<usize>,
    /// The commonest residue of each.
    consensus: Vec<u8>,
    weights: ProfileWeights,
}

pub(super) struct Profiler<'a> {
    options: &'a Options,
    codes: &'a Codes,
    background: Vec<f32>,
    /// `[ancestor][descendant]`, for a profile that faces a sequence, and for one that faces a profile.
    for_sequence: Vec<f32>,
    for_profile: Vec<f32>,
    /// The probabilities that a gap of one kind opens, and that it goes on.
    open: f64,
    extend: f64,
}

impl<'a> Profiler<'a> {
    /// `time` is the length of a long branch.
    pub fn new(
        e_step: &PairEStep<'_>,
        evaluator: &Evaluator<'a>,
        time: f64,
        options: &'a Options,
    ) -> Result<Self> {
        let (codes, frequencies) = (&evaluator.model.codes, evaluator.frequencies());
        let (size, machine) = (codes.residues(), e_step.branch(evaluator, time)?.machine);
        // No residue may be impossible, since an alignment is not always right.
        let smoothed = |entry: f64| (0.999 * entry + 0.001 / size as f64) as f32;
        let [for_sequence, for_profile] = [&machine, &e_step.branch(evaluator, EACH_SIDE * time)?.machine]
            .map(|machine| Vec::from_iter(substitutions(machine, size).into_iter().map(smoothed)));
        let reached =
            |to: usize| (0..size).map(|from| frequencies[from] as f32 * for_sequence[from * size + to]).sum();
        let (background, chain) =
            ((0..size).map(reached).collect(), StateChain::new(&machine, &frequencies[..size]));
        let [deletion, insertion] =
            [machine.deletes(), machine.inserts()].map(|states| chain.gaps(&chain.match_shares(), states));
        // `max` also replaces the NaN of a model that has no matches.
        let within = |a: f64, b: f64, least: f64, most: f64| f64::midpoint(a, b).max(least).min(most);
        let open = within(deletion.probability, insertion.probability, 1e-4, 0.1);
        let extend = within(deletion.extend, insertion.extend, 0.3, 0.9);
        Ok(Self { options, codes, background, for_sequence, for_profile, open, extend })
    }

    pub fn row_weights(&self, rows: &[Row<'_>], width: usize) -> Vec<f64> {
        row_weights(rows, width, self.background.len())
    }

    /// A sequence as it stands, with no allowance for substitution.
    pub fn of_sequence(&self, codes: &[u8]) -> ColumnProfile {
        let (length, size) = (codes.len(), self.background.len());
        let mut emissions = vec![0.0; size * length];
        for (position, &code) in codes.iter().enumerate() {
            let members = self.codes.members(code.into());
            let total: f32 = members.iter().map(|&residue| self.background[residue]).sum();
            for &residue in members {
                emissions[residue * length + position] = self.background[residue].sqrt() / total;
            }
        }
        let mut junctions = vec![self.junction(&Steps::default(), 0.0); length + 1];
        (junctions[0].begin, junctions[length].end) = (1.0, 1.0);
        let weights = ProfileWeights { emissions, junctions };
        ColumnProfile { columns: (0..length).collect(), consensus: codes.to_vec(), weights }
    }

    /// The profile to compare a sequence with.
    pub fn of_rows(&self, rows: &[Row<'_>], weights: &[f64], width: usize) -> ColumnProfile {
        self.of_counts(ColumnCounts::new(rows, weights, width, self.background.len()), &self.for_sequence)
    }

    /// Each probability is divided by the root of its background, so that the dot product of two columns is their odds.
    fn of_counts(&self, counts: ColumnCounts, substitutions: &[f32]) -> ColumnProfile {
        let (size, width, depth) = (self.background.len(), counts.columns.len(), counts.effective_rows());
        let (mut emissions, mut consensus, mut mixed) =
            (vec![0.0; size * width], Vec::with_capacity(width), vec![0.0; size]);
        let roots = Vec::from_iter(self.background.iter().map(|share| share.sqrt().recip()));
        for (place, shares) in counts.residues.chunks_exact(size).enumerate() {
            let seen: f32 = shares.iter().sum();
            let trust = ((depth * f64::from(seen) - 1.0).max(0.0) / RESIDUE_PRIOR) as f32;
            // This is all that a column of ambiguous residues has.
            mixed
                .iter_mut()
                .zip(&self.background)
                .for_each(|(mixed, share)| *mixed = 1e-6 * seen.max(1e-6) * share);
            for (residue, &share) in shares.iter().enumerate().filter(|&(_, &share)| share > 0.0) {
                mixed
                    .iter_mut()
                    .zip(&substitutions[residue * size..])
                    .for_each(|(mixed, to)| *mixed += share * to);
                mixed[residue] += trust * share;
            }
            let sum: f32 = mixed.iter().sum();
            (0..size).for_each(|residue| {
                emissions[residue * width + place] = mixed[residue] / sum * roots[residue]
            });
            consensus
                .push((0..size).fold(0, |best, at| if shares[at] > shares[best] { at } else { best }) as u8);
        }
        let junctions = counts.steps.iter().map(|steps| self.junction(steps, depth)).collect();
        ColumnProfile { columns: counts.columns, consensus, weights: ProfileWeights { emissions, junctions } }
    }

    fn junction(&self, steps: &Steps, depth: f64) -> Junction {
        let share = |part: f64, rest: f64, prior: f64| {
            (depth * part + GAP_PRIOR * prior) / (depth * (part + rest) + GAP_PRIOR)
        };
        let [[stays, leaves], [returns, skips]] = steps.between;
        let match_delete = share(leaves, stays + steps.insertions, self.open * DELETIONS.0);
        let match_insert = share(steps.insertions, stays + leaves, self.open * INSERTIONS.0);
        let delete_delete = share(skips, returns, self.extend.powf(DELETIONS.1));
        let insert_insert =
            share(steps.inserted - steps.insertions, steps.insertions, self.extend.powf(INSERTIONS.1));
        Junction {
            match_match: 1.0 - match_delete - match_insert,
            match_delete,
            delete_match: 1.0 - delete_delete,
            delete_delete,
            match_insert,
            insert_match: 1.0 - insert_insert,
            insert_insert,
            begin: steps.begin + RAGGED_END,
            end: steps.end + RAGGED_END,
        }
    }

    /// The profiles to compare two alignments by.
    pub fn of_groups(&self, groups: &[Msa; 2], sequences: &[Arc<Sequence>]) -> [ColumnProfile; 2] {
        groups.each_ref().map(|group| {
            let rows = group.rows_of(sequences);
            let weights = self.row_weights(&rows, group.width);
            self.of_counts(
                ColumnCounts::new(&rows, &weights, group.width, self.background.len()),
                &self.for_profile,
            )
        })
    }

    /// The likely matches, by the columns of the alignments that the profiles are of.
    pub fn compare(&self, first: &ColumnProfile, second: &ColumnProfile) -> Result<Vec<MatchPosterior>> {
        let whole = || Envelope::full(first.columns.len(), second.columns.len());
        self.compare_within(first, second, &self.band(first, second).unwrap_or_else(whole))
    }

    /// `None` unless the profiles are long and plainly related.
    fn band(&self, first: &ColumnProfile, second: &ColumnProfile) -> Option<Envelope> {
        let band = || Envelope::around_shared_words(&first.consensus, &second.consensus, MARGIN);
        self.options.bands_long_pairs.then(band)?
    }

    /// The same, but only near some `sure` matches between those columns, which come in order.
    pub fn compare_near(
        &self,
        first: &ColumnProfile,
        second: &ColumnProfile,
        sure: &mut dyn Iterator<Item = Gain>,
    ) -> Result<Vec<MatchPosterior>> {
        let place = |profile: &ColumnProfile, column: usize| profile.columns.binary_search(&column).ok();
        let sure =
            sure.filter_map(|(above, below, gain)| Some((place(first, above)?, place(second, below)?, gain)));
        let mut near = around_chain(sure, first.columns.len(), second.columns.len());
        // No match is sure in a masked run, which would leave a whole square to fill.
        if near.cells() > 2 * MARGIN * near.spans().len()
            && let Some(band) = self.band(first, second).filter(|band| band.overlaps(&near))
        {
            near = near.intersected(&band);
        }
        self.compare_within(first, second, &near)
    }

    fn compare_within(
        &self,
        first: &ColumnProfile,
        second: &ColumnProfile,
        band: &Envelope,
    ) -> Result<Vec<MatchPosterior>> {
        let (bytes, limit) = (band.cells().saturating_mul(BYTES_PER_CELL), self.options.memory_limit);
        if bytes > limit {
            let help = "check that the sequences are related and on one strand, or raise [`memory_limit`]";
            return Err(Error::over_memory_limit("aligning this to a profile", bytes, limit).with_help(help));
        }
        let mut matches = first.weights.posteriors(&second.weights, band);
        for pair in &mut matches {
            (pair.ancestor, pair.descendant) =
                (first.columns[pair.ancestor], second.columns[pair.descendant]);
        }
        Ok(matches)
    }
}
