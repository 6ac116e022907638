//! One search for the optimum: the scale and the knots, the best of the starts, and the errors.

use super::checkpoint::{Journal, Outcome, Round};
use super::clusters::Sample;
use super::louis::{self, Refined};
use super::monte_carlo_em::restore;
use super::objective::Objective;
use super::result::Estimates;
use super::rounds::{maximise, random_start};
use super::standard_errors::{add_errors_from, add_information_errors};
use super::time_scale::{is_saturated, rate_to_hold, rescaled, rescaled_rates, unit_factor};
use super::{Errors, Fit, Method, Options, Progress, bootstrap, knot_placement};
use crate::likelihood::{
    self, EStep, Group, PosteriorEnvelopes, TimeSearch, TimeSource, mean_time, sourced_times,
};
use crate::model::Compiled;
use crate::model::format::ModelFile;
use crate::{Dataset, Error, Model, Result};

pub(super) struct Optimum {
    /// With no likelihoods or notes yet.
    pub fit: Fit,
    pub fitted: Compiled,
    /// With the times that were fitted.
    pub groups: Vec<Group>,
    /// The rate that fixed the scale of time, by its index in the values.
    pub scale_rate: Option<usize>,
    pub log_prior: f64,
    /// How far the objective rose. It is known only if the times were held.
    pub gain: f64,
    pub is_sampled: bool,
    /// Those that were used.
    pub options: Options,
    /// What was decided on the user's behalf.
    pub decisions: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy)]
pub(super) struct Trainer<'a> {
    pub model: &'a Model,
    pub data: &'a Dataset,
    pub options: &'a Options,
    pub journal: &'a Journal<'a>,
    pub progress: &'a dyn Fn(Progress),
}

/// Where a search begins.
struct Start {
    model: Compiled,
    groups: Vec<Group>,
    scale_rate: Option<usize>,
    /// Whether the times stay as they are, even those that were once estimated.
    holds_times: bool,
    notes: Vec<String>,
}

impl<'a> Trainer<'a> {
    /// From the model as it is given. If any time is to be estimated, no curve is free.
    pub fn search(&self) -> Result<Optimum> {
        let mut optimum = self.run(self.prepare()?)?;
        if optimum.fitted.file.fixed != self.model.file.fixed {
            optimum.fitted =
                self.compile(ModelFile { fixed: self.model.file.fixed.clone(), ..optimum.fitted.file })?;
            optimum.fit.model = self.model.with_file(optimum.fitted.file.clone());
        }
        Ok(optimum)
    }

    /// A search that leaves these groups at their times. It is not written down, since it is short.
    pub fn with_held_times(&self, file: ModelFile, groups: Vec<Group>, options: &Options) -> Result<Optimum> {
        let start = Start {
            model: self.compile(file)?,
            groups,
            scale_rate: None,
            holds_times: true,
            notes: Vec::new(),
        };
        Trainer { options, journal: &Journal::default(), ..*self }.run(start)
    }

    pub fn free_parameters(&self, model: &Compiled, scale_rate: Option<usize>) -> Result<usize> {
        Ok(Objective::new(model, Vec::new(), scale_rate, 0.0)?.transform(&model.values).dimensions())
    }

    fn run(
        &self,
        Start { model: start, groups, scale_rate, holds_times, mut notes }: Start,
    ) -> Result<Optimum> {
        let sources = Vec::from_iter(groups.iter().map(|group| group.source));
        let settled =
            |group: Group| if holds_times { Group { source: TimeSource::Given, ..group } } else { group };
        let envelopes = self.envelopes();
        let e_step = self.e_step(&start, envelopes.clone())?;
        let objective = Objective::new(
            &start,
            groups.into_iter().map(settled).collect(),
            scale_rate,
            self.options.prior_weight,
        )?;
        let objective = objective.with_e_step(&*e_step)?;
        let free_parameters = self.free_parameters(&start, scale_rate)?;
        let mut options = self.options.clone();
        if objective.is_large() {
            let mut note = format!("with {free_parameters} free numbers, the model is trained by Baum–Welch");
            options.method = Method::Em;
            if options.errors == Errors::Information {
                options.errors = Errors::None;
                note += ", and has standard errors only from a bootstrap";
            }
            notes.push(note);
        }
        let trainer = Trainer { options: &options, ..*self };
        objective.require_tractable()?;

        let is_sampled = e_step.sampler().is_some();
        let before =
            if holds_times && !is_sampled { objective.evaluate(objective.start())?.objective } else { 0.0 };
        let Outcome { mut round, substitution_rate, .. } = trainer.best_of_starts(&objective)?;
        let bare =
            |_| Objective::new(&start, objective.groups.clone(), scale_rate, 0.0)?.with_e_step(&*e_step);
        let bare = e_step.sampler().map(bare).transpose()?;
        let refined =
            bare.as_ref().map(|bare| trainer.refine([&objective, bare], &mut round)).transpose()?.flatten();
        let log_prior = objective.log_prior(&round.point.values);
        let mut warnings = if is_sampled { e_step.warnings() } else { Vec::new() };
        let is_saturated = options.iterations > 0 && is_saturated(&objective, &round.point)?;

        let factor = unit_factor(&start, scale_rate, substitution_rate);
        let fitted = self.compile(rescaled(&start, &round.point.values, factor))?;
        let at_optimum = |((group, &time), source): ((&Group, &f64), TimeSource)| {
            let source = if group.source.is_estimated() { objective.search.source_of(time) } else { source };
            Group { time: time * factor, source, ..group.clone() }
        };
        let groups =
            Vec::from_iter(objective.groups.iter().zip(&round.point.times).zip(sources).map(at_optimum));
        let mut estimates =
            Estimates::new(&start, &fitted, scale_rate, self.data.simulation.as_ref(), mean_time(&groups));
        if let Some(Refined { curvature, space, evaluation, .. }) = refined {
            let time = estimates.mean_time / factor;
            add_errors_from(&curvature, &space, &evaluation, time, &mut estimates)?;
        }
        drop(objective);
        drop(e_step);
        // Only a fit that has converged has had its envelopes checked against the whole table.
        let envelopes = if round.converged { envelopes } else { self.envelopes() };
        let for_errors = groups.iter().cloned().map(settled).collect();
        // The fit is worth keeping even if its errors cannot be had.
        if let Err(error) = trainer.add_errors((&fitted, scale_rate), for_errors, envelopes, &mut estimates) {
            notes.push(format!("standard errors are missing: {}", error.message()));
        }
        self.journal.check()?;

        let gain = round.trace.last().map_or(0.0, |last| last - before);
        let mut fit = Fit::new(self.model.with_file(fitted.file.clone()), estimates, free_parameters);
        fit.converged = round.converged;
        fit.trace = round.trace;
        if is_saturated {
            warnings.push(fit.disown_substitution_rate(&fitted));
        }
        Ok(Optimum {
            fit,
            fitted,
            groups,
            scale_rate,
            log_prior,
            gain,
            is_sampled,
            options,
            decisions: notes,
            warnings,
        })
    }

    pub fn compile(&self, file: ModelFile) -> Result<Compiled> {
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
    fn prepare(&self) -> Result<Start> {
        let mut scale_rate = None;
        let mut notes = Vec::new();
        let mut start = self.compile(self.model.file.clone())?;
        let trains = self.options.iterations > 0;
        let layout = self.e_step(&start, Default::default())?.layout();
        let unknown = layout.iter().filter(|group| group.source.is_estimated()).count();
        if unknown == layout.len() && trains {
            scale_rate = rate_to_hold(&start)?;
            if let Some(rate) = scale_rate.and(start.at(&start.values)?.substitution_rate(None)) {
                start = self.compile(rescaled(&start, &start.values, rate))?;
            }
        }
        let rescale =
            || Ok(rescaled_rates(&*self.e_step(&start, self.envelopes())?, &start.at(&start.values)?));
        if let Some(values) = trains.then(rescale).transpose()?.flatten() {
            start = self.compile(start.file_with(&values))?;
            let note = "the starting rates were far off the scale of the data's times, and were moved to it";
            notes.push(note.to_owned());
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
        let file = match unknown {
            0 => knot_placement::with_curves(&start, knot_placement::place(sizes, self.options.knots)),
            _ => knot_placement::with_curves_fixed(&start),
        };
        if let Some(file) = file.filter(|_| trains) {
            start = self.compile(file)?;
        }
        Ok(Start { model: start, groups, scale_rate, holds_times: false, notes })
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
    fn refit(
        &self,
        (fitted, scale_rate): (&Compiled, Option<usize>),
        groups: Vec<Group>,
    ) -> Result<Vec<f64>> {
        let e_step = self.e_step(fitted, self.envelopes())?;
        let objective = Objective::new(fitted, groups, scale_rate, self.options.prior_weight)?;
        let objective = objective.with_e_step(&*e_step)?;
        let outcome =
            maximise(&objective, (0, objective.start()), self.options, &Journal::default(), &|_| {})?;
        Ok(outcome.round.point.values)
    }

    fn add_errors(
        &self,
        (fitted, scale_rate): (&Compiled, Option<usize>),
        groups: Vec<Group>,
        envelopes: PosteriorEnvelopes,
        estimates: &mut Estimates,
    ) -> Result<()> {
        if self.options.errors == Errors::None || self.options.iterations == 0 {
            return Ok(());
        }
        let report = |step, steps| (self.progress)(Progress::Errors { step, steps });
        let e_step = self.e_step(fitted, envelopes)?;
        let objective = Objective::new(fitted, groups, scale_rate, 0.0)?.with_e_step(&*e_step)?;
        let families = self.data.family_count();
        if !objective.is_large() && e_step.sampler().is_none() {
            let best = objective.evaluate(objective.start())?;
            let sample = Sample { data: self.data, options: &self.options.likelihood, families };
            add_information_errors(&objective, &best, sample, estimates, self.journal, &report)?;
        }
        if let Errors::Bootstrap(replicates) = self.options.errors {
            let mut fits = self.journal.recall(|done| done.replicates.clone());
            for replicate in fits.len()..replicates {
                report(replicate + 1, replicates);
                let groups = bootstrap::resampled(
                    &objective.groups,
                    &self.data.family_numbers(),
                    self.options.seed,
                    replicate,
                );
                fits.push(self.refit((fitted, scale_rate), groups)?);
                self.journal.note(|done| done.replicates.push(fits[replicate].clone()));
                self.journal.check()?;
            }
            bootstrap::add_errors(fitted, &fits[..replicates], families, estimates);
        }
        Ok(())
    }
}
