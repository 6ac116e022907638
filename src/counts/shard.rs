//! The sufficient statistics of part of a data set as a file, and the sum of those that belong together.

use std::path::Path;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::Counts;
use crate::data::Weighting;
use crate::io::ron_checksum;
use crate::io::ron_file::Entries;
use crate::likelihood::{
    EStep, Expectation, Group, Options, TimeSearch, TimeSource, add_scaled, e_step, times_of,
};
use crate::model::{Compiled, Evaluator};
use crate::sort::StableSort;
use crate::text::shorten;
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
    name: String,
    model: Model,
    file: ShardFile,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename = "Shard")]
struct ShardFile {
    format: u32,
    program: String,
    /// The inputs as the user named them, and the digest of all their records.
    data: Vec<String>,
    digest: String,
    part: (usize, usize),
    records: usize,
    mean_length: f64,
    settings: Entries<String>,
    log_likelihood: f64,
    weighted_log_likelihood: f64,
    /// The file of the model as it was used.
    model: String,
    groups: Vec<StoredGroup>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct StoredGroup {
    time: f64,
    source: TimeSource,
    records: usize,
    /// Weighted, and laid out as the model's weights.
    counts: Vec<f64>,
}

impl Shard {
    /// Counts the data, or one part of them. The [`Counts`] are of the same records, without their weights.
    pub fn count(model: &Model, data: &Dataset, options: &ShardOptions) -> Result<(Self, Counts)> {
        let (likelihood, (part, parts)) = (&options.likelihood, options.part.unwrap_or((1, 1)));
        if !(1..=parts).contains(&part) {
            return Err(Error::options(format!("there is no part {part} of {parts}")));
        }
        if likelihood.is_sampled() {
            let error = Error::options("a shard holds exact counts, and cannot hold sampled ones");
            return Err(error.with_help("train on the data themselves, or use [`pairing = cherries`]"));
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

    fn is_joint(&self) -> bool {
        self.file.settings.get("likelihood").is_some_and(|kind| kind == "joint")
    }

    /// The model with what counting took from the data: the alphabet, and a root if it needed one.
    fn completed(&self, model: &Model) -> Result<Model> {
        let mut model =
            model.with_alphabet(&self.alphabet()).map_err(|error| self.another_model(error.message()))?;
        let root = self.model.parameter("root_extend").zip(self.model.parameter("root_frequencies"));
        if let Some((extend, frequencies)) = root.filter(|_| self.is_joint() && model.file.root.is_none()) {
            model = model.with_root(1.0, frequencies);
            model.set("root_extend", &extend)?;
        }
        Ok(model)
    }

    fn another_model(&self, evidence: &str) -> Error {
        Error::model(format!("this shard was made with another model: {evidence}")).in_file(&self.name).with_help(
            "count it again, with the same [`Model::load`], [`Model::set`] and [`Model::set_substitution`]",
        )
    }

    fn require_model(&self, wanted: &str, slots: usize) -> Result<()> {
        let stored = weights_of(&self.model);
        if let Some((stored, wanted)) = stored.lines().zip(wanted.lines()).find(|(a, b)| a != b) {
            let [stored, wanted] =
                [stored, wanted].map(|line| shorten(line.trim().trim_end_matches(','), 80));
            let error = self.another_model(&format!("it has `{stored}` in place of `{wanted}`"));
            return Err(match stored.starts_with("\"root_") {
                true => error.with_help("a model with no root takes one from the data: cut the same data with [`part`], or give it a root"),
                false => error,
            });
        }
        let fits = self.file.groups.iter().all(|group| group.counts.len() == slots);
        if fits { Ok(()) } else { Err(self.another_model("its counts do not fit")) }
    }

    fn require_same_settings(&self, first: &Self) -> Result<()> {
        let Some((name, [value, expected])) = self.file.settings.difference(&first.file.settings) else {
            return Ok(());
        };
        Err(Error::data(format!("this shard has {name}: {value}, but {} has {expected}", first.name))
            .in_file(&self.name)
            .with_help("count them all with the same flags, and name [`alignment`] if some have no gaps"))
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

/// The E-step that some shards make together.
pub(crate) struct ShardSum {
    pub model: Compiled,
    /// They list no records. `sizes` says how many each has.
    pub groups: Vec<Group>,
    pub sizes: Vec<usize>,
    /// Weighted as in training.
    pub expectation: Expectation,
    /// With each record counted once.
    pub log_likelihood: f64,
    pub records: usize,
    pub mean_length: f64,
    pub settings: Entries<String>,
    /// The names of the inputs, by their digests.
    pub data: Entries<String>,
}

impl ShardSum {
    pub fn new(model: &Model, shards: &[Shard]) -> Result<Self> {
        let first = shards.first().ok_or_else(|| Error::options("there are no shards to sum"))?;
        let model = first.completed(model)?;
        let mut compiled = model.compile_any_kind(&first.alphabet(), first.is_joint())?;
        // Counts from a tree tell the classes of site apart, and so are longer.
        if first.file.groups.iter().any(|group| group.counts.len() != compiled.slots) {
            compiled = compiled.keeping_site_classes()?;
        }
        let wanted = weights_of(&model);
        for shard in shards {
            shard.require_same_settings(first)?;
            shard.require_model(&wanted, compiled.slots)?;
            if let Some(name) = shard.model.file.fixed.iter().find(|name| !model.file.fixed.contains(name)) {
                let cause =
                    format!("this shard was counted with `{name}` fixed, but the model would train it");
                let help = format!("give [`Model::fix({name})`] to this step too");
                return Err(Error::model(cause).in_file(&shard.name).with_help(help));
            }
        }
        // The sum is then the same in whatever order they were given.
        let mut shards: Vec<&Shard> = shards.iter().collect();
        shards.order_by_key(|shard| (&shard.file.digest, shard.file.part));
        shards.chunk_by(|a, b| a.file.digest == b.file.digest).try_for_each(require_each_part_once)?;

        let mut groups = IndexMap::<_, StoredGroup>::new();
        for (number, group) in shards.iter().flat_map(|shard| &shard.file.groups).enumerate() {
            let key = (group.time.to_bits(), group.source, group.source.is_estimated().then_some(number));
            let add = |total: &mut StoredGroup| {
                total.records += group.records;
                add_scaled(&mut total.counts, &group.counts, 1.0);
            };
            groups.entry(key).and_modify(add).or_insert_with(|| group.clone());
        }
        let without_records = |group: &StoredGroup| Group::new(group.time, group.source, 1.0, Vec::new());
        let sum = |of: fn(&Shard) -> f64| shards.iter().map(|shard| of(shard)).sum::<f64>();
        let data = shards.iter().map(|shard| (shard.file.digest.clone(), shard.file.data.join(", ")));
        let records = shards.iter().map(|shard| shard.records()).sum();
        Ok(Self {
            model: compiled,
            groups: groups.values().map(without_records).collect(),
            sizes: groups.values().map(|group| group.records).collect(),
            expectation: Expectation {
                log_likelihood: sum(|shard| shard.file.weighted_log_likelihood),
                counts: groups.into_values().map(|group| group.counts).collect(),
                interpolation: Default::default(),
            },
            log_likelihood: sum(|shard| shard.file.log_likelihood),
            records,
            mean_length: sum(|shard| shard.file.mean_length * shard.records() as f64) / records as f64,
            settings: first.file.settings.clone(),
            data: data.collect(),
        })
    }
}

/// What decides a model's weights, and so its counts.
fn weights_of(model: &Model) -> String {
    let mut model = model.clone();
    model.file.fixed.clear();
    model.file.priors.clear();
    model.definition()
}

/// `shards` are of the same data, in order of their parts.
fn require_each_part_once(shards: &[&Shard]) -> Result<()> {
    let (first, parts) = (shards[0], shards[0].file.part.1);
    for [earlier, later] in shards.windows(2).map(|two| [two[0], two[1]]) {
        let what = match (earlier.file.part, later.file.part) {
            (a, b) if a == b => "is repeated: it holds the same",
            ((_, a), (_, b)) if a != b => "repeats some",
            _ => continue,
        };
        return Err(
            Error::data(format!("this shard {what} records as {}", earlier.name)).in_file(&later.name)
        );
    }
    let is_missing = |part: &usize| shards.binary_search_by_key(part, |shard| shard.file.part.0).is_err();
    let missing: Vec<String> =
        (1..=parts).filter(is_missing).take(50).map(|part| format!("{part}/{parts}")).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let (list, data) = (shorten(&missing.join(", "), 200), first.file.data.join(", "));
    let (noun, verb) = if missing.len() == 1 { ("shard", "is") } else { ("shards", "are") };
    Err(Error::data(format!("{noun} {list} of {data} {verb} missing: {} is one of {parts}", first.name))
        .with_help("a shard that was counted with other data, times or labels cannot take its place"))
}
