//! Runs the optimiser of a local fit on E-steps that were taken elsewhere.
//!
//! The optimiser is deterministic. So it is run again from the start of its round, with each E-step looked up, until it
//! asks for one that has not been taken. Those values are the next to be counted with.

use std::cell::RefCell;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::digest::Digest;
use crate::fit::checkpoint::{Done, Journal, Outcome, Round};
use crate::fit::objective::{Objective, Point};
use crate::fit::rounds::maximise;
use crate::fit::{Options, Progress};
use crate::io::ron_file::Entries;
use crate::likelihood::{EStep, Expectation, Group, Scores};
use crate::model::format::{OptimiserState, Steps, StoredExpectation};
use crate::model::{Compiled, Evaluator, log_weight_of};
use crate::{Error, Model, Result};

/// An E-step that is a function of the values alone, and has no groups.
pub(super) struct Elsewhere<'a>(pub &'a (dyn Fn(&[f64]) -> Result<Expectation> + Sync));

impl EStep for Elsewhere<'_> {
    fn layout(&self) -> Vec<Group> {
        Vec::new()
    }

    fn groups(&self, _: &Evaluator<'_>, _: f64) -> Result<Vec<Group>> {
        Ok(Vec::new())
    }

    fn expect(&self, evaluator: &Evaluator<'_>, _: &[Group], _: &[f64]) -> Result<Expectation> {
        self.0(evaluator.values)
    }

    fn score(&self, _: &Evaluator<'_>, _: &[Group]) -> Result<Scores> {
        Err(Error::options("the scores of records need the data"))
    }
}

pub(super) fn key(values: &[f64]) -> String {
    Digest::default().numbers(values).text()
}

/// Whether the data that gave these `counts` could be counted with the model at other `values`.
pub(super) fn is_usable(model: &Compiled, values: &[f64], counts: &Expectation) -> bool {
    let allows_counts = |evaluator: Evaluator<'_>| {
        counts.nodes().all(|(time, counts)| {
            evaluator.weights(*time).is_ok_and(|weights| log_weight_of(counts, &weights).is_finite())
        })
    };
    model.at(values).is_ok_and(allows_counts) && Model::from_ron(&model.file_with(values).to_string()).is_ok()
}

/// How far the optimiser came.
pub(super) enum Reached {
    /// It needs the E-step at these values.
    Question(Vec<f64>),
    Optimum(Box<Outcome>),
}

/// The E-steps that one run of the optimiser has looked up, and the first that it could not.
#[derive(Default)]
struct Lookups {
    used: Entries<Option<StoredExpectation>>,
    question: Option<Vec<f64>>,
}

/// `latest` is the E-step at the values that were last asked for. Brings `steps` and `state` up to date.
pub(super) fn replay(
    objective: Objective<'_>,
    (steps, state): (&mut Steps, &mut OptimiserState),
    latest: &Expectation,
    options: &Options,
) -> Result<Reached> {
    let (model, mut known) = (objective.model, std::mem::take(&mut state.expectations));
    known.insert(state.asked.clone(), Some((latest.log_likelihood, latest.interpolation.intervals.clone())));
    let mut stored = known.values().flatten().flat_map(|(_, intervals)| intervals);
    let fits = |nodes: &Vec<(f64, Vec<f64>)>| {
        !nodes.is_empty() && nodes.iter().all(|node| node.1.len() == model.slots)
    };
    if !stored.all(fits) {
        return Err(Error::format("the counts in `training.steps` do not fit the model")
            .with_help("delete `steps` to begin a new fit"));
    }
    let lookups = Mutex::new(Lookups::default());
    let lookups = || -> MutexGuard<'_, Lookups> { lookups.lock().unwrap_or_else(PoisonError::into_inner) };
    let guard = || {
        lookups().question.as_ref().map_or(Ok(()), |_| Err(Error::interrupted("the next round is awaited")))
    };
    let look_up = |values: &[f64]| {
        guard()?;
        let found =
            known.get(&key(values)).cloned().or_else(|| (!is_usable(model, values, latest)).then_some(None));
        match &found {
            Some(found) => drop(lookups().used.insert(key(values), found.clone())),
            None => lookups().question = Some(values.to_vec()),
        }
        let (log_likelihood, intervals) = found
            .flatten()
            .ok_or_else(|| Error::model("the optimiser has reached values that the model does not allow"))?;
        Ok(Expectation::at_times(log_likelihood, intervals))
    };

    let round = state.round_start.take().map(|(values, iterations)| Round {
        trace: steps.trace.iter().take(iterations).copied().collect(),
        step_limit: steps.step_limit,
        ..Round::at(Point { values, times: Vec::new() })
    });
    let trace = RefCell::new(round.as_ref().map_or(Vec::new(), |round| round.trace.clone()));
    let journal =
        Journal::held(Done { round, probes: std::mem::take(&mut state.probes), ..Done::default() }, &guard);
    let e_step = Elsewhere(&look_up);
    let objective = objective.with_e_step(&e_step)?;
    let outcome = maximise(&objective, (0, objective.start()), options, &journal, &|progress| {
        if let (Progress::Iteration { objective, .. }, Ok(())) = (progress, guard()) {
            trace.borrow_mut().push(objective);
        }
    });

    let (Done { round, probes, .. }, Lookups { used, question }) =
        (journal.into_done(), std::mem::take(&mut *lookups()));
    steps.trace = trace.into_inner();
    let Some(question) = question else { return Ok(Reached::Optimum(Box::new(outcome?))) };
    (state.probes, state.expectations, state.asked) = (probes, used, key(&question));
    if let Some(round) = round {
        (state.round_start, steps.step_limit) =
            (Some((round.point.values, round.trace.len())), round.step_limit);
    }
    Ok(Reached::Question(question))
}
