use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use branchhmm::align::{
    self, AncestralResidues, Decoding, ExtendedAlignment, FamilyAlignment, Format, Options, PairAlignment,
    Progress, Strategy,
};
use branchhmm::counts::{AlignmentMode, TimeSource};
use branchhmm::data::{Grouping, ReadOptions};
use branchhmm::{Dataset, Error, Model, Result, decode, profile};
use clap::{Args, value_parser};
use serde::Serialize;

use crate::cli::flags::{Choices, DataFlags, FOR_SAMPLING, FOR_WHOLE_TREES, choice};
use crate::cli::{Context, outputs};

const DECODINGS: Choices<Decoding> = &[
    ("mea", "maximum expected accuracy", Decoding::MaximumAccuracy),
    ("viterbi", "the most probable path", Decoding::Viterbi),
    ("sample", "a draw from the posterior", Decoding::Samples(1)),
];

const STRATEGIES: Choices<Strategy> = &[
    ("consistency", "maximum expected accuracy, from the posteriors of pairs", Strategy::Consistency),
    (
        "progressive",
        "the most probable parent of each two siblings, from the leaves up",
        Strategy::Progressive,
    ),
    ("refined", "then Viterbi on branches and nodes, until nothing improves", Strategy::Refined),
    ("resampled", "then Gibbs sampling, with periodic refinement", Strategy::Resampled),
];

const FORMATS: Choices<Format> = &[
    ("fasta", "gapped, with the input's headers", Format::Fasta),
    ("stockholm", "for .sto and .stk", Format::Stockholm),
    ("clustal", "for .aln", Format::Clustal),
    ("phylip", "sequential, for .phy", Format::Phylip),
    ("a2m", "FASTA in capitals, but for insertions into a profile", Format::A2m),
];

const RESIDUES: Choices<AncestralResidues> = &[
    ("marginalised", "sum over them", AncestralResidues::Marginalised),
    ("sampled", "give each one letter", AncestralResidues::Sampled),
];

/// Align pairs or families, or sequences to a profile
#[derive(Args)]
#[command(
    after_help = "Examples:\n  branchhmm align --data family.fa --out family.sto --tree-out family.nwk\n  branchhmm align --data family.sto --add new.fa --out larger.sto\n  branchhmm align --model affine.trained.ron --data two.fa --out aligned.fa"
)]
#[command(mut_args(|flag| if FOR_WHOLE_TREES.iter().chain(&FOR_SAMPLING).any(|name| flag.get_id() == name) { flag.hide(true).conflicts_with("data") } else { flag }))]
pub struct Flags {
    /// A Branch model or a profile: a file, or a built-in name [default: a trained one that suits the data and the strategy]
    #[arg(long, short, value_name = "M")]
    model: Option<PathBuf>,
    /// Write the alignments here [default: standard output]
    #[arg(long, short, value_name = "PATH")]
    out: Option<PathBuf>,
    /// The format to write [default: by the ending of --out, else fasta]
    #[arg(long, short, value_name = "F", value_parser = choice(FORMATS))]
    format: Option<Format>,
    /// Align each file as one family, in this way [default: consistency, unless the files hold pairs]
    #[arg(long, value_name = "S", value_parser = choice(STRATEGIES), conflicts_with_all = FOR_PAIRS)]
    strategy: Option<Strategy>,
    /// Write the guide tree here, in Newick, with a line for each family
    #[arg(long, value_name = "FILE", conflicts_with_all = FOR_PAIRS)]
    tree_out: Option<PathBuf>,
    /// How the alignment of a pair is chosen [default: mea]
    #[arg(long, value_name = "HOW", value_parser = choice(DECODINGS))]
    decoding: Option<Decoding>,
    /// Draw N alignments of each pair from the posterior, or keep N from `--strategy resampled`
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    samples: Option<u32>,
    /// In a larger family, align this many sequences by consistency, and place the rest [default: 100, in a family of more than 200]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), conflicts_with_all = FOR_PAIRS)]
    representatives: Option<u32>,
    /// In a family, let both sequences of a pair favour the match state whose composition suits them [default: for a model with the states of the default one]
    #[arg(long, conflicts_with_all = FOR_PAIRS)]
    composition: bool,
    /// Fill whole tables for long sequences, which otherwise get an adaptive band
    #[arg(long, conflicts_with = "band")]
    full_matrix: bool,
    /// Put these sequences into the alignment that --data names, and keep its columns. An alignment is merged with it, unless --alignment is ignore
    #[arg(long, value_name = "NEW", num_args = 1.., conflicts_with_all = NOT_FOR_ADDING, help_heading = "Adding")]
    add: Vec<PathBuf>,
    /// Drop the new residues that would need new columns
    #[arg(long, visible_alias = "keeplength", requires = "add", help_heading = "Adding")]
    keep_length: bool,
    #[command(flatten)]
    history: HistoryFlags,
    #[command(flatten)]
    data: DataFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Progressive, refined and resampled")]
struct HistoryFlags {
    /// How ancestral residues are treated [default: marginalised]
    #[arg(long, value_name = "HOW", value_parser = choice(RESIDUES))]
    ancestral_residues: Option<AncestralResidues>,
    /// Write the ancestors' rows too, and name them in --tree-out
    #[arg(long)]
    ancestors: bool,
    /// Write the log-probability after each sweep to a tab-separated table
    #[arg(long, value_name = "FILE")]
    trace_out: Option<PathBuf>,
    /// The sweeps of resampling [default: 20, or --samples if that is more]
    #[arg(long, value_name = "N")]
    iterations: Option<u32>,
    /// Write the samples here, one after another: one for each sweep, or --samples of them
    #[arg(long, value_name = "FILE")]
    samples_out: Option<PathBuf>,
}

const FOR_PAIRS: [&str; 2] = ["pairing", "decoding"];

const NOT_FOR_ADDING: [&str; 10] = [
    "pairing",
    "decoding",
    "samples",
    "strategy",
    "representatives",
    "tree",
    "tree_out",
    "time",
    "band",
    "reference",
];

/// Shorter runs show no progress.
const QUIET_TIME: Duration = Duration::from_secs(1);

impl Flags {
    fn wants_families(&self) -> bool {
        self.strategy.is_some()
            || self.tree_out.is_some()
            || self.representatives.is_some()
            || !self.add.is_empty()
    }

    fn options(&self, context: &Context) -> Result<Options> {
        let (history, mut options) = (&self.history, Options::default());
        (options.likelihood, options.seed) = (self.data.likelihood(context), context.seed.unwrap_or(1));
        options.strategy = self.strategy.unwrap_or_default();
        (options.full_matrix, options.keep_length) = (self.full_matrix, self.keep_length);
        options.representatives = self.representatives.map(|count| count as usize);
        if self.representatives.is_some() && options.strategy != Strategy::Consistency {
            return Err(context.misuse("--representatives goes only with `--strategy consistency`"));
        }
        options.composition = self.composition;
        let resamples = options.strategy == Strategy::Resampled;
        let samples = self.samples.map(|samples| samples as usize);
        options.decoding = match (self.decoding, samples.filter(|_| !resamples)) {
            (decoding, None) => decoding.unwrap_or_default(),
            (None | Some(Decoding::Samples(_)), Some(samples)) if !self.wants_families() => {
                Decoding::Samples(samples)
            }
            _ => {
                return Err(
                    context.misuse("--samples goes only with `--decoding sample` or `--strategy resampled`")
                );
            }
        };
        let samples = samples.filter(|_| resamples);
        if samples.is_some() && history.samples_out.is_none() && !context.json {
            return Err(context.misuse("the samples need somewhere to go: --samples-out or --json"));
        }
        if !resamples && (history.iterations.is_some() || history.samples_out.is_some()) {
            return Err(context.misuse("--iterations and --samples-out go only with `--strategy resampled`"));
        }
        if options.strategy == Strategy::Consistency
            && (history.ancestral_residues.is_some() || history.ancestors || history.trace_out.is_some())
        {
            return Err(context
                .misuse("ancestors and traces need `--strategy progressive`, `refined` or `resampled`"));
        }
        options.ancestral_residues = history.ancestral_residues.unwrap_or_default();
        let default_sweeps = options.sweeps.max(samples.unwrap_or(0));
        options.sweeps = history.iterations.map_or(default_sweeps, |sweeps| sweeps as usize);
        options.samples = samples.or(history.samples_out.as_ref().map(|_| options.sweeps)).unwrap_or(0);
        Ok(options)
    }

    fn write<A: Serialize>(
        &self,
        all: &[A],
        text: &dyn Fn(&A, Format) -> String,
        context: &Context,
    ) -> Result<()> {
        let json = BTreeMap::from([("alignments", all)]);
        let text = || all.iter().map(|one| text(one, self.format.unwrap_or_default())).collect();
        outputs::deliver(outputs::file(&self.out), &text, &json, context)
    }
}

pub fn run(mut flags: Flags, context: &Context) -> Result<()> {
    if flags.add.is_empty() {
        flags.data.alignment.get_or_insert(AlignmentMode::Ignore);
    }
    let (options, out) = (flags.options(context)?, outputs::file(&flags.out));
    let side_files = [&flags.tree_out, &flags.history.trace_out, &flags.history.samples_out];
    let files = out.into_iter().chain(side_files.into_iter().flatten());
    outputs::check(files, flags.data.paths().chain(&flags.model).chain(&flags.add))?;
    flags.format = flags.format.or_else(|| Some(outputs::alignment_format(out?, context)));
    let model = flags.model.as_ref().map(Model::load).transpose()?;
    if let Some(profile) = model.as_ref().filter(|model| model.sequences().is_some()) {
        return align_to_profile(&flags, profile, options.decoding, context);
    }
    let mut reading = ReadOptions::default();
    reading.grouping = if flags.wants_families() { Grouping::Families } else { Grouping::PairsOrFamilies };
    // Every sequence gets a row with all its letters, even an empty one.
    reading.keep_empty = true;
    reading.keep_stops = true;
    reading.ignore_alignment = flags.data.ignores_alignment() && flags.add.is_empty();
    let mut data = flags.data.read(model.as_slice(), reading.clone(), context)?;
    if flags.add.is_empty() {
        flags.data.root_trees(&mut data, context)?;
    }
    let model = model.map_or_else(|| align::default_model_for(&data, options.strategy), Ok)?;
    if flags.model.is_none() {
        context.say(format!("aligning with the built-in model `{}`", model.name()));
    }
    let model = flags.data.changes.apply(&model, data.alphabet())?;
    let start = Instant::now();
    let progress = |step: Progress| {
        if start.elapsed() > QUIET_TIME {
            context.progress(step);
        }
    };
    if !flags.add.is_empty() {
        (reading.alphabet, reading.memory_limit) =
            (Some(data.alphabet().clone()), options.likelihood.memory_limit);
        reading.ignore_alignment = flags.data.ignores_alignment();
        let new = Dataset::read(&flags.add, &reading)?;
        context.describe(&new, ", to be added");
        return write_extended(
            &flags,
            align::add_to_alignment(&model, &data, &new, &options, &progress)?,
            context,
        );
    }
    if !data.holds_pairs() {
        if options.decoding != Decoding::default() {
            return Err(Error::new("`--decoding` and `--samples` are for pairs, but the data are not pairs")
                .with_help("say which pairs with `--pairing`, or choose a `--strategy` instead"));
        }
        context.warn(align::family_warning(&model, &data));
        let mut families = align::align_families_with_progress(&model, &data, &options, &progress)?;
        let renamed = families
            .iter_mut()
            .filter(|_| flags.tree_out.is_some())
            .flat_map(FamilyAlignment::rename_as_in_tree);
        if let [[old, new], others @ ..] = &Vec::from_iter(renamed)[..] {
            let others = if others.is_empty() {
                String::new()
            } else {
                format!(", and {} more likewise", others.len())
            };
            context.warn([format!("to match the tree, `{old}` is written as `{new}`{others}")]);
        }
        return write_families(&flags, &families, context);
    }
    let alignments = align::align_pairs(&model, &data, &options)?;
    let timed = alignments.iter().filter(|alignment| alignment.time_source != TimeSource::Unused);
    context.warn(model.time_warning(timed.map(|alignment| alignment.time)));
    if let [PairAlignment { time, time_source, log_likelihood, expected_accuracy, .. }] = &alignments[..] {
        context.say(format!("t = {time:.4} ({time_source}), log-likelihood {log_likelihood:.4}, expected accuracy {expected_accuracy:.3}"));
    }
    flags.write(&alignments, &PairAlignment::to_text, context)
}

fn write_extended(flags: &Flags, all: ExtendedAlignment, context: &Context) -> Result<()> {
    context.warn(&all.warnings);
    let (how, columns) =
        (if all.merged { "merged the two alignments" } else { "placed each sequence" }, all.rows[0].len());
    context.say(match flags.keep_length {
        true => format!(
            "{how}: {columns} columns; residues dropped: {}",
            all.dropped.iter().map(Vec::len).sum::<usize>()
        ),
        false => format!("{how}: {columns} columns, {} of them new", columns - all.old_columns.len()),
    });
    flags.write(&[all], &ExtendedAlignment::to_text, context)
}

fn write_families(flags: &Flags, families: &[FamilyAlignment], context: &Context) -> Result<()> {
    let HistoryFlags { ancestors, trace_out, samples_out, .. } = &flags.history;
    if let [FamilyAlignment { confidence: Some(confidence), .. }] = families {
        let (columns, accuracy) = (confidence.columns.len(), confidence.expected_accuracy);
        context.say(format!("{columns} columns, expected accuracy {accuracy:.3}"));
    }
    let is_text = outputs::file(&flags.out).is_some() || !context.json;
    if families.len() > 1
        && is_text
        && matches!(flags.format.unwrap_or_default(), Format::Fasta | Format::A2m)
    {
        context.warn(["FASTA does not show where one family ends: `--format stockholm` does"]);
    }
    let tree = |family: &FamilyAlignment| match &family.history {
        Some(history) if *ancestors => format!("{}\n", history.tree),
        _ => format!("{}\n", family.tree),
    };
    outputs::save(flags.tree_out.as_ref(), &|| families.iter().map(tree).collect())?;
    if let [FamilyAlignment { history: Some(history), rows, .. }] = families {
        context.say(format!("{} columns, log-probability {:.4}", rows[0].len(), history.log_probability));
    }
    outputs::save(trace_out.as_ref(), &|| {
        let mut table = "family\tsweep\tlog_probability\n".to_owned();
        for (number, family) in (1..).zip(families) {
            for (sweep, value) in family.trace.iter().enumerate() {
                table += &format!("{number}\t{sweep}\t{value}\n");
            }
        }
        table
    })?;
    if let Some(path) = samples_out {
        let format = outputs::alignment_format(path, context);
        let samples = || families.iter().flat_map(|family| &family.samples);
        outputs::save(Some(path), &|| samples().map(|sample| sample.to_text(format, *ancestors)).collect())?;
    }
    let text = |family: &FamilyAlignment, format| match &family.history {
        Some(history) if *ancestors => history.to_text(format, true),
        _ => family.to_text(format),
    };
    flags.write(families, &text, context)
}

fn align_to_profile(flags: &Flags, model: &Model, decoding: Decoding, context: &Context) -> Result<()> {
    if flags.wants_families() {
        return Err(Error::new(
            "`--strategy`, `--tree-out`, `--representatives` and `--add` need a Branch model, not a Generator",
        ));
    }
    profile::check(model)?;
    let mut options = decode::Options::default();
    options.memory_limit = flags.data.likelihood(context).memory_limit;
    options.rule = match decoding {
        Decoding::MaximumAccuracy => decode::Rule::Posterior,
        Decoding::Viterbi => decode::Rule::Viterbi,
        _ => {
            let error = Error::new("alignments to a profile are not sampled");
            return Err(error.with_help("use `mea` or `viterbi`"));
        }
    };
    let mut reading = ReadOptions::for_model(model);
    reading.keep_empty = true;
    let (model, data) = flags.data.load(model, reading, context)?;
    flags.write(&[profile::align(&model, &data, &options)?], &profile::Alignment::to_text, context)
}
