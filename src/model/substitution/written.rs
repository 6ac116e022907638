//! A substitution as a file writes it. Serde cannot derive this enum, since a table lists its variants.

use std::fmt;
use std::sync::LazyLock;

use serde::de::value::MapAccessDeserializer;
use serde::de::{EnumAccess, Error, MapAccess, VariantAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::named::{DEFAULT, NamedProcess, PROCESSES, usual_process};
use crate::io::ron_file::inline;
use crate::model::expression::Weight;
use crate::seq::Alphabet;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Substitution {
    Named(&'static NamedProcess, Arguments),
    /// Probabilities that do not depend on time.
    Table(String),
    Identity,
    /// The rates of change themselves, with zero for no change. For subnormalised models.
    Rates(Box<Substitution>),
    /// Equally likely classes of site, whose rates follow a gamma distribution with mean 1: the shape, the
    /// number of classes, and the process.
    Gamma(Weight, usize, Box<Substitution>),
}

/// The value of each field that is given.
pub(crate) type Arguments = indexmap::IndexMap<&'static str, Weight>;

impl Substitution {
    /// Replaces `Default` by what it means for `alphabet`.
    pub fn resolve(&mut self, alphabet: &Alphabet) {
        match self {
            Self::Named(process, _) if **process == DEFAULT => *process = usual_process(alphabet),
            Self::Gamma(.., inner) | Self::Rates(inner) => inner.resolve(alphabet),
            _ => {}
        }
    }

    /// A field of the named process within.
    pub fn argument(&self, field: &str) -> Option<&Weight> {
        match self {
            Self::Named(_, arguments) => arguments.get(field),
            Self::Gamma(.., inner) | Self::Rates(inner) => inner.argument(field),
            Self::Table(_) | Self::Identity => None,
        }
    }
}

impl Default for Substitution {
    fn default() -> Self {
        Self::Named(&DEFAULT, [("rate", "s".into()), ("frequencies", "pi".into())].into())
    }
}

impl fmt::Display for Substitution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Table(name) => write!(f, "Table({})", inline(name)),
            Self::Identity => write!(f, "Identity"),
            Self::Rates(inner) => write!(f, "Rates({inner})"),
            Self::Gamma(shape, classes, inner) => {
                write!(f, "Gamma(shape: {}, classes: {classes}, of: {inner})", inline(shape))
            }
            Self::Named(process, arguments) => {
                let written = |field: &&str| Some(format!("{field}: {}", inline(arguments.get(field)?)));
                let fields: Vec<String> = process.fields.iter().filter_map(written).collect();
                write!(f, "{}({})", process.names[0], fields.join(", "))
            }
        }
    }
}

static VARIANTS: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let named = [&DEFAULT].into_iter().chain(PROCESSES).map(|process| process.names[0]);
    named.chain(["Table", "Identity", "Rates", "Gamma"]).collect()
});

impl<'de> Deserialize<'de> for Substitution {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_enum("Substitution", &VARIANTS, VariantVisitor(None))
    }
}

/// Reads the variant, and then the fields of this process, or else those of `Gamma`.
struct VariantVisitor(Option<&'static NamedProcess>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct GammaFields {
    shape: Weight,
    classes: usize,
    of: Box<Substitution>,
}

/// The name of a variant or a field.
#[derive(Deserialize)]
#[serde(field_identifier)]
enum Identifier {
    Any(String),
}

impl<'de> Visitor<'de> for VariantVisitor {
    type Value = Substitution;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a substitution")
    }

    fn visit_enum<A: EnumAccess<'de>>(self, data: A) -> Result<Substitution, A::Error> {
        let (Identifier::Any(name), body) = data.variant()?;
        match &*name {
            "Table" => body.newtype_variant().map(Substitution::Table),
            "Identity" => body.unit_variant().map(|()| Substitution::Identity),
            "Rates" => body.newtype_variant().map(Substitution::Rates),
            name if VARIANTS.contains(&name) => {
                let process = if name == "Default" { Some(&DEFAULT) } else { NamedProcess::find(name) };
                body.struct_variant(&[], Self(process))
            }
            name => Err(Error::unknown_variant(name, &VARIANTS)),
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Substitution, A::Error> {
        let Some(process) = self.0 else {
            let gamma = GammaFields::deserialize(MapAccessDeserializer::new(map))?;
            return Ok(Substitution::Gamma(gamma.shape, gamma.classes, gamma.of));
        };
        let is_optional = |field: &str| field == "frequencies" && process.is_published();
        let (mut seen, mut arguments) = (Vec::new(), Arguments::new());
        while let Some(Identifier::Any(name)) = map.next_key()? {
            let field = match process.fields.iter().find(|&&field| field == name) {
                None => return Err(Error::unknown_field(&name, process.fields)),
                Some(field) if seen.contains(field) => return Err(Error::duplicate_field(field)),
                Some(&field) => field,
            };
            seen.push(field);
            let argument = match field {
                _ if is_optional(field) => map.next_value::<Option<String>>()?.map(Weight::Expression),
                "frequencies" | "exchangeabilities" => Some(Weight::Expression(map.next_value()?)),
                _ => Some(map.next_value()?),
            };
            arguments.extend(argument.map(|argument| (field, argument)));
        }
        match process.fields.iter().find(|field| !seen.contains(field) && !is_optional(field)) {
            Some(field) => Err(Error::missing_field(field)),
            None => Ok(Substitution::Named(process, arguments)),
        }
    }
}
