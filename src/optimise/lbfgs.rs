//! Climbs a function with argmin's L-BFGS, keeping the best point ever seen.
//!
//! Whatever the line search does, and wherever the function is undefined, the result is no lower than
//! the start.

use std::cell::RefCell;

use argmin::core::{CostFunction, Gradient, IterState, Problem, Solver, State};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;

use super::Preconditioner;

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

/// The function as argmin sees it: a cost, in whitened coordinates with the start at the origin.
struct Landscape<'a, T> {
    function: &'a dyn Fn(&[f64]) -> Option<Sample<T>>,
    origin: &'a [f64],
    preconditioner: Preconditioner,
    start_value: f64,
    seen: RefCell<Seen<T>>,
}

struct Seen<T> {
    best: Sample<T>,
    /// The last place asked about, with its cost and gradient. argmin asks for the two separately.
    last: (Vec<f64>, f64, Vec<f64>),
    evaluations_left: usize,
}

impl<T> Landscape<'_, T> {
    fn downhill(&self, gradient: &[f64]) -> Vec<f64> {
        self.preconditioner.gradient(gradient).iter().map(|slope| -slope).collect()
    }

    fn evaluate(&self, place: &[f64]) -> Result<(f64, Vec<f64>), argmin::core::Error> {
        let mut seen = self.seen.borrow_mut();
        if seen.last.0 != place {
            seen.evaluations_left = seen
                .evaluations_left
                .checked_sub(1)
                .ok_or_else(|| argmin::core::Error::msg("the line search has stalled"))?;
            let coordinates: Vec<f64> = self
                .preconditioner
                .step(place)
                .iter()
                .zip(self.origin)
                .map(|(step, origin)| origin + step)
                .collect();
            let sample = (self.function)(&coordinates).filter(|sample| {
                sample.value.is_finite() && sample.gradient.iter().all(|slope| slope.is_finite())
            });
            seen.last = match &sample {
                Some(sample) => {
                    (place.to_vec(), self.start_value - sample.value, self.downhill(&sample.gradient))
                }
                // A wall that slopes back to the start makes the line search retreat.
                None => (
                    place.to_vec(),
                    1.0 + place.iter().map(|x| x * x).sum::<f64>(),
                    place.iter().map(|x| 2.0 * x).collect(),
                ),
            };
            if let Some(sample) = sample.filter(|sample| sample.value > seen.best.value) {
                seen.best = sample;
            }
        }
        Ok((seen.last.1, seen.last.2.clone()))
    }
}

impl<T> CostFunction for &Landscape<'_, T> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, place: &Vec<f64>) -> Result<f64, argmin::core::Error> {
        Ok(self.evaluate(place)?.0)
    }
}

impl<T> Gradient for &Landscape<'_, T> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, place: &Vec<f64>) -> Result<Vec<f64>, argmin::core::Error> {
        Ok(self.evaluate(place)?.1)
    }
}

/// Climbs from `start`, which is at `origin`, until the gradient promises less than `tolerance`, or three
/// steps together gain less, or `after_step` returns false when shown the best value so far.
pub(crate) fn maximise<T>(
    function: &dyn Fn(&[f64]) -> Option<Sample<T>>,
    (origin, start): (&[f64], Sample<T>),
    mut preconditioner: Preconditioner,
    tolerance: f64,
    mut after_step: impl FnMut(f64) -> bool,
) -> Sample<T> {
    let longest = preconditioner
        .step(&preconditioner.gradient(&start.gradient))
        .iter()
        .fold(0.0, |longest: f64, step| longest.max(step.abs()));
    let shrinkage = (LONGEST_FIRST_STEP / longest).min(1.0);
    preconditioner.shrink(shrinkage.sqrt());
    let (zero, start_value) = (vec![0.0; origin.len()], start.value);
    let last =
        (zero.clone(), 0.0, preconditioner.gradient(&start.gradient).iter().map(|slope| -slope).collect());
    let landscape = Landscape {
        function,
        origin,
        preconditioner,
        start_value,
        seen: RefCell::new(Seen { best: start, last, evaluations_left: 0 }),
    };

    let mut problem = Problem::new(&landscape);
    let mut solver = LBFGS::new(MoreThuenteLineSearch::new(), MEMORY);
    let mut values = vec![start_value];
    let mut next = solver.init(&mut problem, IterState::new().param(zero));
    while let Ok((state, _)) = next {
        let Some(gradient) = state.get_gradient().filter(|_| !state.terminated()) else { break };
        let promise = 0.5 * gradient.iter().map(|slope: &f64| slope * slope).sum::<f64>() / shrinkage;
        let recent = values
            .len()
            .checked_sub(4)
            .map_or(f64::INFINITY, |earlier| values[values.len() - 1] - values[earlier]);
        if promise.is_nan() || promise < tolerance || recent < tolerance {
            break;
        }
        landscape.seen.borrow_mut().evaluations_left = EVALUATIONS_PER_STEP;
        next = solver.next_iter(&mut problem, state);
        if let Ok((state, _)) = &mut next {
            state.increment_iter();
        }
        values.push(landscape.seen.borrow().best.value);
        if !after_step(values[values.len() - 1]) {
            break;
        }
    }
    drop(problem);
    landscape.seen.into_inner().best
}
