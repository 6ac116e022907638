//! Compares the sequences of a family two by two: their match posteriors, and their distances.
//!
//! A pair takes two passes of the kernel. The first, at a long time, tells its own branch length. The second is
//! at that length, with ancestor and descendant exchanged, since a Branch model need not be symmetric and
//! neither sequence is really the ancestor. The two are averaged.

use ndarray::Array2;
use rayon::prelude::*;

use super::chain::{Gain, heaviest_chain};
use super::distance::DistanceEstimator;
use super::partners;
use super::sparse::Sparse;
use crate::counts::{self, AlignmentMode};
use crate::data::{Family, Pair, Records, Rows, Times};
use crate::dp::{Envelope, MatchPosterior, PairTask};
use crate::likelihood::{PairEStep, in_order};
use crate::model::Evaluator;
use crate::seq::columns_of_places;
use crate::tree::{Distances, Tree};
use crate::{Dataset, Error, Result};

/// Posteriors below this are dropped.
const LEAST: f32 = 0.01;

/// The second pass over a pair stays within `MARGIN` cells of the matches that the first found this likely.
const SURE: f64 = 0.99;
const MARGIN: usize = 12;

/// About the bytes held at once for each residue of each compared pair, and for each two sequences.
const BYTES_PER_RESIDUE: usize = 160;
const BYTES_PER_DISTANCE: usize = 16;

/// A model made ready to compare the sequences of any family in a data set.
pub(super) struct Comparer<'a> {
    evaluator: &'a Evaluator<'a>,
    options: &'a counts::Options,
    data: &'a Dataset,
    clock: DistanceEstimator,
}

pub(super) struct Comparison {
    /// The earlier sequence, which is the ancestor, and the later.
    pub pair: [usize; 2],
    /// With a row for each residue of the ancestor.
    pub posteriors: Sparse,
    pub distance: f64,
}

impl<'a> Comparer<'a> {
    pub fn new(
        evaluator: &'a Evaluator<'a>,
        data: &'a Dataset,
        options: &'a counts::Options,
    ) -> Result<Self> {
        let no_pairs = data.with_records(Records::Pairs(Vec::new()));
        let clock = DistanceEstimator::new(&PairEStep::new(evaluator.model, &no_pairs, options)?, evaluator)?;
        Ok(Self { evaluator, options, data, clock })
    }

    /// The least distance that is told from none.
    pub fn shortest(&self) -> f64 {
        self.clock.shortest
    }

    /// Whether the family has a tree whose branch lengths are to be kept.
    pub fn keeps_lengths(&self, family: &Family) -> bool {
        let has_lengths = |tree: &Tree| tree.nodes[1..].iter().all(|node| node.length.is_some());
        self.data.times != Times::Estimated
            && family.placement.as_ref().is_some_and(|own| has_lengths(&own.tree))
    }

    /// The pairs that [`partners::choose`] picks, each at the branch length that it is given, or else its own.
    pub fn compare(&self, family: &Family) -> Result<Vec<Comparison>> {
        let codes: Vec<&[u8]> = family.sequences.iter().map(|sequence| &sequence.codes[..]).collect();
        let for_distances = codes.len().saturating_pow(2).saturating_mul(BYTES_PER_DISTANCE);
        self.admit(family, for_distances)?;
        let chosen = partners::choose(&codes, self.data.alphabet().size());
        let residues: usize = chosen.iter().map(|&[a, b]| codes[a].len().midpoint(codes[b].len())).sum();
        self.admit(family, for_distances + BYTES_PER_RESIDUE * residues)?;

        let data = self.data.with_records(Records::Pairs(self.pairs(family, &chosen)));
        let work = PairEStep::new(self.evaluator.model, &data, self.options)?;
        let distant = work.branch(self.evaluator, self.clock.distant)?;
        let compare = |(index, pair): (usize, [usize; 2])| {
            let [above, below] = pair.map(|sequence| codes[sequence]);
            let distance = |posteriors: &Sparse| {
                self.clock.time(posteriors.entries().map(|(i, j, weight)| (above[i], below[j], weight)))
            };
            let run = |task: PairTask<'_>| likely_matches(work.engine.posteriors(task), task.ancestor.len());
            let at = |time: f64| work.branch(self.evaluator, time.max(self.shortest()));

            let given = work.pairs[2 * index].time.map(at).transpose()?;
            let first = work.run(given.as_ref().unwrap_or(&distant), 2 * index, run)?;
            let own = given.map_or_else(|| at(distance(&first)), Ok)?;
            let near = around_sure_matches(&first.transposed(below.len()), above.len());
            let second = work.run(&own, 2 * index + 1, |task| {
                let near = near.overlaps(task.envelope).then(|| near.intersected(task.envelope));
                near.and_then(|near| run(PairTask { envelope: &near, ..task })).or_else(|| run(task))
            })?;
            let both = [first, second.transposed(above.len())];
            let posteriors = Sparse::from_sums(above.len(), below.len(), LEAST, |row, sum| {
                both.iter()
                    .flat_map(|own| own.row(row))
                    .for_each(|(column, value)| sum.add(column, value / 2.0))
            });
            Ok(Comparison { pair, distance: distance(&posteriors), posteriors })
        };
        in_order(chosen.into_par_iter().enumerate().map(compare))
    }

    fn admit(&self, family: &Family, bytes: usize) -> Result<()> {
        if bytes <= self.options.memory_limit {
            return Ok(());
        }
        let subject = format!("aligning these {} sequences", family.sequences.len());
        Err(family
            .at(Error::over_memory_limit(&subject, bytes, self.options.memory_limit))
            .with_help("align fewer at once, or raise [`memory_limit`]"))
    }

    /// Each chosen pair, and then its reverse.
    fn pairs(&self, family: &Family, chosen: &[[usize; 2]]) -> Vec<Pair> {
        let placement = family.placement.as_ref().filter(|_| self.keeps_lengths(family));
        let on_tree = placement.map(|placement| (Distances::new(&placement.tree), &placement.leaves));
        let uses_columns =
            self.options.band.is_some() || self.options.alignment != Some(AlignmentMode::Ignore);
        let pair = |[a, b]: [usize; 2]| {
            let [ancestor, descendant] = [a, b].map(|member| family.sequences[member].clone());
            let columns = family
                .columns
                .as_ref()
                .filter(|_| uses_columns)
                .map(|all| columns_of_places(&all[a], &all[b]));
            let time = match self.data.times {
                Times::Fixed(time) => Some(time),
                _ => on_tree.as_ref().map(|(distances, leaves)| distances.between(leaves[a], leaves[b])),
            };
            Pair::new(Rows { ancestor, descendant, columns }, time)
        };
        chosen.iter().flat_map(|&[a, b]| [[a, b], [b, a]]).map(pair).collect()
    }

    /// Between every two sequences. Two that were not compared are matched through the hub nearest to both.
    pub fn distances(&self, family: &Family, comparisons: &[Comparison]) -> Array2<f64> {
        let (count, codes) =
            (family.sequences.len(), |sequence: usize| &family.sequences[sequence].codes[..]);
        let mut distances = Array2::from_shape_fn([count; 2], |(a, b)| if a == b { 0.0 } else { f64::NAN });
        for &Comparison { pair: [a, b], distance, .. } in comparisons {
            (distances[[a, b]], distances[[b, a]]) = (distance, distance);
        }
        let hubs: Vec<usize> = (0..count).filter(|&own| !distances.row(own).sum().is_nan()).collect();
        if hubs.len() == count {
            return distances;
        }
        // For each sequence and each hub: the code that probably faces each residue of the hub.
        let mut facing = vec![vec![Vec::new(); hubs.len()]; count];
        for Comparison { pair, posteriors, .. } in comparisons {
            for side in [0, 1] {
                let (Ok(hub), own) = (hubs.binary_search(&pair[side]), pair[1 - side]) else { continue };
                facing[own][hub] = vec![u8::MAX; codes(pair[side]).len()];
                for (i, j, _) in posteriors.entries().filter(|&(.., probability)| probability > 0.5) {
                    facing[own][hub][[i, j][side]] = codes(own)[[j, i][side]];
                }
            }
        }
        let through_hub = |a: usize, b: usize| {
            let detour = |hub: usize| distances[[a, hubs[hub]]] + distances[[b, hubs[hub]]];
            let hub = (0..hubs.len()).min_by(|&x, &y| detour(x).total_cmp(&detour(y))).unwrap_or(0);
            self.clock
                .time(facing[a][hub].iter().zip(&facing[b][hub]).map(|(&above, &below)| (above, below, 1.0)))
        };
        let row = |b: usize| -> Vec<f64> {
            (0..b)
                .map(|a| if distances[[a, b]].is_nan() { through_hub(a, b) } else { distances[[a, b]] })
                .collect()
        };
        let rows: Vec<Vec<f64>> = (0..count).into_par_iter().map(row).collect();
        for (b, row) in rows.iter().enumerate() {
            for (a, &distance) in row.iter().enumerate() {
                (distances[[a, b]], distances[[b, a]]) = (distance, distance);
            }
        }
        distances
    }
}

fn likely_matches((log_likelihood, matches): (f64, Vec<MatchPosterior>), rows: usize) -> Option<Sparse> {
    let entries = matches.iter().map(|found| (found.ancestor, found.descendant, found.probability as f32));
    log_likelihood.is_finite().then(|| Sparse::new(rows, entries.filter(|&(.., value)| value >= LEAST)))
}

fn around_sure_matches(posteriors: &Sparse, width: usize) -> Envelope {
    let sure: Vec<Gain> = posteriors
        .entries()
        .map(|(i, j, value)| (i, j, f64::from(value)))
        .filter(|&(.., value)| value > SURE)
        .collect();
    Envelope::homology(&heaviest_chain(&sure, posteriors.rows(), width)).widened(MARGIN)
}
