//! The sufficient statistics of part of a data set, as a file.

use std::path::Path;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::Counts;
use crate::data::Weighting;
use crate::io::ron_file::Entries;
use crate::io::sealed;
use crate::likelihood::{EStep, Expectation, Group, Options, TimeSearch, TimeSource, e_step, times_of};
use crate::model::Evaluator;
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
    pub format: u32,
    pub program: String,
    /// The inputs as the user named them, and the digest of all their records.
    pub data: Vec<String>,
    pub digest: String,
    pub part: (usize, usize),
    pub records: usize,
    pub mean_length: f64,
    pub settings: Entries<String>,
    pub log_likelihood: f64,
    pub weighted_log_likelihood: f64,
    /// The file of the model as it was used.
    pub model: String,
    pub groups: Vec<StoredGroup>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct StoredGroup {
    pub time: f64,
    pub source: TimeSource,
    pub records: usize,
    /// Weighted, and laid out as the model's weights.
    pub counts: Vec<f64>,
}

impl Shard {
    /// Counts the data, or one part of them. The [`Counts`] are of the same records, without their weights.
    pub fn count(model: &Model, data: &Dataset, options: &ShardOptions) -> Result<(Self, Counts)> {
        let (likelihood, (part, parts)) = (&options.likelihood, options.part.unwrap_or((1, 1)));
        if !(1..=parts).contains(&part) {
            return Err(Error::options(format!("there is no part {part} of {parts}")));
        }
        // A root is taken from all the data, so that every part has the same model.
        let compiled = likelihood.compile_any_kind(model, data)?;
        let records = data.shard(part - 1, parts, options.weighting);
        let e_step = e_step(&compiled, &records, likelihood, Weighting::Sequences, Default::default())?;
        if e_step.layout().iter().any(|group| group.tree.is_some() && group.source.is_estimated()) {
            let cause = "a tree's branch lengths belong to all its families, so a shard cannot estimate them";
            let help = "give a tree with every length; [`counts::score`] on some families writes one";
            return Err(Error::data(cause).with_help(help));
        }
        let evaluator = compiled.at(&compiled.values)?;
        let groups = e_step.groups(&evaluator, TimeSearch::PRECISE)?;
        let (expectation, weighted_log_likelihood) = expect_unweighted(&*e_step, &evaluator, &groups)?;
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
            digest: data.digest()?,
            part: (part, parts),
            records: records.len(),
            mean_length: if records.len() > 0 { records.mean_length() } else { 0.0 },
            settings,
            log_likelihood: expectation.log_likelihood,
            weighted_log_likelihood,
            model: model.to_string(),
            groups: groups.iter().zip(&expectation.counts).map(stored).collect(),
        };
        let name = format!("shard {part}/{parts} of {}", data.inputs.join(", "));
        Ok((Self { name, model, file }, Counts::new(&compiled, &*e_step, &groups, &expectation)))
    }

    /// Reads a shard. One that is damaged or cut short is an error.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (file, name): (ShardFile, _) =
            (sealed::read(path.as_ref(), KIND, FORMAT)?, path.as_ref().display().to_string());
        let model = Model::from_ron(&file.model).map_err(|error| {
            Error::format(error.message()).about("in the shard's model").in_file(&name).with_source(error)
        })?;
        Ok(Self { name, model, file })
    }

    /// Writes the shard. An earlier file at `path` is replaced only once the new one is whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        sealed::write(OutputFile::create(path.as_ref())?, KIND, &self.file)
    }

    /// The alphabet that the data were read in.
    pub fn alphabet(&self) -> Alphabet {
        self.model.likely_alphabet()
    }

    /// The number of records that were counted.
    pub fn records(&self) -> usize {
        self.file.records
    }
}

/// The expectation if each record counts once, and their log-likelihood with their weights.
fn expect_unweighted(
    e_step: &dyn EStep,
    evaluator: &Evaluator<'_>,
    groups: &[Group],
) -> Result<(Expectation, f64)> {
    let mut by_weight = IndexMap::<_, Vec<_>>::new();
    for (index, group) in groups.iter().enumerate() {
        by_weight.entry(group.weight.to_bits()).or_default().push(index);
    }
    let mut all = Expectation { log_likelihood: 0.0, counts: vec![Vec::new(); groups.len()] };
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
