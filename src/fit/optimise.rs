//! The two ways to the optimum: accelerated EM, and L-BFGS on the objective itself.
//!
//! Both go in rounds that begin with an EM step, and both stop when a whole round gains next to nothing.

use rand::RngExt;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use super::checkpoint::Journal;
use super::problem::{Point, Problem, Visited};
use super::squarem::{FIRST_LONGEST, next_longest};
use super::transform::Transform;
use super::{Method, Options};
use crate::Result;
use crate::digest::Digest;
use crate::optimise::Preconditioner;
use crate::optimise::lbfgs::{self, Sample};
use crate::random::stream;

/// The L-BFGS steps in a round. Then the preconditioner is made afresh.
const STEPS_PER_ROUND: usize = 40;

/// The spread of a restart's coordinates around the model's own.
const RESTART_SPREAD: f64 = 1.0;

/// Where a start is between two rounds.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Round {
    pub point: Point,
    /// The objective after each iteration.
    pub trace: Vec<f64>,
    pub converged: bool,
    /// Whether the last round ended with the E-step choosing its cells afresh.
    is_fresh: bool,
    /// How far the next extrapolation may go, in EM steps.
    longest_leap: f64,
}

/// Where a start ended.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Outcome {
    pub round: Round,
    pub objective: f64,
    /// The substitutions for each site in a unit of time, if the model has a rate.
    pub substitution_rate: Option<f64>,
}

/// A point whose objective is known: from its E-step, or from a checkpoint.
pub(super) enum Reached {
    Visited(Visited),
    Recalled(Point),
}

/// A transform's coordinates, followed by the logarithms of the times that move.
pub(super) struct Coordinates<'a> {
    problem: &'a Problem<'a>,
    pub transform: Transform,
    pub moving: Vec<usize>,
    times: Vec<f64>,
}

impl<'a> Coordinates<'a> {
    /// A time that rests on a knot is left out. The objective has a corner there, which would stall a line
    /// search, and the next EM step can still move it.
    pub fn new(problem: &'a Problem<'a>, point: &Point) -> Self {
        let mut moving = problem.moving_times(point);
        moving.retain(|&group| {
            problem.model.inner_knots().iter().all(|knot| (point.times[group] / knot).ln().abs() > 1e-4)
        });
        Self { problem, transform: problem.transform(&point.values), moving, times: point.times.clone() }
    }

    pub fn encode(&self, point: &Point) -> Vec<f64> {
        let mut coordinates = self.transform.encode(&point.values);
        coordinates.extend(self.moving.iter().map(|&group| point.times[group].ln()));
        coordinates
    }

    pub fn decode(&self, coordinates: &[f64]) -> Point {
        let (own, log_times) = coordinates.split_at(self.transform.dimensions());
        let mut times = self.times.clone();
        self.moving
            .iter()
            .zip(log_times)
            .for_each(|(&group, log_time)| times[group] = self.problem.search.bounded(log_time.exp()));
        Point { values: self.transform.decode(own), times }
    }

    /// The objective and its gradient. A time that pushes against a bound has none.
    pub fn sample(&self, visited: Visited) -> Result<Sample<Visited>> {
        let slopes = self.problem.slopes(&visited)?;
        let mut gradient = self.transform.pull_back(&visited.point.values, &slopes.by_value);
        gradient.extend(self.moving.iter().map(|&group| {
            let (time, slope) = (visited.point.times[group], slopes.by_log_time[group]);
            if self.problem.search.is_pushing(time, slope) { 0.0 } else { slope }
        }));
        Ok(Sample { value: visited.objective, gradient, payload: visited })
    }

    /// The same at any coordinates, unless the journal has it already.
    pub fn probe(&self, coordinates: &[f64], journal: &Journal<'_>) -> Result<Sample<Reached>> {
        journal.check()?;
        let (key, point) = (Digest::default().numbers(coordinates).text(), self.decode(coordinates));
        if let Some((value, gradient)) = journal.recall(|done| done.probes.get(&key).cloned()) {
            return Ok(Sample { value, gradient, payload: Reached::Recalled(point) });
        }
        let Sample { value, gradient, payload } = self.sample(self.problem.visit(point)?)?;
        journal.note(|done| drop(done.probes.insert(key, (value, gradient.clone()))));
        Ok(Sample { value, gradient, payload: Reached::Visited(payload) })
    }
}

struct Run<'a> {
    problem: &'a Problem<'a>,
    options: &'a Options,
    journal: &'a Journal<'a>,
    report: &'a dyn Fn(usize, f64),
    best: Visited,
    trace: Vec<f64>,
    longest_leap: f64,
    is_fresh: bool,
}

impl Problem<'_> {
    /// Goes on from the journal's round if it has one, and otherwise from `start`. `report` is told the number
    /// and the objective of each iteration.
    pub fn optimise<'a>(
        &'a self,
        start: Point,
        (options, journal): (&'a Options, &'a Journal<'a>),
        report: &'a dyn Fn(usize, f64),
    ) -> Result<Outcome> {
        let fresh = Round {
            point: start,
            trace: Vec::new(),
            converged: false,
            is_fresh: false,
            longest_leap: FIRST_LONGEST,
        };
        let Round { point, trace, mut converged, is_fresh, longest_leap } =
            journal.recall(|done| done.round.clone()).unwrap_or(fresh);
        let best = self.visit(point)?;
        let mut run = Run { problem: self, options, journal, report, best, trace, longest_leap, is_fresh };
        while !converged && run.has_time() {
            let before = run.best.objective;
            let whole = match options.method {
                Method::Em => run.squared_round()?,
                Method::Lbfgs => run.direct_round()?,
            };
            // Cells that were chosen a round ago need no second look if that round led nowhere.
            let was_fresh = std::mem::take(&mut run.is_fresh);
            converged =
                whole && run.best.objective - before < run.tolerance() && (was_fresh || !run.refresh()?);
            journal.note(|done| {
                done.refreshed.extend(run.is_fresh.then(|| run.best.point.clone()));
                done.round = Some(run.round(converged));
                done.probes.clear();
            });
            journal.check()?;
        }
        let Visited { point, expectation, objective } = &run.best;
        let substitution_rate = self.model.at(&point.values)?.substitution_rate(Some(&expectation.total()));
        Ok(Outcome { round: run.round(converged), objective: *objective, substitution_rate })
    }

    /// A random start near the model's own, if one can be found that the data allow.
    pub fn restart(&self, seed: u64, number: usize) -> Option<Point> {
        let (start, random) = (self.start(), &mut stream(seed, number));
        let transform = self.transform(&start.values);
        (0..20).find_map(|_| {
            let moved: Vec<f64> = transform
                .encode(&start.values)
                .iter()
                .map(|own| own + RESTART_SPREAD * random.sample::<f64, _>(StandardNormal))
                .collect();
            self.visit(Point { values: transform.decode(&moved), times: start.times.clone() })
                .ok()
                .map(|visited| visited.point)
        })
    }
}

impl Run<'_> {
    fn has_time(&self) -> bool {
        self.trace.len() < self.options.iterations
    }

    fn round(&self, converged: bool) -> Round {
        Round {
            point: self.best.point.clone(),
            trace: self.trace.clone(),
            converged,
            is_fresh: self.is_fresh,
            longest_leap: self.longest_leap,
        }
    }

    fn tolerance(&self) -> f64 {
        self.options.tolerance_at(self.best.objective)
    }

    fn record(&mut self, objective: f64) {
        self.trace.push(objective);
        (self.report)(self.trace.len(), objective);
    }

    /// Ends an iteration at `candidate`, unless rounding has left it lower than where we are.
    fn advance(&mut self, candidate: Visited) {
        if candidate.objective >= self.best.objective {
            self.best = candidate;
        }
        self.record(self.best.objective);
    }

    /// Lets the E-step choose its cells afresh, and says whether the objective gained by it.
    fn refresh(&mut self) -> Result<bool> {
        let before = self.best.objective;
        if self.problem.refresh(&self.best.point)? {
            self.best = self.problem.visit(self.best.point.clone())?;
            self.is_fresh = true;
        }
        Ok(self.best.objective - before >= self.tolerance())
    }

    fn em_step(&mut self) -> Result<()> {
        let next = self.problem.visit(self.problem.m_step(&self.best)?)?;
        self.advance(next);
        Ok(())
    }

    /// Two EM steps and a leap, or a third step if the leap falls. Returns whether the round was finished.
    fn squared_round(&mut self) -> Result<bool> {
        self.em_step()?;
        let first = self.best.point.clone();
        if self.has_time() {
            self.em_step()?;
        }
        if !self.has_time() {
            return Ok(false);
        }
        let third = self.problem.m_step(&self.best)?;
        let (length, leap) = self.problem.leap((&first, &self.best, &third), self.longest_leap)?;
        let landed = leap.and_then(|leap| self.problem.visit(leap).ok());
        let landed = landed.filter(|landed| landed.objective >= self.best.objective);
        self.longest_leap = next_longest(self.longest_leap, length, landed.is_some());
        let next = landed.map_or_else(|| self.problem.visit(third), Ok)?;
        self.advance(next);
        Ok(true)
    }

    /// Returns whether the round was finished.
    fn direct_round(&mut self) -> Result<bool> {
        self.em_step()?;
        if !self.has_time() {
            return Ok(false);
        }
        let (problem, journal, start) = (self.problem, self.journal, self.best.clone());
        let (space, counts) = (Coordinates::new(problem, &start.point), &start.expectation.counts);
        let information = problem.complete_information(&space.transform, &start.point, counts)?;
        let preconditioner =
            Preconditioner::new(information, problem.time_scales(&space.moving, &start.point, counts)?);
        let function = |coordinates: &[f64]| space.probe(coordinates, journal).ok();
        let (origin, mut steps) = (space.encode(&start.point), 1..STEPS_PER_ROUND);
        let tolerance = self.tolerance() / 10.0;
        let after_step = |objective| {
            self.record(objective);
            self.has_time() && steps.next().is_some()
        };
        let Sample { value, gradient, payload } = space.sample(start)?;
        let start = Sample { value, gradient, payload: Reached::Visited(payload) };
        self.best = match lbfgs::maximise(&function, (&origin, start), preconditioner, tolerance, after_step)
            .payload
        {
            Reached::Visited(visited) => visited,
            Reached::Recalled(point) => problem.visit(point)?,
        };
        Ok(self.has_time())
    }
}
