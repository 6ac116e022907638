//! The sufficient statistics of part of a data set, as a file.

use std::path::Path;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{Counts, for_training, with_training_root};
use crate::data::{Contents, Weighting};
use crate::digest::Digest;
use crate::io::ron_checksum;
use crate::io::ron_file::Entries;
use crate::likelihood::{
    Draw, EStep, Expectation, Group, Options, TimeSearch, TimeSource, e_step, settle_inference, times_of,
};
use crate::model::{Compiled, Evaluator};
use crate::{Alphabet, Dataset, Error, Model, OutputFile, Result};

const KIND: &str = "Shard";
const FORMAT: u32 = 1;

/// What a [`Shard`] is to hold.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ShardOptions {
    /// Which likelihood to count under.
    pub likelihood: Options,
    /// How much each pair will count in training.
    pub weighting: Weighting,
    /// `(i, n)` takes the i-th of every n records, counted from 1. The n shards are then summed only together.
    pub part: Option<(usize, usize)>,
    /// As [for a local fit](crate::fit::Options::keep_root).
    pub keep_root: bool,
}

/// What [`fit::step`](crate::fit::step()) needs of some data under one model: their expected counts at each
/// branch length, and what shows whether two shards belong together.
#[derive(Debug, Clone)]
pub struct Shard {
    /// Its name in messages.
    pub(super) name: String,
    pub(super) model: Model,
    pub(super) file: ShardFile,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename = "Shard")]
pub(super) struct ShardFile {
    format: u32,
    program: String,
    /// The inputs as the user named them, and the digest of all their records.
    pub data: Vec<String>,
    pub digest: String,
    pub part: (usize, usize),
    pub records: usize,
    /// That of the records that were counted. See [`Contents`].
    #[serde(default)]
    pub fingerprint: Option<u64>,
    pub mean_length: f64,
    pub settings: Entries<String>,
    pub log_likelihood: f64,
    pub weighted_log_likelihood: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub monte_carlo_error: Option<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The file of the model as it was used.
    model: String,
    pub groups: Vec<StoredGroup>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub information: Option<Information>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lacks_direction: bool,
    /// The share of the evidence on direction that an unknown root may have turned round.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reversed_share: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct StoredGroup {
    pub time: f64,
    pub source: TimeSource,
    pub records: usize,
    /// Weighted, and laid out as the model's weights.
    pub counts: Vec<f64>,
}

/// The shape of some records' log-likelihood in the coordinates of a fit, with their times profiled out. Those of
/// different records add up. Matrices are stored row by row.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Information {
    /// Minus the second derivatives. If the counts were sampled, it is that of EM's auxiliary function.
    pub curvature: Vec<f64>,
    /// If pairs depend on each other: the gradient in each cluster of them, by a key that other shards share.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub clusters: Vec<(u64, Vec<f64>)>,
    /// The rest is only for sampled counts: the gradient, its covariance among single histories, and that of its mean.
    pub gradient: Vec<f64>,
    pub of_histories: Vec<f64>,
    pub of_mean: Vec<f64>,
    /// The single histories of each family.
    pub singles: usize,
}

/// The records of a shard, ready to be counted.
pub(crate) struct Counting<'a> {
    pub model: &'a Compiled,
    pub records: &'a Dataset,
    /// The digest of the data that they are a part of, and the number of families there.
    pub whole: (&'a str, usize),
    pub options: &'a Options,
    pub e_step: &'a dyn EStep,
    pub groups: &'a [Group],
}

/// Finds the information. If the E-step samples, it must leave a full sample drawn.
pub(crate) type Measure<'a> = &'a dyn Fn(Counting<'_>) -> Result<Information>;

impl Shard {
    /// Counts the data, or one part of them. The [`Counts`] are of the same records, without their weights.
    ///
    /// [`fit::count_shard`](crate::fit::count_shard) does the same, and adds what standard errors need.
    pub fn count(model: &Model, data: &Dataset, options: &ShardOptions) -> Result<(Self, Counts)> {
        Self::count_and_measure(model, data, options, None)
    }

    pub(crate) fn count_and_measure(
        model: &Model,
        data: &Dataset,
        options: &ShardOptions,
        measure: Option<Measure<'_>>,
    ) -> Result<(Self, Counts)> {
        let (part, parts) = options.part.unwrap_or((1, 1));
        if !(1..=parts).contains(&part) {
            return Err(Error::options(format!("there is no part {part} of {parts}")));
        }
        // The engine and any root are taken from all the data, so that every part has the same.
        let model =
            if options.keep_root { model } else { &with_training_root(model, data, &options.likelihood)? };
        let likelihood = settle_inference(model, data, &options.likelihood)?;
        let compiled = likelihood.compile_any_kind(model, data)?;
        let records = data.shard(part - 1, parts, options.weighting);
        let fingerprint = records.contents()?.fingerprint;
        let records = for_training(model, &records)?;
        let digest = data.digest()?;
        // The noise of one sample must not repeat in another shard, or in the next round.
        let seed =
            Digest::default().count(likelihood.seed).count(fingerprint).numbers(&compiled.values).value();
        let seeded = &Options { seed, ..likelihood.clone() };
        let e_step = &*e_step(&compiled, &records, seeded, Weighting::Sequences, Default::default())?;
        let estimates_trees =
            e_step.layout().iter().any(|group| group.tree.is_some() && group.source.is_estimated());
        if estimates_trees && data.may_share_trees() {
            let cause = "a tree's branch lengths belong to all its families, so a shard cannot estimate them";
            let help = "give a tree with every length; [`counts::score`] on some families writes one";
            return Err(Error::data(cause).with_help(help));
        }
        let evaluator = compiled.at(&compiled.values)?;
        let groups = &e_step.groups(&evaluator, TimeSearch::PRECISE)?;
        let counting = Counting {
            model: &compiled,
            records: &records,
            whole: (&digest, data.family_count()),
            options: seeded,
            e_step,
            groups,
        };
        let information =
            measure.filter(|_| records.len() > 0).map(|measure| measure(counting)).transpose()?;
        if let Some(sampler) = e_step.sampler().filter(|_| information.is_none()) {
            let draw = Draw { sweeps: sampler.size().1, counts_letters: true, ..Draw::default() };
            sampler.draw((&evaluator, groups, &times_of(groups)), draw)?;
        }
        let (expectation, mut weighted_log_likelihood) = expect_unweighted(e_step, &evaluator, groups)?;
        let mut counts = Counts::new(&compiled, e_step, groups, &expectation);
        if e_step.sampler().is_some() {
            let scores = e_step.score(&evaluator, groups)?;
            (counts.log_likelihood, counts.monte_carlo_error) =
                (scores.log_likelihood, scores.monte_carlo_error);
            counts.warnings.extend(likelihood.scoring_note());
            weighted_log_likelihood = scores.log_likelihood;
        }
        let stored = |(group, counts): (&Group, &Vec<f64>)| StoredGroup {
            time: group.time,
            source: group.source,
            records: group.records.len(),
            counts: counts.iter().map(|count| group.weight * count).collect(),
        };
        let mut settings = likelihood.settings(model, data);
        settings.insert("weights".to_owned(), options.weighting.to_string());
        let mut model = model.with_file(compiled.file.clone());
        model.file.training = None;
        let file = ShardFile {
            format: FORMAT,
            program: crate::PROGRAM.to_owned(),
            data: data.inputs.clone(),
            digest,
            part: (part, parts),
            records: records.len(),
            fingerprint: Some(fingerprint),
            mean_length: if records.len() > 0 { records.mean_length() } else { 0.0 },
            settings,
            log_likelihood: counts.log_likelihood,
            weighted_log_likelihood,
            monte_carlo_error: counts.monte_carlo_error,
            warnings: counts.warnings.clone(),
            model: model.to_string(),
            groups: groups.iter().zip(&expectation.without_negatives().counts).map(stored).collect(),
            information,
            lacks_direction: data.lacks_direction(),
            reversed_share: data.reversed_share(),
        };
        let name = format!("shard {part}/{parts} of {}", data.inputs.join(", "));
        Ok((Self { name, model, file }, counts))
    }

    /// Reads a shard. One that is damaged or cut short is an error.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (file, name): (ShardFile, _) =
            (ron_checksum::read(path.as_ref(), KIND, FORMAT)?, path.as_ref().display().to_string());
        let model = Model::from_ron(&file.model).map_err(|error| {
            Error::format(error.message()).about("in the shard's model").in_file(&name).with_source(error)
        })?;
        Ok(Self { name, model, file })
    }

    /// Writes the shard. An earlier file at `path` is replaced only once the new one is whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        ron_checksum::write(OutputFile::create(path.as_ref())?, KIND, &self.file)
    }

    /// The alphabet that the data were read in.
    pub fn alphabet(&self) -> Alphabet {
        self.model.likely_alphabet()
    }

    /// The number of records that were counted.
    pub fn records(&self) -> usize {
        self.file.records
    }

    pub(super) fn contents(&self) -> Contents {
        Contents { records: self.file.records, fingerprint: self.file.fingerprint.unwrap_or(0) }
    }
}

/// The expectation if each record counts once, and the weighted log-likelihood.
fn expect_unweighted(
    e_step: &dyn EStep,
    evaluator: &Evaluator<'_>,
    groups: &[Group],
) -> Result<(Expectation, f64)> {
    let mut by_weight = IndexMap::<_, Vec<_>>::new();
    for (index, group) in groups.iter().enumerate() {
        by_weight.entry(group.weight.to_bits()).or_default().push(index);
    }
    let mut all = Expectation::new(0.0, vec![Vec::new(); groups.len()]);
    let mut weighted = 0.0;
    for (weight, indices) in by_weight {
        let unweighted: Vec<Group> =
            indices.iter().map(|&index| Group { weight: 1.0, ..groups[index].clone() }).collect();
        let part = e_step.expect(evaluator, &unweighted, &times_of(&unweighted))?;
        all.log_likelihood += part.log_likelihood;
        weighted += f64::from_bits(weight) * part.log_likelihood;
        indices.into_iter().zip(part.counts).for_each(|(index, counts)| all.counts[index] = counts);
    }
    Ok((all, weighted))
}
