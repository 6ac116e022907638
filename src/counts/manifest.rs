//! A list of what the data hold, against which the shards of each round are checked.

use std::collections::HashMap;
use std::path::Path;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::Shard;
use super::shard_sum::by_data;
use crate::data::Contents;
use crate::io::ron_checksum;
use crate::io::ron_file::Entries;
use crate::text::{counted, shorten};
use crate::{Dataset, Error, OutputFile, Result};

const KIND: &str = "Manifest";
const FORMAT: u32 = 1;

/// The number of records in each input of a data set, and a fingerprint of them. However the records are cut into
/// shards, it shows whether the shards hold each exactly once.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Manifest {
    format: u32,
    program: String,
    inputs: Entries<Contents>,
}

impl Manifest {
    /// Lists the data. A record that two of their inputs hold is an error.
    pub fn new(data: &Dataset) -> Result<Self> {
        let (mut inputs, mut seen) = (Entries::<Contents>::default(), HashMap::new());
        for record in 0..data.len() {
            let (fingerprint, file, line) = data.identify(record)?;
            let holds = |input: &&String| Path::new(&*file).starts_with(input);
            let input = data.inputs.iter().filter(holds).max_by_key(|input| input.len());
            let entry = inputs.entry(input.map_or(&*file, String::as_str).to_owned());
            let place = (entry.index(), file, line);
            match seen.get(&fingerprint) {
                Some(earlier @ (input, file, line)) if *input != place.0 || *earlier == place => {
                    let repeated =
                        |names| Error::data(format!("the record of {names} is also at {file}:{line}"));
                    return Err(data.error_at(record, &repeated).with_help("the inputs must not overlap"));
                }
                _ => seen.insert(fingerprint, place),
            };
            *entry.or_default() += Contents { records: 1, fingerprint };
        }
        Ok(Self { format: FORMAT, program: crate::PROGRAM.to_owned(), inputs })
    }

    /// Reads a manifest. One that is damaged or cut short is an error.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        ron_checksum::read(path.as_ref(), KIND, FORMAT)
    }

    /// Writes the manifest. An earlier file at `path` is replaced only once the new one is whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        ron_checksum::write(OutputFile::create(path.as_ref())?, KIND, self)
    }

    /// The number of records in all the inputs.
    pub fn records(&self) -> usize {
        self.inputs.values().map(|input| input.records).sum()
    }

    /// Fails unless the shards hold every record once, and no other. Of shards that have no fingerprint, because
    /// an earlier release made them, only the number of records is checked.
    pub fn check(&self, shards: &[Shard]) -> Result<()> {
        let cuts = by_data(shards)?;
        let mut held =
            IndexMap::<_, _>::from_iter(cuts.iter().map(|parts| {
                (&*parts[0].name, parts.iter().map(|shard| shard.contents()).sum::<Contents>())
            }));
        let (found, listed): (Contents, Contents) =
            (held.values().copied().sum(), self.inputs.values().copied().sum());
        let has_fingerprints = shards.iter().all(|shard| shard.file.fingerprint.is_some());
        let agree =
            |a: &Contents, b: &Contents| if has_fingerprints { a == b } else { a.records == b.records };
        if agree(&found, &listed) {
            return Ok(());
        }
        let mut missing = Vec::new();
        for (name, contents) in self.inputs.iter() {
            match held.values().position(|shard| agree(shard, contents)) {
                Some(place) => drop(held.shift_remove_index(place)),
                None => missing.push(name.as_str()),
            }
        }
        let [missing, strangers] =
            [missing, held.into_keys().collect()].map(|names| shorten(&names.join(", "), 200));
        if strangers.is_empty() {
            return Err(Error::data(format!("the manifest lists {missing}, but there is no shard of that")));
        }
        let (found, listed) = (counted(found.records, "record"), listed.records);
        let cause =
            format!("the shards hold {found}, which are not the {listed} in the manifest: see {strangers}");
        Err(Error::data(cause).with_help(
            "look for shards that overlap, for one that is missing, or for data that have changed",
        ))
    }
}
