//! A whole fit: the scale and the knots, the optimum, the errors, and the trained model.

use super::estimate::{Estimate, Status};
use super::optimise::Outcome;
use super::problem::{Problem, is_trainable};
use super::start::rescaled_rates;
use super::{Errors, Fit, Method, Options, Progress, knots, record, scale};
use crate::counts::{self, EStep, Group, TimeSearch, score};
use crate::model::format::ModelFile;
use crate::model::substitution::Process;
use crate::model::{Compiled, Domain};
use crate::{Dataset, Error, Model, Result};

/// Their information matrix is dense, and factoring it takes cubic time.
const MOST_PARAMETERS: usize = 5000;

/// Fits `model` to `data`, telling `progress` of each step. Branch lengths that the data lack are fitted too.
///
/// A pair that the starting model cannot produce is an error that names it.
pub fn train(model: &Model, data: &Dataset, options: &Options, progress: &dyn Fn(Progress)) -> Result<Fit> {
    check(options)?;
    let errors = if options.errors == Errors::Information { Errors::None } else { options.errors };
    let if_large = Options { method: Method::Em, errors, ..options.clone() };
    let mut trainer = Trainer { model, data, options, progress, held: None, notes: Vec::new() };
    let (start, groups) = trainer.prepare()?;
    let work = trainer.e_step(&start)?;
    let problem = Problem::new(&*work, groups, trainer.held, options.prior_weight)?;
    let free_parameters = problem.chart(&start.values).dimensions();
    let mut dense = free_parameters;
    if problem.is_large() {
        let without =
            if errors == options.errors { "" } else { ", and has standard errors only with `--bootstrap`" };
        trainer.notes.push(format!(
            "with {free_parameters} free numbers, the model is trained by Baum–Welch{without}"
        ));
        (trainer.options, dense) = (&if_large, problem.numerical_chart(&start.values).dimensions());
    }
    let options = trainer.options;
    if dense > MOST_PARAMETERS {
        let cause = format!("the model has {dense} free numbers, and the limit is {MOST_PARAMETERS}");
        return Err(Error::new(cause).with_help("fix some rows, or use `--knots 1`"));
    }
    let outcome = trainer.optimise(&problem)?;

    let factor = trainer.final_scale(&problem, &outcome)?;
    let fitted = trainer.compile(scale::stretched(&start, &outcome.best.point.values, factor))?;
    let at_optimum = |(group, time): (&Group, &f64)| Group { time: time * factor, ..group.clone() };
    let groups = problem.groups.iter().zip(&outcome.best.point.times).map(at_optimum).collect();
    let mut estimates = trainer.estimates(&start, &fitted);
    // The fit is worth keeping even if its errors cannot be had.
    if let Err(error) = trainer.add_errors(&fitted, groups, &mut estimates) {
        trainer.notes.push(format!("standard errors are missing: {}", error.message()));
    }

    // Scored afresh, so that the figure is the one that the saved file gives.
    let model = model.with_file(fitted.file.clone());
    let scores = score(&model, data, &options.likelihood)?;
    let mut fit = Fit {
        model,
        log_likelihood: scores.log_likelihood,
        converged: outcome.converged,
        trace: outcome.trace,
        estimates,
        free_parameters,
        records: scores.records,
        families: scores.families,
        notes: Vec::new(),
        branches: scores.branches,
    };
    fit.notes = [record::notes(&fit, &fitted, data, options), trainer.notes, scores.warnings].concat();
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
    notes: Vec<String>,
}

impl<'a> Trainer<'a> {
    fn compile(&self, file: ModelFile) -> Result<Compiled> {
        self.options.likelihood.compile_any_kind(&self.model.with_file(file), self.data)
    }

    fn e_step<'b>(&self, model: &'b Compiled) -> Result<Box<dyn EStep + 'b>>
    where
        'a: 'b,
    {
        let likelihood =
            counts::Options { narrows: !self.options.full_matrix, ..self.options.likelihood.clone() };
        likelihood.e_step(model, self.data, self.options.weighting)
    }

    /// The model to start from, on its scale and with its curves, and the pairs' first times.
    fn prepare(&mut self) -> Result<(Compiled, Vec<Group>)> {
        let mut start = self.compile(self.model.file.clone())?;
        let trains = self.options.iterations > 0;
        let layout = self.e_step(&start)?.layout();
        let unknown = layout.iter().filter(|group| group.source.is_estimated()).count();
        if unknown == layout.len() && trains {
            self.held = scale::rate_to_hold(&start)?;
            if let Some(rate) = self.held.and(start.at(&start.values)?.substitution_rate(None)) {
                start = self.compile(scale::stretched(&start, &start.values, rate))?;
            }
        }
        let rescaled = trains
            .then(|| Ok(rescaled_rates(&*self.e_step(&start)?, &start.at(&start.values)?)))
            .transpose()?;
        if let Some(values) = rescaled.flatten() {
            start = self.compile(start.file_with(&values))?;
            self.notes.push(
                "the starting rates were far off the scale of the data's times, and were moved to it"
                    .to_owned(),
            );
        }
        if unknown > 0 {
            (self.progress)(Progress::Times);
        }
        let mut groups = self.e_step(&start)?.groups(&start.at(&start.values)?, TimeSearch::ROUGH)?;
        // A time of 0 never moves, which suits only identical sequences: rows that vary with time will
        // need some time to explain a gap.
        let brief = 0.01 * TimeSearch::new(&start.at(&start.values)?).typical;
        for group in groups.iter_mut().filter(|group| group.source.is_estimated() && group.time < brief) {
            let pair = self.data.pairs.get(group.records[0]);
            let is_identical = pair.is_some_and(|pair| pair.ancestor.codes == pair.descendant.codes);
            group.time = if is_identical && group.time == 0.0 { 0.0 } else { brief };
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

    fn estimates(&self, start: &Compiled, fitted: &Compiled) -> Vec<Estimate> {
        let truth = self.data.simulation.as_ref().map(|record| &record.truth);
        // A true rate is not comparable on another scale of time, nor between F81 and other processes.
        let is_alike = self
            .data
            .simulation
            .as_ref()
            .is_some_and(|record| record.f81 == fitted.processes().any(Process::is_f81));
        let unlike = fitted.values_behind_rates(|_| !is_alike);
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
                let comparable =
                    (self.held.is_none() || block.domain != Domain::Rate) && !unlike.contains(&index);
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
        estimates
    }

    fn add_errors(&self, fitted: &Compiled, groups: Vec<Group>, estimates: &mut [Estimate]) -> Result<()> {
        if self.options.errors == Errors::None || self.options.iterations == 0 {
            return Ok(());
        }
        let report = |step, steps| (self.progress)(Progress::Errors { step, steps });
        let work = self.e_step(fitted)?;
        let problem = Problem::new(&*work, groups, self.held, 0.0)?;
        let best = problem.visit(problem.start())?;
        if !problem.is_large() {
            problem.add_information_errors(&best, estimates, &report)?;
            // Without a prior, a row can end with all its weight on one entry, and then has no coordinates.
            for estimate in
                estimates.iter_mut().filter(|own| own.status == Status::Estimated && own.std_error.is_none())
            {
                estimate.status = Status::Boundary;
            }
        }
        if let Errors::Bootstrap(replicates) = self.options.errors {
            problem.add_bootstrap_errors(
                (&best.point, self.held),
                replicates,
                self.options,
                estimates,
                &report,
            )?;
        }
        Ok(())
    }
}
