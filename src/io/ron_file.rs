//! What the stored RON formats share: versions, maps that keep their order, and errors that name a line.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::path::Path;

use indexmap::IndexMap;
use ron::extensions::Extensions;
use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::Text;
use super::file_system::{exists, is_folder};
use super::ron_keys::KeyIndex;
use crate::{Error, ErrorKind, Result};

fn options() -> ron::Options {
    ron::Options::default().with_default_extension(Extensions::IMPLICIT_SOME)
}

/// The text of a document that parsed.
#[derive(Debug, Clone)]
pub(crate) struct Source {
    text: Text,
    keys: KeyIndex,
}

impl Source {
    /// Parses a document of the `kind` (`Model`, say) whose latest format is `format`.
    pub fn parse<T: DeserializeOwned>(text: Text, kind: &str, format: u32) -> Result<(T, Self)> {
        let keys = Self::recognise(&text, kind, format)?;
        match options().from_str(&text.content) {
            Ok(value) => Ok((value, Self { text, keys })),
            Err(error) => Err(text.error_at(error.span.end.line, error.code.to_string()).with_source(error)),
        }
    }

    /// Fails unless the text begins as a document of this kind, in a format that can be read.
    pub(super) fn recognise(text: &Text, kind: &str, format: u32) -> Result<KeyIndex> {
        if text.content.trim().is_empty() {
            return Err(text.error("the file is empty"));
        }
        if kind_of(text) != Some(kind) && !first_token(text).starts_with(['(', '#']) {
            let cause = format!("this is not a {} file: it should start with `{kind}(`", kind.to_lowercase());
            return Err(text.at_offset(text.content.len() - first_token(text).len(), Error::format(cause)));
        }
        // The version is judged first, since a later format may hold anything.
        let keys = KeyIndex::new(&text.content);
        if let Some(offset) = keys.find(&["format"]) {
            let after = text.content[offset..].split_once(':').map_or("", |(_, after)| after.trim_start());
            let written = after.split(|letter: char| !letter.is_ascii_digit()).next().unwrap_or_default();
            if !written.is_empty() && !written.parse().is_ok_and(|number| (1..=format).contains(&number)) {
                let cause = format!("format {written} is unknown: this branchhmm reads format {format}");
                return Err(text
                    .at_offset(offset, Error::format(cause))
                    .with_help("a later release may read it"));
            }
        }
        Ok(keys)
    }

    pub fn name(&self) -> &str {
        &self.text.name
    }

    /// Points `error` at the key at `path`.
    pub fn at(&self, path: &[&str], error: Error) -> Error {
        match self.keys.find(path) {
            Some(offset) => self.text.at_offset(offset, error),
            None => error.in_file(self.name()),
        }
    }

    /// An error in what a model or a scenario says at `path`.
    pub fn error(&self, path: &[&str], cause: impl Into<String>) -> Error {
        self.at(path, Error::model(cause))
    }
}

/// The text from its first token on.
fn first_token(text: &Text) -> &str {
    let mut rest = text.content.trim_start();
    while let Some((_, end)) =
        [("//", "\n"), ("/*", "*/")].into_iter().find(|marks| rest.starts_with(marks.0))
    {
        rest = rest.split_once(end).map_or("", |(_, after)| after).trim_start();
    }
    rest
}

/// The name before a document's first bracket.
pub(crate) fn kind_of(text: &Text) -> Option<&str> {
    let name = first_token(text).split_once('(')?.0.trim_end();
    (!name.is_empty() && name.bytes().all(|letter| letter.is_ascii_alphabetic())).then_some(name)
}

/// The file at `name`, or else the entry of `built_in` called that, with or without `.ron`.
pub(crate) fn file_or_built_in(name: &Path, kind: &str, built_in: &[(&'static str, &str)]) -> Result<Text> {
    let written = name.to_string_lossy();
    let bare = written.strip_suffix(".ron").unwrap_or(&written);
    let is_file = exists(name) && !is_folder(name);
    match built_in.iter().find(|entry| entry.0 == bare) {
        Some((_, content)) if !is_file => Ok(Text::new(&format!("built-in {kind} {bare}"), content)),
        None if !exists(name) && written != "-" => {
            let error = Error::format(format!("no such file, and no built-in {kind} of that name"));
            let names = built_in.iter().map(|entry| entry.0);
            Err(error.with_kind(ErrorKind::Io).in_file(&written).suggesting(bare, names))
        }
        _ => Text::read(name),
    }
}

/// A value on one line, with every digit of its numbers.
pub(crate) fn inline(value: &impl Serialize) -> String {
    let style = ron::ser::PrettyConfig::new().depth_limit(0).escape_strings(true);
    options().to_string_pretty(value, style).expect("the stored types hold only what RON can write")
}

/// A map that keeps the file's order, and refuses a key given twice.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(transparent)]
pub(crate) struct Entries<T>(IndexMap<String, T>);

impl<T> Default for Entries<T> {
    fn default() -> Self {
        Self(IndexMap::new())
    }
}

impl<T> Entries<T> {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.keys().map(String::as_str)
    }
}

impl Entries<String> {
    /// The first name whose value differs, with its value here and in `second`.
    pub fn difference<'a>(&'a self, second: &'a Self) -> Option<(&'a str, [&'a str; 2])> {
        let name = self.names().chain(second.names()).find(|&name| self.get(name) != second.get(name))?;
        Some((name, [self, second].map(|map| map.get(name).map_or("none", String::as_str))))
    }
}

impl<T> Deref for Entries<T> {
    type Target = IndexMap<String, T>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> DerefMut for Entries<T> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<T> FromIterator<(String, T)> for Entries<T> {
    fn from_iter<I: IntoIterator<Item = (String, T)>>(entries: I) -> Self {
        Self(entries.into_iter().collect())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Entries<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Entries<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map such as {\"name\": value}")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> std::result::Result<Self, A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            if self.contains_key(&key) {
                return Err(serde::de::Error::custom(format!("`{key}` is given twice")));
            }
            self.insert(key, map.next_value()?);
        }
        Ok(self)
    }
}
