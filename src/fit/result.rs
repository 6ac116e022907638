//! What training returns: the fit, an estimate of each number, and their JSON.

use indexmap::IndexMap;
use serde::Serialize;

use super::derived::{Derivation, FLOORS};
use super::objective::is_trainable;
use super::{Derived, Estimate, Status};
use crate::Model;
use crate::data::Simulation;
use crate::likelihood::{FamilyScore, PairScore, RecordScores, TimeSource, used_times};
use crate::model::substitution::Process;
use crate::model::{ByTransition, Compiled, Domain, Owner, Shaped};

/// The numbers of a fitted model, and what follows from them.
pub(super) struct Estimates {
    pub of_values: Vec<Estimate>,
    pub derived: Derived,
    /// The mean length of the data's branches.
    pub mean_time: f64,
}

impl Estimates {
    /// With no errors yet. `scale_rate` fixed the scale of time.
    pub fn new(
        start: &Compiled,
        fitted: &Compiled,
        scale_rate: Option<usize>,
        simulation: Option<&Simulation>,
        mean_time: f64,
    ) -> Self {
        let derived = Derived::new(fitted, &fitted.values, mean_time);
        Self { of_values: estimates(start, fitted, scale_rate, simulation), derived, mean_time }
    }
}

fn estimates(
    start: &Compiled,
    fitted: &Compiled,
    scale_rate: Option<usize>,
    simulation: Option<&Simulation>,
) -> Vec<Estimate> {
    let truth = simulation.map(|record| &record.truth);
    // A true rate is not comparable on another scale of time, nor between F81 and other processes.
    let is_alike = simulation.is_some_and(|record| record.f81 == fitted.processes().any(Process::is_f81));
    let unlike = fitted.values_behind_rates(|_| !is_alike);
    let mut estimates = Vec::new();
    for block in &fitted.blocks {
        for (entry, (index, label)) in block.range.clone().zip(&block.labels).enumerate() {
            let can_move = start.values[index] > 0.0 || block.domain == Domain::Real;
            let status = match is_trainable(block, &start.values) && can_move {
                _ if scale_rate == Some(index) => Status::Scale,
                true => Status::Estimated,
                false => Status::Fixed,
            };
            let comparable =
                (scale_rate.is_none() || block.domain != Domain::Rate) && !unlike.contains(&index);
            let truth = truth.and_then(|truth| truth.get(label)).copied().filter(|_| comparable);
            let place = Some((block.owner, entry));
            estimates.push(Estimate {
                truth,
                place,
                ..Estimate::without_error(label, fitted.values[index], status)
            });
        }
    }
    estimates
}

/// The result of [`train`](super::train()), or of one round of a [fit from shards](super::train_from_shards).
///
/// In its JSON, `parameters` is `{name: {estimate, std_error, interval, status, truth}}` and
/// `transitions` is `{from: {to: {...}}}`. A distribution, a table or a curve has a list in each field. A sampled fit
/// adds `monte_carlo_error`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Fit {
    /// The trained model, which records how it was made.
    pub model: Model,
    /// What [`score`](crate::counts::score) gives for that model on the same data. After a step that has not
    /// converged, it is for the model that the shards were counted with.
    pub log_likelihood: f64,
    /// Its standard error, if it was sampled.
    pub monte_carlo_error: Option<f64>,
    /// Whether the objective stopped rising before the iterations ran out.
    pub converged: bool,
    /// The objective, the log-likelihood plus the log-prior, after each iteration. It never falls. A sampled fit
    /// estimates it, from the last value and the gain of each iteration; one from shards has each round's noisy estimate.
    pub trace: Vec<f64>,
    /// Every number in the parameters, and then in the free rows.
    pub estimates: Vec<Estimate>,
    /// The rates in plain terms.
    pub derived: Derived,
    /// How many independent numbers were fitted, apart from branch lengths.
    pub free_parameters: usize,
    /// Each pair's branch length and likelihood under the trained model.
    pub records: Vec<PairScore>,
    /// Each family's or single sequence's likelihood under the trained model, if the data are not pairs.
    pub families: Vec<FamilyScore>,
    /// What was decided on the user's behalf, and what the data could not settle.
    pub notes: Vec<String>,
    /// Those of the notes that come from the likelihood, such as where the chains disagreed.
    pub warnings: Vec<String>,
    pub(super) branches: Vec<(f64, TimeSource)>,
    mean_time: f64,
    /// Whether the data did not show which way their branches run.
    pub(super) lacks_direction: bool,
    /// Whether its errors were widened for an unknown root.
    pub(super) doubts_root: bool,
}

/// The JSON of one parameter or transition.
#[derive(Serialize)]
struct EstimateFields {
    estimate: Shaped<f64>,
    std_error: Shaped<Option<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    monte_carlo_error: Option<Shaped<Option<f64>>>,
    interval: Shaped<Option<[f64; 2]>>,
    status: Shaped<Status>,
    truth: Shaped<Option<f64>>,
}

impl EstimateFields {
    fn new(numbers: Shaped<&Estimate>, fit: &Fit) -> Self {
        Self {
            estimate: numbers.map(|entry| entry.estimate),
            std_error: numbers.map(|entry| entry.std_error),
            monte_carlo_error: fit.monte_carlo_error.map(|_| numbers.map(|entry| entry.monte_carlo_error)),
            interval: numbers.map(|entry| entry.interval),
            status: numbers.map(|entry| entry.status),
            truth: numbers.map(|entry| entry.truth),
        }
    }
}

impl Fit {
    /// One that has not yet been scored.
    pub(super) fn new(model: Model, estimates: Estimates, free_parameters: usize) -> Self {
        Self {
            model,
            log_likelihood: 0.0,
            monte_carlo_error: None,
            converged: false,
            trace: Vec::new(),
            estimates: estimates.of_values,
            derived: estimates.derived,
            free_parameters,
            records: Vec::new(),
            families: Vec::new(),
            notes: Vec::new(),
            warnings: Vec::new(),
            branches: Vec::new(),
            mean_time: estimates.mean_time,
            lacks_direction: false,
            doubts_root: false,
        }
    }

    /// Withdraws every claim that tells insertions from deletions.
    pub(super) fn disown_direction(&mut self, fitted: &Compiled) {
        let Some(derivation) = Derivation::new(fitted, &fitted.values, self.mean_time) else { return };
        for (index, _) in derivation.directed_parameters(&fitted.values) {
            self.estimates[index].disown();
        }
        self.derived.directed().iter_mut().for_each(Estimate::disown);
        self.lacks_direction = true;
    }

    /// Widens those claims instead, because about this `share` of the evidence may have been read the wrong way round.
    pub(super) fn doubt_direction(&mut self, fitted: &Compiled, share: f64) {
        let Some(derivation) = Derivation::new(fitted, &fitted.values, self.mean_time) else { return };
        let Some(shifts) = derivation.shifts_if_reversed(&fitted.values, share) else { return };
        self.doubts_root = self.derived.estimates.iter().any(|estimate| estimate.std_error.is_some());
        for ((estimate, floor), shift) in self.derived.estimates.iter_mut().zip(FLOORS).zip(shifts) {
            estimate.widen(Domain::Positive, floor, shift);
        }
        for (index, slopes) in derivation.directed_parameters(&fitted.values) {
            // A parameter follows the quantity that it moves most, among the two rates and the two lengths.
            let own = [1, 2, 4, 5].into_iter().max_by(|&a, &b| slopes[a].abs().total_cmp(&slopes[b].abs()));
            let block = fitted.blocks.iter().find(|block| block.range.contains(&index));
            if let Some((own, block)) = own.zip(block) {
                self.estimates[index].widen(block.domain, 0.0, shifts[own] / slopes[own]);
            }
        }
    }

    /// Withdraws every claim that rests on the number of substitutions, and returns a warning that says why.
    pub(super) fn disown_substitution_rate(&mut self, fitted: &Compiled) -> String {
        let is_scale = self.estimates.iter().any(|estimate| estimate.status == Status::Scale);
        let rates = fitted.blocks.iter().filter(|block| is_scale && block.domain == Domain::Rate);
        for index in rates.map(|block| block.range.start).chain(fitted.values_behind_rates(|_| true)) {
            self.estimates[index].disown();
        }
        self.derived.per_substitution().iter_mut().for_each(Estimate::disown);
        "the substitutions are saturated: the sequences are no more alike than unrelated ones, so their rate has no upper limit".to_owned()
    }

    /// The estimate with this label, such as `mu` or `M->I`.
    pub fn estimate(&self, label: &str) -> Option<&Estimate> {
        self.estimates.iter().find(|estimate| estimate.label == label)
    }

    /// Every branch length under the trained model: each pair's, or each branch's of each tree.
    pub fn times(&self) -> impl Iterator<Item = (f64, TimeSource)> {
        used_times(&self.records, &self.branches)
    }

    fn parameters(&self) -> IndexMap<&str, EstimateFields> {
        let mut estimates = self.estimates.iter().peekable();
        let grouped = self.model.file.parameters.iter().enumerate().map(|(index, (name, parameter))| {
            let numbers: Vec<&Estimate> = std::iter::from_fn(|| {
                estimates
                    .next_if(|next| next.place.is_some_and(|(owner, _)| owner == Owner::Parameter(index)))
            })
            .collect();
            (name.as_str(), EstimateFields::new(Shaped::like(parameter, &numbers), self))
        });
        grouped.collect()
    }

    fn transitions(&self) -> ByTransition<EstimateFields> {
        let (mut rows, kind, mut by_entry) =
            (ByTransition::new(), self.model.file.kind, IndexMap::<_, Vec<_>>::new());
        for estimate in &self.estimates {
            if let Some((Owner::Row { row, .. }, entry)) = estimate.place {
                by_entry.entry((row, entry)).or_default().push(estimate);
            }
        }
        for (index, (name, entries)) in self.model.file.transitions.iter().enumerate() {
            for (entry, target) in entries.names().filter(|target| kind.weighs(target)).enumerate() {
                let numbers = match by_entry.swap_remove(&(index, entry)).unwrap_or_default() {
                    numbers if numbers.is_empty() => continue,
                    numbers if numbers.len() == 1 => Shaped::Scalar(numbers[0]),
                    numbers => Shaped::List(numbers),
                };
                rows.entry(name.clone())
                    .or_default()
                    .insert(target.to_owned(), EstimateFields::new(numbers, self));
            }
        }
        rows
    }
}

impl Serialize for Fit {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeStruct;
        let mut fields = serializer.serialize_struct("Fit", 13)?;
        fields.serialize_field("model", self.model.name())?;
        fields.serialize_field("log_likelihood", &self.log_likelihood)?;
        self.monte_carlo_error
            .iter()
            .try_for_each(|error| fields.serialize_field("monte_carlo_error", error))?;
        fields.serialize_field("converged", &self.converged)?;
        fields.serialize_field("iterations", &self.trace.len())?;
        fields.serialize_field("trace", &self.trace)?;
        fields.serialize_field("free_parameters", &self.free_parameters)?;
        fields.serialize_field("parameters", &self.parameters())?;
        fields.serialize_field("derived", &self.derived)?;
        fields.serialize_field("transitions", &self.transitions())?;
        fields.serialize_field("knots", self.model.knots())?;
        fields.serialize_field("records", &RecordScores(&self.records, &self.families))?;
        fields.serialize_field("notes", &self.notes)?;
        fields.end()
    }
}
