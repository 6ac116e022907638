//! The sum of shards, once they have proved to belong together.

use indexmap::IndexMap;

use super::shard::{Information, Shard, StoredGroup};
use crate::io::ron_file::Entries;
use crate::likelihood::{Expectation, Group, add_scaled, mean_time};
use crate::model::Compiled;
use crate::sort::StableSort;
use crate::text::shorten;
use crate::{Error, Model, Result};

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
    /// Its standard error, if the counts were sampled.
    pub monte_carlo_error: Option<f64>,
    /// The name and the information of each shard that has any records.
    pub information: Vec<(String, Option<Information>)>,
    pub warnings: Vec<String>,
    pub lacks_direction: bool,
    /// The mean over the records.
    pub reversed_share: f64,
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
        let shards = by_data(shards)?.concat();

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
            monte_carlo_error: shards
                .iter()
                .filter_map(|shard| shard.file.monte_carlo_error)
                .reduce(f64::hypot),
            information: (shards.iter().filter(|shard| shard.records() > 0))
                .map(|shard| (shard.name.clone(), shard.file.information.clone()))
                .collect(),
            warnings: shards.iter().flat_map(|shard| shard.file.warnings.clone()).collect(),
            lacks_direction: shards.iter().any(|shard| shard.file.lacks_direction),
            reversed_share: shards
                .iter()
                .filter_map(|shard| Some(shard.file.reversed_share? * shard.file.records as f64))
                .sum::<f64>()
                / records as f64,
            records,
            mean_length: sum(|shard| shard.file.mean_length * shard.records() as f64) / records as f64,
            settings: first.file.settings.clone(),
            data: data.collect(),
        })
    }

    /// The mean length of a branch.
    pub fn mean_time(&self) -> f64 {
        let weighted = |(group, &size): (&Group, &usize)| Group { weight: size as f64, ..group.clone() };
        mean_time(&Vec::from_iter(self.groups.iter().zip(&self.sizes).map(weighted)))
    }
}

/// What decides a model's weights, and so its counts.
fn weights_of(model: &Model) -> String {
    let mut model = model.clone();
    model.file.fixed.clear();
    model.file.priors.clear();
    model.definition()
}

/// The shards of each data set, in an order that does not depend on the one in which they were given.
pub(super) fn by_data(shards: &[Shard]) -> Result<Vec<Vec<&Shard>>> {
    let mut shards: Vec<&Shard> = shards.iter().collect();
    shards.order_by_key(|shard| (&shard.file.digest, shard.file.part));
    let cuts = shards.chunk_by(|a, b| a.file.digest == b.file.digest);
    cuts.map(|parts| require_each_part_once(parts).map(|()| parts.to_vec())).collect()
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

impl Shard {
    fn is_joint(&self) -> bool {
        self.file.settings.get("likelihood").is_some_and(|kind| kind == "joint")
    }

    /// The model with what counting took from the data: the alphabet, and a root if it needed one.
    fn completed(&self, model: &Model) -> Result<Model> {
        let mut model =
            model.with_alphabet(&self.alphabet()).map_err(|error| self.another_model(error.message()))?;
        // A model that has been through a round has the shards' root already, with values of its own.
        let own = &self.model.file;
        if self.is_joint()
            && own.parameters.contains_key("root_extend")
            && model.parameter("root_extend").is_none()
        {
            for name in ["root_extend", "root_frequencies"] {
                let Some(parameter) = own.parameters.get(name).filter(|_| model.parameter(name).is_none())
                else {
                    continue;
                };
                model.file.parameters.insert(name.to_owned(), parameter.clone());
                model.file.fixed.extend(own.fixed.iter().filter(|fixed| *fixed == name).cloned());
            }
            model.file.root.clone_from(&own.root);
        }
        Ok(model)
    }

    fn another_model(&self, evidence: &str) -> Error {
        Error::model(format!("this shard was made with another model: {evidence}")).in_file(&self.name).with_help(
            "count it again, with the same [`Model::load`], [`Model::set`] and [`Model::set_substitution`]; \
             or go on with its own model, by giving this file to [`Model::load`]",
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
            .with_help("count them all with the same flags, and name [`alignment`] or [`inference`] if the data decide those"))
    }
}
