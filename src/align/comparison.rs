//! Compares the sequences of a family two by two: their match posteriors, and their distances.
//!
//! A pair takes two passes of the kernel. The first, at a long time, estimates its branch length. The second is
//! at that length, with ancestor and descendant exchanged, since a Branch model need not be symmetric and
//! neither sequence is really the ancestor. The two are averaged. If the model reads codons and only one of the two is an
//! intact gene, that one is the ancestor in both passes.

use ndarray::Array2;

use super::column_profile::Profiler;
use super::composition::odds_of_ancestors;
use super::distance::DistanceEstimator;
use super::heaviest_chain::around_chain;
use super::pair_selection::{select_pairs, selected_residues};
use super::progress::{Meter, Report, Stage};
use super::sparse_matrix::Sparse;
use crate::counts::{AlignmentMode, Options};
use crate::data::{Family, Pair, Records, Rows, Times};
use crate::dp::{Envelope, MatchPosterior, PairTask};
use crate::likelihood::PairEStep;
use crate::model::Evaluator;
use crate::seq::columns_of_places;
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

    pub fn reads_frames(&self) -> bool {
        self.evaluator.model.codes.reading_frame().is_some()
    }

    /// Whether the family has a tree whose branch lengths are to be kept.
    pub fn keeps_lengths(&self, family: &Family) -> bool {
        let has_lengths = family.placement.as_ref().is_some_and(|placement| placement.tree.has_lengths());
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
        let compare = |(index, pair): (usize, [usize; 2])| {
            let [above, below] = pair.map(|sequence| codes[sequence]);
            let distance = |posteriors: &Sparse| {
                self.estimator.time(posteriors.entries().map(|(i, j, weight)| (above[i], below[j], weight)))
            };
            let run =
                |task: PairTask<'_>| likely_matches(e_step.engine.posteriors(task), task.ancestor.len());

            let sides = match pair.map(|sequence| is_broken[sequence]) {
                [false, true] => [0, 0],
                [true, false] => [1, 1],
                _ => [0, 1],
            };
            // It gives a matrix a row for each residue of the earlier sequence.
            let turned = |matrix: Sparse, side: usize, columns: usize| {
                if side == 0 { matrix } else { matrix.transposed(columns) }
            };

            let given = e_step.pairs[2 * index].time.map(at).transpose()?;
            let first = e_step.run(given.as_ref().unwrap_or(&distant), 2 * index + sides[0], run)?;
            let first = turned(first, sides[0], above.len());
            let branch = given.map_or_else(|| at(distance(&first)), Ok)?;
            let near = match sides[1] {
                0 => around_sure_matches(&first, below.len()),
                _ => around_sure_matches(&first.transposed(below.len()), above.len()),
            };
            let second = e_step.run(&branch, 2 * index + sides[1], |task| {
                let near = near.overlaps(task.envelope).then(|| near.intersected(task.envelope));
                near.and_then(|near| run(PairTask { envelope: &near, ..task })).or_else(|| run(task))
            })?;
            let both = [first, turned(second, sides[1], above.len())];
            let posteriors = Sparse::from_sums([above.len(), below.len()], LEAST, |row, sum| {
                let entries = both.iter().flat_map(|pass| pass.row(row));
                entries.for_each(|(column, value)| sum.add(column, value / 2.0))
            });
            meter.advance();
            Ok(Comparison { pair, distance: distance(&posteriors), posteriors })
        };
        parallel::try_map(chosen.into_iter().enumerate(), compare)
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
        let uses_columns =
            self.options.band.is_some() || self.options.alignment != Some(AlignmentMode::Ignore);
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

fn likely_matches((log_likelihood, matches): (f64, Vec<MatchPosterior>), rows: usize) -> Option<Sparse> {
    let entries = matches.iter().map(|pair| (pair.ancestor, pair.descendant, pair.probability as f32));
    log_likelihood.is_finite().then(|| Sparse::new(rows, entries.filter(|&(.., value)| value >= LEAST)))
}

fn around_sure_matches(posteriors: &Sparse, width: usize) -> Envelope {
    let gains = posteriors.entries().map(|(i, j, value)| (i, j, f64::from(value)));
    around_chain(gains.filter(|&(.., gain)| gain > SURE), posteriors.rows(), width)
}
