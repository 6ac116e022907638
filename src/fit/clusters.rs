//! Standard errors for pairs that depend on each other, because they share branches of their family's tree.
//!
//! The curvature then overstates the information. Different families are independent, though, and so are different
//! columns of one. So the variance of the gradient is taken from its spread among such *clusters*, and carried to the
//! estimates through the curvature (the sandwich estimator; Liang and Zeger 1986).

use ndarray::{Array1, Array2, Axis, s};
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::coordinates::Coordinates;
use super::objective::{Objective, Point};
use crate::data::{Dataset, PARTS, Records, Weighting};
use crate::likelihood::{Group, Options, PairEStep, e_step};
use crate::seq::RoughAligner;
use crate::{Result, parallel};

/// How many standard errors a 95% interval reaches to each side, if they rest on so many degrees of `freedom`.
pub(super) fn t_quantile(freedom: f64) -> f64 {
    StudentsT::new(0.0, 1.0, freedom.max(1.0)).map_or(f64::INFINITY, |student| student.inverse_cdf(0.975))
}

/// The log-likelihood's gradient in each cluster, as a row, less their mean.
pub(super) struct Clusters(Array2<f64>);

impl Clusters {
    /// `None` if there are too few to show a spread.
    pub fn new(gradients: &[Vec<f64>]) -> Option<Self> {
        let size = gradients.get(1)?.len();
        let rows = Array2::from_shape_vec((gradients.len(), size), gradients.concat()).ok()?;
        Some(Self(&rows - &rows.mean_axis(Axis(0))?))
    }

    /// The standard error of an estimate that has this `response` to the gradient, and half the width of its interval.
    pub fn spread(&self, response: &Array1<f64>) -> [f64; 2] {
        let squares = self.0.dot(response).mapv(|pull| pull * pull);
        let count = squares.len() as f64;
        let error = (squares.sum() * count / (count - 1.0)).sqrt();
        // A few large clusters are worth fewer degrees of freedom (Satterthwaite 1946).
        let freedom = 3.0 * squares.sum().powi(2) / squares.dot(&squares);
        [error, error * t_quantile(freedom.min(count - 1.0))]
    }
}

/// The pairs that a fit was made to.
#[derive(Clone, Copy)]
pub(super) struct Sample<'a> {
    pub data: &'a Dataset,
    pub options: &'a Options,
    /// How many families there are, with those of any other parts of the same data.
    pub families: usize,
}

/// Where each pair is [cut](crate::data::Pair::cuts) into parts: along its given alignment, or else its most probable one.
fn cuts(
    data: &Dataset,
    options: &Options,
    objective: &Objective<'_>,
    time_of: &(dyn Fn(usize) -> f64 + Sync),
    values: &[f64],
) -> Result<Vec<Vec<[usize; 2]>>> {
    let e_step = PairEStep::new(objective.model, data, options)?;
    let evaluator = objective.model.at(values)?;
    parallel::try_map(0..data.len(), |record| {
        let pair = &e_step.pairs[record];
        if !pair.has_parts() {
            return Ok(Vec::new());
        }
        if let Some(columns) = pair.rows()?.columns.as_ref().filter(|_| data.is_aligned()) {
            return Ok(pair.cuts(columns));
        }
        let branch = e_step.branch(&evaluator, time_of(record))?;
        // The model may be unable to produce what the pair is missing, and then it stays in one part.
        let path = e_step.run(&branch, record, |task| e_step.engine.viterbi(task)).unwrap_or_default();
        Ok(pair.cuts(&Vec::from_iter(path.iter().map(|&state| branch.machine.column(state)))))
    })
}

/// The gradient at `best` in each cluster, with the number of its family and of its part. The times are profiled out by
/// their `regression`. There are none if all the records are independent.
pub(super) fn gradients(
    Sample { data, options, families }: Sample<'_>,
    space: &Coordinates<'_>,
    best: &Point,
    regression: &Array2<f64>,
) -> Result<Vec<([usize; 2], Vec<f64>)>> {
    let objective = space.objective;
    let Records::Pairs(pairs) = &data.records else { return Ok(Vec::new()) };
    if objective.model.generator.is_some() || !pairs.iter().any(|pair| pair.has_parts()) {
        return Ok(Vec::new());
    }
    let mut group_of = vec![0; pairs.len()];
    for (index, group) in objective.groups.iter().enumerate() {
        for &record in &group.records {
            group_of[record] = index;
        }
    }
    let cuts = if families < PARTS {
        cuts(data, options, objective, &|record| best.times[group_of[record]], &best.values)?
    } else {
        Vec::new()
    };
    let aligner = RoughAligner::new(data.alphabet());
    let records = Vec::from_iter(0..pairs.len());
    let clusters = records.chunk_by(|&a, &b| pairs[a].family == pairs[b].family).flat_map(|records| {
        let parts = if pairs[records[0]].has_parts() { PARTS.div_ceil(families) } else { 1 };
        (0..parts).map(move |part| (records, part, parts))
    });
    parallel::try_map(clusters, |(records, part, parts)| {
        let mut own = Vec::new();
        let mut groups = indexmap::IndexMap::new();
        for &record in records {
            if !data.is_aligned() {
                pairs[record].unaligned_holes(&aligner)?;
            }
            let whole = &objective.groups[group_of[record]];
            let empty = || Group::new(best.times[group_of[record]], whole.source, whole.weight, Vec::new());
            groups.entry(group_of[record]).or_insert_with(empty).records.push(own.len());
            let mut pair = pairs[record].clone();
            if parts > 1 {
                pair.keep_between(
                    cuts[record][part * PARTS / parts],
                    cuts[record][(part + 1) * PARTS / parts],
                );
            }
            own.push(pair);
        }
        let own = data.with_records(Records::Pairs(own));
        let e_step = e_step(objective.model, &own, options, Weighting::Pairs, Default::default())?;
        let (numbers, groups): (Vec<usize>, Vec<Group>) = groups.into_iter().unzip();
        let cluster =
            Objective::new(objective.model, groups, None, 0.0)?.without_prior().with_e_step(&*e_step)?;
        let slopes =
            cluster.gradient(&cluster.evaluate(Point { values: best.values.clone(), ..cluster.start() })?)?;
        let mut gradient = Array1::from(space.transform.pull_back(&best.values, &slopes.by_value));
        for (number, slope) in numbers.iter().zip(slopes.by_log_time) {
            if let Ok(axis) = space.moving.binary_search(number) {
                gradient.scaled_add(-slope, &regression.slice(s![.., axis]));
            }
        }
        Ok(([pairs[records[0]].family, part], gradient.to_vec()))
    })
}
