//! The two ways to the optimum: accelerated EM, and L-BFGS on the objective itself.
//!
//! Both go in rounds that begin with an EM step, and both stop when a whole round gains next to nothing.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::checkpoint::{Journal, Outcome, Round};
use super::complete_information::{complete_information, time_scales};
use super::coordinates::{Coordinates, Reached, extrapolate};
use super::m_step::m_step;
use super::objective::{Evaluation, Objective, Point};
use super::{Method, Options, Progress, monte_carlo_em};
use crate::Result;
use crate::optimise::{Lbfgs, squarem};
use crate::random::stream;

/// The L-BFGS steps in a round. Then the preconditioner is made afresh.
const STEPS_PER_ROUND: usize = 40;

/// With unknown times, a round also ends once three steps give less than this share of its gain. Times that have
/// reached a knot then stall the line search, and only an EM step takes them further.
const SLOW_SHARE: f64 = 0.01;

/// The standard deviation of a restart's coordinates around the model's.
const RESTART_SPREAD: f64 = 1.0;

/// Goes on from the journal's round if it has one, and otherwise from `start`, whose number is given.
pub(super) fn maximise(
    objective: &Objective<'_>,
    (number, start): (usize, Point),
    options: &Options,
    journal: &Journal<'_>,
    progress: &dyn Fn(Progress),
) -> Result<Outcome> {
    if let Some(sampler) = objective.e_step()?.sampler() {
        return monte_carlo_em::maximise((objective, sampler), (number, start), options, journal, progress);
    }
    let report =
        &|iteration, objective| progress(Progress::Iteration { start: number, iteration, objective });
    let round = journal.recall(|done| done.round.clone()).unwrap_or(Round::at(start));
    let best = objective.evaluate(round.point.clone())?;
    let mut run = Run { objective, options, journal, report, best, round };
    while !run.round.converged && run.has_iterations_left() {
        let before = run.best.objective;
        let is_finished = match options.method {
            Method::Em => run.squarem_round()?,
            Method::Lbfgs => run.lbfgs_round()?,
        };
        // Cells that were chosen a round ago need no second look if that round led nowhere.
        let was_fresh = std::mem::take(&mut run.round.is_fresh);
        let has_stalled = is_finished && run.best.objective - before < run.tolerance();
        run.round.converged = has_stalled && (was_fresh || !run.refresh()?);
        run.round.point = run.best.point.clone();
        journal.note(|done| {
            done.refreshed.extend(run.round.is_fresh.then(|| run.best.point.clone()));
            done.round = Some(run.round.clone());
            done.probes.clear();
        });
        journal.check()?;
    }
    let substitution_rate = run.best.substitution_rate(objective.model)?;
    Ok(Outcome { round: run.round, objective: run.best.objective, substitution_rate })
}

/// A random start near the model's values, if one can be found that the data allow.
pub(super) fn random_start(objective: &Objective<'_>, seed: u64, number: usize) -> Option<Point> {
    let (start, random) = (objective.start(), &mut stream(seed, number));
    let transform = objective.transform(&start.values);
    (0..20).find_map(|_| {
        let mut moved = transform.encode(&start.values);
        moved.iter_mut().for_each(|x| *x += RESTART_SPREAD * random.sample::<f64, _>(StandardNormal));
        let point = Point { values: transform.decode(&moved), times: start.times.clone() };
        Some(objective.evaluate(point).ok()?.point)
    })
}

/// The search from one start.
struct Run<'a, 'b> {
    objective: &'a Objective<'a>,
    options: &'a Options,
    journal: &'a Journal<'b>,
    report: &'a dyn Fn(usize, f64),
    best: Evaluation,
    /// Its point is brought up to date when a round ends.
    round: Round,
}

impl Run<'_, '_> {
    fn has_iterations_left(&self) -> bool {
        self.round.trace.len() < self.options.iterations
    }

    fn tolerance(&self) -> f64 {
        self.options.tolerance_at(self.best.objective)
    }

    fn record(&mut self, objective: f64) {
        self.round.trace.push(objective);
        (self.report)(self.round.trace.len(), objective);
    }

    /// Ends an iteration at `candidate`, unless rounding has left it lower than the best point.
    fn advance(&mut self, candidate: Evaluation) {
        if candidate.objective >= self.best.objective {
            self.best = candidate;
        }
        self.record(self.best.objective);
    }

    /// Lets the E-step choose its cells afresh, and says whether the objective gained by it.
    fn refresh(&mut self) -> Result<bool> {
        let before = self.best.objective;
        if self.objective.refresh(&self.best.point)? {
            self.best = self.objective.evaluate(self.best.point.clone())?;
            self.round.is_fresh = true;
        }
        Ok(self.best.objective - before >= self.tolerance())
    }

    fn em_step(&mut self) -> Result<()> {
        let next = self.objective.evaluate(m_step(self.objective, &self.best)?)?;
        self.advance(next);
        Ok(())
    }

    /// Two EM steps and an extrapolation, or a third step if that is lower. Returns whether it was finished.
    fn squarem_round(&mut self) -> Result<bool> {
        self.em_step()?;
        let first = self.best.point.clone();
        if self.has_iterations_left() {
            self.em_step()?;
        }
        if !self.has_iterations_left() {
            return Ok(false);
        }
        let third = m_step(self.objective, &self.best)?;
        let (length, next) =
            extrapolate(self.objective, (&first, &self.best, &third), self.round.step_limit)?;
        let next = next.and_then(|point| self.objective.evaluate(point).ok());
        let next = next.filter(|next| next.objective >= self.best.objective);
        self.round.step_limit = squarem::next_limit(self.round.step_limit, length, next.is_some());
        self.advance(next.map_or_else(|| self.objective.evaluate(third), Ok)?);
        Ok(true)
    }

    /// An EM step, and then L-BFGS. Returns whether the round was finished.
    fn lbfgs_round(&mut self) -> Result<bool> {
        let before = self.best.objective;
        self.em_step()?;
        if !self.has_iterations_left() {
            return Ok(false);
        }
        let (objective, journal, start) = (self.objective, self.journal, self.best.clone());
        let space = Coordinates::new(objective, &start.point);
        let information =
            complete_information(objective.model, &space.transform, &start.point, &start.expectation)?;
        let scales = time_scales(objective.model, &space.moving, &start)?;
        let solver = Lbfgs::new(information, scales, self.tolerance() / 10.0, STEPS_PER_ROUND);
        let (origin, function) = (space.encode(&start.point), |at: &[f64]| space.probe(at, journal).ok());
        let mut values = vec![start.objective];
        let best = solver.maximise(&function, &origin, space.sample(start)?, &mut |value| {
            self.record(value);
            values.push(value);
            let recent_gain = values.iter().rev().nth(3).map_or(f64::INFINITY, |earlier| value - earlier);
            let has_slowed = !space.moving.is_empty() && recent_gain < SLOW_SHARE * (value - before);
            self.has_iterations_left() && !has_slowed
        });
        self.best = match best {
            Reached::Evaluated(evaluation) => evaluation,
            Reached::Recalled(point) => objective.evaluate(point)?,
        };
        Ok(self.has_iterations_left())
    }
}
