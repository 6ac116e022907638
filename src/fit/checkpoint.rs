//! What a fit writes down as it goes, so that it can be resumed to the same result.
//!
//! A fit is deterministic, so little is needed: the point at which the present round began, and the objective
//! and gradient wherever they have been taken since. The round is then run again, with those looked up.
//! A sampled fit keeps the histories of its chains instead, after each iteration.

use std::cell::{OnceCell, RefCell};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::objective::{Objective, Point};
use super::{Checkpoint, Knots, Options};
use crate::counts::{Engine, TimeSource};
use crate::io::ron_checksum;
use crate::io::ron_file::Entries;
use crate::likelihood::StoredChains;
use crate::optimise::squarem;
use crate::{Dataset, Error, Model, OutputFile, Result};

const KIND: &str = "Checkpoint";
const FORMAT: u32 = 1;

/// It is raised whenever the objective of some fit changes, so that an older checkpoint's values are checked.
pub(crate) const REVISION: u32 = 1;

/// The settings that the program may choose from the data.
const FROM_DATA: [&str; 6] = ["alignment", "band", "epsilon", "inference", "keep_ends", "sampling_seed"];

/// The wait after a save is at least this many times as long as the save took.
const WORK_PER_SAVE: u32 = 20;

/// Where a start is between two rounds.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Round {
    pub point: Point,
    /// The objective after each iteration.
    pub trace: Vec<f64>,
    pub converged: bool,
    /// Whether the last round ended with the E-step choosing its cells afresh.
    pub is_fresh: bool,
    /// The limit on the length of the next SQUAREM step.
    #[serde(rename = "longest_leap")]
    pub step_limit: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sampling: Option<Sampling>,
}

/// What Monte Carlo EM carries from one iteration to the next.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Sampling {
    pub sweeps: usize,
    pub previous: Point,
    pub chains: StoredChains,
}

impl Round {
    pub fn at(point: Point) -> Self {
        let (trace, step_limit) = (Vec::new(), squarem::FIRST_LIMIT);
        Self { point, trace, converged: false, is_fresh: false, step_limit, sampling: None }
    }

    pub fn with_chains(&self, state: &Sampling, chains: StoredChains) -> Self {
        Self { sampling: Some(Sampling { chains, ..state.clone() }), ..self.clone() }
    }
}

/// Where a start ended.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Outcome {
    pub round: Round,
    pub objective: f64,
    /// The substitutions for each site in a unit of time, if the model has a rate.
    pub substitution_rate: Option<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Done {
    /// Each group's first branch length.
    pub times: Vec<(f64, TimeSource)>,
    /// Each point at which the E-step has chosen its cells afresh.
    pub refreshed: Vec<Point>,
    /// How many starts have been run to their end, and the best of them.
    pub starts: usize,
    pub best: Option<Outcome>,
    /// Where the present start is, once it has ended a round.
    pub round: Option<Round>,
    /// The objective and its gradient, by the digest of the coordinates: in this round, or for the standard errors.
    pub probes: Entries<(f64, Vec<f64>)>,
    /// The values from each bootstrap replicate.
    pub replicates: Vec<Vec<f64>>,
    #[serde(default)]
    pub revision: u32,
}

impl Done {
    /// The end of the best start, or else of the last round.
    fn latest(&self) -> Option<&Round> {
        self.best.as_ref().map(|best| &best.round).or(self.round.as_ref())
    }

    /// For records that are read in another way, only the best values are still of use.
    fn only_values(self) -> Self {
        let point =
            self.latest().map(|round| Point { values: round.point.values.clone(), times: Vec::new() });
        Self { round: point.map(Round::at), ..Self::default() }
    }

    /// For another objective, only the times are still of use, and the best point if it `fits`.
    fn revised(self, fits: impl Fn(&Point) -> bool) -> Self {
        let point = self.latest().map(|round| round.point.clone());
        Self {
            times: self.times,
            round: point.filter(fits).map(Round::at),
            revision: REVISION,
            ..Self::default()
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Checkpoint")]
struct CheckpointFile<D> {
    format: u32,
    program: String,
    /// The digest of the records.
    data: String,
    settings: Entries<String>,
    /// The file of the model that the fit was given.
    model: String,
    done: D,
}

/// What a checkpoint says of the task that it is for.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Header {
    program: String,
    data: String,
    settings: Entries<String>,
    model: String,
}

fn another_fit(checkpoint: &Checkpoint, evidence: &str) -> Error {
    Error::options(format!("this checkpoint is of another fit: {evidence}"))
        .in_file(&checkpoint.path.display().to_string())
        .with_help("give the same model, data and flags as before, or leave out [`resume`]")
}

impl Header {
    /// `data` is the digest of the records.
    pub fn new(model: &Model, data: String, settings: Entries<String>) -> Self {
        Self { program: crate::PROGRAM.to_owned(), data, settings, model: model.to_string() }
    }

    /// Fails unless the one that is `stored` in a checkpoint of this `revision` is for the same task. Returns whether the
    /// data were read alike. An earlier revision may have paired, rooted or aligned them in another way, and what it found
    /// is then only a start.
    pub fn admit(&self, mut stored: Self, revision: u32, checkpoint: &Checkpoint) -> Result<bool> {
        let outcome = self.require_same(&stored, checkpoint);
        if outcome.is_ok() || revision == REVISION {
            return outcome.map(|()| true);
        }
        stored.data.clone_from(&self.data);
        for name in FROM_DATA {
            stored.settings.shift_remove(name);
            stored.settings.extend(self.settings.get(name).map(|value| (name.to_owned(), value.clone())));
        }
        self.require_same(&stored, checkpoint).map(|()| false)
    }

    fn require_same(&self, stored: &Self, checkpoint: &Checkpoint) -> Result<()> {
        let definition = |header: &Self| Model::from_ron(&header.model).ok().map(|model| model.definition());
        if definition(stored) != definition(self) {
            let help =
                "to keep that model, give a copy of this file to [`Model::load`]; or leave out [`resume`]";
            return Err(another_fit(checkpoint, "it began with another model").with_help(help));
        }
        if let Some((name, [then, now])) = stored.settings.difference(&self.settings) {
            return Err(another_fit(checkpoint, &format!("it has {name}: {then}, not {now}")));
        }
        if stored.data != self.data {
            return Err(another_fit(checkpoint, "it had other data or branch lengths"));
        }
        Ok(())
    }
}

/// Records a fit's work. Without a checkpoint file it keeps nothing.
#[derive(Default)]
pub(super) struct Journal<'a> {
    store: Option<Store<'a>>,
    /// If the caller keeps the record in place of a file: fails once nothing more is to be noted.
    guard: Option<&'a dyn Fn() -> Result<()>>,
    done: RefCell<Done>,
    /// Why a save failed. It is held here because optimisers take any error for an undefined point.
    failure: OnceCell<Error>,
}

/// Reads and writes the checkpoint file.
struct Store<'a> {
    checkpoint: &'a Checkpoint,
    model: &'a Model,
    data: &'a Dataset,
    /// It is computed on first use, because it costs a pass over the data.
    digest: OnceCell<Result<String>>,
    settings: Entries<String>,
    /// When the last save ended, and how long to wait after it.
    last: RefCell<(Instant, Duration)>,
}

impl<'a> Journal<'a> {
    pub fn open(model: &'a Model, data: &'a Dataset, options: &'a Options) -> Result<Self> {
        let Some(checkpoint) = &options.checkpoint else { return Ok(Self::default()) };
        let knots = if let Knots::AtMost(knots) = options.knots { &knots.to_string() } else { "auto" };
        let engine = if options.likelihood.engine == Engine::Plain { "plain" } else { "vector" };
        let mut settings = options.settings(model, data);
        settings.extend([
            ("iterations".to_owned(), options.iterations.to_string()),
            ("knots".to_owned(), knots.to_owned()),
            ("engine".to_owned(), engine.to_owned()),
            ("full_matrix".to_owned(), options.full_matrix.to_string()),
        ]);
        let last = RefCell::new((Instant::now(), checkpoint.interval));
        let store = Store { checkpoint, model, data, digest: OnceCell::new(), settings, last };
        let done = match checkpoint.resume && checkpoint.path.exists() {
            true => store.load()?,
            false => Done { revision: REVISION, ..Done::default() },
        };
        Ok(Self { store: Some(store), done: done.into(), ..Self::default() })
    }

    /// Goes on from what is `done`, in memory, until the `guard` fails.
    pub fn held(done: Done, guard: &'a dyn Fn() -> Result<()>) -> Self {
        Self { guard: Some(guard), done: done.into(), ..Self::default() }
    }

    pub fn into_done(self) -> Done {
        self.done.into_inner()
    }

    pub fn recall<T>(&self, read: impl FnOnce(&Done) -> T) -> T {
        read(&self.done.borrow())
    }

    /// Changes the record of the work, and saves it if the interval has passed.
    pub fn note(&self, change: impl FnOnce(&mut Done)) {
        if self.check().is_err() || (self.store.is_none() && self.guard.is_none()) {
            return;
        }
        change(&mut self.done.borrow_mut());
        let Some(store) = &self.store else { return };
        let (last, wait) = *store.last.borrow();
        if last.elapsed() >= wait
            && let Err(error) = store.save(&self.done.borrow())
        {
            self.failure.get_or_init(|| error.with_help("make room, and go on with [`resume`]"));
        }
    }

    /// Fails if a save has failed, or the fit is to stop.
    pub fn check(&self) -> Result<()> {
        crate::task::check()?;
        self.guard.map_or(Ok(()), |guard| guard())?;
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// Brings what was loaded up to date, and fails unless it has the shape of this objective.
    pub fn match_to(&self, objective: &Objective<'_>) -> Result<()> {
        let values = objective.model.values.len();
        let fits =
            |point: &Point| point.values.len() == values && point.times.len() == objective.groups.len();
        if self.recall(|done| done.revision) != REVISION {
            let mut done = self.done.take();
            if let Some(round) = done.round.as_mut().filter(|round| round.point.times.is_empty()) {
                round.point.times = objective.start().times;
            }
            let is_unchanged = objective.e_step()?.sampler().is_none()
                && done
                    .latest()
                    .filter(|round| fits(&round.point))
                    .is_some_and(|round| has_its_value(round, objective));
            // Its bootstrap drew pairs, not families.
            let kept = |done| Done { replicates: Vec::new(), revision: REVISION, ..done };
            self.done.replace(if is_unchanged { kept(done) } else { done.revised(fits) });
        }
        let done = self.done.borrow();
        let ends = done.best.iter().map(|best| &best.round).chain(&done.round);
        let ends =
            ends.flat_map(|round| round.sampling.iter().map(|state| &state.previous).chain([&round.point]));
        let all_fit = ends.chain(&done.refreshed).all(fits)
            && done.replicates.iter().all(|refit| refit.len() == values);
        match &self.store {
            Some(store) if !all_fit => Err(another_fit(store.checkpoint, "its numbers do not fit the model")),
            _ => Ok(()),
        }
    }
}

/// Whether a stored round was of this objective, as far as its last value shows.
fn has_its_value(round: &Round, objective: &Objective<'_>) -> bool {
    let Some(stored) = round.trace.last() else { return false };
    objective
        .evaluate(round.point.clone())
        .is_ok_and(|now| (now.objective - stored).abs() <= 1e-8 * stored.abs())
}

impl Store<'_> {
    fn header(&self) -> Result<Header> {
        let digest = self.digest.get_or_init(|| self.data.digest()).clone()?;
        Ok(Header::new(self.model, digest, self.settings.clone()))
    }

    fn load(&self) -> Result<Done> {
        let CheckpointFile::<Done> { program, data, settings, model, done, .. } =
            ron_checksum::read(&self.checkpoint.path, KIND, FORMAT)?;
        let stored = Header { program, data, settings, model };
        let is_alike = self.header()?.admit(stored, done.revision, self.checkpoint)?;
        Ok(if is_alike { done } else { done.only_values() })
    }

    fn save(&self, done: &Done) -> Result<()> {
        let Header { program, data, settings, model } = self.header()?;
        let (start, interval) = (Instant::now(), self.checkpoint.interval);
        let file = CheckpointFile { format: FORMAT, program, data, settings, model, done };
        ron_checksum::write(OutputFile::recreate(&self.checkpoint.path)?, KIND, &file)?;
        let wait = if interval.is_zero() { interval } else { interval.max(start.elapsed() * WORK_PER_SAVE) };
        self.last.replace((Instant::now(), wait));
        Ok(())
    }
}
