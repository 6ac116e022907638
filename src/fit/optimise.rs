//! The two ways to the optimum: accelerated EM, and L-BFGS on the objective itself.
//!
//! Both go in rounds that begin with an EM step, and both stop when a whole round gains next to nothing.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::chart::Chart;
use super::problem::{Point, Problem, Visited};
use super::{Method, Options};
use crate::Result;
use crate::climb::{Sample, Whitening, ascend};
use crate::random::stream;

/// The L-BFGS steps in a round. Then the preconditioner is made afresh.
const STEPS_PER_ROUND: usize = 40;

/// The spread of a restart's coordinates around the model's own.
const RESTART_SPREAD: f64 = 1.0;

pub(super) struct Outcome {
    pub best: Visited,
    /// The objective after each iteration.
    pub trace: Vec<f64>,
    pub converged: bool,
}

/// A chart's coordinates, followed by the logarithms of the times that move.
pub(super) struct Atlas<'a> {
    problem: &'a Problem<'a>,
    pub chart: Chart,
    pub moving: Vec<usize>,
    times: Vec<f64>,
}

impl<'a> Atlas<'a> {
    /// A time that rests on a knot is left out. The objective has a corner there, which would stall a line
    /// search, and the next EM step can still move it.
    pub fn new(problem: &'a Problem<'a>, point: &Point) -> Self {
        let mut moving = problem.moving_times(point);
        moving.retain(|&group| {
            problem.model.inner_knots().iter().all(|knot| (point.times[group] / knot).ln().abs() > 1e-4)
        });
        Self { problem, chart: problem.chart(&point.values), moving, times: point.times.clone() }
    }

    pub fn encode(&self, point: &Point) -> Vec<f64> {
        let mut coordinates = self.chart.encode(&point.values);
        coordinates.extend(self.moving.iter().map(|&group| point.times[group].ln()));
        coordinates
    }

    pub fn decode(&self, coordinates: &[f64]) -> Point {
        let (own, log_times) = coordinates.split_at(self.chart.dimensions());
        let mut times = self.times.clone();
        self.moving
            .iter()
            .zip(log_times)
            .for_each(|(&group, log_time)| times[group] = self.problem.search.bounded(log_time.exp()));
        Point { values: self.chart.decode(own), times }
    }

    /// The objective and its gradient. A time that pushes against a bound has none.
    pub fn sample(&self, visited: Visited) -> Result<Sample<Visited>> {
        let slopes = self.problem.slopes(&visited)?;
        let mut gradient = self.chart.pull_back(&visited.point.values, &slopes.by_value);
        gradient.extend(self.moving.iter().map(|&group| {
            let (time, slope) = (visited.point.times[group], slopes.by_log_time[group]);
            if self.problem.search.is_pushing(time, slope) { 0.0 } else { slope }
        }));
        Ok(Sample { value: visited.objective, gradient, payload: visited })
    }
}

struct Run<'a> {
    problem: &'a Problem<'a>,
    options: &'a Options,
    report: &'a dyn Fn(usize, f64),
    best: Visited,
    trace: Vec<f64>,
    /// How far the next extrapolation may go, in EM steps.
    longest_leap: f64,
}

impl Problem<'_> {
    /// `report` is told the number and the objective of each iteration.
    pub fn optimise(&self, start: Point, options: &Options, report: &dyn Fn(usize, f64)) -> Result<Outcome> {
        let mut run = Run {
            problem: self,
            options,
            report,
            best: self.visit(start)?,
            trace: Vec::new(),
            longest_leap: 4.0,
        };
        let mut converged = false;
        while !converged && run.has_time() {
            let before = run.best.objective;
            let whole = match options.method {
                Method::Em => run.squared_round()?,
                Method::Lbfgs => run.direct_round()?,
            };
            converged = whole && run.best.objective - before < run.tolerance() && !run.refresh()?;
        }
        Ok(Outcome { best: run.best, trace: run.trace, converged })
    }

    /// A random start near the model's own, if one can be found that the data allow.
    pub fn restart(&self, seed: u64, number: usize) -> Option<Point> {
        let (start, random) = (self.start(), &mut stream(seed, number));
        let chart = self.chart(&start.values);
        (0..20).find_map(|_| {
            let moved: Vec<f64> = chart
                .encode(&start.values)
                .iter()
                .map(|own| own + RESTART_SPREAD * random.sample::<f64, _>(StandardNormal))
                .collect();
            self.visit(Point { values: chart.decode(&moved), times: start.times.clone() })
                .ok()
                .map(|visited| visited.point)
        })
    }
}

impl Run<'_> {
    fn has_time(&self) -> bool {
        self.trace.len() < self.options.iterations
    }

    /// Never finer than the rounding of the objective.
    fn tolerance(&self) -> f64 {
        self.options.tolerance.max(1e-13 * self.best.objective.abs())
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
        let (problem, Point { values, times }) = (self.problem, &self.best.point);
        let before = self.best.objective;
        if problem.work.refresh(&problem.model.at(values)?, &problem.groups, times)? {
            self.best = problem.visit(self.best.point.clone())?;
        }
        Ok(self.best.objective - before >= self.tolerance())
    }

    fn em_step(&mut self) -> Result<()> {
        let next = self.problem.visit(self.problem.m_step(&self.best)?)?;
        self.advance(next);
        Ok(())
    }

    /// SQUAREM (Varadhan and Roland 2008): two EM steps set a direction and a length to leap by. A leap that
    /// falls is replaced by the plain step. Returns whether the round was finished.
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
        let atlas = Atlas::new(self.problem, &third);
        let [x0, x1, x2] = [&first, &self.best.point, &third].map(|point| atlas.encode(point));
        let change: Vec<f64> = x1.iter().zip(&x0).map(|(b, a)| b - a).collect();
        let bend: Vec<f64> = x2.iter().zip(&x1).zip(&change).map(|((c, b), change)| c - b - change).collect();
        // Measured in information, so that a rare transition's wandering logarithm does not set the length.
        let counts = &self.best.expectation.counts;
        let information = self.problem.information_diagonal(&atlas.chart, &self.best)?;
        let scales = self.problem.time_scales(&atlas.moving, &self.best.point, counts)?;
        let weights: Vec<f64> =
            information.into_iter().chain(scales.iter().map(|scale| scale.powi(-2))).collect();
        let norm = |vector: &[f64]| {
            vector.iter().zip(&weights).map(|(entry, weight)| weight * entry * entry).sum::<f64>().sqrt()
        };
        let length = (norm(&change) / norm(&bend)).min(self.longest_leap);
        let leap: Vec<f64> = (0..x0.len())
            .map(|axis| x0[axis] + 2.0 * length * change[axis] + length * length * bend[axis])
            .collect();

        let landed = (length > 1.0 && leap.iter().all(|entry| entry.is_finite()))
            .then(|| self.problem.visit(atlas.decode(&leap)).ok())
            .flatten();
        let next = match landed.filter(|landed| landed.objective >= self.best.objective) {
            Some(landed) => {
                self.longest_leap *= if length == self.longest_leap { 4.0 } else { 1.0 };
                landed
            }
            None => {
                self.longest_leap = (length / 2.0).max(2.0);
                self.problem.visit(third)?
            }
        };
        self.advance(next);
        Ok(true)
    }

    /// Returns whether the round was finished.
    fn direct_round(&mut self) -> Result<bool> {
        self.em_step()?;
        if !self.has_time() {
            return Ok(false);
        }
        let (problem, start) = (self.problem, self.best.clone());
        let (atlas, counts) = (Atlas::new(problem, &start.point), &start.expectation.counts);
        let information = problem.complete_information(&atlas.chart, &start.point, counts)?;
        let whitening =
            Whitening::new(information, problem.time_scales(&atlas.moving, &start.point, counts)?);
        let function = |coordinates: &[f64]| {
            problem.visit(atlas.decode(coordinates)).and_then(|visited| atlas.sample(visited)).ok()
        };
        let (origin, mut steps) = (atlas.encode(&start.point), 1..STEPS_PER_ROUND);
        let tolerance = self.tolerance() / 10.0;
        let after_step = |objective| {
            self.record(objective);
            self.has_time() && steps.next().is_some()
        };
        self.best =
            ascend(&function, (&origin, atlas.sample(start)?), whitening, tolerance, after_step).payload;
        Ok(self.has_time())
    }
}
