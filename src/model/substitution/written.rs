//! A substitution as a file writes it. Serde cannot derive this enum, since a table lists its variants.

use std::fmt;
use std::sync::LazyLock;

use serde::de::value::MapAccessDeserializer;
use serde::de::{EnumAccess, Error, MapAccess, VariantAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::named::{DEFAULT, NamedProcess, PROCESSES, usual_process};
use crate::io::ron_file::inline;
use crate::model::expression::{Weight, renamed, words};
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
    /// Classes of site: the name of their shares, and the process of each.
    Mixture(String, Vec<Substitution>),
}

/// The value of each field that is given.
pub(crate) type Arguments = indexmap::IndexMap<&'static str, Weight>;

impl Substitution {
    /// The named processes within, each with its fields.
    pub fn named(&self) -> Vec<(&'static NamedProcess, &Arguments)> {
        match self {
            Self::Named(process, arguments) => vec![(process, arguments)],
            Self::Gamma(.., inner) | Self::Rates(inner) => inner.named(),
            Self::Mixture(_, classes) => classes.iter().flat_map(Self::named).collect(),
            Self::Table(_) | Self::Identity => Vec::new(),
        }
    }

    fn named_mut(&mut self) -> Vec<(&mut &'static NamedProcess, &mut Arguments)> {
        match self {
            Self::Named(process, arguments) => vec![(process, arguments)],
            Self::Gamma(.., inner) | Self::Rates(inner) => inner.named_mut(),
            Self::Mixture(_, classes) => classes.iter_mut().flat_map(Self::named_mut).collect(),
            Self::Table(_) | Self::Identity => Vec::new(),
        }
    }

    /// Replaces `Default` by what it means for `alphabet`. `ratio` gives the value of any field that this adds.
    pub fn resolve(&mut self, alphabet: &Alphabet, ratio: &mut dyn FnMut(&str) -> Weight) {
        for (process, arguments) in self.named_mut().into_iter().filter(|(process, _)| ***process == DEFAULT)
        {
            *process =
                NamedProcess::find("GY94").filter(|_| alphabet.span() > 1).unwrap_or(usual_process(alphabet));
            process
                .fields
                .iter()
                .for_each(|&field| _ = arguments.entry(field).or_insert_with(|| ratio(field)));
        }
    }

    /// A field of the first named process within.
    pub fn argument(&self, field: &str) -> Option<&Weight> {
        self.named().first()?.1.get(field)
    }

    pub fn has_rate(&self) -> bool {
        !self.named().is_empty()
    }

    pub fn has_frequencies(&self) -> bool {
        self.argument("frequencies").is_some()
    }

    /// What `frequencies` holds, if that is the same in every class.
    pub fn frequencies(&self) -> Option<&str> {
        let first = self.argument("frequencies");
        first
            .filter(|_| self.named().iter().all(|(_, arguments)| arguments.get("frequencies") == first))?
            .text()
    }

    pub fn is_on_codons(&self) -> bool {
        self.named().iter().any(|(process, _)| process.is_on_codons())
    }

    /// The name of the shares of its classes of site, if it is a mixture.
    pub fn class_weights(&self) -> Option<&str> {
        match self {
            Self::Mixture(weights, _) => Some(weights),
            Self::Gamma(.., inner) => inner.class_weights(),
            _ => None,
        }
    }

    /// The names that a field mentions, in any class.
    pub fn mentions(&self, field: &str) -> Vec<&str> {
        let texts = self.named().into_iter().filter_map(|(_, arguments)| arguments.get(field)?.text());
        texts.flat_map(words).collect()
    }

    /// The name of its table, if it is one.
    pub fn table(&self) -> Option<&str> {
        if let Self::Table(name) = self { Some(name) } else { None }
    }

    /// Visits each name and expression in it.
    pub fn for_each_text(&mut self, visit: &mut dyn FnMut(&mut String)) {
        match self {
            Self::Named(_, arguments) => arguments.values_mut().filter_map(Weight::text_mut).for_each(visit),
            Self::Table(name) => visit(name),
            Self::Identity => {}
            Self::Rates(inner) => inner.for_each_text(visit),
            Self::Gamma(shape, _, inner) => {
                shape.text_mut().into_iter().for_each(&mut *visit);
                inner.for_each_text(visit);
            }
            Self::Mixture(weights, classes) => {
                visit(weights);
                classes.iter_mut().for_each(|class| class.for_each_text(visit));
            }
        }
    }

    /// Uses the parameter `new` wherever it used `old`.
    pub fn rename(&mut self, old: &str, new: &str) {
        self.for_each_text(&mut |text| *text = renamed(text, old, new));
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
            Self::Mixture(weights, classes) => {
                writeln!(f, "Mixture(weights: {}, of: [", inline(weights))?;
                classes.iter().try_for_each(|class| writeln!(f, "    {class},"))?;
                f.write_str("])")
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
    named.chain(["Table", "Identity", "Rates", "Gamma", "Mixture"]).collect()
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MixtureFields {
    weights: String,
    of: Vec<Substitution>,
}

struct MixtureVisitor;

impl<'de> Visitor<'de> for MixtureVisitor {
    type Value = Substitution;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the fields of a mixture")
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Substitution, A::Error> {
        let MixtureFields { weights, of } = Deserialize::deserialize(MapAccessDeserializer::new(map))?;
        Ok(Substitution::Mixture(weights, of))
    }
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
            "Mixture" => body.struct_variant(&[], MixtureVisitor),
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
