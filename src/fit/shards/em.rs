//! Rounds that are each one step of EM.

use super::state::{Next, State};
use crate::counts::TimeSource;
use crate::fit::Options;
use crate::fit::coordinates::extrapolate;
use crate::fit::m_step::m_step;
use crate::fit::objective::{Evaluation, Objective, Point};
use crate::fit::time_scale::unit_factor;
use crate::likelihood::Group;
use crate::model::format::Steps;
use crate::optimise::squarem::next_limit;
use crate::{Model, Result};

/// The steps in a round, of which the last may extrapolate.
const ROUND: usize = 3;

pub(super) fn step(state: &mut State, options: &Options) -> Result<Next> {
    let State { sum, steps, start, scale_rate, notes } = state;
    // The next count estimates the unknown times again, so this step leaves them alone.
    let settled = sum.groups.iter().map(|group| Group { source: TimeSource::Given, ..group.clone() });
    let objective = Objective::new(start, settled.collect(), *scale_rate, options.prior_weight)?;
    objective.require_tractable()?;
    let point = Point { values: sum.model.values.clone(), ..objective.start() };
    let here = objective.with_prior(point, sum.expectation.clone())?;
    if steps.trace.is_empty() && steps.start != here.point.values {
        notes.push("the starting rates saturate the data's branches, so this step only slows them".into());
        steps.previous = here.point.values;
        return Ok(Next::at(steps.start.clone()));
    }
    if let Some(values) = advance(&objective, &here, steps, options)? {
        return Ok(Next::at(values));
    }
    let factor = unit_factor(start, *scale_rate, here.substitution_rate(start)?);
    Ok(Next { factor, converged: true, ..Next::at(here.point.values) })
}

/// The next values, or `None` if the fit has converged `here`.
fn advance(
    objective: &Objective<'_>,
    here: &Evaluation,
    steps: &mut Steps,
    options: &Options,
) -> Result<Option<Vec<f64>>> {
    let before = steps.trace.last().copied().unwrap_or(f64::NEG_INFINITY);
    steps.trace.push(here.objective.max(before));
    let previous = std::mem::replace(&mut steps.previous, here.point.values.clone());
    if let Some((length, plain)) = steps.extrapolation.take() {
        steps.step_limit = next_limit(steps.step_limit, length, here.objective >= before);
        if here.objective < before {
            return Ok(Some(plain));
        }
    }
    let round_ago = steps.trace.iter().rev().nth(ROUND);
    if round_ago.is_some_and(|earlier| here.objective - earlier < options.tolerance_at(here.objective)) {
        return Ok(None);
    }
    let plain = m_step(objective, here)?;
    if options.extrapolate && steps.trace.len().is_multiple_of(ROUND) {
        let first = Point { values: previous, ..objective.start() };
        let (length, next) = extrapolate(objective, (&first, here, &plain), steps.step_limit)?;
        // A model that cannot be counted with would end the loop.
        let is_usable = |Point { values, times }: &Point| {
            let auxiliary = objective.auxiliary(values, times, &here.expectation);
            auxiliary.is_ok_and(|auxiliary| auxiliary.value.is_finite())
                && Model::from_ron(&objective.model.file_with(values).to_string()).is_ok()
        };
        if let Some(next) = next.filter(is_usable) {
            steps.extrapolation = Some((length, plain.values));
            return Ok(Some(next.values));
        }
        steps.step_limit = next_limit(steps.step_limit, length, false);
    }
    Ok(Some(plain.values))
}
