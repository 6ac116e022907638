//! A whole fit: the scale and the knots, the optimum, the errors, and the trained model.

use super::checkpoint::{Journal, Outcome, Round};
use super::louis::{self, Refined};
use super::monte_carlo_em::restore;
use super::objective::Objective;
use super::provenance::{data_notes, model_notes, swap_warning, training_record};
use super::result::estimates;
use super::rounds::{maximise, random_start};
use super::standard_errors::{add_bootstrap_errors, add_errors_from, add_information_errors, resampled};
use super::time_scale::{rate_to_hold, rescaled, rescaled_rates, unit_factor};
use super::{Errors, Estimate, Fit, Method, Options, Progress, knot_placement};
use crate::counts::score;
use crate::likelihood::{
    self, EStep, Group, PosteriorEnvelopes, TimeSearch, settle_inference, sourced_times,
};
use crate::model::Compiled;
use crate::model::format::ModelFile;
use crate::text::range;
use crate::{Dataset, Error, Model, Result};

/// Fits `model` to `data`, telling `progress` of each step. Branch lengths that the data lack are fitted too.
///
/// A pair that the starting model cannot produce is an error that names it.
pub fn train(model: &Model, data: &Dataset, options: &Options, progress: &dyn Fn(Progress)) -> Result<Fit> {
    options.check()?;
    let mut options =
        Options { likelihood: settle_inference(model, data, &options.likelihood)?, ..options.clone() };
    let mut notes = Vec::new();
    if matches!(options.errors, Errors::Bootstrap(_)) && data.len() == 1 {
        options.errors = Errors::Information;
        notes.push(
            "a bootstrap cannot resample a single record, so the errors are from the observed information"
                .to_owned(),
        );
    }
    let Optimum { mut fit, fitted, log_prior, options, decisions, mut warnings } =
        find_optimum(model, data, &options, progress)?;

    // Scored afresh, so that the figure is the one that the saved file gives.
    options.likelihood.is_sampled().then(|| progress(Progress::Scoring));
    let scores = score(&fit.model, data, &options.likelihood.for_scoring())?;
    if let (Some(_), Some(&gained)) = (scores.monte_carlo_error, fit.trace.last()) {
        fit.trace.iter_mut().for_each(|value| *value += scores.log_likelihood + log_prior - gained);
    }
    warnings.retain(|warning| !scores.warnings.contains(warning));
    warnings.extend(scores.warnings.into_iter().chain(options.likelihood.scoring_note()));
    (fit.log_likelihood, fit.monte_carlo_error) = (scores.log_likelihood, scores.monte_carlo_error);
    (fit.records, fit.families, fit.branches) = (scores.records, scores.families, scores.branches);
    warnings.extend(swap_warning(&fitted, range(fit.times().map(|(time, _)| time))));
    fit.notes =
        [model_notes(&fit, &fitted), data_notes(&fit, data, &options), notes, decisions, warnings.clone()]
            .concat();
    fit.warnings = warnings;
    fit.model.file.training = Some(training_record(&fit, data, &options));
    Ok(fit)
}

/// What [`train`] gives, but with no likelihoods or notes, which saves scoring the model. The inference must be settled.
pub(crate) fn unscored_fit(
    model: &Model,
    data: &Dataset,
    options: &Options,
    progress: &dyn Fn(Progress),
) -> Result<Fit> {
    options.check()?;
    find_optimum(model, data, options, progress).map(|optimum| optimum.fit)
}

struct Optimum {
    /// With no likelihoods or notes yet.
    fit: Fit,
    fitted: Compiled,
    log_prior: f64,
    /// Those that were used.
    options: Options,
    /// What was decided on the user's behalf.
    decisions: Vec<String>,
    warnings: Vec<String>,
}

fn find_optimum(
    model: &Model,
    data: &Dataset,
    options: &Options,
    progress: &dyn Fn(Progress),
) -> Result<Optimum> {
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
    let Outcome { mut round, substitution_rate, .. } = trainer.best_of_starts(&objective)?;
    let bare =
        |_| Objective::new(&start, objective.groups.clone(), trainer.scale_rate, 0.0)?.with_e_step(&*e_step);
    let bare = e_step.sampler().map(bare).transpose()?;
    let refined =
        bare.as_ref().map(|bare| trainer.refine([&objective, bare], &mut round)).transpose()?.flatten();
    let (log_prior, warnings) = (
        objective.log_prior(&round.point.values),
        e_step.sampler().map_or(Vec::new(), |_| e_step.warnings()),
    );

    let factor = unit_factor(&start, trainer.scale_rate, substitution_rate);
    let fitted = trainer.compile(rescaled(&start, &round.point.values, factor))?;
    let mut estimates = estimates(&start, &fitted, trainer.scale_rate, data.simulation.as_ref());
    if let Some(Refined { curvature, space, evaluation, .. }) = refined {
        add_errors_from(&curvature, &space, &evaluation, &mut estimates)?;
    }
    let at_optimum = |(group, time): (Group, &f64)| Group { time: time * factor, ..group };
    let groups = objective.groups.into_iter().zip(&round.point.times).map(at_optimum).collect();
    drop(e_step);
    // Only a fit that has converged has had its envelopes checked against the whole table.
    let envelopes = if round.converged { envelopes } else { trainer.envelopes() };
    // The fit is worth keeping even if its errors cannot be had.
    if let Err(error) = trainer.add_errors(&fitted, groups, envelopes, &mut estimates) {
        trainer.notes.push(format!("standard errors are missing: {}", error.message()));
    }
    journal.check()?;
    let fit = Fit {
        model: model.with_file(fitted.file.clone()),
        log_likelihood: 0.0,
        monte_carlo_error: None,
        converged: round.converged,
        trace: round.trace,
        estimates,
        free_parameters,
        records: Vec::new(),
        families: Vec::new(),
        notes: Vec::new(),
        warnings: Vec::new(),
        branches: Vec::new(),
    };
    Ok(Optimum { fit, fitted, log_prior, options: options.clone(), decisions: trainer.notes, warnings })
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
        let brief = 0.01 * TimeSearch::by_mean_rate(&start.at(&start.values)?).typical;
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
        journal.match_to(objective)?;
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
            let outcome =
                point.map(|point| maximise(objective, (start, point), options, journal, self.progress));
            let outcome = outcome.transpose()?;
            let to_beat = best.as_ref().map(|best| best.objective + options.tolerance);
            best = outcome.filter(|rival| to_beat.is_none_or(|least| rival.objective > least)).or(best);
            journal.note(|done| (done.starts, done.best, done.round) = (start + 1, best.clone(), None));
        }
        best.ok_or_else(|| Error::format("the checkpoint has ended its starts, but holds no result"))
    }

    /// Moves a sampled fit on by Newton's steps, if standard errors are wanted, which need the same information.
    fn refine<'b>(
        &self,
        objectives: [&'b Objective<'b>; 2],
        round: &mut Round,
    ) -> Result<Option<Refined<'b>>> {
        let Some((sampler, state)) = objectives[0].e_step()?.sampler().zip(round.sampling.take()) else {
            return Ok(None);
        };
        restore(sampler, &state.chains)?;
        if self.options.errors == Errors::None || self.options.iterations == 0 {
            return Ok(None);
        }
        let report = |step, steps| (self.progress)(Progress::Errors { step, steps });
        let refined = louis::refine(
            objectives,
            (sampler, self.data.len()),
            round.point.clone(),
            round.converged,
            &report,
        )?;
        (round.point, round.converged) = (refined.point.clone(), refined.converged);
        Ok(Some(refined))
    }

    /// The values that these groups give. The E-step is new, so that they do not depend on earlier refits.
    fn refit(&self, fitted: &Compiled, groups: Vec<Group>) -> Result<Vec<f64>> {
        let e_step = self.e_step(fitted, self.envelopes())?;
        let objective = Objective::new(fitted, groups, self.scale_rate, self.options.prior_weight)?;
        let objective = objective.with_e_step(&*e_step)?;
        let outcome =
            maximise(&objective, (0, objective.start()), self.options, &Journal::default(), &|_| {})?;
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
        if !objective.is_large() && e_step.sampler().is_none() {
            let best = objective.evaluate(objective.start())?;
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
