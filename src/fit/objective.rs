//! What is maximised: the log-likelihood plus the log-prior, over the values and the unknown times.

use serde::{Deserialize, Serialize};

use super::prior::Prior;
use super::transform::{Transform, link};
use crate::likelihood::{EStep, Expectation, Group, TimeSearch, add_scaled, times_of};
use crate::model::{Block, Compiled, Domain, log_weight_of};
use crate::{Error, Result, parallel};

/// The groups whose gradients one task sums. Fixed, so that the sum does not depend on the threads.
const GROUPS_PER_TASK: usize = 16;

/// A Generator with more free numbers than this in its plain rows and distributions, as a profile has, is spared
/// every step whose cost is not linear in them.
const MOST_IN_DENSE_STEPS: usize = 400;

/// The information matrix of the free numbers is dense, and factoring it takes cubic time.
const MOST_PARAMETERS: usize = 5000;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Point {
    pub values: Vec<f64>,
    /// One for each group.
    pub times: Vec<f64>,
}

/// A point after its E-step.
#[derive(Clone)]
pub(super) struct Evaluation {
    pub point: Point,
    pub expectation: Expectation,
    pub objective: f64,
}

impl Evaluation {
    /// The substitutions for each site in a unit of time, if the model has a rate.
    pub fn substitution_rate(&self, model: &Compiled) -> Result<Option<f64>> {
        Ok(model.at(&self.point.values)?.substitution_rate(Some(&self.expectation.total())))
    }
}

/// EM's auxiliary function, the log-prior plus Σ count · log(weight), with its derivatives. At the point
/// where the counts were taken, these are the derivatives of the objective.
pub(super) struct Auxiliary {
    pub value: f64,
    pub by_value: Vec<f64>,
    /// By the logarithm of each group's time.
    pub by_log_time: Vec<f64>,
}

pub(super) struct Objective<'a> {
    pub model: &'a Compiled,
    /// `None` if the counts come from elsewhere.
    e_step: Option<&'a dyn EStep>,
    pub groups: Vec<Group>,
    /// The blocks that training may change.
    pub blocks: Vec<&'a Block>,
    pub prior: Prior,
    pub search: TimeSearch,
}

/// Whether training can change a block. One whose value sits on the edge of its range has no way off it.
pub(super) fn is_trainable(block: &Block, values: &[f64]) -> bool {
    let can_move = match block.domain {
        Domain::Simplex => values[block.range.clone()].iter().filter(|&&value| value > 0.0).count() > 1,
        domain => link(domain, values[block.range.start]).is_finite(),
    };
    !block.fixed && block.is_used() && can_move
}

impl<'a> Objective<'a> {
    /// An objective that can take M-steps, but no E-step. `scale_rate` is the index of a rate that stays put to
    /// fix the scale of time.
    pub fn new(
        model: &'a Compiled,
        groups: Vec<Group>,
        scale_rate: Option<usize>,
        prior_weight: f64,
    ) -> Result<Self> {
        let is_trained =
            |block: &&Block| is_trainable(block, &model.values) && Some(block.range.start) != scale_rate;
        let blocks: Vec<&Block> = model.blocks.iter().filter(is_trained).collect();
        let prior = Prior::new(model, &blocks, prior_weight);
        let search = TimeSearch::new(&model.at(&model.values)?);
        Ok(Self { model, e_step: None, groups, blocks, prior, search })
    }

    pub fn with_e_step(mut self, e_step: &'a dyn EStep) -> Result<Self> {
        e_step.condense(&mut self.groups)?;
        let search = e_step.time_search(&self.model.at(&self.model.values)?);
        Ok(Self { e_step: Some(e_step), search, ..self })
    }

    /// The log-likelihood alone, without even the priors that the model declares.
    pub fn without_prior(self) -> Self {
        Self { prior: Prior::new(self.model, &[], 0.0), ..self }
    }

    /// The model's values, and the groups' times.
    pub fn start(&self) -> Point {
        Point { values: self.model.values.clone(), times: times_of(&self.groups) }
    }

    pub fn transform(&self, values: &[f64]) -> Transform {
        Transform::new(self.blocks.iter().copied(), values)
    }

    /// The transform of the blocks that Baum–Welch has no closed form for.
    pub fn numerical_transform(&self, values: &[f64]) -> Transform {
        Transform::new(self.blocks.iter().copied().filter(|block| block.computed_from), values)
    }

    /// Whether it has too many free numbers for the steps that take more than linear time.
    pub fn is_large(&self) -> bool {
        let plain =
            self.blocks.iter().filter(|block| !block.computed_from).map(|block| block.range.len() - 1);
        self.model.generator.is_some() && plain.sum::<usize>() > MOST_IN_DENSE_STEPS
    }

    /// Fails if a step would take too long, however few the data.
    pub fn require_tractable(&self) -> Result<()> {
        let values = &self.model.values;
        let transform =
            if self.is_large() { self.numerical_transform(values) } else { self.transform(values) };
        let dense = transform.dimensions();
        if dense <= MOST_PARAMETERS {
            return Ok(());
        }
        let cause = format!("the model has {dense} free numbers, and the limit is {MOST_PARAMETERS}");
        Err(Error::limit(cause).with_help("fix some rows, or use [`knots = 1`]"))
    }

    /// The groups whose times move. Identical pairs stay at 0.
    pub fn moving_times(&self, point: &Point) -> Vec<usize> {
        let moves = |&group: &usize| self.groups[group].source.is_estimated() && point.times[group] > 0.0;
        (0..self.groups.len()).filter(moves).collect()
    }

    pub fn e_step(&self) -> Result<&'a dyn EStep> {
        self.e_step.ok_or_else(|| Error::options("an E-step needs the data"))
    }

    pub fn evaluate(&self, point: Point) -> Result<Evaluation> {
        let expectation =
            self.e_step()?.expect(&self.model.at(&point.values)?, &self.groups, &point.times)?;
        self.with_prior(point, expectation)
    }

    /// See [`EStep::refresh`].
    pub fn refresh(&self, point: &Point) -> Result<bool> {
        self.e_step()?.refresh(&self.model.at(&point.values)?, &self.groups, &point.times)
    }

    pub fn log_prior(&self, values: &[f64]) -> f64 {
        self.prior.log_density(values, &mut vec![0.0; values.len()])
    }

    /// Adds the prior to the result of an E-step.
    pub fn with_prior(&self, point: Point, expectation: Expectation) -> Result<Evaluation> {
        let objective = expectation.log_likelihood + self.log_prior(&point.values);
        if !objective.is_finite() {
            return Err(Error::model("the prior rules out these values"));
        }
        Ok(Evaluation { point, expectation, objective })
    }

    /// The slopes of groups that were interpolated hold only at the values of their E-step.
    pub fn auxiliary(&self, values: &[f64], times: &[f64], expectation: &Expectation) -> Result<Auxiliary> {
        self.derivatives((values, times), expectation, true)
    }

    /// The value costs a logarithm for each count, and is left out unless it is wanted.
    fn derivatives(
        &self,
        (values, times): (&[f64], &[f64]),
        expectation: &Expectation,
        wants_value: bool,
    ) -> Result<Auxiliary> {
        let evaluator = self.model.at(values)?;
        let zero = || Auxiliary { value: 0.0, by_value: vec![0.0; values.len()], by_log_time: Vec::new() };
        let of_groups = expectation.counted_groups().map(|group| (times[group], &expectation.counts[group]));
        let terms =
            Vec::from_iter(of_groups.chain(expectation.nodes().map(|(time, counts)| (*time, counts))));
        let parts = parallel::try_map(terms.chunks(GROUPS_PER_TASK), |terms| {
            let mut part = zero();
            for &(time, counts) in terms {
                let weights = evaluator.weights(time)?;
                part.value += if wants_value { log_weight_of(counts, &weights) } else { 0.0 };
                let by_time = evaluator.pull_back(time, &weights, counts, Some(&mut part.by_value));
                part.by_log_time.push(if time > 0.0 { time * by_time } else { 0.0 });
            }
            Ok(part)
        });
        let mut total = zero();
        total.value = self.prior.log_density(values, &mut total.by_value);
        for part in parts? {
            total.value += part.value;
            add_scaled(&mut total.by_value, &part.by_value, 1.0);
            total.by_log_time.extend(part.by_log_time);
        }
        let mut counted = std::mem::take(&mut total.by_log_time).into_iter();
        let slope = |group| expectation.time_slope(group).map(|given| given.slope).or_else(|| counted.next());
        total.by_log_time = (0..times.len()).filter_map(slope).collect();
        Ok(total)
    }

    /// The objective with its derivatives.
    pub fn gradient(&self, Evaluation { point, expectation, objective }: &Evaluation) -> Result<Auxiliary> {
        Ok(Auxiliary {
            value: *objective,
            ..self.derivatives((&point.values, &point.times), expectation, false)?
        })
    }
}
