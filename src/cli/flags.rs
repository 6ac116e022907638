//! Flags that mean the same in every command.

use std::path::PathBuf;

use branchhmm::counts::{self, AlignmentMode, CornerCutting, Engine, Recursion};
use branchhmm::data::{Grouping, Pairing, ReadOptions, Times};
use branchhmm::{Alphabet, Dataset, Error, Model, Result};
use clap::Args;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use super::Context;
use super::sequence_flags::LabelFlags;

/// A parser for one of some names, each with its help and its meaning.
pub fn choice<T: Clone + Send + Sync + 'static>(
    choices: &'static [(&'static str, &'static str, T)],
) -> impl TypedValueParser<Value = T> {
    let names = choices.iter().map(|(name, help, _)| PossibleValue::new(name).help(help));
    let meaning = |chosen: String| {
        choices
            .iter()
            .find(|(name, ..)| *name == chosen)
            .map(|(.., value)| value.clone())
            .ok_or("unknown choice")
    };
    PossibleValuesParser::new(names).try_map(meaning)
}

/// Ends the run as clap does, for flags that do not go together.
pub fn misuse(message: &str) -> ! {
    clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, format!("{message}\n")).exit()
}

pub const ALPHABETS: &[(&str, &str, Alphabet)] = &[
    ("dna", "ACGT", Alphabet::Dna),
    ("rna", "ACGU", Alphabet::Rna),
    ("protein", "the twenty amino acids", Alphabet::Protein),
];

const PAIRINGS: &[(&str, &str, Pairing)] = &[
    ("consecutive", "first with second, third with fourth, and so on", Pairing::Consecutive),
    ("cherries", "disjoint nearest pairs", Pairing::Cherries),
    ("all", "every pair", Pairing::All),
    ("reference", "the first with each of the others", Pairing::Reference),
];

const ALIGNMENTS: &[(&str, &str, AlignmentMode)] = &[
    (
        "homology",
        "keep the matches, and sum over the order of the gaps between them",
        AlignmentMode::Homology,
    ),
    ("exact", "keep the columns as given", AlignmentMode::Exact),
    ("ignore", "sum over all alignments", AlignmentMode::Ignore),
];

const ENGINES: &[(&str, &str, Engine)] =
    &[("vector", "the fast kernel", Engine::Vector), ("plain", "the slow reference", Engine::Plain)];

const CORNER_CUTTINGS: &[(&str, &str, CornerCutting)] = &[
    ("none", "fill the whole table", CornerCutting::None),
    ("band", "stay within --band cells of the diagonal, or else 20", CornerCutting::Band),
    ("first", "judge each sequence by its pair with the first", CornerCutting::First),
    ("previous", "by its pair with the one before", CornerCutting::Previous),
    ("sum", "by the sum over its pairs with all before it", CornerCutting::Sum),
    ("product", "by their product", CornerCutting::Product),
    ("max", "by the greatest of them", CornerCutting::Max),
    ("min", "by the least of them", CornerCutting::Min),
];

const RECURSIONS: &[(&str, &str, Recursion)] = &[
    ("full", "a value for each state", Recursion::Full),
    ("reduced", "Song's, with one value for each cell", Recursion::Reduced),
];

fn below_one(text: &str) -> std::result::Result<f64, &'static str> {
    non_negative(text).ok().filter(|&number| number < 1.0).ok_or("expected a number from 0 to below 1")
}

pub fn non_negative(text: &str) -> std::result::Result<f64, String> {
    text.trim()
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite() && *number >= 0.0)
        .map(f64::abs)
        .ok_or_else(|| "expected a number, 0 or more".to_owned())
}

/// So many GiB, in bytes.
pub fn gibibytes(text: &str) -> std::result::Result<usize, String> {
    non_negative(text).map(|gibibytes| (gibibytes * f64::from(1 << 30)) as usize)
}

fn times(text: &str) -> std::result::Result<Times, String> {
    if text == "estimate" {
        Ok(Times::Estimated)
    } else {
        non_negative(text).map(Times::Fixed).map_err(|cause| cause + ", or `estimate`")
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Band {
    Width(usize),
    Adaptive,
}

fn band(text: &str) -> std::result::Result<Band, &'static str> {
    if text == "auto" {
        Ok(Band::Adaptive)
    } else {
        text.parse().map(Band::Width).map_err(|_| "expected a whole number, or `auto`")
    }
}

/// `--set NAME=VALUE`.
#[derive(Clone)]
pub struct Setting {
    pub name: String,
    pub values: Vec<f64>,
}

pub fn setting(text: &str) -> std::result::Result<Setting, String> {
    let (name, values) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    let number = |value: &str| {
        value.trim_matches([' ', '[', ']']).parse().map_err(|_| format!("`{value}` is not a number"))
    };
    Ok(Setting {
        name: name.trim().to_owned(),
        values: values.split(',').map(number).collect::<std::result::Result<_, _>>()?,
    })
}

/// Changes to a model.
#[derive(Args)]
#[command(next_help_heading = "Model")]
pub struct ModelFlags {
    /// Give a parameter a value; a distribution takes a list, as in pi=0.3,0.2,0.2,0.3. Repeats
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    pub set: Vec<Setting>,
    /// Keep a parameter or a row out of training. Repeats
    #[arg(long, value_name = "NAME")]
    pub fix: Vec<String>,
    /// JC69, F81, K80, HKY85, GTR, LG, WAG or JTT, with +G for rate classes; or TABLE
    #[arg(long, value_name = "NAME")]
    pub substitution: Option<String>,
    /// For a model that names none [default: told from the data]
    #[arg(long, value_name = "NAME", value_parser = choice(ALPHABETS), hide_possible_values = true, long_help = "For a model that names none: dna, rna or protein [default: told from the data]")]
    pub alphabet: Option<Alphabet>,
}

impl ModelFlags {
    /// The model for `alphabet`, with its substitution chosen.
    pub fn bind(&self, model: &Model, alphabet: &Alphabet) -> Result<Model> {
        let mut model = model.with_alphabet(alphabet)?;
        self.substitution.iter().try_for_each(|choice| model.set_substitution(choice))?;
        Ok(model)
    }

    /// The model with every change, where there are no data to tell the alphabet.
    pub fn apply(&self, mut model: Model) -> Result<Model> {
        let needed = self.substitution.as_ref().map(|_| model.alphabet().unwrap_or(&Alphabet::Dna));
        if let Some(alphabet) = self.alphabet.as_ref().or(needed) {
            model = self.bind(&model, alphabet)?;
        }
        self.adjust(&mut model)?;
        Ok(model)
    }

    fn adjust(&self, model: &mut Model) -> Result<()> {
        self.set.iter().try_for_each(|setting| model.set(&setting.name, &setting.values))?;
        self.fix.iter().try_for_each(|name| model.fix(name))
    }
}

/// What data to read, and which likelihood they have.
#[derive(Args)]
#[command(next_help_heading = "Data")]
pub struct DataFlags {
    /// Files of sequences or alignments, folders of them, `-`, or a scenario, which is simulated on the spot
    #[arg(long, short, value_name = "D", num_args = 1.., required = true)]
    data: Vec<PathBuf>,
    /// The branch length of every pair, or `estimate` [default: t= in the descendant's header, else the tree, else estimated]
    #[arg(long, short, value_name = "T", value_parser = times, allow_negative_numbers = true)]
    time: Option<Times>,
    /// How a file becomes pairs [default: cherries for a multiple alignment, else consecutive]
    #[arg(long, value_name = "P", value_parser = choice(PAIRINGS))]
    pairing: Option<Pairing>,
    /// A Newick tree, on which the sequences evolve together. With --pairing, it only chooses cherries and gives times
    #[arg(long, value_name = "FILE")]
    pub tree: Option<PathBuf>,
    /// Keep only these rows, in this order: species for MAF, and whole names otherwise
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    species: Vec<String>,
    /// The FASTA file that SAM or BAM reads are aligned to
    #[arg(long, value_name = "FILE")]
    reference: Option<PathBuf>,
    /// The memory that the data may take, and that each pair's table may, in GiB [default: 8]
    #[arg(long, value_name = "GIB", value_parser = gibibytes)]
    memory_limit: Option<usize>,
    /// Which alignments count [default: homology for aligned data; ignore for unaligned data, with --band, and in align]
    #[arg(long, value_name = "MODE", value_parser = choice(ALIGNMENTS))]
    alignment: Option<AlignmentMode>,
    /// Stay within K cells of the given alignment, or of the diagonal; `auto` follows each long pair's own alignment
    #[arg(long, value_name = "K", value_parser = band)]
    band: Option<Band>,
    /// Use P(ancestor, descendant) instead of P(descendant | ancestor)
    #[arg(long)]
    joint: bool,
    #[command(flatten)]
    known: LabelFlags,
    /// Which implementation of the recursions to run
    #[arg(long, value_name = "E", value_parser = choice(ENGINES), default_value = "vector")]
    engine: Engine,
    /// Which cells of the table to fill [default: sum, or none for two sequences or a small table]
    #[arg(long, value_name = "C", value_parser = choice(CORNER_CUTTINGS), requires = "tree", conflicts_with = "pairing", help_heading = "Trees")]
    corner_cutting: Option<CornerCutting>,
    /// The posterior probability below which corners are cut [default: 1e-6]
    #[arg(long, value_name = "E", value_parser = below_one, requires = "tree", conflicts_with = "pairing", help_heading = "Trees")]
    epsilon: Option<f64>,
    /// The recursion for likelihoods [default: reduced where it holds]
    #[arg(long, value_name = "R", value_parser = choice(RECURSIONS), requires = "tree", conflicts_with = "pairing", help_heading = "Trees")]
    recursion: Option<Recursion>,
}

impl DataFlags {
    fn memory_limit(&self) -> usize {
        self.memory_limit.unwrap_or(branchhmm::MEMORY_LIMIT)
    }

    pub fn is_given(&self) -> bool {
        !self.data.is_empty()
    }

    /// The branch length, where there are no data to estimate it from.
    pub fn fixed_time(&self) -> Result<Option<f64>> {
        match self.time {
            Some(Times::Fixed(time)) => Ok(Some(time)),
            Some(_) => Err(Error::new("branch lengths can be estimated only from `--data`")),
            None => Ok(None),
        }
    }

    /// The files that the flags name.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.data.iter().chain(&self.tree).chain(&self.reference).chain(&self.known.labels)
    }

    pub fn likelihood(&self) -> counts::Options {
        let mut options = counts::Options::default();
        (options.alignment, options.joint, options.engine) = (self.alignment, self.joint, self.engine);
        options.band = if let Some(Band::Width(width)) = self.band { Some(width) } else { None };
        options.adaptive_band = self.band == Some(Band::Adaptive);
        (options.corner_cutting, options.recursion) = (self.corner_cutting, self.recursion);
        (options.epsilon, options.memory_limit) =
            (self.epsilon.unwrap_or(options.epsilon), self.memory_limit());
        options
    }

    /// Reads the data as `model` takes them, and says how. `defaults` gives what the flags leave open.
    pub fn read(
        &self,
        model: Option<&Model>,
        mut defaults: ReadOptions,
        likelihood: &counts::Options,
        context: &Context,
    ) -> Result<Dataset> {
        defaults.pairing = self.pairing.or(defaults.pairing);
        if let Some(model) = model.filter(|model| model.sequences().is_some_and(|sequences| sequences != 2)) {
            defaults.grouping = ReadOptions::for_model(model).grouping;
            let is_single = defaults.grouping == Grouping::Sequences;
            let unsuited = [
                ("--pairing", defaults.pairing.is_some()),
                ("--tree", self.tree.is_some()),
                ("--band", self.band.is_some()),
                ("--time", is_single && self.time.is_some()),
            ];
            if let Some((flag, _)) = unsuited.into_iter().find(|&(_, given)| given) {
                let (name, what) =
                    (model.name(), if is_single { "one sequence" } else { "sets of sequences" });
                return Err(Error::new(format!(
                    "`{name}` is a Generator of {what}, so `{flag}` does not apply"
                )));
            }
        }
        if self.tree.is_some() && defaults.pairing.is_none() && defaults.grouping == Grouping::Pairs {
            defaults.grouping = Grouping::Families;
        }
        (defaults.times, defaults.seed) = (self.time.unwrap_or_default(), context.seed);
        (defaults.tree, defaults.reference) = (self.tree.clone(), self.reference.clone());
        (defaults.species, defaults.memory_limit) = (self.species.clone(), self.memory_limit());
        let mut data = Dataset::read(&self.data, &defaults)?;
        let band = match self.band {
            Some(Band::Width(width)) => format!(", within a band of {width}"),
            Some(Band::Adaptive) => ", within an adaptive band".to_owned(),
            None => String::new(),
        };
        let alignment = match defaults.grouping {
            Grouping::Sequences => String::new(),
            _ => format!("; alignment: {}{band}", likelihood.alignment_for(&data)),
        };
        context.console.say(format_args!("read {}{alignment}", data.summary()));
        context.console.warn(data.warnings());
        self.known.apply(&mut data, context)?;
        Ok(data)
    }
}

/// Data, and changes to whichever model they meet.
#[derive(Args)]
pub struct Setup {
    #[command(flatten)]
    pub data: DataFlags,
    #[command(flatten)]
    pub changes: ModelFlags,
}

impl Setup {
    /// Reads the data, in the alphabet of `model` if there is one and it has one.
    pub fn read(
        &self,
        model: Option<&Model>,
        mut defaults: ReadOptions,
        likelihood: &counts::Options,
        context: &Context,
    ) -> Result<Dataset> {
        defaults.alphabet = self.changes.alphabet.clone().or(model.and_then(Model::alphabet).cloned());
        self.data.read(model, defaults, likelihood, context)
    }

    /// The model for these data, with every change.
    pub fn bind(&self, model: &Model, data: &Dataset) -> Result<Model> {
        self.bind_to(model, data.alphabet())
    }

    /// The same for any data in this alphabet.
    pub fn bind_to(&self, model: &Model, alphabet: &Alphabet) -> Result<Model> {
        let mut model = self.changes.bind(model, alphabet)?;
        self.changes.adjust(&mut model)?;
        Ok(model)
    }
}

/// One model and its data.
#[derive(Args)]
pub struct Inputs {
    /// A model file, or the name of a built-in model
    #[arg(long, short, value_name = "M")]
    pub model: PathBuf,
    #[command(flatten)]
    pub setup: Setup,
}

impl Inputs {
    pub fn load(
        &self,
        defaults: ReadOptions,
        likelihood: &counts::Options,
        context: &Context,
    ) -> Result<(Model, Dataset)> {
        let model = Model::load(&self.model)?;
        let data = self.setup.read(Some(&model), defaults, likelihood, context)?;
        Ok((self.setup.bind(&model, &data)?, data))
    }
}
