//! The observed information of a sampled fit, and Newton's steps with it.
//!
//! The information is the curvature of EM's auxiliary function, less the variance of its gradient among single
//! histories (Louis 1982). EM slows down where that variance is large, and can stop short. A Newton step does not, and
//! it leaves an error that is linear in the noise of one gradient. That gives the Monte Carlo error.

use ndarray::{Array1, Array2, s};

use super::checkpoint::Journal;
use super::coordinates::Coordinates;
use super::curvature::{Curvature, FLAT, Profile};
use super::objective::{Evaluation, Objective, Point};
use crate::Result;
use crate::counts::Information;
use crate::likelihood::{Draw, Sampler, Spread};

/// The single histories from which the variance is taken, over all the families, and the fewest for each chain.
const SINGLES: [usize; 2] = [640, 6];

const MOST_STEPS: usize = 8;

/// The last step gains less than this many times what noise alone would, plus so many nats.
const LAST_GAIN: [f64; 2] = [3.0, 0.25];

/// The information is taken afresh once the steps have gained this many nats more than noise would.
const STALE: f64 = 3.0;

/// No step changes a logarithm or a log-odds by more than this.
const LONGEST_STEP: f64 = 1.0;

/// A step takes the information in any direction to be at least this, and this share of what complete data would have.
const LEAST_INFORMATION: [f64; 2] = [1.0, 0.03];

/// The times on a tree with more branches than this are profiled out only approximately.
const MOST_COUPLED: usize = 40;

/// Where the steps ended, and what is known of the likelihood there.
pub(super) struct Refined<'a> {
    pub point: Point,
    /// Whether the last step was mostly noise.
    pub converged: bool,
    pub space: Coordinates<'a>,
    /// Before the last step.
    pub evaluation: Evaluation,
    pub curvature: Curvature,
}

/// Draws a sample at `point`, and returns the spread of the gradient with the times profiled out.
fn draw(
    space: &Coordinates<'_>,
    profile: &Profile,
    sampler: &dyn Sampler,
    point: &Point,
    singles: usize,
) -> Result<Spread> {
    let (objective, evaluator) = (space.objective, space.objective.model.at(&point.values)?);
    let summary = |branches: &mut dyn Iterator<Item = (usize, &Vec<f64>)>| {
        let (mut by_value, mut absorbed) =
            (vec![0.0; point.values.len()], Array1::zeros(space.transform.dimensions()));
        for (group, counts) in branches {
            let time = point.times[group];
            let by_time = evaluator.pull_back(time, &evaluator.weights(time)?, counts, Some(&mut by_value));
            if let Ok(axis) = space.moving.binary_search(&group) {
                absorbed.scaled_add(time * by_time, &profile.regression.column(axis));
            }
        }
        Ok(Array1::from(space.transform.pull_back(&point.values, &by_value)) - absorbed)
    };
    let draw = Draw { sweeps: sampler.size().1, summary: Some(&summary), singles, ..Draw::default() };
    sampler.draw((&evaluator, &objective.groups, &point.times), draw)
}

/// `objective` is maximised from `point`, if that `may_move`. `bare` is the same without the weak prior, and gives the information.
pub(super) fn refine<'a>(
    [objective, bare]: [&'a Objective<'a>; 2],
    (sampler, families): (&dyn Sampler, usize),
    mut point: Point,
    may_move: bool,
    report: &dyn Fn(usize, usize),
) -> Result<Refined<'a>> {
    let (space, singles) = prepare(bare, (sampler, families), &point)?;
    let mut steps = 0;
    loop {
        let profile =
            Profile::new(&space, &bare.evaluate(point.clone())?, &Journal::default(), report, MOST_COUPLED)?;
        let (mut variance, mut surplus) = (None, 0.0);
        while surplus < STALE {
            let spread =
                draw(&space, &profile, sampler, &point, if variance.is_none() { singles } else { 0 })?;
            let of_histories = variance.get_or_insert(spread.of_histories).clone();
            let (spread, evaluation) = (Spread { of_histories, ..spread }, bare.evaluate(point.clone())?);
            let histories = [families, singles.min(sampler.size().1)];
            let curvature = observed(&space, &evaluation, &profile.information, &spread, histories)?;
            let gradient =
                profiled(&Coordinates { objective, ..space.clone() }, &profile, evaluation.clone())?;
            let newton = NewtonStep::new(&curvature, &profile.information, &gradient, &spread.of_mean);
            if !may_move {
                return Ok(Refined { point, converged: false, space, evaluation, curvature });
            }
            let is_defined = |Point { values, times }: &Point| {
                let evaluator = bare.model.at(values);
                evaluator.is_ok_and(|evaluator| times.iter().all(|&time| evaluator.weights(time).is_ok()))
            };
            point = newton.take(&space, &profile.regression, &point, &is_defined);
            (steps, surplus) = (steps + 1, surplus + (newton.gain - newton.noise).max(0.0));
            if newton.is_last() || steps == MOST_STEPS {
                return Ok(Refined { point, converged: newton.is_last(), space, evaluation, curvature });
            }
        }
    }
}

/// Draws a first sample at `point`. Returns the coordinates there, and how many single histories each family is to give.
fn prepare<'a>(
    bare: &'a Objective<'a>,
    (sampler, families): (&dyn Sampler, usize),
    point: &Point,
) -> Result<(Coordinates<'a>, usize)> {
    let ((chains, sweeps), mut space) = (sampler.size(), Coordinates::new(bare, point));
    // A time at its bound absorbs nothing.
    space
        .moving
        .retain(|&group| (1.01 * bare.search.shortest..bare.search.longest).contains(&point.times[group]));
    sampler.draw(
        (&bare.model.at(&point.values)?, &bare.groups, &point.times),
        Draw { sweeps: sweeps / 2 + 1, ..Draw::default() },
    )?;
    Ok((space, (SINGLES[0] / families).max(SINGLES[1] * chains)))
}

/// The gradient by the values, as it would be if the times were at their best.
fn profiled(space: &Coordinates<'_>, profile: &Profile, at: Evaluation) -> Result<Array1<f64>> {
    let (gradient, size) = (Array1::from(space.sample(at)?.gradient), space.transform.dimensions());
    Ok(&gradient.slice(s![..size]) - &profile.regression.dot(&gradient.slice(s![size..])))
}

/// What the families of one shard add to a Newton step that is taken elsewhere, from the objective's start.
pub(super) fn measure(bare: &Objective<'_>, sampler: &dyn Sampler, families: usize) -> Result<Information> {
    let point = bare.start();
    let (space, singles) = prepare(bare, (sampler, families), &point)?;
    let profile =
        Profile::new(&space, &bare.evaluate(point.clone())?, &Journal::default(), &|_, _| {}, MOST_COUPLED)?;
    let spread = draw(&space, &profile, sampler, &point, singles)?;
    let gradient = profiled(&space, &profile, bare.evaluate(point)?)?.to_vec();
    let [curvature, of_histories, of_mean] = [profile.information, spread.of_histories, spread.of_mean]
        .map(|matrix| matrix.iter().copied().collect());
    Ok(Information {
        curvature,
        gradient,
        of_histories,
        of_mean,
        singles: singles.min(sampler.size().1),
        clusters: Vec::new(),
    })
}

/// The observed information, from the curvature of the `auxiliary` function and the `spread` of its gradient.
/// `histories` are the number of families, and of single histories from each.
pub(super) fn observed(
    space: &Coordinates<'_>,
    at: &Evaluation,
    auxiliary: &Array2<f64>,
    spread: &Spread,
    histories: [usize; 2],
) -> Result<Curvature> {
    let mut curvature = Curvature::new(space, at, &(auxiliary - &spread.of_histories))?;
    allow_for_noise(&mut curvature, &spread.of_histories, &spread.of_mean, histories);
    Ok(curvature)
}

/// Marks as flat each direction whose information is less than its own Monte Carlo error. `variance` is that of the
/// gradient among so many `singles` from each of the `families`, and `noise` is that of its mean.
fn allow_for_noise(
    curvature: &mut Curvature,
    variance: &Array2<f64>,
    noise: &Array2<f64>,
    [families, singles]: [usize; 2],
) {
    for (k, vector) in curvature.vectors.columns().into_iter().enumerate() {
        let [variance, noise] = [variance, noise].map(|matrix| vector.dot(&matrix.dot(&vector)));
        let independent = families as f64 * (variance / noise).min(singles as f64);
        let error = (variance * (2.0 / independent).sqrt()).max(FLAT);
        if curvature.values[k] < error {
            (curvature.flat[k], curvature.values[k]) = (true, error);
            curvature.noisy.extend((error > FLAT).then_some(k));
        }
    }
    curvature.noise = Some(noise.clone());
}

/// The inverse of the information, which noise or a boundary may have left next to nothing in some directions.
fn damped_inverse(Curvature { values, vectors, .. }: &Curvature, complete: &Array2<f64>) -> Array2<f64> {
    let if_complete = |k: usize| vectors.column(k).dot(&complete.dot(&vectors.column(k)));
    let damped = |k: usize| values[k].max(LEAST_INFORMATION[0]).max(LEAST_INFORMATION[1] * if_complete(k));
    (vectors / &Array1::from_shape_fn(values.len(), damped)).dot(&vectors.t())
}

pub(super) struct NewtonStep {
    step: Array1<f64>,
    /// What it promises, and what the noise in the gradient alone would.
    gain: f64,
    noise: f64,
}

impl NewtonStep {
    /// `noise` is the covariance of the `gradient`.
    pub fn new(
        curvature: &Curvature,
        auxiliary: &Array2<f64>,
        gradient: &Array1<f64>,
        noise: &Array2<f64>,
    ) -> Self {
        let inverse = damped_inverse(curvature, auxiliary);
        let step = inverse.dot(gradient);
        Self { gain: step.dot(gradient) / 2.0, noise: (&inverse * noise).sum() / 2.0, step }
    }

    /// Whether it is mostly noise.
    pub fn is_last(&self) -> bool {
        self.gain < LAST_GAIN[0] * self.noise + LAST_GAIN[1]
    }

    /// Takes as much of the step as the model allows. The times follow by their `regression`.
    pub fn take(
        &self,
        space: &Coordinates<'_>,
        regression: &Array2<f64>,
        from: &Point,
        is_defined: &dyn Fn(&Point) -> bool,
    ) -> Point {
        let longest = self.step.iter().fold(LONGEST_STEP, |longest, entry| longest.max(entry.abs()));
        let of_times = self.step.dot(regression).mapv(|entry| -entry.clamp(-longest, longest));
        let origin = space.encode(from);
        let shares = (0..8).map(|halvings| LONGEST_STEP / longest / f64::from(1 << halvings));
        let mut points = shares.map(|share| {
            let steps = origin.iter().zip(self.step.iter().chain(&of_times));
            space.decode(&Vec::from_iter(steps.map(|(origin, step)| origin + share * step)))
        });
        points.find(is_defined).unwrap_or_else(|| from.clone())
    }
}
