//! A whole fit: the scale and the knots, the optimum, the errors, and the trained model.

use super::checkpoint::Journal;
use super::estimate::{Estimate, Status, estimates};
use super::optimise::Outcome;
use super::problem::Problem;
use super::start::rescaled_rates;
use super::{Errors, Fit, Method, Options, Progress, bootstrap, knots, record, scale};
use crate::counts::{self, score};
use crate::likelihood::{EStep, Group, PosteriorEnvelopes, TimeSearch};
use crate::model::Compiled;
use crate::model::format::ModelFile;
use crate::{Dataset, Model, Result};

/// Fits `model` to `data`, telling `progress` of each step. Branch lengths that the data lack are fitted too.
///
/// A pair that the starting model cannot produce is an error that names it.
pub fn train(model: &Model, data: &Dataset, options: &Options, progress: &dyn Fn(Progress)) -> Result<Fit> {
    options.check()?;
    let errors = if options.errors == Errors::Information { Errors::None } else { options.errors };
    let if_large = Options { method: Method::Em, errors, ..options.clone() };
    let journal = &Journal::open(model, data, options)?;
    let mut trainer = Trainer { model, data, options, journal, progress, held: None, notes: Vec::new() };
    let (start, groups) = trainer.prepare()?;
    let envelopes = trainer.envelopes();
    let work = trainer.e_step_within(&start, envelopes.clone())?;
    let problem = Problem::new(&*work, groups, trainer.held, options.prior_weight)?;
    let free_parameters = problem.transform(&start.values).dimensions();
    if problem.is_large() {
        let without =
            if errors == options.errors { "" } else { ", and has standard errors only from a bootstrap" };
        trainer.notes.push(format!(
            "with {free_parameters} free numbers, the model is trained by Baum–Welch{without}"
        ));
        trainer.options = &if_large;
    }
    let options = trainer.options;
    problem.require_tractable()?;
    let Outcome { round, substitution_rate, .. } = trainer.optimise(&problem)?;

    let factor = scale::final_factor(&start, trainer.held, substitution_rate);
    let fitted = trainer.compile(scale::stretched(&start, &round.point.values, factor))?;
    let at_optimum = |(group, time): (Group, &f64)| Group { time: time * factor, ..group };
    let groups = problem.groups.into_iter().zip(&round.point.times).map(at_optimum).collect();
    drop(work);
    let mut estimates = estimates(&start, &fitted, trainer.held, data.simulation.as_ref());
    // Only a fit that has converged has had its envelopes checked against the whole table.
    let envelopes = if round.converged { envelopes } else { trainer.envelopes() };
    // The fit is worth keeping even if its errors cannot be had.
    if let Err(error) = trainer.add_errors(&fitted, (groups, envelopes), &mut estimates) {
        trainer.notes.push(format!("standard errors are missing: {}", error.message()));
    }
    journal.check()?;

    // Scored afresh, so that the figure is the one that the saved file gives.
    let model = model.with_file(fitted.file.clone());
    let scores = score(&model, data, &options.likelihood)?;
    let mut fit = Fit {
        model,
        log_likelihood: scores.log_likelihood,
        converged: round.converged,
        trace: round.trace,
        estimates,
        free_parameters,
        records: scores.records,
        families: scores.families,
        notes: Vec::new(),
        branches: scores.branches,
    };
    fit.notes = [
        record::model_notes(&fit, &fitted),
        record::data_notes(&fit, data, options),
        trainer.notes,
        scores.warnings,
    ]
    .concat();
    fit.model.file.training = Some(record::training_record(&fit, data, options));
    Ok(fit)
}

struct Trainer<'a> {
    model: &'a Model,
    data: &'a Dataset,
    options: &'a Options,
    journal: &'a Journal<'a>,
    progress: &'a dyn Fn(Progress),
    /// The rate that fixes the scale of time, by its place in the values.
    held: Option<usize>,
    notes: Vec<String>,
}

impl<'a> Trainer<'a> {
    fn compile(&self, file: ModelFile) -> Result<Compiled> {
        self.options.likelihood.compile_any_kind(&self.model.with_file(file), self.data)
    }

    /// Room for posterior envelopes, with none in it yet.
    fn envelopes(&self) -> PosteriorEnvelopes {
        if self.options.full_matrix {
            PosteriorEnvelopes::default()
        } else {
            PosteriorEnvelopes::new(self.data, &self.options.likelihood)
        }
    }

    fn e_step<'b>(&self, model: &'b Compiled) -> Result<Box<dyn EStep + 'b>>
    where
        'a: 'b,
    {
        self.e_step_within(model, self.envelopes())
    }

    fn e_step_within<'b>(
        &self,
        model: &'b Compiled,
        envelopes: PosteriorEnvelopes,
    ) -> Result<Box<dyn EStep + 'b>>
    where
        'a: 'b,
    {
        counts::Options { envelopes, ..self.options.likelihood.clone() }.e_step(
            model,
            self.data,
            self.options.weighting,
        )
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
        let mut groups =
            if unknown > 0 { self.with_first_times(&start, layout)? } else { self.rough_groups(&start)? };
        // A time of 0 never moves, which suits only identical sequences: rows that vary with time will
        // need some time to explain a gap.
        let brief = 0.01 * TimeSearch::new(&start.at(&start.values)?).typical;
        for group in groups.iter_mut().filter(|group| group.source.is_estimated() && group.time < brief) {
            let pair = self
                .data
                .pairs()
                .unwrap_or_default()
                .get(group.records[0])
                .map(|pair| pair.rows())
                .transpose()?;
            let is_identical = pair.is_some_and(|pair| pair.ancestor.codes == pair.descendant.codes);
            group.time = if is_identical && group.time == 0.0 { 0.0 } else { brief };
        }
        let knots = knots::place(groups.iter().map(|group| (group, group.records.len())), self.options.knots);
        if let Some(curved) = knots::with_curves(&start, knots).filter(|_| trains) {
            start = self.compile(curved)?;
        }
        Ok((start, groups))
    }

    fn rough_groups(&self, start: &Compiled) -> Result<Vec<Group>> {
        self.e_step(start)?.groups(&start.at(&start.values)?, TimeSearch::ROUGH)
    }

    /// The groups with a first estimate of each unknown time, unless the journal has those already.
    fn with_first_times(&self, start: &Compiled, layout: Vec<Group>) -> Result<Vec<Group>> {
        let known = self.journal.recall(|done| done.times.clone());
        if known.len() == layout.len() {
            return Ok(layout
                .into_iter()
                .zip(known)
                .map(|(group, (time, source))| Group { time, source, ..group })
                .collect());
        }
        (self.progress)(Progress::Times);
        let groups = self.rough_groups(start)?;
        self.journal
            .note(|done| done.times = groups.iter().map(|group| (group.time, group.source)).collect());
        Ok(groups)
    }

    /// The best outcome over all the starts.
    fn optimise(&self, problem: &Problem<'_>) -> Result<Outcome> {
        let (options, journal) = (self.options, self.journal);
        journal.require_fit(problem)?;
        let (ended, mut best) = journal.recall(|done| (done.starts, done.best.clone()));
        if journal.recall(|done| done.starts > 0 || done.round.is_some()) {
            // The cells that the E-step fills depend on where it first ran, and on where it has chosen afresh.
            problem.visit(problem.start())?;
            journal.recall(|done| {
                done.refreshed.iter().try_for_each(|point| problem.refresh(point).map(drop))
            })?;
        }
        for start in ended..=options.restarts {
            let point = if start == 0 { Some(problem.start()) } else { problem.restart(options.seed, start) };
            let report =
                |iteration, objective| (self.progress)(Progress::Iteration { start, iteration, objective });
            let outcome =
                point.map(|point| problem.optimise(point, (options, journal), &report)).transpose()?;
            let to_beat = best.as_ref().map(|best| best.objective + options.tolerance);
            best = outcome.filter(|own| to_beat.is_none_or(|least| own.objective > least)).or(best);
            journal.note(|done| (done.starts, done.best, done.round) = (start + 1, best.clone(), None));
        }
        best.ok_or_else(|| crate::Error::options("the checkpoint has ended its starts, but holds no result"))
    }

    /// The values that these groups give. The E-step is new, so that they do not depend on earlier refits.
    fn refit(&self, fitted: &Compiled, groups: Vec<Group>) -> Result<Vec<f64>> {
        let work = self.e_step(fitted)?;
        let problem = Problem::new(&*work, groups, self.held, self.options.prior_weight)?;
        Ok(problem
            .optimise(problem.start(), (self.options, &Journal::default()), &|_, _| {})?
            .round
            .point
            .values)
    }

    fn add_errors(
        &self,
        fitted: &Compiled,
        (groups, envelopes): (Vec<Group>, PosteriorEnvelopes),
        estimates: &mut [Estimate],
    ) -> Result<()> {
        if self.options.errors == Errors::None || self.options.iterations == 0 {
            return Ok(());
        }
        let report = |step, steps| (self.progress)(Progress::Errors { step, steps });
        let work = self.e_step_within(fitted, envelopes)?;
        let problem = Problem::new(&*work, groups, self.held, 0.0)?;
        let best = problem.visit(problem.start())?;
        if !problem.is_large() {
            problem.add_information_errors(&best, estimates, self.journal, &report)?;
            // Without a prior, a row can end with all its weight on one entry, and then has no coordinates.
            for estimate in
                estimates.iter_mut().filter(|own| own.status == Status::Estimated && own.std_error.is_none())
            {
                estimate.status = Status::Boundary;
            }
        }
        if let Errors::Bootstrap(replicates) = self.options.errors {
            let mut fits = self.journal.recall(|done| done.replicates.clone());
            for replicate in fits.len()..replicates {
                report(replicate + 1, replicates);
                fits.push(
                    self.refit(fitted, bootstrap::resampled(&problem.groups, self.options.seed, replicate))?,
                );
                self.journal.note(|done| done.replicates.push(fits[replicate].clone()));
                self.journal.check()?;
            }
            bootstrap::add_errors(&fits[..replicates], estimates);
        }
        Ok(())
    }
}
