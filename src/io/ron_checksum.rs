//! RON files that only the program writes. The last line is a checksum, so any damage shows.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::ron_file::Source;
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
    let text = Text::decode(Bytes::read(path, crate::MEMORY_LIMIT)?)?;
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
