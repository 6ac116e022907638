//! A whole fit: the scale and the knots, the optimum, the errors, and the trained model.

use super::estimate::{Estimate, Status};
use super::optimise::Outcome;
use super::problem::{Problem, is_trainable};
use super::{Errors, Fit, Options, Progress, knots, record, scale};
use crate::counts::{Group, TimeSearch, Workload, score};
use crate::model::format::ModelFile;
use crate::model::{Compiled, Domain};
use crate::{Dataset, Error, Model, Result};

/// Fits `model` to `data`, telling `progress` of each step. Branch lengths that the data lack are fitted too.
///
/// A pair that the starting model cannot produce is an error that names it.
pub fn train(model: &Model, data: &Dataset, options: &Options, progress: &dyn Fn(Progress)) -> Result<Fit> {
    check(options)?;
    let mut trainer = Trainer { model, data, options, progress, held: None };
    let (start, groups) = trainer.prepare()?;
    let problem = Problem::new(trainer.workload(&start)?, groups, trainer.held, options.prior_weight)?;
    let outcome = trainer.optimise(&problem)?;

    let factor = trainer.final_scale(&problem, &outcome)?;
    let fitted = trainer.compile(scale::stretched(&start, &outcome.best.point.values, factor))?;
    let at_optimum = |(group, time): (&Group, &f64)| Group { time: time * factor, ..group.clone() };
    let groups = problem.groups.iter().zip(&outcome.best.point.times).map(at_optimum).collect();
    let estimates = trainer.estimates(&start, &fitted, groups)?;

    // Scored afresh, so that the figure is the one that the saved file gives.
    let model = model.with_file(fitted.file.clone());
    let scores = score(&model, data, &options.likelihood)?;
    let mut fit = Fit {
        model,
        log_likelihood: scores.log_likelihood,
        converged: outcome.converged,
        trace: outcome.trace,
        estimates,
        free_parameters: problem.chart(&start.values).dimensions(),
        records: scores.records,
        notes: Vec::new(),
    };
    fit.notes = record::notes(&fit, &fitted, data);
    fit.model.file.training = Some(record::training_record(&fit, data, options));
    Ok(fit)
}

fn check(options: &Options) -> Result<()> {
    for (name, value) in [("prior's weight", options.prior_weight), ("tolerance", options.tolerance)] {
        if !(value.is_finite() && value >= 0.0) {
            return Err(Error::new(format!("the {name} is {value}, but must be finite and not negative")));
        }
    }
    match options.errors {
        Errors::Bootstrap(..2) => Err(Error::new("a bootstrap needs at least 2 replicates")),
        _ => Ok(()),
    }
}

struct Trainer<'a> {
    model: &'a Model,
    data: &'a Dataset,
    options: &'a Options,
    progress: &'a dyn Fn(Progress),
    /// The rate that fixes the scale of time, by its place in the values.
    held: Option<usize>,
}

impl<'a> Trainer<'a> {
    fn compile(&self, file: ModelFile) -> Result<Compiled> {
        self.options.likelihood.compile(&self.model.with_file(file), self.data)
    }

    fn workload<'b>(&self, model: &'b Compiled) -> Result<Workload<'b>>
    where
        'a: 'b,
    {
        Workload::new(model, self.data, &self.options.likelihood)
    }

    /// The model to start from, on its scale and with its curves, and the pairs' first times.
    fn prepare(&mut self) -> Result<(Compiled, Vec<Group>)> {
        let mut start = self.compile(self.model.file.clone())?;
        let trains = self.options.iterations > 0;
        let unknown =
            self.data.pairs.iter().filter(|pair| pair.time.is_none() && start.depends_on_time()).count();
        if unknown == self.data.len() && trains {
            self.held = scale::rate_to_hold(&start)?;
            if let Some(rate) = self.held.and(start.at(&start.values)?.substitution_rate(None)) {
                start = self.compile(scale::stretched(&start, &start.values, rate))?;
            }
        }
        if unknown > 0 {
            (self.progress)(Progress::Times);
        }
        let mut groups = self.workload(&start)?.groups(&start.at(&start.values)?, TimeSearch::ROUGH)?;
        // A time of 0 never moves, which suits only identical sequences: rows that vary with time will
        // need some time to explain a gap.
        let brief = 0.01 * TimeSearch::new(&start.at(&start.values)?).typical;
        for group in groups.iter_mut().filter(|group| group.source.is_estimated() && group.time < brief) {
            let pair = &self.data.pairs[group.pairs[0]];
            group.time =
                if pair.ancestor.codes == pair.descendant.codes && group.time == 0.0 { 0.0 } else { brief };
        }
        if let Some(curved) =
            knots::with_curves(&start, knots::place(&groups, self.options.knots)).filter(|_| trains)
        {
            start = self.compile(curved)?;
        }
        Ok((start, groups))
    }

    /// The best outcome over all the starts.
    fn optimise(&self, problem: &Problem<'_>) -> Result<Outcome> {
        let run = |start, point| {
            problem.optimise(point, self.options, &|iteration, objective| {
                (self.progress)(Progress::Iteration { start, iteration, objective })
            })
        };
        let mut best = run(0, problem.start())?;
        for start in 1..=self.options.restarts {
            let Some(point) = problem.restart(self.options.seed, start) else { continue };
            let outcome = run(start, point)?;
            if outcome.best.objective > best.best.objective + self.options.tolerance {
                best = outcome;
            }
        }
        Ok(best)
    }

    /// What to multiply the times by, so that they count substitutions for each site.
    fn final_scale(&self, problem: &Problem<'_>, outcome: &Outcome) -> Result<f64> {
        // A rate with a prior of its own was fitted on the scale that training began with.
        let has_prior =
            problem.blocks.iter().any(|block| block.domain == Domain::Rate && block.prior.is_some());
        let rate = problem
            .model
            .at(&outcome.best.point.values)?
            .substitution_rate(Some(&outcome.best.expectation.total()));
        Ok(rate.filter(|_| self.held.is_some() && !has_prior).unwrap_or(1.0))
    }

    fn estimates(&self, start: &Compiled, fitted: &Compiled, groups: Vec<Group>) -> Result<Vec<Estimate>> {
        // True values are on the simulation's scale of time, and belong to one branch length.
        let truth = self.data.simulation.as_ref().map(|record| &record.truth);
        let mut estimates = Vec::new();
        for block in &fitted.blocks {
            for (entry, (index, label)) in block.range.clone().zip(&block.labels).enumerate() {
                let status = match start.values[index] {
                    _ if self.held == Some(index) => Status::Scale,
                    value
                        if is_trainable(block, &start.values)
                            && (value > 0.0 || block.domain == Domain::Real) =>
                    {
                        Status::Estimated
                    }
                    _ => Status::Fixed,
                };
                let comparable = self.held.is_none() || block.domain != Domain::Rate;
                let truth = truth.and_then(|truth| truth.get(label)).copied().filter(|_| comparable);
                let (label, estimate, place) = (label.clone(), fitted.values[index], (block.owner, entry));
                estimates.push(Estimate {
                    label,
                    estimate,
                    std_error: None,
                    interval: None,
                    status,
                    truth,
                    place,
                });
            }
        }
        if self.options.errors == Errors::None || self.options.iterations == 0 {
            return Ok(estimates);
        }
        let report = |step, steps| (self.progress)(Progress::Errors { step, steps });
        let problem = Problem::new(self.workload(fitted)?, groups, self.held, 0.0)?;
        let best = problem.visit(problem.start())?;
        problem.add_information_errors(&best, &mut estimates, &report)?;
        // Without a prior, a row can end with all its weight on one entry, and then has no coordinates.
        for estimate in
            estimates.iter_mut().filter(|own| own.status == Status::Estimated && own.std_error.is_none())
        {
            estimate.status = Status::Boundary;
        }
        if let Errors::Bootstrap(replicates) = self.options.errors {
            problem.add_bootstrap_errors(
                (&best.point, self.held),
                replicates,
                self.options,
                &mut estimates,
                &report,
            )?;
        }
        Ok(estimates)
    }
}
