//! The stages of a search, and the rules by which it keeps a change.

use std::time::Instant;

use super::change::Change;
use super::checkpoint::{Position, Stage, Store};
use super::draft::Draft;
use super::options::{Options, Progress};
use super::proposals::Proposer;
use super::result::Step;
use super::trial::{Trial, Trials};
use crate::sort::StableSort;
use crate::{Dataset, ErrorKind, Model, Result, parallel};

/// A larger model must gain this many standard errors on the held-out families. A smaller one may lose the second.
const STANDARD_ERRORS: [f64; 2] = [2.0, 1.0];

/// A change that was screened gets a full trial if it gained so many nats, beside one for each parameter that it adds.
const LEAST_GAIN: f64 = 4.0;

/// One that gained less than this share of one that was kept waits for the next round, so that the budget of states goes
/// to the changes that matter most.
const LEAST_SHARE: f64 = 0.2;

pub(super) struct Search<'a> {
    trials: &'a Trials,
    options: &'a Options,
    progress: &'a dyn Fn(Progress),
    store: Option<Store<'a>>,
    deadline: Option<Instant>,
    position: Position,
    best: Trial,
}

/// `None` for a change that leaves a model which is faulty, or cannot produce the data.
fn if_viable<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error)
            if matches!(error.kind(), ErrorKind::Model | ErrorKind::Impossible | ErrorKind::Numerical) =>
        {
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

impl<'a> Search<'a> {
    /// The search from `start`, of which `first` is the draft, or else where its checkpoint left it.
    pub fn open(
        (start, first): (&Model, Draft),
        data: &Dataset,
        trials: &'a Trials,
        options: &'a Options,
        progress: &'a dyn Fn(Progress),
    ) -> Result<Self> {
        let deadline = options.time_limit.and_then(|limit| Instant::now().checked_add(limit));
        let store = Store::open(start, data, options)?;
        if let Some(position) = store.as_ref().map(Store::load).transpose()?.flatten() {
            let last = position.steps.iter().rfind(|step| step.kept).map_or(0, |step| step.free_parameters);
            let best = trials.score(Model::from_ron(&position.model)?, last)?;
            return Ok(Self { trials, options, progress, store, deadline, position, best });
        }
        let best = trials.run(&first.to_model()?, options.knots())?;
        let position = Position {
            model: best.model.to_string(),
            steps: Vec::new(),
            stage: Stage::Grow,
            pending: Default::default(),
            has_changed: true,
            rejected: Vec::new(),
        };
        let mut search = Self { trials, options, progress, store, deadline, position, best };
        search
            .position
            .steps
            .push(Step { kept: true, ..search.step(format!("start from {}", start.name()), &search.best) });
        search.save().map(|()| search)
    }

    fn save(&self) -> Result<()> {
        self.store.iter().try_for_each(|store| store.save(&self.position))
    }

    fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Returns whether it has ended, and not run out of time.
    pub fn run(&mut self) -> Result<bool> {
        while self.position.stage != Stage::Ended && !self.is_late() {
            match self.position.pending.pop_front() {
                Some((gain, change)) => self.try_change(&change, gain)?,
                None => self.begin_round()?,
            }
            self.save()?;
        }
        Ok(self.position.stage == Stage::Ended)
    }

    /// The best model with its states named, and the steps.
    pub fn into_result(self) -> Result<(Draft, Vec<Step>)> {
        let mut draft = Draft::of(&self.best.model);
        draft.name_states().map(|_| (draft, self.position.steps))
    }

    fn keep(&mut self, trial: Trial) {
        (self.position.model, self.best) = (trial.model.to_string(), trial);
    }

    /// Proposes the next round's changes. It leaves all as it is if the time runs out.
    fn begin_round(&mut self) -> Result<()> {
        let stage = match self.position.stage {
            stage if self.position.has_changed => stage,
            Stage::Grow => Stage::Merge,
            Stage::Merge => Stage::Tie,
            Stage::Tie => Stage::Flatten,
            Stage::Flatten => Stage::Prune,
            Stage::Prune | Stage::Ended => Stage::Ended,
        };
        let (mut draft, mut rejected) = (Draft::of(&self.best.model), self.position.rejected.clone());
        if stage == Stage::Grow {
            let names = draft.name_states()?;
            rejected
                .iter_mut()
                .filter_map(Change::state_mut)
                .for_each(|state| *state = names[&*state].clone());
        }
        let model = draft.to_model()?;
        let proposer = Proposer { draft: &draft, counts: &self.trials.counts(&model)? };
        let mut simplifications = match stage {
            Stage::Merge => draft.measures().map(|measures| proposer.merges(&|state| measures[state]))?,
            Stage::Tie => proposer.ties(),
            Stage::Flatten => proposer.flattening(),
            Stage::Prune => proposer.prunings(),
            Stage::Grow | Stage::Ended => Vec::new(),
        };
        let mut growth =
            if stage == Stage::Grow { proposer.growth(self.has_room(&draft)) } else { Vec::new() };
        for changes in [&mut simplifications, &mut growth] {
            changes.retain(|change| !rejected.iter().any(|earlier| change.repeats(earlier)));
        }
        let Some(mut changes) = self.screen(&draft, growth)? else { return Ok(()) };
        changes.extend(simplifications.into_iter().map(|change| (0.0, change)));
        self.keep(self.trials.score(model, self.best.free_parameters)?);
        self.position.rejected = rejected;
        (self.position.stage, self.position.pending, self.position.has_changed) =
            (stage, changes.into(), false);
        Ok(())
    }

    fn has_room(&self, draft: &Draft) -> bool {
        draft.emitting().count() < self.options.most_states
    }

    /// The changes that deserve a full trial with their gains, best first, unless the time runs out.
    fn screen(&self, draft: &Draft, changes: Vec<Change>) -> Result<Option<Vec<(f64, Change)>>> {
        let (trials, Trial { training, free_parameters, .. }, mut gains) =
            (self.trials, &self.best, Vec::new());
        for batch in changes.chunks(rayon::current_num_threads()) {
            if self.is_late() {
                return Ok(None);
            }
            (self.progress)(Progress::Screening { change: gains.len() + 1, changes: changes.len() });
            gains.extend(parallel::try_map(batch, |change| {
                let screened =
                    if_viable(change.apply(draft).to_model().and_then(|model| trials.screen(&model)))?;
                let gain = |(objective, parameters): (f64, usize)| {
                    objective - training - (parameters as f64 - *free_parameters as f64)
                };
                Ok(screened.map_or(f64::NEG_INFINITY, gain))
            })?);
        }
        let mut ranked = Vec::from_iter(gains.into_iter().zip(changes));
        ranked.order_by(|a, b| b.0.total_cmp(&a.0));
        ranked.retain(|(gain, _)| *gain > LEAST_GAIN);
        Ok(Some(ranked))
    }

    /// How a trial compares with the best so far.
    fn step(&self, change: String, trial: &Trial) -> Step {
        let (held_out_gain, std_error) = trial.gain_over(&self.best);
        Step {
            change,
            kept: false,
            states: Draft::of(&trial.model).emitting().count(),
            free_parameters: trial.free_parameters,
            training_gain: trial.training - self.best.training,
            held_out_gain,
            std_error,
            gain_per_residue: held_out_gain / self.trials.held_out_residues.max(1) as f64,
        }
    }

    /// `screened` is what the change gained when it was screened.
    fn try_change(&mut self, change: &Change, screened: f64) -> Result<()> {
        let (draft, description) = (Draft::of(&self.best.model), change.to_string());
        if matches!(change, Change::Split(_)) && !self.has_room(&draft) {
            return Ok(());
        }
        (self.progress)(Progress::Trying(&description));
        let trial = if_viable(change.apply(&draft).to_model().and_then(|model| self.trials.run(&model, 0)))?;
        let Some(trial) = trial else {
            self.position.rejected.push(change.clone());
            return Ok(());
        };
        let mut step = self.step(description, &trial);
        let added = step.free_parameters as f64 - self.best.free_parameters as f64;
        step.kept = match change.grows() {
            true => {
                step.held_out_gain > STANDARD_ERRORS[0] * step.std_error
                    && step.training_gain > added + LEAST_GAIN
            }
            // The second test is the Bayesian information criterion.
            false => {
                step.held_out_gain >= -STANDARD_ERRORS[1] * step.std_error
                    && step.training_gain
                        >= added.min(0.0) / 2.0 * (self.trials.training_residues() as f64).ln()
            }
        };
        (self.progress)(Progress::Tried(&step));
        if step.kept {
            self.keep(trial);
            self.position.has_changed = true;
            // The other simplifications were proposed for a model that is gone.
            self.position.pending.retain(|(gain, change)| change.grows() && *gain > LEAST_SHARE * screened);
            // What did not help a smaller model may help this one.
            self.position.rejected.retain(|earlier| !(change.grows() && earlier.grows()));
        } else {
            self.position.rejected.push(change.clone());
        }
        self.position.steps.push(step);
        Ok(())
    }
}
