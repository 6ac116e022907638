//! The rates of any Branch model in plain terms: events for each substitution, and the mean lengths of gaps.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::transform::Transform;
use super::{Estimate, Status};
use crate::likelihood::EventRates;
use crate::model::{Compiled, Owner};

const NAMES: [&str; COUNT] = [
    "indel_rate",
    "insertion_rate",
    "deletion_rate",
    "deletions_per_insertion",
    "mean_insertion_length",
    "mean_deletion_length",
    "mean_indel_length",
];
pub(super) const COUNT: usize = 7;

/// The first so many are for each substitution, and those from the second place to the sixth tell insertions from deletions.
const PER_SUBSTITUTION: usize = 3;
const DIRECTED: std::ops::Range<usize> = 1..6;

/// The least that each can be. Its interval is taken on the logarithm of the excess over that.
pub(super) const FLOORS: [f64; COUNT] = [0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0];

/// A mean length within this of 1 is that of gaps that cannot extend, in which two events have met.
const LEAST_EXCESS: f64 = 1e-4;

/// The step in a coordinate over which derivatives are taken.
const STEP: f64 = 1e-4;

/// A parameter tells insertions from deletions if it moves the logarithm of their ratio this fast.
const LEAST_TILT: f64 = 0.2;

/// What a model's numbers mean, under the names `indel_rate`, `insertion_rate` and `deletion_rate`, which count events
/// for each substitution; `deletions_per_insertion`; and `mean_insertion_length`, `mean_deletion_length` and
/// `mean_indel_length`. A Generator has none. Its JSON is `{name: {estimate, std_error, interval, status}}`.
///
/// A model of rates gives them as they are in an instant. Free rows give the gaps on a branch of the mean length, where
/// some events have merged.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Derived {
    /// In that order. A length is NaN if the model has no such gap.
    pub estimates: Vec<Estimate>,
}

/// Computes the derived quantities from a model's values.
pub(super) struct Derivation {
    /// The model as it is for pairs.
    model: Compiled,
    time: f64,
}

impl Derivation {
    /// `time` is the mean length of the data's branches.
    pub fn new(model: &Compiled, values: &[f64], time: f64) -> Option<Self> {
        let model = model.for_pairs().ok().filter(|model| model.generator.is_none())?;
        let evaluator = model.at(values).ok()?;
        let time =
            if EventRates::are_proportional(&evaluator) { EventRates::instant(&evaluator) } else { time };
        drop(evaluator);
        Some(Self { model, time })
    }

    pub fn at(&self, values: &[f64]) -> Option<[f64; COUNT]> {
        let EventRates { substitutions, insertions, deletions } =
            EventRates::new(&self.model.at(values).ok()?, self.time)?;
        let runs = insertions.runs + deletions.runs;
        let length = |mean: f64| if mean < 1.0 + LEAST_EXCESS { 1.0 } else { mean };
        Some([
            runs / substitutions,
            insertions.runs / substitutions,
            deletions.runs / substitutions,
            deletions.runs / insertions.runs,
            length(insertions.residues / insertions.runs),
            length(deletions.residues / deletions.runs),
            length((insertions.residues + deletions.residues) / runs),
        ])
    }

    /// For each coordinate, the derivative of the logarithm of each quantity's excess over its floor.
    pub fn slopes(&self, transform: &Transform, values: &[f64]) -> Vec<[f64; COUNT]> {
        let origin = transform.encode(values);
        let here = self.at(values);
        crate::parallel::map(0..origin.len(), |axis| {
            let mut moved = origin.clone();
            moved[axis] += STEP;
            let Some((here, there)) = here.zip(self.at(&transform.decode(&moved))) else {
                return [0.0; COUNT];
            };
            std::array::from_fn(|index| {
                let slope = ((there[index] - FLOORS[index]) / (here[index] - FLOORS[index])).ln() / STEP;
                if slope.is_finite() { slope } else { 0.0 }
            })
        })
    }

    /// The parameters that tell insertions from deletions, by their indices in the values, each with its slopes.
    pub fn directed_parameters(&self, values: &[f64]) -> Vec<(usize, [f64; COUNT])> {
        let parameters = self.model.blocks.iter().filter(|block| matches!(block.owner, Owner::Parameter(_)));
        let transform = Transform::new(parameters.filter(|block| block.range.len() == 1), values);
        let tilts = |[.., ratio, inserted, deleted, _]: [f64; COUNT]| {
            ratio.abs().max((inserted - deleted).abs()) > LEAST_TILT
        };
        transform.moving().zip(self.slopes(&transform, values)).filter(|&(_, slopes)| tilts(slopes)).collect()
    }

    /// If this `share` of the events were taken the wrong way round: how far the truth lies from each quantity, in the
    /// logarithm of its excess over its floor.
    pub fn shifts_if_reversed(&self, values: &[f64], share: f64) -> Option<[f64; COUNT]> {
        let [.., ratio, inserted, deleted, _] = self.at(values)?;
        // Each kind has then taken in some of the other, and lost some of its own.
        let insertions = share * (1.0 - ratio);
        let deletions = share * (1.0 - 1.0 / ratio);
        let insertion_length = share * ratio * (inserted - deleted) / (inserted - 1.0);
        let deletion_length = share / ratio * (deleted - inserted) / (deleted - 1.0);
        let shifts =
            [0.0, insertions, deletions, deletions - insertions, insertion_length, deletion_length, 0.0];
        Some(shifts.map(|shift| if shift.is_finite() { shift } else { 0.0 }))
    }
}

impl Derived {
    /// With no errors yet. `time` is the mean length of the data's branches.
    pub(crate) fn new(model: &Compiled, values: &[f64], time: f64) -> Self {
        let quantities = Derivation::new(model, values, time).and_then(|derivation| derivation.at(values));
        let estimate = |(name, value): (&str, f64)| Estimate::without_error(name, value, Status::Estimated);
        Self { estimates: NAMES.into_iter().zip(quantities.into_iter().flatten()).map(estimate).collect() }
    }

    /// The quantity with this name, such as `indel_rate`.
    pub fn get(&self, name: &str) -> Option<&Estimate> {
        self.estimates.iter().find(|estimate| estimate.label == name)
    }

    pub(super) fn per_substitution(&mut self) -> &mut [Estimate] {
        self.estimates.get_mut(..PER_SUBSTITUTION).unwrap_or_default()
    }

    pub(super) fn directed(&mut self) -> &mut [Estimate] {
        self.estimates.get_mut(DIRECTED).unwrap_or_default()
    }
}

impl Serialize for Derived {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(self.estimates.len()))?;
        for Estimate { label, estimate, std_error, interval, status, monte_carlo_error, .. } in
            &self.estimates
        {
            let mut fields = serde_json::json!({ "estimate": estimate, "std_error": std_error, "interval": interval, "status": status });
            if let Some(error) = monte_carlo_error {
                fields["monte_carlo_error"] = (*error).into();
            }
            map.serialize_entry(label, &fields)?;
        }
        map.end()
    }
}
