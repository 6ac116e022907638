//! The interface of an E-step, whatever kind of record the data hold, and what all its kinds share.

use std::borrow::Cow;

use std::sync::Arc;

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::pairs::PairTally;
use super::{Scores, TimeSearch, TimeSource};
use crate::Result;
use crate::dp::{CellPosteriors, Envelope, Symbol};
use crate::model::Evaluator;
use crate::seq::columns_of_places;

/// The uses of the model at one branch length: by pairs of one weight, or by the families on one branch of
/// a tree. A pair whose length is estimated is a group of its own.
#[derive(Clone)]
pub(crate) struct Group {
    pub time: f64,
    pub source: TimeSource,
    /// How much each of its records counts.
    pub weight: f64,
    /// Their indices in the data.
    pub records: Vec<usize>,
    /// The number of the tree that it is a branch of. The groups of a tree are adjacent, and in its order.
    pub tree: Option<usize>,
    /// A summary of `records` that gives the same expectation, once [`EStep::condense`] has made one.
    pub tallied: Option<Arc<PairTally>>,
}

impl Group {
    /// Records that are not on a tree.
    pub fn new(time: f64, source: TimeSource, weight: f64, records: Vec<usize>) -> Self {
        Self { time, source, weight, records, tree: None, tallied: None }
    }

    /// The records that an E-step must still read.
    pub fn untallied(&self) -> &[usize] {
        self.tallied.as_ref().map_or(&self.records, |tallied| &tallied.rest)
    }

    /// Whether the two times are in one likelihood, and so cannot be fitted apart.
    pub fn is_coupled_to(&self, next: &Self) -> bool {
        self.tree.is_some() && self.tree == next.tree
    }
}

pub(crate) fn times_of(groups: &[Group]) -> Vec<f64> {
    groups.iter().map(|group| group.time).collect()
}

/// The mean length of a branch, over the records that use it. A saturated one says nothing of the others.
pub(crate) fn mean_time(groups: &[Group]) -> f64 {
    let timed = || groups.iter().filter(|group| group.source != TimeSource::Saturated);
    let uses = |group: &Group| group.weight * group.records.len().max(1) as f64;
    let mean = timed().map(|group| uses(group) * group.time).sum::<f64>() / timed().map(uses).sum::<f64>();
    if mean > 0.0 { mean } else { 1.0 }
}

pub(crate) fn sourced_times(groups: &[Group]) -> Vec<(f64, TimeSource)> {
    groups.iter().map(|group| (group.time, group.source)).collect()
}

/// The result of one E-step.
#[derive(Clone)]
pub(crate) struct Expectation {
    pub log_likelihood: f64,
    /// For each group, laid out as the model's weights. A group that was interpolated has none.
    pub counts: Vec<Vec<f64>>,
    /// Empty unless the groups were [condensed](EStep::condense).
    pub interpolation: Interpolation,
}

/// What stands for the counts of the groups that were evaluated on a grid of times.
#[derive(Clone, Default)]
pub(crate) struct Interpolation {
    /// For each interval of the grid, the time and the counts at each node. Some counts are negative, but together
    /// they give the gradient that the groups' own counts would.
    pub intervals: Vec<Vec<(f64, Vec<f64>)>>,
    /// By group.
    pub slopes: Vec<Option<TimeSlope>>,
}

/// The first and second derivatives of a group's log-likelihood by the logarithm of its time.
#[derive(Clone, Copy)]
pub(crate) struct TimeSlope {
    pub slope: f64,
    pub curvature: f64,
}

impl Expectation {
    pub fn new(log_likelihood: f64, counts: Vec<Vec<f64>>) -> Self {
        Self { log_likelihood, counts, interpolation: Interpolation::default() }
    }

    /// Missing data on an exact tree can leave a count that is next to nothing a little below 0. A gradient needs that,
    /// but an M-step or a reader cannot use it.
    pub fn without_negatives(&self) -> Cow<'_, Self> {
        if self.counts.iter().flatten().all(|&count| count >= 0.0) {
            return Cow::Borrowed(self);
        }
        let mut clamped = self.clone();
        for count in clamped.counts.iter_mut().flatten() {
            *count = count.max(0.0);
        }
        Cow::Owned(clamped)
    }

    /// Given for a group in place of its counts, if it was interpolated.
    pub fn time_slope(&self, group: usize) -> Option<TimeSlope> {
        *self.interpolation.slopes.get(group)?
    }

    /// The groups that have counts of their own.
    pub fn counted_groups(&self) -> impl Iterator<Item = usize> {
        (0..self.counts.len()).filter(|&group| self.time_slope(group).is_none())
    }

    /// The time and the counts at each node of the grid.
    pub fn nodes(&self) -> impl Iterator<Item = &(f64, Vec<f64>)> {
        self.interpolation.intervals.iter().flatten()
    }

    pub fn total(&self) -> Vec<f64> {
        total_of(
            self.counted_groups()
                .map(|group| &self.counts[group])
                .chain(self.nodes().map(|(_, counts)| counts)),
        )
    }
}

/// The sum of some counts. Interpolation can leave one that is next to nothing a little below 0, which is raised.
pub(crate) fn total_of<'a>(all: impl Iterator<Item = &'a Vec<f64>>) -> Vec<f64> {
    let mut total = Vec::new();
    for counts in all {
        total.resize(counts.len(), 0.0);
        add_scaled(&mut total, counts, 1.0);
    }
    total.iter_mut().filter(|count| **count < 0.0).for_each(|count| *count = 0.0);
    total
}

pub(crate) fn add_scaled(total: &mut [f64], counts: &[f64], factor: f64) {
    total.iter_mut().zip(counts).for_each(|(total, count)| *total += factor * count);
}

/// The cells within `band` of the given alignment of two tapes, or else of the diagonal.
pub(super) fn band_around(
    tapes: &[Vec<Symbol>],
    columns: Option<&Vec<Vec<usize>>>,
    [a, b]: [usize; 2],
    band: usize,
) -> CellPosteriors {
    CellPosteriors::of_envelope(&match columns {
        Some(columns) => Envelope::exact(&columns_of_places(&columns[a], &columns[b])).widened(band),
        None => Envelope::around_diagonal(tapes[a].len(), tapes[b].len(), band),
    })
}

/// A model set against a data set.
pub(crate) trait EStep: Sync {
    /// The groups, with nothing yet estimated: an unknown time is at most a first guess.
    fn layout(&self) -> Vec<Group>;

    /// Fails if the work that training asks for would pass a limit.
    fn check_limits(&self, _evaluator: &Evaluator<'_>) -> Result<()> {
        Ok(())
    }

    /// Given if the counts come from a sample, which the caller must then draw afresh as it moves.
    fn sampler(&self) -> Option<&dyn Sampler> {
        None
    }

    /// The range in which unknown times are sought.
    fn time_search(&self, evaluator: &Evaluator<'_>) -> TimeSearch {
        TimeSearch::new(evaluator)
    }

    /// The groups, with their unknown times estimated to within `tolerance` nats.
    fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>>;

    /// The likelihood and the counts, with each group at its entry of `times`. A group may list a record
    /// several times or not at all.
    fn expect(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<Expectation>;

    /// Spends one pass over the data to make later calls of [`Self::expect`] on these groups cheap, if it can.
    /// Their counts may then be moved between weights that are tied.
    fn condense(&self, _groups: &mut [Group]) -> Result<()> {
        Ok(())
    }

    /// For each of these groups, which were interpolated, the peak of its likelihood that is uphill from its time.
    fn nearest_peaks(
        &self,
        _evaluator: &Evaluator<'_>,
        groups: &[(&Group, f64)],
        _tolerance: f64,
    ) -> Vec<f64> {
        groups.iter().map(|&(_, time)| time).collect()
    }

    /// Each record's likelihood, at the groups' times.
    fn score(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Scores>;

    /// If only some cells of the tables are filled, chooses them afresh. Returns whether any likelihood may have
    /// risen. None ever falls.
    fn refresh(&self, _evaluator: &Evaluator<'_>, _groups: &[Group], _times: &[f64]) -> Result<bool> {
        Ok(false)
    }

    /// The node below each group's branch, if the groups are branches of trees.
    fn branch_names(&self) -> Vec<String> {
        Vec::new()
    }

    /// What the user should know of the work so far.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}

/// A linear function of one family's counts. It is given the index of each branch's group, with its counts.
pub(crate) type Summary<'a> =
    &'a (dyn Fn(&mut dyn Iterator<Item = (usize, &Vec<f64>)>) -> Result<Array1<f64>> + Sync);

#[derive(Clone, Copy, Default)]
pub(crate) struct Draw<'a> {
    /// For each family, over all its chains.
    pub sweeps: usize,
    /// Whether the emissions of residues that reach no leaf are counted, even if they sum to 1.
    pub counts_letters: bool,
    pub summary: Option<Summary<'a>>,
    /// How many of each family's histories are summarised singly.
    pub singles: usize,
}

/// The covariances of a [`Summary`], summed over the families.
#[derive(Default)]
pub(crate) struct Spread {
    /// Among single histories.
    pub of_histories: Array2<f64>,
    /// Of its mean over the whole draw: the square of the Monte Carlo error.
    pub of_mean: Array2<f64>,
}

/// The state of every chain, for a checkpoint. By default, none has started.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct StoredChains(pub(super) String);

/// An E-step whose [`EStep::expect`] is EM's auxiliary function for the last sample that it drew.
pub(crate) trait Sampler {
    /// The chains of each family, and their sweeps in all, in a draw that gives a result.
    fn size(&self) -> (usize, usize);

    /// Replaces the sample of each family that the groups list. The spread is empty unless there is a summary.
    fn draw(&self, at: (&Evaluator<'_>, &[Group], &[f64]), draw: Draw<'_>) -> Result<Spread>;

    fn store(&self) -> StoredChains;

    /// `None` if they are not the chains of these families.
    fn restore(&self, chains: &StoredChains) -> Option<()>;
}
