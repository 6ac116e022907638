//! Compares the sequences of a family two by two: their match posteriors, and their distances.
//!
//! A pair takes two passes of the kernel. The first, at a long time, estimates its branch length. The second is
//! at that length, with ancestor and descendant exchanged, since a Branch model need not be symmetric and
//! neither sequence is really the ancestor. The two are averaged. If the model reads codons and only one of the two is an
//! intact gene, that one is the ancestor in both passes.

use std::sync::Arc;

use ndarray::Array2;

use super::column_profile::Profiler;
use super::composition::odds_of_ancestors;
use super::distance::DistanceEstimator;
use super::heaviest_chain::around_chain;
use super::masked::{Side, across_masks};
use super::msa::Msa;
use super::pair_selection::{select_pairs, selected_residues};
use super::progress::{Meter, Report, Stage};
use super::sparse_matrix::Sparse;
use crate::counts::{AlignmentMode, Options};
use crate::data::{Family, Pair, Records, Rows, Sequence, Times};
use crate::dp::{Envelope, MOST_LANES, MatchPosterior, PairTask};
use crate::likelihood::{Branch, PairEStep};
use crate::model::Evaluator;
use crate::seq::{Codes, Column, columns_of_places};
use crate::tree::Distances;
use crate::{Dataset, Error, Result, parallel};

/// Posteriors below this are dropped.
const LEAST: f32 = 0.01;

/// A second pass stays near the matches that are this likely after the first.
pub(super) const SURE: f64 = 0.99;

/// About the bytes held at once for each residue of each compared pair, and for each distance.
const BYTES_PER_RESIDUE: usize = 160;
const BYTES_PER_DISTANCE: usize = 16;

/// Compares the sequences of any family in a data set.
pub(super) struct Comparer<'a> {
    evaluator: &'a Evaluator<'a>,
    options: &'a Options,
    data: &'a Dataset,
    pub estimator: DistanceEstimator,
    pub profiler: Profiler<'a>,
    ancestor_odds: Vec<Vec<f64>>,
    report: Report<'a>,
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
        options: &'a Options,
        report: Report<'a>,
    ) -> Result<Self> {
        let no_pairs = data.with_records(Records::Pairs(Vec::new()));
        let e_step = PairEStep::new(evaluator.model, &no_pairs, options)?;
        let estimator = DistanceEstimator::new(&e_step, evaluator)?;
        let profiler = Profiler::new(&e_step, evaluator, estimator.distant, options)?;
        Ok(Self { evaluator, options, data, estimator, profiler, ancestor_odds: Vec::new(), report })
    }

    /// Lets the ancestor's residues, too, favour the match state whose [composition](super::composition) suits them.
    pub fn weigh_ancestors(&mut self) -> Result<()> {
        let (evaluator, no_pairs) = (self.evaluator, self.data.with_records(Records::Pairs(Vec::new())));
        let e_step = PairEStep::new(evaluator.model, &no_pairs, self.options)?;
        let (distant, codes) = (e_step.branch(evaluator, self.estimator.distant)?, &evaluator.model.codes);
        let odds = odds_of_ancestors(&distant.machine, &evaluator.frequencies()[..codes.residues()]);
        self.ancestor_odds = odds.filter(|_| !codes.has_contexts()).unwrap_or_default();
        Ok(())
    }

    pub fn meter(&self, stage: Stage, steps: usize) -> Meter<'a> {
        Meter::new(self.report, stage, steps)
    }

    pub fn codes(&self) -> &'a Codes {
        &self.evaluator.model.codes
    }

    /// The `columns` of two groups of `sequences`, with their masked runs aligned.
    pub fn across_masks(
        &self,
        columns: Vec<Column>,
        groups: &[Msa; 2],
        sequences: &[Arc<Sequence>],
    ) -> Vec<Column> {
        let sides = groups
            .each_ref()
            .map(|group| Side::of_rows(&group.rows_of(sequences), group.width, self.codes()));
        across_masks(columns, sides.each_ref())
    }

    pub fn keeps_alignment(&self) -> bool {
        self.options.alignment != Some(AlignmentMode::Ignore)
    }

    pub fn reads_frames(&self) -> bool {
        self.evaluator.model.codes.reading_frame().is_some()
    }

    /// Whether the family has a tree whose branch lengths are to be kept.
    pub fn keeps_lengths(&self, family: &Family) -> bool {
        let has_lengths =
            family.placement.as_ref().is_some_and(|placement| placement.tree.has_plausible_lengths());
        has_lengths && self.data.times != Times::Estimated
    }

    /// The pairs that [`select_pairs`] picks, each at its given or estimated branch length.
    pub fn compare(&self, family: &Family) -> Result<Vec<Comparison>> {
        let codes: Vec<&[u8]> = family.sequences.iter().map(|sequence| &sequence.codes[..]).collect();
        let chosen = select_pairs(&codes, self.data.alphabet().size());

        let data = self.data.with_records(Records::Pairs(self.pairs(family, &chosen)));
        let e_step = PairEStep::new(self.evaluator.model, &data, self.options)?;
        let at = |time: f64| {
            let mut branch = e_step.branch(self.evaluator, time.max(self.estimator.shortest))?;
            branch.machine.weigh_ancestors(&self.ancestor_odds);
            Ok::<_, Error>(branch)
        };
        let distant = at(self.estimator.distant)?;
        let frame = self.evaluator.model.codes.reading_frame();
        let is_broken = Vec::from_iter(
            codes.iter().map(|codes| frame.is_some_and(|code| code.fault_in(codes).is_some())),
        );
        let meter = self.meter(Stage::Comparing, chosen.len());
        // Which of the two is the ancestor in each pass.
        let sides = |index: usize| match chosen[index].map(|sequence| is_broken[sequence]) {
            [false, true] => [0, 0],
            [true, false] => [1, 1],
            _ => [0, 1],
        };
        let distance = |index: usize, posteriors: &Sparse| {
            let [above, below] = chosen[index].map(|sequence| codes[sequence]);
            self.estimator.time(posteriors.entries().map(|(i, j, weight)| (above[i], below[j], weight)))
        };
        let compare = |members: &[(usize, usize)]| {
            let given = members.iter().map(|&(_, record)| e_step.pairs[record].time.map(at).transpose());
            let given = given.collect::<Result<Vec<_>>>()?;
            let passes = members
                .iter()
                .zip(&given)
                .map(|(&(_, record), given)| (given.as_ref().unwrap_or(&distant), record, None));
            let firsts = likely_matches(&e_step, &Vec::from_iter(passes))?;

            let mut seconds = Vec::new();
            for ((&(index, _), given), first) in members.iter().zip(given).zip(&firsts) {
                let record = 2 * index + sides(index)[1];
                let branch = given.map_or_else(|| at(distance(index, first)), Ok)?;
                seconds.push((
                    branch,
                    record,
                    around_sure_matches(first, record, e_step.pairs[record].lengths),
                ));
            }
            let passes =
                Vec::from_iter(seconds.iter().map(|(branch, record, near)| (branch, *record, Some(near))));
            let both = firsts.into_iter().zip(likely_matches(&e_step, &passes)?);

            let average = |(&(index, _), both): (&(usize, usize), (Sparse, Sparse))| {
                let posteriors = Sparse::from_sums(e_step.pairs[2 * index].lengths, LEAST, |row, sum| {
                    let entries = both.0.row(row).chain(both.1.row(row));
                    entries.for_each(|(column, value)| sum.add(column, value / 2.0))
                });
                meter.advance();
                Comparison { pair: chosen[index], distance: distance(index, &posteriors), posteriors }
            };
            Ok(Vec::from_iter(members.iter().zip(both).map(average)))
        };
        let batches = e_step
            .batches_by_length(&mut (0..chosen.len()).map(|index| (index, 2 * index + sides(index)[0])));
        let compared = parallel::try_map(batches.iter().flat_map(|batch| batch.chunks(MOST_LANES)), compare)?;
        let mut comparisons = Vec::from_iter(compared.into_iter().flatten());
        comparisons.sort_unstable_by_key(|comparison| comparison.pair);
        Ok(comparisons)
    }

    /// Fails if [`Self::compare`] would take too much memory. It is quick, as choosing the pairs is not.
    pub fn check_memory(&self, family: &Family) -> Result<()> {
        let lengths = Vec::from_iter(family.sequences.iter().map(|sequence| sequence.codes.len()));
        let for_distances = lengths.len().saturating_pow(2).saturating_mul(BYTES_PER_DISTANCE);
        let bytes =
            for_distances.saturating_add(BYTES_PER_RESIDUE.saturating_mul(selected_residues(lengths)));
        if bytes <= self.options.memory_limit {
            return Ok(());
        }
        let subject = format!("aligning these {} sequences", family.sequences.len());
        let error = family.at(Error::over_memory_limit(&subject, bytes, self.options.memory_limit));
        Err(error.with_help("align fewer at once, or raise [`memory_limit`]"))
    }

    /// Each chosen pair, and then its reverse.
    fn pairs(&self, family: &Family, chosen: &[[usize; 2]]) -> Vec<Pair> {
        let placement = family.placement.as_ref().filter(|_| self.keeps_lengths(family));
        let on_tree = placement.map(|placement| (Distances::new(&placement.tree), &placement.leaves));
        let uses_columns = self.options.band.is_some() || self.keeps_alignment();
        let columns = family.columns.as_ref().filter(|_| uses_columns);
        let pair = |[a, b]: [usize; 2]| {
            let [ancestor, descendant] = [a, b].map(|row| family.sequences[row].clone());
            let columns = columns.map(|columns| columns_of_places(&columns[a], &columns[b]));
            let time = match self.data.times {
                Times::Fixed(time) => Some(time),
                _ => on_tree.as_ref().map(|(distances, leaves)| distances.between(leaves[a], leaves[b])),
            };
            Pair::new(Rows { ancestor, descendant, columns }, time)
        };
        chosen.iter().flat_map(|&[a, b]| [[a, b], [b, a]]).map(pair).collect()
    }

    /// All distances. Two sequences that were not compared are matched through the hub nearest to both.
    pub fn distances(&self, family: &Family, comparisons: &[Comparison]) -> Array2<f64> {
        let (count, codes) = (family.sequences.len(), |row: usize| &family.sequences[row].codes);
        let mut distances = Array2::from_shape_fn([count; 2], |(a, b)| if a == b { 0.0 } else { f64::NAN });
        for &Comparison { pair: [a, b], distance, .. } in comparisons {
            (distances[[a, b]], distances[[b, a]]) = (distance, distance);
        }
        let hubs: Vec<usize> = (0..count).filter(|&row| !distances.row(row).sum().is_nan()).collect();
        if hubs.len() == count {
            return distances;
        }
        // For each sequence and each hub: the code that probably faces each residue of the hub.
        let mut facing = vec![vec![Vec::new(); hubs.len()]; count];
        for Comparison { pair, posteriors, .. } in comparisons {
            for side in [0, 1] {
                let (Ok(hub), row) = (hubs.binary_search(&pair[side]), pair[1 - side]) else { continue };
                facing[row][hub] = vec![u8::MAX; codes(pair[side]).len()];
                for (i, j, _) in posteriors.entries().filter(|&(.., probability)| probability > 0.5) {
                    facing[row][hub][[i, j][side]] = codes(row)[[j, i][side]];
                }
            }
        }
        let through_hub = |a: usize, b: usize| {
            let detour = |hub: usize| distances[[a, hubs[hub]]] + distances[[b, hubs[hub]]];
            let hub = (0..hubs.len()).min_by(|&x, &y| detour(x).total_cmp(&detour(y))).unwrap_or(0);
            let matches = facing[a][hub].iter().zip(&facing[b][hub]);
            self.estimator.time(matches.map(|(&above, &below)| (above, below, 1.0)))
        };
        let distance = |a, b| if distances[[a, b]].is_nan() { through_hub(a, b) } else { distances[[a, b]] };
        let lower: Vec<Vec<f64>> = parallel::map(0..count, |b| (0..=b).map(|a| distance(a, b)).collect());
        distances.indexed_iter_mut().for_each(|((a, b), distance)| *distance = lower[a.max(b)][a.min(b)]);
        distances
    }
}

/// The posteriors of some records, each on its branch and perhaps near an envelope. An odd record is the reverse of a
/// chosen pair, and its matrix is turned to have a row for each residue of the earlier sequence.
fn likely_matches(
    e_step: &PairEStep<'_>,
    passes: &[(&Branch, usize, Option<&Envelope>)],
) -> Result<Vec<Sparse>> {
    let run = |task: PairTask<'_>| {
        let (log_likelihood, mut matches) = e_step.engine.posteriors(task);
        matches.retain(|pair| pair.probability >= LEAST.into());
        log_likelihood.is_finite().then_some(matches)
    };
    let matrix = |(&(branch, record, near), found): (&(&Branch, usize, Option<&Envelope>), Option<_>)| {
        let alone = || {
            e_step.run(branch, record, |task| {
                let near = near
                    .filter(|near| near.overlaps(task.envelope))
                    .map(|near| near.clone().intersected(task.envelope));
                near.and_then(|near| run(PairTask { envelope: &near, ..task })).or_else(|| run(task))
            })
        };
        let (matches, side): (Vec<MatchPosterior>, _) = (found.map_or_else(alone, Ok)?, record % 2);
        let entries = matches.iter().map(|pair| {
            let places = [pair.ancestor, pair.descendant];
            (places[side], places[1 - side], pair.probability as f32)
        });
        Ok(Sparse::new(e_step.pairs[record].lengths[side], entries))
    };
    passes.iter().zip(e_step.match_side_by_side(passes, LEAST.into())?).map(matrix).collect()
}

/// The envelope for a record with these lengths, from a matrix as [`likely_matches`] gives it.
fn around_sure_matches(posteriors: &Sparse, record: usize, [rows, width]: [usize; 2]) -> Envelope {
    let sure = posteriors.entries().filter(|&(.., value)| f64::from(value) > SURE);
    // Sure matches cannot cross, so they are in the order of either sequence.
    around_chain(
        sure.map(|(i, j, value)| ([i, j][record % 2], [j, i][record % 2], value.into())),
        rows,
        width,
    )
}
