//! Flags that say what data to read, and which likelihood they have.

use std::path::PathBuf;

use branchhmm::counts::{self, AlignmentMode, Engine};
use branchhmm::data::{Grouping, Pairing, ReadOptions, Strand, Times};
use branchhmm::prepare::{self, Step};
use branchhmm::{Dataset, Error, Model, Result};
use clap::Args;
use clap::builder::ArgPredicate;

use super::trees::TreeFlags;
use super::{Choices, DataPaths, ModelFlags, choice, gibibytes, non_negative};
use crate::cli::{Context, memory};

const PAIRINGS: Choices<Pairing> = &[
    ("consecutive", "first with second, third with fourth, and so on", Pairing::Consecutive),
    ("cherries", "disjoint nearest pairs", Pairing::Cherries),
    ("all", "every pair", Pairing::All),
    ("reference", "the first with each of the others", Pairing::Reference),
];

const ALIGNMENTS: Choices<AlignmentMode> = &[
    (
        "homology",
        "keep the matches, and sum over the order of the gaps between them",
        AlignmentMode::Homology,
    ),
    ("exact", "keep the columns as given", AlignmentMode::Exact),
    ("ignore", "sum over all alignments", AlignmentMode::Ignore),
];

const STRANDS: Choices<Strand> = &[
    ("read", "as it was sequenced, so that errors count as the instrument made them", Strand::Read),
    ("reference", "as the file has it", Strand::Reference),
];

const ENGINES: Choices<Engine> =
    &[("vector", "the fast kernel", Engine::Vector), ("plain", "the slow reference", Engine::Plain)];

fn times(text: &str) -> std::result::Result<Times, String> {
    match text {
        "estimate" => Ok(Times::Estimated),
        _ => non_negative(text).map(Times::Fixed).map_err(|cause| format!("{cause}, or `estimate`")),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Band {
    Width(usize),
    Adaptive,
}

fn band(text: &str) -> std::result::Result<Band, &'static str> {
    match text {
        "auto" => Ok(Band::Adaptive),
        _ => text.parse().map(Band::Width).map_err(|_| "expected a whole number, or `auto`"),
    }
}

#[derive(Args)]
pub struct LabelFlags {
    /// For a Generator of one sequence: known states, as BED intervals named by a group or a state
    #[arg(long, value_name = "FILE")]
    pub labels: Option<PathBuf>,
    /// The label of the residues in no interval [default: they may have any state]
    #[arg(long, value_name = "NAME", requires = "labels")]
    label_rest: Option<String>,
}

impl LabelFlags {
    pub fn apply(&self, data: &mut Dataset, context: &Context) -> Result<()> {
        if let Some(path) = &self.labels {
            context.warn(data.read_labels(path, self.label_rest.as_deref())?);
        }
        Ok(())
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reads")]
struct MappedReadFlags {
    /// The FASTA file that SAM, BAM or PAF reads are aligned to, or that FASTQ or FASTA reads are to be placed on
    #[arg(long, value_name = "FILE")]
    reference: Option<PathBuf>,
    /// The reads' FASTA or FASTQ file, for PAF with no cs tags
    #[arg(long, value_name = "FILE", requires = "reference")]
    reads: Option<PathBuf>,
    /// The strand on which each read is taken [default: read]
    #[arg(long, value_name = "S", value_parser = choice(STRANDS), requires = "reference")]
    strand: Option<Strand>,
    /// Leave out the reads that are marked as duplicates
    #[arg(long, requires = "reference")]
    skip_duplicates: bool,
    /// Leave out supplementary alignments, the further parts of split reads
    #[arg(long, requires = "reference")]
    skip_supplementary: bool,
    /// Leave out the reads with a lower mapping quality
    #[arg(long, visible_alias = "min-mapq", value_name = "Q", requires = "reference")]
    min_mapping_quality: Option<u8>,
}

impl MappedReadFlags {
    fn apply(&self, options: &mut ReadOptions) {
        (options.reference, options.reads) = (self.reference.clone(), self.reads.clone());
        (options.skip_duplicates, options.skip_supplementary) =
            (self.skip_duplicates, self.skip_supplementary);
        options.strand = self.strand.unwrap_or_default();
        options.min_mapping_quality = self.min_mapping_quality.unwrap_or(0);
    }
}

#[derive(Args)]
#[command(next_help_heading = "Data")]
pub struct DataFlags {
    #[command(flatten)]
    pub data: DataPaths,
    /// The branch length of every pair, or `estimate`
    ///
    /// [default: t= in the descendant's header, else the tree, else estimated]
    #[arg(long, short, value_name = "T", value_parser = times, allow_negative_numbers = true)]
    pub time: Option<Times>,
    /// How a file becomes pairs [default: cherries for a family, else consecutive]
    #[arg(long, value_name = "P", value_parser = choice(PAIRINGS))]
    pairing: Option<Pairing>,
    /// The tree on which the sequences evolve together: a file, a folder, `embedded` or `estimate`
    ///
    /// A file is Newick or NEXUS, and a folder has one for each file of data. With --pairing, the tree only chooses cherries and gives times
    #[arg(long, value_name = "FILE")]
    pub tree: Option<PathBuf>,
    /// Keep only these rows, in this order: species for MAF, and whole names otherwise
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    species: Vec<String>,
    /// Take a sequence with only gaps or unknown residues as it stands, and not as missing data
    #[arg(long)]
    keep_empty: bool,
    /// Take long gaps at the ends of rows as real, and not as the missing ends of fragments
    #[arg(long)]
    keep_ends: bool,
    /// The memory that the data may take, and that each pair's table may, in GiB [default: 8, or less if the system allows less]
    #[arg(long, value_name = "GIB", value_parser = gibibytes)]
    memory_limit: Option<usize>,
    /// Which alignments count [default: homology for aligned data; ignore for unaligned data, with --band, and in align]
    #[arg(long, value_name = "MODE", value_parser = choice(ALIGNMENTS))]
    pub alignment: Option<AlignmentMode>,
    /// Stay within K cells of the given alignment, or of the diagonal; `auto` follows each long pair's own alignment
    #[arg(long, value_name = "K", value_parser = band)]
    band: Option<Band>,
    /// Use P(ancestor, descendant) instead of P(descendant | ancestor)
    #[arg(long)]
    joint: bool,
    #[command(flatten)]
    labels: LabelFlags,
    /// Which implementation of the recursions to run
    #[arg(long, value_name = "E", value_parser = choice(ENGINES), default_value = "vector")]
    engine: Engine,
    #[command(flatten)]
    trees: TreeFlags,
    #[command(flatten)]
    mapped: MappedReadFlags,
    #[command(flatten)]
    pub changes: ModelFlags,
}

impl DataFlags {
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.data
            .all()
            .into_iter()
            .chain(&self.tree)
            .chain(&self.mapped.reference)
            .chain(&self.mapped.reads)
            .chain(&self.labels.labels)
    }

    pub fn likelihood(&self, context: &Context) -> counts::Options {
        let mut options = counts::Options::default();
        (options.alignment, options.joint, options.engine) = (self.alignment, self.joint, self.engine);
        options.band = if let Some(Band::Width(width)) = self.band { Some(width) } else { None };
        options.adaptive_band = self.band == Some(Band::Adaptive);
        self.trees.apply(&mut options);
        options.keep_ends = self.keep_ends;
        options.seed = context.seed.unwrap_or(options.seed);
        options.memory_limit = self.memory_limit.unwrap_or_else(memory::default_limit);
        options
    }

    pub fn ignores_alignment(&self) -> bool {
        self.alignment == Some(AlignmentMode::Ignore) && !matches!(self.band, Some(Band::Width(_)))
    }

    /// Reads the data as the `models` take them, and says how. `options` gives what the flags leave open.
    pub fn read(&self, models: &[Model], mut options: ReadOptions, context: &Context) -> Result<Dataset> {
        options.alphabet = self.changes.alphabet().or(models.iter().find_map(Model::alphabet).cloned());
        options.pairing = self.pairing.or(options.pairing);
        if let Some(model) = models.first().filter(|model| !matches!(model.sequences(), None | Some(2))) {
            options.grouping = ReadOptions::for_model(model).grouping;
            let is_single = options.grouping == Grouping::Sequences;
            let unsuited = [
                ("--pairing", options.pairing.is_some()),
                ("--tree", self.tree.is_some()),
                ("--band", self.band.is_some()),
                ("--time", is_single && self.time.is_some()),
            ];
            if let Some((flag, _)) = unsuited.into_iter().find(|&(_, given)| given) {
                let records = if is_single { "one sequence" } else { "sets of sequences" };
                let cause =
                    format!("`{}` is a Generator of {records}, so `{flag}` does not apply", model.name());
                return Err(Error::new(cause));
            }
        }
        if self.tree.is_some() && options.pairing.is_none() && options.grouping == Grouping::Pairs {
            options.grouping = Grouping::Families;
        }
        let likelihood = self.likelihood(context);
        (options.times, options.seed) = (self.time.unwrap_or_default(), context.seed);
        (options.tree, options.keep_empty) = (self.tree.clone(), options.keep_empty || self.keep_empty);
        // A family's columns may still be needed, for its tree.
        options.ignore_alignment |= self.ignores_alignment() && options.grouping == Grouping::Pairs;
        self.mapped.apply(&mut options);
        (options.species, options.memory_limit) = (self.species.clone(), likelihood.memory_limit);
        let mut data = Dataset::read(&self.data.all(), &options)?;
        let mode = format!("; alignment: {}", likelihood.alignment_for(&data));
        let details = match self.band.or(likelihood.band_for(&data).map(Band::Width)) {
            _ if options.grouping == Grouping::Sequences => String::new(),
            Some(Band::Width(width)) => format!("{mode}, within a band of {width}"),
            Some(Band::Adaptive) => mode + ", within an adaptive band",
            None => mode,
        };
        context.describe(&data, &details);
        self.labels.apply(&mut data, context)?;
        Ok(data)
    }

    /// Gives families what their `likelihood` on a tree needs and they lack: an alignment, a tree and a root.
    pub fn prepare_trees(
        &self,
        models: &[Model],
        data: &mut Dataset,
        likelihood: &counts::Options,
        context: &Context,
    ) -> Result<()> {
        prepare::families(models, data, likelihood, &self.trees.rooting(), &|step| match step {
            Step::Aligning => context.progress(step),
            Step::DroppedLengths(warning) => context.warn([warning]),
            step => context.say(step),
        })
    }

    /// Roots the trees that came with the families, so that it does not matter how an unrooted one is written.
    pub fn root_trees(&self, data: &mut Dataset, context: &Context) -> Result<()> {
        if let Some(note) = data.root_trees(&self.trees.rooting())? {
            context.say(note);
        }
        Ok(())
    }

    /// Reads the data for one model, and returns them with the model as the flags change it.
    pub fn load(&self, model: &Model, options: ReadOptions, context: &Context) -> Result<(Model, Dataset)> {
        let data = self.read(std::slice::from_ref(model), options, context)?;
        Ok((self.changes.apply(model, data.alphabet())?, data))
    }
}

/// One model and its data.
#[derive(Args)]
pub struct Inputs {
    /// A model file, or the name of a built-in model [default with --reference: reads]
    #[arg(long, short, value_name = "M", required = false, required_unless_present = "reference")]
    #[arg(default_value_if("reference", ArgPredicate::IsPresent, "reads"))]
    pub model: PathBuf,
    #[command(flatten)]
    pub data: DataFlags,
}

impl Inputs {
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.data.paths().chain([&self.model])
    }

    pub fn load(&self, options: ReadOptions, context: &Context) -> Result<(Model, Dataset)> {
        self.data.load(&Model::load(&self.model)?, options, context)
    }

    /// The same for a command that may sample.
    pub fn load_for_likelihood(&self, options: ReadOptions, context: &Context) -> Result<(Model, Dataset)> {
        let (model, mut data) = self.load(options, context)?;
        self.data.prepare_trees(
            std::slice::from_ref(&model),
            &mut data,
            &self.data.likelihood(context),
            context,
        )?;
        Ok((model, data))
    }
}
