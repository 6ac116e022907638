use std::path::PathBuf;

use branchhmm::align::{Decoding, Format, Options, PairAlignment, align_pairs};
use branchhmm::counts::{AlignmentMode, TimeSource};
use branchhmm::data::ReadOptions;
use branchhmm::{OutputFile, Result};
use clap::Args;

use super::Context;
use super::flags::{Inputs, choice};
use super::outputs::claim;

const DECODINGS: &[(&str, &str, Decoding)] = &[
    ("mea", "maximum expected accuracy", Decoding::MaximumAccuracy),
    ("viterbi", "the most probable path", Decoding::Viterbi),
    ("sample", "a draw from the posterior", Decoding::Samples(1)),
];

const FORMATS: &[(&str, &str, Format)] = &[
    ("fasta", "gapped, with the input's headers", Format::Fasta),
    ("stockholm", "for .sto and .stk", Format::Stockholm),
    ("clustal", "for .aln", Format::Clustal),
    ("phylip", "sequential, for .phy", Format::Phylip),
];

#[derive(Args)]
#[command(
    after_help = "Example:\n  branchhmm align --model affine.trained.ron --data two.fa --out aligned.fa"
)]
pub struct Flags {
    /// Write the alignments here [default: standard output]
    #[arg(long, short, value_name = "PATH")]
    out: Option<PathBuf>,
    /// The format to write [default: by the ending of --out, else fasta]
    #[arg(long, short, value_name = "F", value_parser = choice(FORMATS))]
    format: Option<Format>,
    /// How an alignment is chosen [default: mea]
    #[arg(long, value_name = "HOW", value_parser = choice(DECODINGS))]
    decoding: Option<Decoding>,
    /// Draw N alignments of each pair from the posterior
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    samples: Option<u32>,
    #[command(flatten)]
    inputs: Inputs,
}

#[derive(serde::Serialize)]
struct Report<'a> {
    alignments: &'a [PairAlignment],
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let mut options = Options::default();
    options.likelihood = flags.inputs.setup.data.likelihood();
    options.likelihood.alignment.get_or_insert(AlignmentMode::Ignore);
    options.seed = context.seed.unwrap_or(1);
    options.decoding = match (flags.decoding, flags.samples) {
        (decoding, None) => decoding.unwrap_or_default(),
        (None | Some(Decoding::Samples(_)), Some(samples)) => Decoding::Samples(samples as usize),
        _ => clap::Error::raw(
            clap::error::ErrorKind::ArgumentConflict,
            "--samples goes only with `--decoding sample`\n",
        )
        .exit(),
    };
    let mut reading = ReadOptions::default();
    reading.refuse_families = true;
    let (model, data) = flags.inputs.load(reading, &options.likelihood, context)?;
    let out = flags.out.filter(|out| out.as_os_str() != "-");
    claim(&out, flags.inputs.setup.data.paths().chain([&flags.inputs.model]))?;
    let format = flags.format.or(out.as_deref().map(Format::for_path)).unwrap_or_default();

    let alignments = align_pairs(&model, &data, &options)?;
    let timed = alignments.iter().filter(|alignment| alignment.time_source != TimeSource::Unused);
    context.console.warn(model.time_warning(timed.map(|alignment| alignment.time)));
    if let [only] = &alignments[..] {
        let PairAlignment { time, time_source, log_likelihood, expected_accuracy, .. } = only;
        context.console.say(format_args!("t = {time:.4} ({time_source}), log-likelihood {log_likelihood:.4}, expected accuracy {expected_accuracy:.3}"));
    }
    let text = || alignments.iter().map(|alignment| alignment.to_text(format)).collect::<String>();
    out.iter().try_for_each(|out| OutputFile::write(out, &text()))?;
    context.report(&Report { alignments: &alignments }, || if out.is_some() { String::new() } else { text() })
}
