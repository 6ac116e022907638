//! Likelihoods, counts and branch lengths from the sampled histories.

use super::log_likelihood::Estimate;
use super::{FamilyRun, SampledEStep};
use crate::likelihood::tree_lengths::{improve_lengths, with_usable_lengths};
use crate::likelihood::{
    Draw, EStep, Expectation, FamilyScore, Group, OnTree, Sampler, Scores, TimeSearch, add_scaled,
    sourced_times, times_of,
};
use crate::model::Evaluator;
use crate::text::{counted, shorten};
use crate::{Result, parallel};

/// The sweeps of a draw that only has to point the way.
const ROUGH_SWEEPS: usize = 32;

/// The draws from which unknown lengths are estimated: for a first guess, and for a result.
const LENGTH_DRAWS: [usize; 2] = [1, 6];

/// The gain for each branch, in nats, that is not worth seeking from one draw.
const GAIN_FOR_A_BRANCH: f64 = 2e-3;

/// An estimated branch is long enough for this many substitutions in a whole sequence. On a shorter one no event
/// would ever be sampled, and so it could never grow again.
const LEAST_EVENTS: f64 = 0.01;

/// Families that share a tree are counted this many at a time, so that their counts need little memory.
const BATCH: usize = 64;

impl SampledEStep<'_> {
    /// The auxiliary function for one family, and the counts of its branches.
    fn expect_family(&self, run: &FamilyRun<'_>) -> Result<(f64, Vec<Vec<f64>>)> {
        let tally = run.sampled.drawn().tally.clone();
        match tally {
            Some(tally) => Ok(tally.expect(self.model, &run.sampled.aligned, &run.weights)),
            None => {
                self.draw_family(run, Draw { sweeps: ROUGH_SWEEPS, ..Draw::default() })?;
                self.expect_family(run)
            }
        }
    }

    fn expect_tree(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<Expectation> {
        let mut total = Expectation::new(0.0, vec![vec![0.0; self.model.slots]; groups.len()]);
        for records in groups[0].records.chunks(BATCH) {
            let batch = [Group { records: records.to_vec(), ..groups[0].clone() }];
            let expect = |run: &FamilyRun<'_>| Ok((run.index, run.weight, self.expect_family(run)?));
            for (index, weight, (value, counts)) in self.by_family((evaluator, &batch, times), expect)? {
                total.log_likelihood += weight * value;
                for (&branch, counts) in self.families[index].branches.iter().zip(counts) {
                    add_scaled(&mut total.counts[branch], &counts, weight);
                }
            }
        }
        Ok(total)
    }
}

impl EStep for SampledEStep<'_> {
    fn sampler(&self) -> Option<&dyn Sampler> {
        Some(self)
    }

    fn layout(&self) -> Vec<Group> {
        self.forest.layout()
    }

    fn time_search(&self, evaluator: &Evaluator<'_>) -> TimeSearch {
        let (search, unit) =
            (TimeSearch::by_mean_rate(evaluator), evaluator.substitution_rate(None).map_or(1.0, f64::recip));
        TimeSearch {
            shortest: search.shortest.max(LEAST_EVENTS * unit / self.mean_length.max(100.0)),
            ..search
        }
    }

    fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        let (layout, draws) = (self.layout(), LENGTH_DRAWS[usize::from(tolerance < TimeSearch::ROUGH)]);
        let estimate = |tree: &[Group]| {
            let mut groups = with_usable_lengths(evaluator, tree.to_vec());
            for left in (0..draws).rev().filter(|_| tree.iter().any(|group| group.source.is_estimated())) {
                let sweeps =
                    if draws > 1 { ROUGH_SWEEPS.max(self.sweeps >> (left + 1)) } else { ROUGH_SWEEPS };
                self.draw((evaluator, &groups, &times_of(&groups)), Draw { sweeps, ..Draw::default() })?;
                groups = improve_lengths(self, evaluator, groups, GAIN_FOR_A_BRANCH * tree.len() as f64)?;
            }
            Ok(groups)
        };
        Ok(parallel::try_map(layout.chunk_by(Group::is_coupled_to), estimate)?.concat())
    }

    fn expect(&self, evaluator: &Evaluator<'_>, groups: &[Group], mut times: &[f64]) -> Result<Expectation> {
        let trees = groups.chunk_by(Group::is_coupled_to).map(|tree| (tree, times.split_off(..tree.len())));
        let parts = parallel::try_map(trees, |(tree, times)| {
            self.expect_tree(evaluator, tree, times.unwrap_or_default())
        })?;
        let value = parts.iter().map(|part| part.log_likelihood).sum();
        Ok(Expectation::new(value, parts.into_iter().flat_map(|part| part.counts).collect()))
    }

    fn score(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Scores> {
        let trees = Vec::from_iter(self.forest.with_lengths(groups).iter().map(ToString::to_string));
        let families = self.by_family((evaluator, groups, &times_of(groups)), |run| {
            let (estimate, family) = (self.log_likelihood(run)?, run.sampled.family);
            let on_tree =
                OnTree::sampled(family.sequences[0].file.to_string(), trees[run.sampled.tree_index].clone());
            let (log_likelihood, monte_carlo_error) = (estimate.value, Some(estimate.error()));
            Ok((
                FamilyScore {
                    names: family.names(),
                    log_likelihood,
                    monte_carlo_error,
                    on_tree: Some(on_tree),
                },
                estimate,
            ))
        })?;
        let total = families.iter().fold(Estimate::default(), |total, &(_, estimate)| total.plus(estimate));
        let scores = Scores::new(
            Vec::new(),
            families.into_iter().map(|(score, _)| score).collect(),
            sourced_times(groups),
        );
        Ok(Scores { monte_carlo_error: Some(total.error()), ..scores })
    }

    fn branch_names(&self) -> Vec<String> {
        self.forest.branch_names()
    }

    fn warnings(&self) -> Vec<String> {
        let apart = self.families.iter().filter(|sampled| sampled.drawn().disagrees);
        let files = Vec::from_iter(apart.map(|sampled| &*sampled.family.sequences[0].file));
        let disagreement = (!files.is_empty()).then(|| {
            let (families, files) = (counted(files.len(), "family"), shorten(&files.join(", "), 200));
            format!("the chains disagree for {families}, so more sweeps may change the result: {files}")
        });
        disagreement.into_iter().collect()
    }
}
