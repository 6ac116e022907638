//! Monte Carlo EM (Wei and Tanner 1990), for an E-step that samples.
//!
//! Each iteration draws a sample, and climbs its auxiliary function. While the fit is far from the optimum, the next
//! sample agrees that the last step led uphill. Once it does not, the steps are mostly noise, so the sample is made
//! larger. The fit has converged when that happens to a sample of the full size.

use super::checkpoint::{Journal, Outcome, Round, Sampling};
use super::complete_information::{complete_information, time_scales};
use super::coordinates::{Coordinates, Reached};
use super::objective::{Evaluation, Objective, Point};
use super::{Options, Progress};
use crate::likelihood::{Draw, Group, Sampler, StoredChains};
use crate::optimise::Lbfgs;
use crate::{Error, Result};

/// A sample grows by this factor, twice.
const GROWTH: usize = 4;

/// The most L-BFGS steps on the first sample, and on each later one.
const STEPS: [usize; 2] = [12, 4];

/// A step that gains less than this many nats counts as noise whichever way it leads: on a small sample, and on a full one.
const LEAST_GAIN: [f64; 2] = [0.25, 0.02];

/// L-BFGS seeks no gain below this.
const TOLERANCE: f64 = 1e-3;

/// A last step may gain this many nats for each coordinate, divided by the sweeps. Noise alone gains less.
const NOISE: f64 = 20.0;

/// Goes on from the journal's round if it has one, and otherwise from `start`, whose number is given. The outcome's
/// trace holds the sum of the gains so far, and its objective is worked out only if there are rival starts.
pub(super) fn maximise(
    (objective, sampler): (&Objective<'_>, &dyn Sampler),
    (number, start): (usize, Point),
    options: &Options,
    journal: &Journal<'_>,
    progress: &dyn Fn(Progress),
) -> Result<Outcome> {
    let (chains, full) = sampler.size();
    let sweeps = (full / GROWTH.pow(2)).max(2 * chains).min(full);
    let first = Sampling { sweeps, previous: start.clone(), chains: StoredChains::default() };
    let mut round = journal.recall(|done| done.round.clone()).unwrap_or(Round::at(start));
    let mut state = round.sampling.take().unwrap_or(first);
    restore(sampler, &std::mem::take(&mut state.chains))?;
    let mut substitution_rate = None;
    while !round.converged && round.trace.len() < options.iterations {
        let draw = Draw { sweeps: state.sweeps, ..Draw::default() };
        sampler
            .draw((&objective.model.at(&round.point.values)?, &objective.groups, &round.point.times), draw)?;
        let step =
            climb(objective, &round.point, &state.previous, STEPS[usize::from(!round.trace.is_empty())])?;
        let iteration = round.trace.len() + 1;
        progress(Progress::Sampled { start: number, iteration, sweeps: state.sweeps, gain: step.gain });

        let is_small = step.gain < options.tolerance.max(LEAST_GAIN[usize::from(state.sweeps >= full)]);
        if is_small
            || (step.turns_back && step.gain < NOISE * (step.dimensions + 1) as f64 / state.sweeps as f64)
        {
            round.converged = state.sweeps >= full;
            state.sweeps = if state.sweeps * GROWTH * 2 > full { full } else { state.sweeps * GROWTH };
        }
        round.trace.push(round.trace.last().unwrap_or(&0.0) + step.gain);
        substitution_rate = step.end.substitution_rate(objective.model)?;
        state.previous = std::mem::replace(&mut round.point, step.end.point);
        // The last round is saved as an outcome.
        if !round.converged && iteration < options.iterations {
            journal.note(|done| done.round = Some(round.with_chains(&state, sampler.store())));
        }
        journal.check()?;
    }
    let value = if options.restarts > 0 { annealed_objective(objective, &round.point)? } else { 0.0 };
    Ok(Outcome { round: round.with_chains(&state, sampler.store()), objective: value, substitution_rate })
}

pub(super) fn restore(sampler: &dyn Sampler, chains: &StoredChains) -> Result<()> {
    sampler
        .restore(chains)
        .ok_or_else(|| Error::format("the checkpoint's histories do not fit these families"))
}

fn annealed_objective(objective: &Objective<'_>, Point { values, times }: &Point) -> Result<f64> {
    let at_time = |(group, &time): (&Group, &f64)| Group { time, ..group.clone() };
    let groups = Vec::from_iter(objective.groups.iter().zip(times).map(at_time));
    let scores = objective.e_step()?.score(&objective.model.at(values)?, &groups)?;
    Ok(scores.log_likelihood + objective.log_prior(values))
}

/// An M-step.
struct Step {
    end: Evaluation,
    gain: f64,
    /// Whether the sample says that the step before led past the optimum.
    turns_back: bool,
    dimensions: usize,
}

fn climb(objective: &Objective<'_>, from: &Point, previous: &Point, steps: usize) -> Result<Step> {
    let (space, start) = (Coordinates::new(objective, from), objective.evaluate(from.clone())?);
    let information = complete_information(objective.model, &space.transform, from, &start.expectation)?;
    let solver =
        Lbfgs::new(information, time_scales(objective.model, &space.moving, &start)?, TOLERANCE, steps);
    let (origin, before, start) = (space.encode(from), start.objective, space.sample(start)?);
    let last_step = origin.iter().zip(space.encode(previous)).map(|(here, there)| here - there);
    let slope: f64 = last_step.zip(&start.gradient).map(|(step, slope)| step * slope).sum();
    let function = |at: &[f64]| space.sample(objective.evaluate(space.decode(at)).ok()?).ok();
    let end = match solver.maximise(&function, &origin, start, &mut |_| true) {
        Reached::Evaluated(evaluation) => evaluation,
        Reached::Recalled(point) => objective.evaluate(point)?,
    };
    Ok(Step { gain: end.objective - before, end, turns_back: slope < 0.0, dimensions: origin.len() })
}
