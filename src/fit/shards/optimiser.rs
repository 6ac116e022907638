//! The stages of a fit from shards: the search, Newton's steps if the counts are sampled, and the standard errors.

use ndarray::Array2;

use super::information::Total;
use super::replay::{Reached, is_usable, key, replay};
use super::state::{Next, State};
use crate::Result;
use crate::counts::ShardSum;
use crate::fit::coordinates::Coordinates;
use crate::fit::m_step::m_step;
use crate::fit::objective::{Evaluation, Objective, Point};
use crate::fit::result::Estimates;
use crate::fit::standard_errors::add_errors_from;
use crate::fit::time_scale::unit_factor;
use crate::fit::{Errors, Method, Options};
use crate::likelihood::{Expectation, pooled};
use crate::model::format::{OptimiserState, Stage};

/// A sampled fit takes steps of EM until one gains less than a nat for each free number, or for so many rounds.
const MOST_EM_STEPS: usize = 6;

pub(super) fn round(state: &mut State, options: &Options) -> Result<Next> {
    let State { sum, steps, start, scale_rate, notes } = state;
    let mut own = steps.optimiser.take().unwrap_or_else(|| {
        // A fit that has taken steps of EM goes on from where they led.
        let round_start = (!steps.trace.is_empty()).then(|| (sum.model.values.clone(), steps.trace.len()));
        OptimiserState {
            scale_rate: *scale_rate,
            round_start,
            asked: key(&sum.model.values),
            ..Default::default()
        }
    });
    (own.rounds, own.rounds_in_stage) = (own.rounds + 1, own.rounds_in_stage + 1);
    let timed = sum.groups.iter().map(|group| group.time).zip(sum.expectation.counts.iter().cloned());
    let expectation =
        Expectation::at_times(sum.expectation.log_likelihood, pooled(timed.collect(), &sum.model.file.knots));
    let objective = Objective::new(start, Vec::new(), *scale_rate, options.prior_weight)?;
    objective.require_tractable()?;
    let here =
        objective.with_prior(Point { values: sum.model.values.clone(), times: Vec::new() }, expectation)?;
    let (is_large, is_sampled) = (objective.is_large(), sum.monte_carlo_error.is_some());
    let last_stage =
        if is_large || options.errors == Errors::None { Stage::Likelihood } else { Stage::Errors };
    let at_optimum = |values, rate| {
        (last_stage, Next { factor: unit_factor(start, *scale_rate, rate), ..Next::at(values) })
    };

    let (stage, next) = match own.stage {
        Stage::Search if is_sampled && own.rounds == 1 && steps.start != here.point.values => {
            (Stage::Search, Next::at(steps.start.clone()))
        }
        Stage::Search if is_sampled => {
            steps.trace.push(here.objective);
            let values = m_step(&objective, &here)?.values;
            let auxiliary = |values| objective.auxiliary(values, &[], &here.expectation).map(|at| at.value);
            let gain = auxiliary(&values)? - auxiliary(&here.point.values)?;
            let is_near = gain < objective.transform(&values).dimensions() as f64;
            (
                if is_near || own.rounds_in_stage >= MOST_EM_STEPS { Stage::Newton } else { Stage::Search },
                Next::at(values),
            )
        }
        Stage::Search => {
            let method = if is_large { Method::Em } else { options.method };
            let options = Options { method, iterations: usize::MAX, ..options.clone() };
            match replay(objective, (steps, &mut own), &here.expectation, &options)? {
                Reached::Question(values) => (Stage::Search, Next::at(values)),
                Reached::Optimum(outcome) => {
                    at_optimum(outcome.round.point.values, outcome.substitution_rate)
                }
            }
        }
        Stage::Newton => {
            steps.trace.push(here.objective);
            let space = Coordinates::new(&objective, &here.point);
            let newton = Total::new(sum, *scale_rate)?.newton_step(&space, &here)?;
            let no_times = Array2::zeros((space.transform.dimensions(), 0));
            let is_defined = |point: &Point| is_usable(start, &point.values, &here.expectation);
            let values = newton.take(&space, &no_times, &here.point, &is_defined).values;
            if newton.is_last() {
                at_optimum(values, here.substitution_rate(start)?)
            } else {
                (Stage::Newton, Next::at(values))
            }
        }
        Stage::Errors | Stage::Likelihood => {
            let mut estimates = Estimates::new(start, &sum.model, *scale_rate, None, sum.mean_time());
            if own.stage == Stage::Errors {
                add_errors(sum, *scale_rate, here, &mut estimates)?;
            } else if options.errors != Errors::None && is_large {
                notes.push(
                    "a model of this size is trained by Baum–Welch, and has no standard errors".to_owned(),
                );
            }
            (
                own.stage,
                Next { converged: true, estimates: Some(estimates), ..Next::at(sum.model.values.clone()) },
            )
        }
    };
    if stage != own.stage {
        own = OptimiserState { stage, rounds: own.rounds, scale_rate: *scale_rate, ..Default::default() };
    }
    steps.optimiser = Some(own);
    Ok(next)
}

/// The weak prior is left out, as in a local fit.
fn add_errors(
    sum: &ShardSum,
    scale_rate: Option<usize>,
    here: Evaluation,
    estimates: &mut Estimates,
) -> Result<()> {
    let bare = Objective::new(&sum.model, Vec::new(), scale_rate, 0.0)?;
    let best = bare.with_prior(here.point, here.expectation)?;
    let space = Coordinates::new(&bare, &best.point);
    add_errors_from(
        &Total::new(sum, scale_rate)?.curvature(&space, &best)?,
        &space,
        &best,
        sum.mean_time(),
        estimates,
    )
}
