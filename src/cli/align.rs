use std::path::PathBuf;

use branchhmm::align::{
    Decoding, FamilyAlignment, Format, Options, PairAlignment, Strategy, align_families, align_pairs,
    default_model,
};
use branchhmm::counts::{AlignmentMode, TimeSource};
use branchhmm::data::{Grouping, ReadOptions};
use branchhmm::{Dataset, Error, Model, OutputFile, Result};
use clap::Args;

use super::Context;
use super::flags::{Setup, choice, misuse};
use super::history_flags::HistoryFlags;
use super::outputs::{alignment_format, claim};

const DECODINGS: &[(&str, &str, Decoding)] = &[
    ("mea", "maximum expected accuracy", Decoding::MaximumAccuracy),
    ("viterbi", "the most probable path", Decoding::Viterbi),
    ("sample", "a draw from the posterior", Decoding::Samples(1)),
];

const STRATEGIES: &[(&str, &str, Strategy)] = &[
    ("consistency", "maximum expected accuracy, from the posteriors of pairs", Strategy::Consistency),
    (
        "progressive",
        "the most probable parent of each two siblings, from the leaves up",
        Strategy::Progressive,
    ),
    ("refined", "then Viterbi on branches and nodes, until nothing improves", Strategy::Refined),
    ("resampled", "then Gibbs sampling, with periodic refinement", Strategy::Resampled),
];

const FORMATS: &[(&str, &str, Format)] = &[
    ("fasta", "gapped, with the input's headers", Format::Fasta),
    ("stockholm", "for .sto and .stk", Format::Stockholm),
    ("clustal", "for .aln", Format::Clustal),
    ("phylip", "sequential, for .phy", Format::Phylip),
];

#[derive(Args)]
#[command(
    after_help = "Examples:\n  branchhmm align --data family.fa --out family.sto --tree-out family.nwk\n  branchhmm align --model affine.trained.ron --data two.fa --out aligned.fa"
)]
#[command(mut_args(|flag| if FOR_WHOLE_TREES.contains(&flag.get_id().as_str()) { flag.hide(true).conflicts_with("data") } else { flag }))]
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
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    samples: Option<u32>,
    #[command(flatten)]
    histories: HistoryFlags,
    #[command(flatten)]
    setup: Setup,
}

/// Shared flags for the table of a whole tree, which no strategy fills.
const FOR_WHOLE_TREES: [&str; 3] = ["corner_cutting", "epsilon", "recursion"];
const FOR_PAIRS: [&str; 2] = ["pairing", "decoding"];

#[derive(serde::Serialize)]
struct Report<'a, A> {
    alignments: &'a [A],
}

impl Flags {
    fn options(&self, context: &Context) -> Options {
        let mut options = Options::default();
        options.likelihood = self.setup.data.likelihood();
        options.likelihood.alignment.get_or_insert(AlignmentMode::Ignore);
        options.seed = context.seed.unwrap_or(1);
        options.strategy = self.strategy.unwrap_or_default();
        let resamples = options.strategy == Strategy::Resampled;
        options.decoding = match (self.decoding, self.samples.filter(|_| !resamples)) {
            (decoding, None) => decoding.unwrap_or_default(),
            (None | Some(Decoding::Samples(_)), Some(samples)) if !self.wants_families() => {
                Decoding::Samples(samples as usize)
            }
            _ => misuse("--samples goes only with `--decoding sample` or `--strategy resampled`"),
        };
        self.histories.apply(&mut options, self.samples.filter(|_| resamples), context);
        options
    }

    fn wants_families(&self) -> bool {
        self.strategy.is_some() || self.tree_out.is_some()
    }

    fn load(&self, chosen: Option<Model>, options: &Options, context: &Context) -> Result<(Model, Dataset)> {
        let mut reading = ReadOptions::default();
        reading.grouping = if self.wants_families() { Grouping::Families } else { Grouping::PairsOrFamilies };
        let data = self.setup.read(chosen.as_ref(), reading, &options.likelihood, context)?;
        let model = chosen.map_or_else(|| default_model(data.alphabet(), options.strategy), Ok)?;
        if self.model.is_none() {
            context.console.say(format_args!("aligning with the built-in model `{}`", model.name()));
        }
        Ok((self.setup.bind(&model, &data)?, data))
    }

    fn out(&self) -> Option<&PathBuf> {
        self.out.as_ref().filter(|out| out.as_os_str() != "-")
    }

    fn write<A: serde::Serialize>(
        &self,
        alignments: &[A],
        to_text: impl Fn(&A) -> String,
        context: &Context,
    ) -> Result<()> {
        let text = || alignments.iter().map(&to_text).collect::<String>();
        self.out().iter().try_for_each(|out| OutputFile::write(out, &text()))?;
        context.report(&Report { alignments }, || if self.out().is_some() { String::new() } else { text() })
    }
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let options = flags.options(context);
    claim(
        flags.out().into_iter().chain(&flags.tree_out).chain(flags.histories.paths()),
        flags.setup.data.paths().chain(&flags.model),
    )?;
    let format =
        flags.format.or_else(|| flags.out().map(|out| alignment_format(out, context))).unwrap_or_default();
    let chosen = flags.model.as_ref().map(Model::load).transpose()?;
    if let Some(profile) = chosen.as_ref().filter(|model| model.sequences().is_some()) {
        if flags.wants_families() {
            return Err(Error::new("`--strategy` and `--tree-out` need a Branch model, not a Generator"));
        }
        let output = (flags.out(), format);
        return super::profile::align(profile, &flags.setup, options.decoding, output, context);
    }
    let (model, data) = flags.load(chosen, &options, context)?;
    if data.holds_pairs() {
        let alignments = align_pairs(&model, &data, &options)?;
        let timed = alignments.iter().filter(|alignment| alignment.time_source != TimeSource::Unused);
        context.console.warn(model.time_warning(timed.map(|alignment| alignment.time)));
        if let [PairAlignment { time, time_source, log_likelihood, expected_accuracy, .. }] = &alignments[..]
        {
            context.console.say(format_args!("t = {time:.4} ({time_source}), log-likelihood {log_likelihood:.4}, expected accuracy {expected_accuracy:.3}"));
        }
        return flags.write(&alignments, |alignment| alignment.to_text(format), context);
    }

    if options.decoding != Decoding::default() {
        return Err(Error::new("`--decoding` and `--samples` are for pairs, but the data are not pairs")
            .with_help("say which pairs with `--pairing`, or choose a `--strategy` instead"));
    }
    let alignments = align_families(&model, &data, &options)?;
    if let [FamilyAlignment { confidence: Some(confidence), .. }] = &alignments[..] {
        let (columns, accuracy) = (confidence.columns.len(), confidence.expected_accuracy);
        context.console.say(format_args!("{columns} columns, expected accuracy {accuracy:.3}"));
    }
    let runs_together =
        alignments.len() > 1 && format == Format::Fasta && (flags.out().is_some() || !context.json);
    context.console.warn(
        runs_together.then_some("FASTA does not show where one family ends: `--format stockholm` does"),
    );
    let trees = || {
        alignments
            .iter()
            .map(|alignment| format!("{}\n", flags.histories.tree(alignment)))
            .collect::<String>()
    };
    flags.tree_out.iter().try_for_each(|path| OutputFile::write(path, &trees()))?;
    flags.histories.write(&alignments, context)?;
    flags.write(&alignments, |alignment| flags.histories.to_text(alignment, format), context)
}
