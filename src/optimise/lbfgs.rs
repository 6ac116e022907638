//! Maximises a function with argmin's L-BFGS, keeping the best point ever seen.
//!
//! Whatever the line search does, and wherever the function is undefined, the result is no lower than the start.

use std::cell::{Cell, RefCell};

use argmin::core::{CostFunction, Error, Gradient, IterState, Problem, Solver, State};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use argmin_math::ArgminDot;
use ndarray::Array2;

use super::preconditioner::Preconditioner;
use super::vector::Vector;

/// The steps that L-BFGS remembers.
const MEMORY: usize = 30;

/// A line search that needs more evaluations than this has reached the noise.
const EVALUATIONS_PER_STEP: usize = 10;

/// The first step changes no coordinate by more than this: a factor of e² in a rate.
const LONGEST_FIRST_STEP: f64 = 2.0;

/// A function's value and gradient at a point, with whatever else the caller wants back.
pub(crate) struct Sample<T> {
    pub value: f64,
    pub gradient: Vec<f64>,
    pub payload: T,
}

/// A function to maximise. It gives `None` where it is undefined.
type Function<'a, T> = &'a dyn Fn(&[f64]) -> Option<Sample<T>>;

pub(crate) struct Lbfgs {
    preconditioner: Preconditioner,
    tolerance: f64,
    most_steps: usize,
}

impl Lbfgs {
    /// `information` approximates the curvature in the first coordinates, and `scales` has the size of a natural
    /// step in each of the rest.
    pub fn new(information: Array2<f64>, scales: Vec<f64>, tolerance: f64, most_steps: usize) -> Self {
        Self { preconditioner: Preconditioner::new(information, scales), tolerance, most_steps }
    }

    /// Goes uphill from `start`, which is at `origin`, and returns the best point's payload. It stops when the
    /// gradient promises less than the tolerance, or three steps together gain less, or `after_step` returns false
    /// when shown the best value so far.
    pub fn maximise<T>(
        self,
        function: Function<'_, T>,
        origin: &[f64],
        start: Sample<T>,
        after_step: &mut dyn FnMut(f64) -> bool,
    ) -> T {
        // The payloads stay here, so that argmin's generic code is compiled only once.
        let (best, best_payload) = (Cell::new(start.value), Cell::new(start.payload));
        let keeping_best = |coordinates: &[f64]| {
            let Sample { value, gradient, payload } = function(coordinates)?;
            let is_finite = value.is_finite() && gradient.iter().all(|slope| slope.is_finite());
            if is_finite && value > best.get() {
                best.set(value);
                best_payload.set(payload);
            }
            is_finite.then_some(Sample { value, gradient, payload: () })
        };
        self.run(&keeping_best, origin, &start.gradient, &best, after_step);
        best_payload.into_inner()
    }

    fn run(
        self,
        function: Function<'_, ()>,
        origin: &[f64],
        gradient: &[f64],
        best: &Cell<f64>,
        after_step: &mut dyn FnMut(f64) -> bool,
    ) {
        let Self { mut preconditioner, tolerance, most_steps } = self;
        let first_step = preconditioner.step(&preconditioner.gradient(gradient));
        let longest = first_step.iter().fold(0.0, |longest: f64, step| longest.max(step.abs()));
        let shrinkage = (LONGEST_FIRST_STEP / longest).min(1.0);
        preconditioner.shrink(shrinkage.sqrt());
        let (zero, start_value, evaluations_left) = (vec![0.0; origin.len()], best.get(), Cell::new(0));
        let last = RefCell::new((zero.clone(), 0.0, downhill(&preconditioner, gradient)));
        let cost = Cost { function, origin, preconditioner, start_value, last, evaluations_left };

        let (mut problem, mut values) = (Problem::new(&cost), vec![start_value]);
        let mut solver = LBFGS::new(MoreThuenteLineSearch::new(), MEMORY);
        let mut next = solver.init(&mut problem, IterState::new().param(Vector(zero)));
        while let Ok((state, _)) = next {
            let Some::<&Vector>(gradient) = state.get_gradient().filter(|_| !state.terminated()) else {
                break;
            };
            let promise = 0.5 * gradient.dot(gradient) / shrinkage;
            let has_stalled =
                values.iter().rev().nth(3).is_some_and(|earlier| best.get() - earlier < tolerance);
            if promise.is_nan() || promise < tolerance || has_stalled {
                break;
            }
            cost.evaluations_left.set(EVALUATIONS_PER_STEP);
            next = solver.next_iter(&mut problem, state);
            if let Ok((state, _)) = &mut next {
                state.increment_iter();
            }
            values.push(best.get());
            if !after_step(best.get()) || values.len() > most_steps {
                break;
            }
        }
    }
}

/// The function as argmin sees it: a cost, in preconditioned coordinates with the start at zero.
struct Cost<'a> {
    function: Function<'a, ()>,
    origin: &'a [f64],
    preconditioner: Preconditioner,
    start_value: f64,
    /// The last point asked about, with its cost and gradient. argmin asks for the two separately.
    last: RefCell<(Vec<f64>, f64, Vec<f64>)>,
    evaluations_left: Cell<usize>,
}

fn downhill(preconditioner: &Preconditioner, gradient: &[f64]) -> Vec<f64> {
    preconditioner.gradient(gradient).iter().map(|slope| -slope).collect()
}

impl Cost<'_> {
    fn evaluate(&self, point: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let mut last = self.last.borrow_mut();
        if last.0 != point {
            let left = self.evaluations_left.get().checked_sub(1);
            self.evaluations_left.set(left.ok_or_else(|| Error::msg("the line search has stalled"))?);
            let steps = self.preconditioner.step(point);
            let coordinates: Vec<f64> =
                steps.iter().zip(self.origin).map(|(step, from)| from + step).collect();
            let (cost, gradient) = match (self.function)(&coordinates) {
                Some(at) => (self.start_value - at.value, downhill(&self.preconditioner, &at.gradient)),
                // A wall that slopes back to the start makes the line search retreat.
                None => {
                    (1.0 + point.iter().map(|x| x * x).sum::<f64>(), point.iter().map(|x| 2.0 * x).collect())
                }
            };
            *last = (point.to_vec(), cost, gradient);
        }
        Ok((last.1, last.2.clone()))
    }
}

impl CostFunction for &Cost<'_> {
    type Param = Vector;
    type Output = f64;

    fn cost(&self, point: &Vector) -> Result<f64, Error> {
        Ok(self.evaluate(&point.0)?.0)
    }
}

impl Gradient for &Cost<'_> {
    type Param = Vector;
    type Gradient = Vector;

    fn gradient(&self, point: &Vector) -> Result<Vector, Error> {
        Ok(Vector(self.evaluate(&point.0)?.1))
    }
}
