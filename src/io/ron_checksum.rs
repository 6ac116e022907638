//! RON files that only the program writes. The last line is a checksum, so any damage shows.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::ron_file::{Source, kind_of};
use super::{Bytes, OutputFile, Text};
use crate::Result;
use crate::digest::Digest;

const MARK: &str = "// checksum ";

fn checksum(body: &str) -> String {
    Digest::default().bytes(body.as_bytes()).text()
}

pub(crate) fn write(mut file: OutputFile, kind: &str, value: &impl Serialize) -> Result<()> {
    let style = ron::ser::PrettyConfig::new().depth_limit(2).new_line("\n");
    let fields =
        ron::ser::to_string_pretty(value, style).expect("the stored types hold only what RON can write");
    let body = format!("{kind}{fields}\n");
    file.append(&body)?;
    file.append(&format!("{MARK}{}\n", checksum(&body)))?;
    file.commit()
}

/// Reads a file of this `kind`, whose latest format is `format`.
pub(crate) fn read<T: DeserializeOwned>(path: &Path, kind: &str, format: u32) -> Result<T> {
    parse(Text::decode(Bytes::read(path, crate::MEMORY_LIMIT)?)?, kind, format)
}

/// The text of the model that a shard or a checkpoint was made with. Any other text is returned as it is.
pub(crate) fn stored_model(text: Text) -> Result<Text> {
    #[derive(Deserialize)]
    struct Shard {
        model: String,
    }
    #[derive(Deserialize)]
    struct Checkpoint {
        model: String,
    }
    let name = format!("the model in {}", text.name);
    // Every format has this field, and the model states a format of its own.
    let model = match kind_of(&text) {
        Some("Shard") => parse::<Shard>(text, "Shard", u32::MAX)?.model,
        Some("Checkpoint") => parse::<Checkpoint>(text, "Checkpoint", u32::MAX)?.model,
        _ => return Ok(text),
    };
    Ok(Text::new(&name, &model))
}

fn parse<T: DeserializeOwned>(text: Text, kind: &str, format: u32) -> Result<T> {
    let cause = match text.content.rsplit_once(MARK) {
        Some((body, written)) if written.trim() == checksum(body) => {
            return Ok(Source::parse(text, kind, format)?.0);
        }
        Some(_) => "the file is damaged or cut short: its checksum is wrong",
        None => "the file is cut short: it does not end with its checksum",
    };
    Source::recognise(&text, kind, format)?;
    Err(text.error(cause))
}
