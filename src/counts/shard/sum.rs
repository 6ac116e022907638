//! Adds shards up, once it is sure that they belong together.

use indexmap::IndexMap;

use super::{Shard, StoredGroup};
use crate::io::ron_file::Entries;
use crate::likelihood::add_scaled;
use crate::likelihood::{Expectation, Group};
use crate::model::Compiled;
use crate::text::shorten;
use crate::{Error, Model, Result};

/// The E-step that some shards make together.
pub(crate) struct Summed {
    pub model: Compiled,
    /// They list no records. `sizes` says how many each has.
    pub groups: Vec<Group>,
    pub sizes: Vec<usize>,
    /// With the records' weights.
    pub expectation: Expectation,
    /// Without them.
    pub log_likelihood: f64,
    pub records: usize,
    pub mean_length: f64,
    pub settings: Entries<String>,
    /// The names of the inputs, by their digests.
    pub data: Entries<String>,
}

impl Summed {
    pub fn new(model: &Model, shards: &[Shard]) -> Result<Self> {
        let first = shards.first().ok_or_else(|| Error::data("there are no shards to sum"))?;
        let model = first.completed(model)?;
        let compiled = model.compile_any_kind(&first.alphabet(), first.is_joint())?;
        let wanted = weights_of(&model);
        for shard in shards {
            shard.require_like(first)?;
            shard.require_model(&wanted, compiled.slots)?;
            if let Some(name) = shard.model.file.fixed.iter().find(|name| !model.file.fixed.contains(name)) {
                let error = Error::data(format!(
                    "this shard was counted with `{name}` fixed, but the model would train it"
                ));
                return Err(error
                    .in_file(&shard.name)
                    .with_help(format!("give [`Model::fix({name})`] to this step too")));
            }
        }
        // The sum is then the same in whatever order they were given.
        let mut shards: Vec<&Shard> = shards.iter().collect();
        shards.sort_by_key(|shard| (&shard.file.digest, shard.file.part));
        shards.chunk_by(|a, b| a.file.digest == b.file.digest).try_for_each(require_each_part_once)?;

        let mut groups = IndexMap::<_, StoredGroup>::new();
        for (number, own) in shards.iter().flat_map(|shard| &shard.file.groups).enumerate() {
            let key = (own.time.to_bits(), own.source, own.source.is_estimated().then_some(number));
            let add = |total: &mut StoredGroup| {
                total.records += own.records;
                add_scaled(&mut total.counts, &own.counts, 1.0);
            };
            groups.entry(key).and_modify(add).or_insert_with(|| own.clone());
        }
        let sum = |of: fn(&Shard) -> f64| shards.iter().map(|shard| of(shard)).sum::<f64>();
        let records = shards.iter().map(|shard| shard.records()).sum();
        Ok(Self {
            model: compiled,
            groups: groups.values().map(|own| Group::new(own.time, own.source, 1.0, Vec::new())).collect(),
            sizes: groups.values().map(|own| own.records).collect(),
            expectation: Expectation {
                log_likelihood: sum(|shard| shard.file.weighted_log_likelihood),
                counts: groups.into_values().map(|own| own.counts).collect(),
            },
            log_likelihood: sum(|shard| shard.file.log_likelihood),
            records,
            mean_length: sum(|shard| shard.file.mean_length * shard.records() as f64) / records as f64,
            settings: first.file.settings.clone(),
            data: shards
                .iter()
                .map(|shard| (shard.file.digest.clone(), shard.file.data.join(", ")))
                .collect(),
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

impl Shard {
    fn is_joint(&self) -> bool {
        self.file.settings.get("likelihood").is_some_and(|own| own == "joint")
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

    fn another_model(&self, sign: &str) -> Error {
        Error::data(format!("this shard was made with another model: {sign}")).in_file(&self.name).with_help(
            "count it again, with the same [`Model::load`], [`Model::set`] and [`Model::set_substitution`]",
        )
    }

    fn require_model(&self, wanted: &str, slots: usize) -> Result<()> {
        let own = weights_of(&self.model);
        if let Some((own, wanted)) = own.lines().zip(wanted.lines()).find(|(own, wanted)| own != wanted) {
            let [own, wanted] = [own, wanted].map(|line| shorten(line.trim().trim_end_matches(','), 80));
            let error = self.another_model(&format!("it has `{own}` in place of `{wanted}`"));
            return Err(match own.starts_with("\"root_") {
                true => error.with_help("a model with no root takes one from the data: cut the same data with [`part`], or give it a root"),
                false => error,
            });
        }
        let fits = |group: &StoredGroup| group.counts.len() == slots;
        self.file
            .groups
            .iter()
            .all(fits)
            .then_some(())
            .ok_or_else(|| self.another_model("its counts do not fit"))
    }

    fn require_like(&self, first: &Self) -> Result<()> {
        let Some((name, [own, other])) = self.file.settings.difference(&first.file.settings) else {
            return Ok(());
        };
        Err(Error::data(format!("this shard has {name}: {own}, but {} has {other}", first.name))
            .in_file(&self.name)
            .with_help("count them all with the same flags, and name [`alignment`] if some have no gaps"))
    }
}

/// `shards` are of the same data, in order of their parts.
fn require_each_part_once(shards: &[&Shard]) -> Result<()> {
    let (first, parts) = (shards[0], shards[0].file.part.1);
    for [earlier, later] in shards.windows(2).map(|two| [two[0], two[1]]) {
        if earlier.file.part == later.file.part || earlier.file.part.1 != later.file.part.1 {
            let what = if earlier.file.part == later.file.part {
                "is repeated: it holds the same"
            } else {
                "repeats some"
            };
            return Err(
                Error::data(format!("this shard {what} records as {}", earlier.name)).in_file(&later.name)
            );
        }
    }
    let is_missing = |part: &usize| shards.binary_search_by_key(part, |shard| shard.file.part.0).is_err();
    let missing: Vec<String> =
        (1..=parts).filter(is_missing).take(50).map(|part| format!("{part}/{parts}")).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let (list, data) = (shorten(&missing.join(", "), 200), first.file.data.join(", "));
    let what = if missing.len() == 1 {
        format!("shard {list} of {data} is")
    } else {
        format!("shards {list} of {data} are")
    };
    Err(Error::data(format!("{what} missing: {} is one of {parts}", first.name))
        .with_help("a shard that was counted with other data, times or labels cannot take its place"))
}
