//! A whole fit: the scale and the knots, the optimum, the errors, and the trained model.

use super::checkpoint::{Journal, Outcome};
use super::objective::Objective;
use super::provenance::{data_notes, model_notes, training_record};
use super::result::estimates;
use super::rounds::{maximise, random_start};
use super::standard_errors::{add_bootstrap_errors, add_information_errors, resampled};
use super::time_scale::{rate_to_hold, rescaled, rescaled_rates, unit_factor};
use super::{Errors, Estimate, Fit, Method, Options, Progress, knot_placement};
use crate::counts::score;
use crate::likelihood::{self, EStep, Group, PosteriorEnvelopes, TimeSearch, sourced_times};
use crate::model::Compiled;
use crate::model::format::ModelFile;
use crate::{Dataset, Error, Model, Result};

/// Fits `model` to `data`, telling `progress` of each step. Branch lengths that the data lack are fitted too.
///
/// A pair that the starting model cannot produce is an error that names it.
pub fn train(model: &Model, data: &Dataset, options: &Options, progress: &dyn Fn(Progress)) -> Result<Fit> {
    options.check()?;
    let errors = if options.errors == Errors::Information { Errors::None } else { options.errors };
    let if_large = Options { method: Method::Em, errors, ..options.clone() };
    let journal = &Journal::open(model, data, options)?;
    let mut trainer =
        Trainer { model, data, options, journal, progress, scale_rate: None, notes: Vec::new() };
    let (start, groups) = trainer.prepare()?;
    let envelopes = trainer.envelopes();
    let e_step = trainer.e_step(&start, envelopes.clone())?;
    let objective = Objective::new(&start, groups, trainer.scale_rate, options.prior_weight)?;
    let objective = objective.with_e_step(&*e_step)?;
    let free_parameters = objective.transform(&start.values).dimensions();
    if objective.is_large() {
        let mut note = format!("with {free_parameters} free numbers, the model is trained by Baum–Welch");
        if errors != options.errors {
            note += ", and has standard errors only from a bootstrap";
        }
        trainer.notes.push(note);
        trainer.options = &if_large;
    }
    let options = trainer.options;
    objective.require_tractable()?;
    let Outcome { round, substitution_rate, .. } = trainer.best_of_starts(&objective)?;

    let factor = unit_factor(&start, trainer.scale_rate, substitution_rate);
    let fitted = trainer.compile(rescaled(&start, &round.point.values, factor))?;
    let at_optimum = |(group, time): (Group, &f64)| Group { time: time * factor, ..group };
    let groups = objective.groups.into_iter().zip(&round.point.times).map(at_optimum).collect();
    drop(e_step);
    let mut estimates = estimates(&start, &fitted, trainer.scale_rate, data.simulation.as_ref());
    // Only a fit that has converged has had its envelopes checked against the whole table.
    let envelopes = if round.converged { envelopes } else { trainer.envelopes() };
    // The fit is worth keeping even if its errors cannot be had.
    if let Err(error) = trainer.add_errors(&fitted, groups, envelopes, &mut estimates) {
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
    let notes = [model_notes(&fit, &fitted), data_notes(&fit, data, options), trainer.notes, scores.warnings];
    fit.notes = notes.concat();
    fit.model.file.training = Some(training_record(&fit, data, options));
    Ok(fit)
}

struct Trainer<'a> {
    model: &'a Model,
    data: &'a Dataset,
    options: &'a Options,
    journal: &'a Journal<'a>,
    progress: &'a dyn Fn(Progress),
    /// The rate that fixes the scale of time, by its index in the values.
    scale_rate: Option<usize>,
    notes: Vec<String>,
}

impl<'a> Trainer<'a> {
    fn compile(&self, file: ModelFile) -> Result<Compiled> {
        self.options.likelihood.compile_any_kind(&self.model.with_file(file), self.data)
    }

    /// Room for posterior envelopes, with none in it yet.
    fn envelopes(&self) -> PosteriorEnvelopes {
        let Options { full_matrix, likelihood, .. } = self.options;
        if *full_matrix { Default::default() } else { PosteriorEnvelopes::new(self.data, likelihood) }
    }

    fn e_step<'b>(&self, model: &'b Compiled, envelopes: PosteriorEnvelopes) -> Result<Box<dyn EStep + 'b>>
    where
        'a: 'b,
    {
        likelihood::e_step(model, self.data, &self.options.likelihood, self.options.weighting, envelopes)
    }

    /// The model to start from, on its scale and with its curves, and the pairs' first times.
    fn prepare(&mut self) -> Result<(Compiled, Vec<Group>)> {
        let mut start = self.compile(self.model.file.clone())?;
        let trains = self.options.iterations > 0;
        let layout = self.e_step(&start, Default::default())?.layout();
        let unknown = layout.iter().filter(|group| group.source.is_estimated()).count();
        if unknown == layout.len() && trains {
            self.scale_rate = rate_to_hold(&start)?;
            if let Some(rate) = self.scale_rate.and(start.at(&start.values)?.substitution_rate(None)) {
                start = self.compile(rescaled(&start, &start.values, rate))?;
            }
        }
        let rescale =
            || Ok(rescaled_rates(&*self.e_step(&start, self.envelopes())?, &start.at(&start.values)?));
        if let Some(values) = trains.then(rescale).transpose()?.flatten() {
            start = self.compile(start.file_with(&values))?;
            let note = "the starting rates were far off the scale of the data's times, and were moved to it";
            self.notes.push(note.to_owned());
        }
        let mut groups = if unknown > 0 { self.with_first_times(&start, layout)? } else { layout };
        // A time of 0 never moves, which suits only identical sequences: rows that vary with time will
        // need some time to explain a gap.
        let brief = 0.01 * TimeSearch::new(&start.at(&start.values)?).typical;
        for group in groups.iter_mut().filter(|group| group.source.is_estimated() && group.time < brief) {
            let is_identical = self.data.is_identical_pair(group.records[0])?;
            group.time = if is_identical && group.time == 0.0 { 0.0 } else { brief };
        }
        let sizes = groups.iter().map(|group| (group, group.records.len()));
        let knots = knot_placement::place(sizes, self.options.knots);
        if let Some(curved) = knot_placement::with_curves(&start, knots).filter(|_| trains) {
            start = self.compile(curved)?;
        }
        Ok((start, groups))
    }

    /// The groups with a first estimate of each unknown time, unless the journal has those already.
    fn with_first_times(&self, start: &Compiled, layout: Vec<Group>) -> Result<Vec<Group>> {
        let known = self.journal.recall(|done| done.times.clone());
        if known.len() == layout.len() {
            let with_time = |(group, (time, source))| Group { time, source, ..group };
            return Ok(layout.into_iter().zip(known).map(with_time).collect());
        }
        (self.progress)(Progress::Times);
        let groups =
            self.e_step(start, self.envelopes())?.groups(&start.at(&start.values)?, TimeSearch::ROUGH)?;
        self.journal.note(|done| done.times = sourced_times(&groups));
        Ok(groups)
    }

    fn best_of_starts(&self, objective: &Objective<'_>) -> Result<Outcome> {
        let (options, journal) = (self.options, self.journal);
        journal.check_shape(objective)?;
        let (ended, mut best) = journal.recall(|done| (done.starts, done.best.clone()));
        if journal.recall(|done| done.starts > 0 || done.round.is_some()) {
            // The cells that the E-step fills depend on where it first ran, and on where it has chosen afresh.
            objective.evaluate(objective.start())?;
            for point in journal.recall(|done| done.refreshed.clone()) {
                objective.refresh(&point)?;
            }
        }
        for start in ended..=options.restarts {
            let point = (start == 0)
                .then(|| objective.start())
                .or_else(|| random_start(objective, options.seed, start));
            let report =
                |iteration, objective| (self.progress)(Progress::Iteration { start, iteration, objective });
            let outcome =
                point.map(|point| maximise(objective, point, options, journal, &report)).transpose()?;
            let to_beat = best.as_ref().map(|best| best.objective + options.tolerance);
            best = outcome.filter(|rival| to_beat.is_none_or(|least| rival.objective > least)).or(best);
            journal.note(|done| (done.starts, done.best, done.round) = (start + 1, best.clone(), None));
        }
        best.ok_or_else(|| Error::format("the checkpoint has ended its starts, but holds no result"))
    }

    /// The values that these groups give. The E-step is new, so that they do not depend on earlier refits.
    fn refit(&self, fitted: &Compiled, groups: Vec<Group>) -> Result<Vec<f64>> {
        let e_step = self.e_step(fitted, self.envelopes())?;
        let objective = Objective::new(fitted, groups, self.scale_rate, self.options.prior_weight)?;
        let objective = objective.with_e_step(&*e_step)?;
        let outcome = maximise(&objective, objective.start(), self.options, &Journal::default(), &|_, _| {})?;
        Ok(outcome.round.point.values)
    }

    fn add_errors(
        &self,
        fitted: &Compiled,
        groups: Vec<Group>,
        envelopes: PosteriorEnvelopes,
        estimates: &mut [Estimate],
    ) -> Result<()> {
        if self.options.errors == Errors::None || self.options.iterations == 0 {
            return Ok(());
        }
        let report = |step, steps| (self.progress)(Progress::Errors { step, steps });
        let e_step = self.e_step(fitted, envelopes)?;
        let objective = Objective::new(fitted, groups, self.scale_rate, 0.0)?.with_e_step(&*e_step)?;
        let best = objective.evaluate(objective.start())?;
        if !objective.is_large() {
            add_information_errors(&objective, &best, estimates, self.journal, &report)?;
        }
        if let Errors::Bootstrap(replicates) = self.options.errors {
            let mut fits = self.journal.recall(|done| done.replicates.clone());
            for replicate in fits.len()..replicates {
                report(replicate + 1, replicates);
                fits.push(self.refit(fitted, resampled(&objective.groups, self.options.seed, replicate))?);
                self.journal.note(|done| done.replicates.push(fits[replicate].clone()));
                self.journal.check()?;
            }
            add_bootstrap_errors(&fits[..replicates], estimates);
        }
        Ok(())
    }
}
